"""Choosing the next trial, against plain sums and against people played out step by step."""

import json
import math

import numpy as np
import pytest

import crtool
from crtool.core.parameters import Parameter
from crtool.inference.engine import GridEngine
from crtool.inference.grid import Axis, Grid
from crtool.paradigms.delayed_response.adaptive import DelayChooser, simulate_chosen
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.priors import trial_grid

DELAYS = list(range(31))
TASK = crtool.load_task("delayed_response", delays=DELAYS)


def run(trials, count, recall, lapse, rng):
    for _ in range(count):
        delay = trials.next_delay()
        knows = rng.random() < recall(delay) and rng.random() >= lapse
        trials.record(delay, correct=knows or rng.integers(4) == 0)
        if trials.done:
            break
    return trials


def test_information_is_that_of_a_plain_sum_over_all_four_choices():
    thetas, lapses, rng = [0.0, 0.1, 0.5, 1.0], [0.0, 0.2, 0.4], np.random.default_rng(0)
    grid = Grid((Axis.listed(Parameter("lapse"), lapses), Axis.listed(Parameter("theta"), thetas)))
    weights = rng.dirichlet(np.ones(12), size=3)
    chooser = DelayChooser(TrialModel(TASK, crtool.Decay(), DELAYS), grid, rng)
    for mine, found in zip(weights, chooser.information(np.log(weights)), strict=True):
        for delay in DELAYS:
            joint = np.zeros((len(thetas), 4))
            for (row, column), weight in np.ndenumerate(mine.reshape(3, 4)):
                knows = (1 - lapses[row]) * (1 - thetas[column]) ** (delay + 1)
                joint[column] += weight * (np.array([knows, 0, 0, 0]) + (1 - knows) / 4)
            apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
            assert found[delay] == pytest.approx((joint * np.log(joint / apart)).sum(), abs=1e-12)


def test_delays_lengthen_for_a_good_memory_and_vanish_for_a_poor_one():
    good, poor = (crtool.AdaptiveTrials(TASK, crtool.Decay(), rng=0) for _ in range(2))
    for _ in range(20):
        good.record(good.next_delay(), correct=True)
        poor.record(poor.next_delay(), correct=False)
    assert (good.next_delay(), poor.next_delay()) == (30, 0)
    assert good.interval[1] < 0.05 < 0.7 < poor.interval[0]


def test_chosen_delays_beat_a_doubling_schedule_with_honest_intervals():
    rng = np.random.default_rng(0)
    people = {"theta": rng.random(300), "lapse": rng.uniform(0.01, 0.2, 300)}
    model, doubling = (TrialModel(TASK, crtool.Decay(), delays) for delays in (DELAYS, [0, 1, 2, 4, 8, 16]))
    data = simulate_chosen(model, trial_grid(np.array(DELAYS), crtool.Decay()), people, 40, rng)
    chosen, fixed = (
        GridEngine(trial_grid(np.array(DELAYS), crtool.Decay())).fit(model, trials, rng)
        for trials in (data, doubling.simulate(people, 40, rng))
    )
    assert np.abs(chosen.mean - people["theta"]).mean() < 0.85 * np.abs(fixed.mean - people["theta"]).mean()
    low, high = chosen.interval.T
    assert 0.85 < ((low <= people["theta"]) & (people["theta"] <= high)).mean() < 0.97
    assert ((data.choices == data.cues) == data.correct).all()
    for person in (0, 299):  # the batch chooses as one person's object does
        single, rows = crtool.AdaptiveTrials(TASK, crtool.Decay(), rng=0), data.rows_of(person)
        for delay, correct in zip(data.delays[rows], data.correct[rows], strict=True):
            assert single.next_delay() == delay
            single.record(delay, correct)
        assert single.mean == pytest.approx(chosen.mean[person])


def test_infer_gives_the_same_estimate_from_the_record(cli, workspace):
    trials = crtool.AdaptiveTrials(TASK, crtool.Decay(), rng=0)
    run(trials, 30, lambda delay: 0.8 ** (delay + 1), 0.1, np.random.default_rng(0))
    rows = [f"p,A,{delay},{'A' if correct else 'B'}" for delay, correct in trials.history]
    (workspace / "trials.csv").write_text("\n".join(["participant,cue,delay,choice", *rows]))
    keys = ("env=delayed_response", "env.options=[A,B,C,D]")
    [found] = cli.json("infer", "--trajectory", "trials.csv", *keys)["participants"]
    assert [found["mean"], *found["interval"]] == pytest.approx([trials.mean, *trials.interval], abs=1e-3)


@pytest.mark.parametrize(
    "memory", [crtool.Decay(), crtool.PowerLaw(), crtool.Retrieval(), crtool.Confusion()]
)
def test_a_history_resumes_where_it_stopped(memory):
    first = run(crtool.AdaptiveTrials(TASK, memory, rng=3), 12, lambda _: 0.6, 0, np.random.default_rng(0))
    second = crtool.AdaptiveTrials(TASK, memory, rng=3, history=json.loads(json.dumps(first.history)))
    assert (second.next_delay(), second.mean, second.interval) == (
        first.next_delay(),
        first.mean,
        first.interval,
    )
    assert first.next_delay() == first.next_delay()


def test_real_time_finds_half_lives_in_any_unit():
    seconds, rng, covered, errors = np.geomspace(0.5, 300, 15), np.random.default_rng(0), [], []
    for life in np.geomspace(2, 200, 60):
        trials = crtool.AdaptiveTrials(TASK, crtool.Decay(), delays=seconds, delay_unit="s", rng=0)
        run(trials, 40, lambda delay, life=life: 0.5 ** (delay / life), rng.uniform(0.01, 0.2), rng)
        low, high = trials.half_life_interval
        covered.append(low <= life <= high)
        errors.append(abs(np.log(trials.half_life / life)))
    assert np.mean(covered) > 0.8
    assert np.mean(errors) < np.log(100) / 8  # half the error of the best constant answer
    history = [(1000 * delay, correct) for delay, correct in trials.history]
    in_ms = crtool.AdaptiveTrials(
        TASK, crtool.Decay(), delays=1000 * seconds, delay_unit="ms", history=history
    )
    assert (in_ms.half_life, in_ms.next_delay()) == pytest.approx(
        (trials.half_life, 1000 * trials.next_delay())
    )
    in_ms.record(312_345.6, correct=True)  # a measured delay is none of the list
    assert in_ms.half_life > trials.half_life


def test_it_is_done_as_soon_as_the_interval_is_narrow_enough():
    trials = crtool.AdaptiveTrials(TASK, crtool.Decay(), precision=0.15, rng=0)
    run(trials, 500, lambda delay: 0.8 ** (delay + 1), 0.05, np.random.default_rng(0))
    before = crtool.AdaptiveTrials(TASK, crtool.Decay(), precision=0.15, history=trials.history[:-1])
    assert trials.done and not before.done
    assert np.diff(trials.interval) <= 0.15 < np.diff(before.interval)


@pytest.mark.parametrize(
    ("keys", "trial", "message"),
    [
        ({}, (1.5, True), "whole number"),
        ({}, (-1, True), "between 0"),
        ({}, (31, True), "past the longest"),
        ({}, ("2", True), "must be a number"),
        ({}, (2, "no"), "True or False"),
        ({"delay_unit": "s"}, (math.nan, True), "not nan"),
        ({"delay_unit": "weeks"}, (1, True), "delay_unit must be"),
        ({"delays": []}, (1, True), "number of delays"),
        ({"precision": 0}, (1, True), "precision"),
    ],
)
def test_bad_input_is_named(keys, trial, message):
    with pytest.raises(crtool.InputError, match=message):
        crtool.AdaptiveTrials(TASK, crtool.Decay(), **keys).record(*trial)


def test_other_tasks_are_refused(tmaze):
    with pytest.raises(crtool.InputError, match="delayed_response"):
        crtool.AdaptiveTrials(tmaze, crtool.Decay())
