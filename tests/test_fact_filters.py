"""The likelihood of a task with many facts, against enumeration of every way to lose sightings."""

from collections import defaultdict
from itertools import product

import gymnasium
import numpy as np
import pytest

import crtool
from crtool.core.arrays import log_sum_exp
from crtool.inference.grid import Axis, Grid
from crtool.inference.monte_carlo import GRID_LIMIT, smoothed, steadied, steady_on_grid
from crtool.paradigms.facts.crowd import FREE, Extent, play
from crtool.paradigms.facts.model import FactModel
from crtool.paradigms.facts.particles import sampled_log_likelihoods
from crtool.paradigms.facts.record import simulated_episodes

THETA = 0.3


class Settling(crtool.FadingMemory):
    parameters = (crtool.Parameter("settle"),)

    def keep_probability(self, age, theta, settle):
        return 1 - theta * settle**age


# What becomes of one sighting in a step: each (what is held, chance), from what was held.
def fades(keep):
    return lambda held, seen, age, values: [(held, keep(age)), (None, 1 - keep(age))]


MEMORIES = {
    "decay": (crtool.Decay(), fades(lambda age: 1 - THETA)),
    "power_law": (crtool.PowerLaw(), fades(lambda age: ((age + 2) / (age + 1)) ** np.log2(1 - THETA))),
    "named": (Settling(), fades(lambda age: 1 - THETA * 0.6**age)),
    "retrieval": (crtool.Retrieval(), lambda held, seen, age, values: [(seen, 1 - THETA), (None, THETA)]),
    "confusion": (
        crtool.Confusion(),
        lambda held, seen, age, values: [
            (held, 1 - THETA),
            *((one, THETA / values) for one in range(values)),
        ],
    ),
    "perfect": (None, lambda held, seen, age, values: [(held, 1.0)]),
}


def enumerated(task, fate, record, point):
    """Eq. 6 with a dict of every content of memory."""
    total = 0.0
    for row in range(len(record.step)):
        if record.step[row] == 0:
            sightings, minds = [], {(): 1.0}
        new = [(slot, value, row) for slot, value in enumerate(record.sightings[row].tolist()) if value >= 0]
        sightings += new
        minds = {mind + tuple(value for _, value, _ in new): chance for mind, chance in minds.items()}
        for index, (_, seen, birth) in enumerate(sightings):
            after = defaultdict(float)
            for mind, chance in minds.items():
                for held, odds in fate(mind[index], seen, row - birth, task.values):
                    after[(*mind[:index], held, *mind[index + 1 :])] += chance * odds
            minds = after
        if record.scored[row]:
            recalled = np.full((len(minds), task.slots), -1)
            for (which, mind), (index, (slot, _, _)) in product(enumerate(minds), enumerate(sightings)):
                recalled[which, slot] = recalled[which, slot] if mind[index] is None else mind[index]
            views = record.views[[row] * len(minds)]
            chances = task.rule.probabilities(views, recalled, at(point, len(minds)))
            assert chances.sum(axis=1) == pytest.approx(1)
            joint = chances[:, record.actions[row]] * list(minds.values())
            total += np.log(joint.sum())
            minds = dict(zip(minds, joint / joint.sum(), strict=True))
    return total


def at(point, count):
    return {name: np.full(count, float(value)) for name, value in point.items()}


class Lamps(gymnasium.Env):
    """One of two lamps shows a colour, or none does. Colours change, and the action is a fact too."""

    action_space, observation_space = gymnasium.spaces.Discrete(2), gymnasium.spaces.MultiDiscrete([3, 2])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.step(0)[0], {}

    def step(self, action):
        return self.np_random.integers([3, 2]), 0.0, False, False, {}


def lamps():
    def rule(view, recalled, trust):
        first = 1 / (1 + np.exp(-trust * (recalled @ [[1.0], [-0.7], [0.4]] + view[:, :1] - 0.5)))
        return np.hstack([first, 1 - first])

    def facts(action, seen):
        return ({seen[0]: seen[1]} if seen[0] < 2 else {}) | ({2: 1} if action == 1 else {})

    trust = [crtool.Parameter("trust", 1, 5)]
    return crtool.task_from_gymnasium(Lamps, facts=facts, slots=3, values=2, rule=rule, parameters=trust)


TASKS = {
    "lamps": (lamps, 6),
    "search": (lambda: crtool.load_task("search", options=range(5)), 9),
    "boxes": (lambda: crtool.load_task("search", options=range(3), positions=[[0], [1], [3]]), 7),
    "pairs": (lambda: crtool.load_task("pairs", cards=6, columns=3), 9),
}


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("name", TASKS)
def test_every_filter_agrees_with_enumeration(name, memory):
    (make, length), (memory, fate), rng = TASKS[name], MEMORIES[memory], np.random.default_rng(0)
    task, is_confused = make(), isinstance(memory, crtool.Confusion)
    point = {one.name: one.draw((), rng) * (0.4 if one.low < 0 else 1) for one in task.rule.parameters}
    point |= {"theta": THETA, "settle": 0.6, "lapse": 0.1, "revisit": 0.2}
    script = np.full(5 if is_confused else length, FREE)
    script[0] = 1
    record = simulated_episodes(
        play(task, memory or crtool.Decay(), task.rule, at(point, 1), Extent(3), rng, lambda _: script)
    )
    expected, estimates = enumerated(task, fate, record, point), []
    if not is_confused:
        exact = FactModel(task, memory, task.rule, crtool.Exact()).log_likelihoods(record, at(point, 3), rng)
        assert exact == pytest.approx(expected, abs=1e-3)
    if memory is not None:
        estimates.append(sampled_log_likelihoods(task, memory, task.rule, record, at(point, 100), 200, rng))
    if memory is not None and task.design and not is_confused:
        raced = FactModel(task, memory, task.rule, crtool.Particles(4))
        estimates.append(raced.log_likelihoods(record, at(point, 10_000), rng)[0])
    for one in estimates:  # it is the likelihood that is unbiased
        ratios = np.exp(one - expected)
        assert (error := ratios.std() / np.sqrt(len(ratios))) < 0.04
        assert ratios.mean() == pytest.approx(1, abs=4 * error + 1e-3)


def test_the_rule_of_pairs_by_hand():
    """Cards 0 and 1 are a known pair, 2 is recalled, 3 is forgotten, and 4 and 5 were never turned."""
    task = crtool.load_task("pairs", cards=6, columns=3)
    steps = task.design.steps(task, [(0, "a"), (2, "b"), (3, "c"), (1, "a"), (4, "b"), (2, "b")])
    point = dict.fromkeys((one.name for one in task.rule.parameters), 0)
    point |= {"lapse": 0.06, "eagerness": 0.5, "novelty": np.arcsinh(np.log(2) / 0.2)}
    first, second = task.rule.probabilities(
        np.array([steps[4].moment.view, steps[5].moment.view]),
        np.array([[0, 0, 1, -1, -1, -1]] * 2),
        at(point, 2),
    )
    assert first == pytest.approx(0.01 + 0.94 * np.array([0.25, 0.25, 0, 0.1, 0.2, 0.2]))
    assert second == pytest.approx([0.012, 0.012, 0.952, 0.012, 0, 0.012])


def test_particles_are_added_until_the_error_is_small_or_a_warning_says_that_it_is_not():
    task, rng = crtool.load_task("pairs"), np.random.default_rng(0)
    point = {one.name: 0.1 for one in task.rule.parameters} | {"theta": 0.2}
    record = simulated_episodes(play(task, crtool.Decay(), task.rule, at(point, 1), Extent(2), rng))
    model = FactModel(task, crtool.Decay(), task.rule, crtool.Particles(2))
    spread = model.log_likelihoods(record, at(point, 640), rng).std()
    assert steadied(model, record, at(point, 640), np.inf, rng).error == pytest.approx(spread, rel=0.3)

    finer, _, warnings, _ = steadied(model, record, at(point, 64), spread / 4, rng)
    assert not warnings and finer.log_likelihoods(record, at(point, 256), rng).std() < spread / 2.5
    (warning,) = steadied(model, record, at(point, 64), 0.01, rng).warnings
    assert warning.code == "monte_carlo_error" and "inference.particles" in warning


def test_estimates_on_a_coarse_grid_are_averaged_to_within_the_limit_of_the_exact_likelihood():
    task, rng = crtool.load_task("pairs", cards=6), np.random.default_rng(0)
    point = {one.name: 0.1 for one in task.rule.parameters} | {"theta": 0.3}
    record = simulated_episodes(play(task, crtool.Decay(), task.rule, at(point, 1), Extent(8), rng))
    fixed = [Axis.listed(one, [0.1]) for one in task.rule.parameters]
    grid = Grid((*fixed, Axis.listed(crtool.Parameter("theta"), [0.25, 0.3, 0.35])))
    exact, noisy = (
        FactModel(task, crtool.Decay(), task.rule, method) for method in (crtool.Exact(), crtool.Particles(2))
    )
    (truth,) = exact.log_likelihoods(record, grid.points, rng)
    single = np.array([noisy.log_likelihoods(record, grid.points, rng)[0] for _ in range(20)]) - truth
    averaged = np.array([steady_on_grid(noisy, grid, record, rng)[0] for _ in range(20)]) - truth
    assert np.sqrt((averaged**2).mean()) < 1.5 * GRID_LIMIT < np.sqrt((single**2).mean()) / 2


def test_smoothing_takes_out_the_noise_and_leaves_a_skewed_posterior_as_it_was():
    rng = np.random.default_rng(0)
    places = rng.normal(0, 1.3, (2048, 6))
    truth, log_prior = (places - np.exp(places * 0.8) / 0.8).sum(axis=1), (places**2).sum(axis=1) / 3.38
    noisy = truth + rng.normal(-(1.5**2) / 2, 1.5, len(truth))
    smooth = smoothed(places, log_prior, noisy, 1.5)
    exact, raw, ours = (
        np.exp(log_prior + one - log_sum_exp(log_prior + one)) for one in (truth, noisy, smooth)
    )
    assert np.abs(ours - exact).sum() < np.abs(raw - exact).sum() / 3
    assert ours @ places == pytest.approx(exact @ places, abs=0.15)
    assert smoothed(places, log_prior, noisy, 0.3) is noisy
