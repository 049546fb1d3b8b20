"""What puts a study's estimates in doubt, and its posterior draws. The tables are made without crtool."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy.stats import ttest_ind, ttest_rel
from test_curves import TRIALS, table

import crtool
from crtool.inference.hierarchical.convergence import by_start, r_hat
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.laplace import approximate_marginal_likelihood
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood

SHAPE, ARMS, HALVES = (30, 120), np.repeat(["a", "b"], 15)[:, None], np.repeat(["early", "late"], 60)


def decay(delays, rng, drift=1.0):
    return 0.92 * (1 - drift * rng.uniform(0.2, 0.4, (len(delays), 1))) ** (delays + 1)


def stored(delays, rng):
    return 0.25 + 0.75 * decay(delays, rng)


def fitted(frame, memory=None, **keys):
    columns = {role: role for role in ("group", "condition") if role in frame}
    return crtool.fit(frame, TRIALS, memory, columns=columns | keys.pop("columns", {}), **keys)


def test_people_who_follow_the_model_get_no_warning(tmp_path):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8], SHAPE)
    fit = fitted(table(decay(delays, rng), rng, delay=delays, group=ARMS, condition=["x", "y"] * 60))
    assert fit.population["warnings"] == []
    check = pd.DataFrame(fit.predictive_check)
    assert set(check.by) == {"delay (steps)", "group", "condition", "time on task", "answer"}
    assert check.observed.between(check.interval_low, check.interval_high).mean() > 0.8
    assert ">check</th>" not in fit.save(tmp_path / "report.html").read_text()


def test_a_shared_misfit_names_the_better_memory_and_a_command_that_works(cli):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8, 16, 32], SHAPE)
    frame = table(stored(delays, rng), rng, delay=delays, arm=ARMS)
    frame.to_csv("my study.csv", index=False)
    command = (
        "infer",
        "--trajectory",
        "my study.csv",
        f"env={TRIALS}",
        "data.columns.group=arm",
        "memory=decay",
    )
    fit = cli.json(*command)
    population = fit["population"]
    assert population["warning_codes"] == ["better_memory", "study_misfit"]
    assert population["differences"][0]["warnings"] == population["warnings"]
    assert crtool.load(fit["hdf5"]).population == population
    assert "memory, misfit" in cli.run(*command, "--output", "report.html").out
    assert ">check</th>" in Path("report.html").read_text()
    again = cli.json(*shlex.split(population["warnings"][0].split("as in: crtool ")[1]))
    assert again["model"] in ("plateau", "power_law")
    assert again["population"]["warnings"] == []
    cli.json("plot", fit["hdf5"], "--figure", "checks", "--output", "checks.png")
    alone = crtool.fit(frame.assign(participant="p"), TRIALS)
    assert "better_memory" in alone.participants.warning_codes[0]


@pytest.mark.parametrize(("factor", "side"), [("group", ARMS), ("condition", HALVES)])
def test_other_delays_make_a_difference_in_theta_but_none_in_recall(factor, side):
    rng = np.random.default_rng(0)
    delays = np.where(
        side == side.flat[-1], rng.choice([0, 4, 16, 32], SHAPE), rng.choice([0, 1, 2, 4], SHAPE)
    )
    population = fitted(table(stored(delays, rng), rng, delay=delays, **{factor: side})).population
    (contrast,) = population["differences"] or population["effects"]
    assert contrast["interval"][1] < 0
    assert "unequal_delays" in contrast["warning_codes"]
    assert abs(contrast["recall"]["mean"]) < 0.07
    assert contrast["recall"]["delays"] == [0, 4]


@pytest.mark.parametrize(("factor", "side"), [("group", ARMS), ("condition", HALVES)])
def test_the_difference_in_recall_is_student_s_in_a_balanced_study(factor, side):
    rng = np.random.default_rng(0)
    delays = np.tile([0, 1, 4], (30, 40))
    frame = table(
        decay(delays, rng) * np.where(side == side.flat[-1], 0.8, 1), rng, delay=delays, **{factor: side}
    )
    scores = ((frame.cue == frame.choice) - 0.25) / 0.75
    first, second = (
        one.to_numpy() for _, one in scores.groupby([frame[factor], frame.participant]).mean().groupby(factor)
    )
    expected = (ttest_ind if factor == "group" else ttest_rel)(second, first).confidence_interval(0.9)
    population = fitted(frame).population
    (contrast,) = population["differences"] or population["effects"]
    assert contrast["recall"]["mean"] == pytest.approx(second.mean() - first.mean())
    assert contrast["recall"]["interval"] == pytest.approx(expected, abs=0.003)


def test_a_warning_stands_only_beside_the_differences_that_it_concerns():
    rng, arms = np.random.default_rng(0), np.repeat(["a", "b", "c"], 10)[:, None]
    delays = rng.choice([0, 1, 2, 4], SHAPE) + 5 * (arms == "c")
    population = fitted(table(decay(delays, rng), rng, delay=delays, group=arms)).population
    assert [one["warning_codes"] for one in population["differences"]] == [[], *[["unequal_delays"]] * 2]
    assert [one["recall"] is None for one in population["differences"]] == [False, True, True]
    for one in population["differences"][1:]:
        assert all(f"the group {one[side]!r}" in one["warnings"][0] for side in ("first", "second"))


@pytest.mark.parametrize(("shift", "following"), [(True, True), (True, False), (False, True)])
def test_base_rates_that_shift_and_are_followed_must_be_named(shift, following):
    rng = np.random.default_rng(0)
    delays, rates = rng.choice([0, 1, 2, 4, 8], SHAPE), np.tile(np.repeat([0.25, 0.75], 30), 2)
    cues = rng.random(SHAPE) < (rates if shift else 0.5)
    guesses = np.roll(cues, 1, axis=1) if following else rng.random(SHAPE) < 0.5
    choices = np.where(rng.random(SHAPE) < decay(delays, rng), cues, guesses)
    columns = {"participant": np.arange(30)[:, None], "delay": delays, "rate": rates}
    columns |= {"cue": np.where(cues, "A", "B"), "choice": np.where(choices, "A", "B")}
    frame = pd.DataFrame({name: np.broadcast_to(values, SHAPE).ravel() for name, values in columns.items()})
    unnamed, named = (
        fitted(frame, alternatives=2, columns=columns).population["warning_codes"]
        for columns in ({}, {"condition": "rate"})
    )
    assert ("shifting_cues" in unnamed, "shifting_cues" in named) == (shift and following, False)


def test_change_detection_warns_until_its_base_rate_is_named(outside_data):
    path = outside_data / "forgetting/change_detection.csv"
    unnamed, named = (
        crtool.fit(path, TRIALS, crtool.Capacity(), alternatives=2, columns=columns).population
        for columns in ({}, {"condition": "p_change"})
    )
    assert (unnamed["warning_codes"], named["warning_codes"]) == (["shifting_cues"], [])


def test_set_sizes_may_differ_where_they_are_the_condition():
    rng = np.random.default_rng(0)
    sizes = rng.choice([2, 4], SHAPE)
    frame = table(0.9 * np.minimum(1, 3 / sizes), rng, set_size=sizes, group=ARMS, condition=sizes)
    frame.loc[frame.group == "b", "set_size"] *= 2
    population = fitted(frame, crtool.Capacity()).population
    assert "unequal_sizes" in population["differences"][0]["warning_codes"]
    assert "unequal_sizes" not in population["group_effects"][0]["warning_codes"]


def test_a_curve_that_nobody_asked_for_gives_way_at_a_limit():
    frame = table(np.full((2, 20), 0.5), np.random.default_rng(0), delay=[0, 1] * 10)
    assert "plateau was not tried" in " ".join(fitted(frame, points=2501).notes)
    assert "plateau was not fitted" in " ".join(crtool.compare(frame.iloc[:20], TRIALS, points=2501).notes)
    with pytest.raises(crtool.InputError, match="number of hypotheses"):
        fitted(frame, model="plateau", points=2501)


def test_practice_is_told_from_a_true_effect_of_a_later_condition():
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8], (60, 120))
    drifting, stepping = (
        fitted(table(decay(delays, rng, drift), rng, delay=delays, condition=HALVES)).population["effects"][0]
        for drift in (np.linspace(1.2, 0.3, 120), np.repeat([1, 0.5], 60))
    )
    assert max(drifting["interval"][1], stepping["interval"][1]) < 0
    assert {"study_misfit", "unequal_times"} <= set(drifting["warning_codes"])
    assert stepping["warnings"] == []


def test_timeouts_that_differ_are_flagged_and_can_be_scored_as_errors(cli):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8], SHAPE)
    frame = table(decay(delays, rng), rng, delay=delays, group=ARMS)
    silent = (frame.group == "b") & (frame.cue != frame.choice) & (rng.random(len(frame)) < 0.6)
    timed_out = frame.assign(choice=frame.choice.mask(silent))
    (gap,) = fitted(timed_out).population["differences"]
    assert gap["interval"][1] < 0
    assert (
        f"{silent.sum()} of 1,800 for the group 'b'"
        in gap["warnings"][gap["warning_codes"].index("unequal_missing")]
    )
    scored, whole = fitted(timed_out, timeouts="wrong"), fitted(frame)
    assert list(scored.participants["mean"]) == pytest.approx(list(whole.participants["mean"]))
    assert (scored.population["warnings"], scored.participants.missing.sum()) == ([], 0)
    for source in (ROOT / "tests/format_1/trajectory.h5", ROOT / "examples/trials.csv"):
        assert "data.timeouts=wrong is for" in cli.refusal(
            "infer", "--trajectory", source, "data.timeouts=wrong"
        )


def test_older_adults_time_out_more(outside_data):
    keys = {"alternatives": 2, "columns": {"delay": "lag", "correct": "recognised", "group": "group"}}
    path = outside_data / "forgetting/locations.csv"
    assert "unequal_missing" in crtool.fit(path, TRIALS, **keys).population["differences"][0]["warning_codes"]
    fit = crtool.fit(path, TRIALS, timeouts="wrong", **keys)
    totals = fit.participants.groupby("group")[["correct", "scored"]].sum()
    assert list(totals.correct / totals.scored) == pytest.approx([0.9680, 0.9747], abs=1e-4)
    assert fit.population["differences"][0]["interval"][0] < 0


class Flat(crtool.Model):
    """Accuracy does not depend on the delay."""

    parameters = (crtool.Parameter("right", 0.25, 1),)

    def log_likelihood(self, task, record, right):
        return np.log(np.where(record.correct, right, (1 - right) / 3))

    def simulate(self, task, record, rng, right):
        return (
            record.cues + (rng.random(len(record.cues)) > right) * rng.integers(1, 4, len(record.cues))
        ) % 4


def test_a_model_of_one_s_own_gets_the_check_of_the_study():
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 4], (20, 60))
    for slope, codes in ((0, []), (0.05, ["study_misfit"])):
        fit = fitted(table(0.7 - slope * delays, rng, delay=delays), model=Flat())
        assert fit.population["warning_codes"] == codes


@pytest.mark.parametrize(
    ("users", "wrong"),
    [
        (("env=associations", "participants=8", "steps=240", "memory.theta=0.1"), "user.lapse=0.7"),
        (
            ("participants=20", "steps=200", "policy=exact", "memory.theta=[0,0.1]"),
            "inference.thetas=[0.3,0.4]",
        ),
        (
            ("env=search", "users=model", "participants=6", "episodes=8", "memory.theta=0.03"),
            "user.lapse=0.7",
        ),
    ],
)
def test_every_model_that_can_simulate_checks_the_study(cli, users, wrong):
    cli.json("simulate", *users, "--output", "u.h5")
    right, misfit = (cli.json("infer", "--trajectory", "u.h5", *keys) for keys in ((), (wrong,)))
    assert "time on task" in {row["by"] for row in right["predictive_check"]}
    assert "study_misfit" not in right["population"]["warning_codes"]
    assert "study_misfit" in misfit["population"]["warning_codes"]


@pytest.mark.parametrize("memory", [crtool.Decay(), crtool.Plateau()], ids=type)
def test_laplace_s_marginal_likelihood_is_near_that_of_thermodynamic_integration(memory):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8, 16], SHAPE)
    posterior = fitted(table(stored(delays, rng), rng, delay=delays), memory)._results.only().posterior
    design = Design(np.arange(30), ARMS.ravel())
    expected = population_marginal_likelihood(posterior, design, rng).value
    assert approximate_marginal_likelihood(posterior, design) == pytest.approx(expected, abs=1.5)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_draws_behind_every_estimate(tmp_path):
    import arviz

    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8], SHAPE)
    frame = table(
        decay(delays, rng, np.where(HALVES == "late", 1.5, 1)),
        rng,
        delay=delays,
        group=ARMS,
        condition=HALVES,
    )
    fit = crtool.load(fitted(frame).save(tmp_path / "fit.h5"))
    population, draws = fit.population, fit.to_arviz().posterior
    gap = draws.theta.sel(group="b") - draws.theta.sel(group="a")
    assert gap.quantile([0.05, 0.95]).values == pytest.approx(
        population["differences"][0]["interval"], abs=1e-4
    )
    cells, own = draws.theta_condition.sel(group="a"), population["group_effects"][0]
    assert float((cells.sel(condition="late") - cells.sel(condition="early")).mean()) == pytest.approx(
        own["mean"]
    )
    people = draws.theta_participant.mean(["chain", "draw", "condition"]).values
    assert people == pytest.approx(list(fit.participants.pooled_mean), abs=0.003)
    assert draws.theta_participant.diff("condition").mean() > 0.05
    names = ["theta", "theta_effect"]
    theirs = max(float(arviz.rhat(draws)[name].max()) for name in names)
    assert population["convergence"]["theta"]["r_hat"] == pytest.approx(theirs, abs=1e-3)
    theirs = min(float(arviz.ess(draws[names])[name].min()) for name in names)
    assert population["convergence"]["theta"]["effective_draws"] == pytest.approx(theirs, rel=0.6)
    alone = fitted(frame.query("participant == 0").drop(columns=["group", "condition"]))
    assert float(alone.to_arviz().posterior.theta_participant.mean()) == pytest.approx(
        alone.participants["mean"][0], abs=0.005
    )


def test_r_hat_sees_chains_that_remember_their_start():
    draws = np.random.default_rng(0).standard_normal((1, 100 * 16))
    starts = np.arange(draws.size) % 4
    assert (by_start(starts, 16) == np.arange(4)[:, None]).all()
    assert (
        r_hat(draws, 16) < 1.01 < 1.05 < min(r_hat(draws + (starts == 0), 16), r_hat(draws * 4**starts, 16))
    )


def test_missing_draws_or_a_missing_arviz_are_named(monkeypatch):
    with pytest.raises(crtool.InputError, match="run infer again"):
        crtool.load(ROOT / "tests/format_1/posterior_trials.h5").to_arviz()
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(crtool.InputError, match="needs ArviZ"):
        fitted(
            pd.DataFrame({"cue": [*"AB"], "choice": [*"AB"], "delay": [0, 1], "participant": "p"})
        ).to_arviz()
