"""The plateau, the capacity and biased guesses. The tables are made without crtool."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy.stats import dirichlet

import crtool
from crtool.core.memory import Sightings, with_one_sighting_a_step
from crtool.inference import posterior
from crtool.inference.bins import bins_of
from crtool.inference.engine import Following, GridEngine
from crtool.inference.grid import Axis, Grid
from crtool.paradigms.delayed_response import model
from crtool.paradigms.delayed_response.guessing import summed_over_guesses

TRIALS = "delayed_response"


def table(recall, rng, cued=(0.25,) * 4, guessed=(0.25,) * 4, **columns):
    """Arrays are (people, trials)."""
    options = list("ABCD"[: len(cued)])
    cues, guesses = (rng.choice(options, recall.shape, p=rates) for rates in (cued, guessed))
    choices = np.where(rng.random(recall.shape) < recall, cues, guesses)
    columns |= {"participant": np.arange(len(recall))[:, None], "cue": cues, "choice": choices}
    return pd.DataFrame({name: np.broadcast_to(one, recall.shape).ravel() for name, one in columns.items()})


def held_after(memory, arrivals, theta, **named):
    """The share of 40,000 copies that hold each sighting, after steps that each bring so many."""
    rng, held, ages = np.random.default_rng(0), np.zeros((0, 40_000), int), np.zeros(0, int)
    for count in arrivals:
        held, ages = np.vstack([held, np.ones((count, held.shape[1]), int)]), np.append(ages + 1, [0] * count)
        zeros, values = np.zeros((len(held), 1), int), {name: np.array(one) for name, one in named.items()}
        sightings = Sightings(None, held, zeros + 1, zeros, ages.astype(int)[:, None], zeros)
        held = memory.step(sightings, np.array([[theta]]), rng, **values)
    return held.mean(axis=1)


@pytest.mark.parametrize(("theta", "plateau"), [(0.4, 0.3), (1.0, 0.0), (1.0, 0.5), (0.0, 0.2)])
def test_a_plateau_loses_nothing_at_first_and_then_levels_off(theta, plateau):
    found = held_after(crtool.Plateau(), [1] * 6, theta, plateau=plateau)
    np.testing.assert_allclose(found[::-1], plateau + (1 - plateau) * (1 - theta) ** np.arange(6), atol=0.01)


@pytest.mark.parametrize("arrivals", [[6], [1] * 6, [2, 0, 3, 0, 1], [2, 0, 0]])
def test_a_capacity_keeps_its_share_however_the_items_arrive(arrivals):
    found = held_after(crtool.Capacity(), arrivals, 0.0, capacity=2.6)
    assert found.mean() == pytest.approx(min(1, 2.6 / sum(arrivals)), abs=0.005)


def test_a_capacity_acts_by_age_where_each_step_brings_one_sighting():
    expected = np.array([0, 0, 0.6, 1, 1]) * 0.8 ** np.arange(5, 0, -1)
    for memory in (crtool.Capacity(), with_one_sighting_a_step(crtool.Capacity())):
        np.testing.assert_allclose(held_after(memory, [1] * 5, 0.2, capacity=2.6), expected, atol=0.01)


@pytest.mark.parametrize(
    ("memory", "unit", "curve"),
    [
        (crtool.Plateau(), None, lambda p, d, n: p["plateau"] + (1 - p["plateau"]) * (1 - p["theta"]) ** d),
        (
            crtool.Plateau(),
            "s",
            lambda p, d, n: p["plateau"] + (1 - p["plateau"]) / 2 ** (d / p["half_life"]),
        ),
        (
            crtool.Capacity(),
            None,
            lambda p, d, n: np.minimum(1, p["capacity"] / n) * (1 - p["theta"]) ** (d + 1),
        ),
        (
            crtool.Capacity(),
            "s",
            lambda p, d, n: np.minimum(1, p["capacity"] / n) / 2 ** (d / p["half_life"]),
        ),
    ],
)
def test_the_likelihood_is_the_closed_form(memory, unit, curve):
    rng = np.random.default_rng(0)
    frame = table(
        np.full((1, 30), 0.6), rng, delay=rng.choice([0, 1, 5], 30), set_size=rng.choice([2, 6], 30)
    )
    fit = crtool.fit(frame, TRIALS, memory, delay_unit=unit, guessing="even")._results.only().posterior
    remembers = (1 - fit.points["lapse"]) * curve(
        fit.points, *frame[["delay", "set_size"]].to_numpy().T[..., None]
    )
    chances = remembers * (frame.cue == frame.choice).to_numpy()[:, None] + (1 - remembers) / 4
    np.testing.assert_allclose(fit.log_likelihoods[0], np.log(chances).sum(axis=0), atol=1e-8)


def test_a_diffuse_posterior_needs_no_finer_cells(monkeypatch):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8, 16], (1, 200))
    frame = table(0.3 + 0.6 * 0.7**delays, rng, delay=delays)
    quick = crtool.fit(frame, TRIALS, crtool.Plateau()).participants.iloc[0]
    monkeypatch.setattr(posterior, "_DIFFUSE_PEAK", 0)
    fine = crtool.fit(frame, TRIALS, crtool.Plateau()).participants.iloc[0]
    for key in ("interval", "plateau_interval", "lapse_interval", "log_evidence"):
        assert 0 < np.abs(np.subtract(quick[key], fine[key])).max() < 0.01


def test_interpolating_between_measured_delays_changes_little(monkeypatch):
    rng = np.random.default_rng(0)
    delays = np.append(0, np.exp(rng.uniform(-3, 4, 199)))
    frame, fits = table(0.9 * 0.5 ** (delays[None] / 3), rng, delay=delays), []
    for cells in (10**9, 0):
        monkeypatch.setattr(model, "_EXACT_CELLS", cells)
        fits.append(crtool.compare(frame, TRIALS, delay_unit="s", memories=["decay"]).models.log_evidence[0])
    assert 0 < abs(fits[0] - fits[1]) < 0.02


@pytest.mark.parametrize("prior", [(1.0, 1.0), (4.5, 1.5), (1.0, 2.0, 3.0)])
@pytest.mark.parametrize(("more_errors", "tolerance"), [(0, 0.15), (6, 0.03)])
def test_summing_over_guesses_agrees_with_integration(prior, more_errors, tolerance):
    options, rng = len(prior), np.random.default_rng(0)
    cues, counts = np.tile(np.arange(options), 2), rng.integers(0, 15, 2 * options) * 1.0
    errors = rng.integers(0, 9, options) * 1.0 + more_errors
    remembers = np.repeat(rng.random((2, 12)), options, axis=0)
    rates = dirichlet(prior).rvs(400_000, random_state=rng)
    found, means = summed_over_guesses(remembers, cues, counts, errors, np.array(prior))
    for point, m in enumerate(remembers.T):
        likelihoods = np.exp(np.log(m + (1 - m) * rates[:, cues]) @ counts + np.log(rates) @ errors)
        assert found[point] == pytest.approx(np.log(likelihoods.mean()), abs=tolerance)
        np.testing.assert_allclose(
            means[:, point], likelihoods @ rates / likelihoods.sum(), atol=tolerance / 3
        )


def test_biased_guesses_of_a_common_cue_are_not_read_as_memory(cli, workspace):
    rng = np.random.default_rng(0)
    delays = rng.choice([0, 1, 2, 4, 8], (20, 150))
    frames = [
        table(0.95 * 0.75 ** (delays + 1), rng, (0.8, 0.2), (rate, 1 - rate), delay=delays, block=name)
        for name, rate in (("keen", 0.85), ("wary", 0.4))
    ]
    pd.concat(frames).to_csv("t.csv", index=False)
    command = (
        "infer",
        "--trajectory",
        "t.csv",
        f"env={TRIALS}",
        "data.alternatives=2",
        "data.columns.condition=block",
    )
    fit, even = cli.json(*command), cli.json(*command, "inference.guessing=even")
    assert [one["rates"]["A"] for one in fit["guess_rates"]] == pytest.approx([0.85, 0.4], abs=0.03)
    assert [one["condition"] for one in fit["participants"][0]["guess_rates"]] == ["keen", "wary"]
    assert (
        abs(fit["population"]["effects"][0]["mean"]) < 0.05 < 0.1 < even["population"]["effects"][0]["mean"]
    )
    assert even["guess_rates"] is None
    assert "study_misfit" in even["population"]["warning_codes"]
    assert crtool.load(fit["hdf5"]).guess_rates == fit["guess_rates"]
    cli.json("plot", fit["hdf5"], "--steps", "1,50", "--participant", "0", "--output", "steps.png")


def test_even_guesses_are_kept_unless_asked_otherwise():
    rng = np.random.default_rng(0)
    frame = table(np.full((6, 60), 0.5), rng, delay=rng.choice([0, 2], 60))
    assert crtool.fit(frame, TRIALS).guess_rates is None
    (rates,) = crtool.fit(frame, TRIALS, guessing="biased").guess_rates
    assert list(rates["rates"].values()) == pytest.approx([0.25] * 4, abs=0.08)
    with pytest.raises(crtool.InputError, match="needs each trial's choice"):
        crtool.fit(
            frame.assign(correct=1).drop(columns=["cue", "choice"]), TRIALS, alternatives=4, guessing="biased"
        )


def test_a_stray_delay_moves_nobody_else_and_is_named(cli):
    path = ROOT / "tests/lab_files/late_return.csv"
    fit = cli.json("infer", "--trajectory", path, f"env={TRIALS}", "data.delay_unit=s")["participants"]
    clean = crtool.fit(pd.read_csv(path).query("delay < 100"), TRIALS, delay_unit="s").participants
    assert [one["half_life"] for one in fit[:2]] == pytest.approx(list(clean.half_life[:2]))
    assert fit[0]["half_life"] == pytest.approx(1.85, abs=0.01)
    assert [one["warning_codes"] for one in fit] == [[], [], ["stray_delay"]]
    assert "row 182 (24 h)" in fit[2]["warnings"][0]


def test_delays_of_days_that_everyone_had_do_not_hide_a_half_life_of_seconds():
    rng = np.random.default_rng(0)
    delays = np.append(rng.choice([1, 2, 4, 8], 197), [604_800] * 3)
    fit = crtool.fit(
        table(np.tile(0.95 * 0.5 ** (delays / 3.8), (8, 1)), rng, delay=delays), TRIALS, delay_unit="s"
    )
    assert fit.population["groups"][0]["half_life"] == pytest.approx(3.8, rel=0.15)
    assert "stray_delay" not in set(fit.participants.warning_codes.explode())


def test_half_lives_of_milliseconds_raise_no_numpy_warning():
    rng = np.random.default_rng(0)
    delays = rng.choice([0.01, 0.05, 0.2], (4, 60))
    fit = crtool.fit(table(0.5 ** (delays / 0.05), rng, delay=delays), TRIALS, delay_unit="s")
    assert np.isfinite(fit.participants.pooled_interval.tolist()).all()


@pytest.mark.parametrize("planned", [[0, 0.5, 1, 2, 4, 8], [1, 1, 1, 1, 30], [0.1, 60, 3600], range(1, 13)])
def test_bins_keep_planned_delays_apart_and_show_ones_that_occurred(planned):
    rng = np.random.default_rng(0)
    meant = rng.choice(planned, 2000)
    measured = meant + rng.exponential(0.01, 2000)
    bins = bins_of(measured)
    assert (np.unique(meant)[bins.of(measured)] == meant).all()
    assert np.isin(bins.medians, measured).all()


def test_bins_cut_a_continuum_into_equal_parts():
    delays = np.random.default_rng(0).uniform(0, 30, 4000)
    assert np.bincount(bins_of(delays).of(delays)).tolist() == [500] * 8


def test_set_sizes_go_from_a_simulation_through_a_table_to_a_fit(cli):
    users = ("env=delayed_response", "memory=capacity", "env.delays=[0]", "env.set_sizes=[2,5,8]")
    cli.json("simulate", *users, "memory.capacity=3", "participants=8", "steps=200", "--output", "t.csv")
    pd.read_csv("t.csv").drop(columns="delay").rename(columns={"set_size": "N"}).to_csv("n.csv", index=False)
    command = ("--trajectory", "n.csv", f"env={TRIALS}", "data.columns.set_size=N")
    fit = cli.json("infer", *command, "memory=capacity")
    assert [one["name"] for one in fit["parameters"]] == ["capacity", "lapse"]
    assert fit["population"]["groups"][0]["mean"] == pytest.approx(3, abs=0.4)
    assert fit["population"]["warnings"] == []
    assert crtool.load(fit["hdf5"]).predictive_check == fit["predictive_check"]
    assert "memory=capacity" in cli.json("infer", *command)["population"]["warnings"][0]
    assert cli.json("compare", *command)["best"] == "capacity"
    assert "memory=capacity" in cli.json("inspect", ROOT / "examples/set_sizes.csv")["command"]


def test_set_sizes_are_checked_only_where_they_are_asked_for():
    frame = pd.DataFrame({"cue": [*"ABAB", None], "choice": [*"ABBB", None], "delay": [0, 1, 0, 1, None]})
    frame = frame.assign(participant="p", set_size=["2", "low", "4", "0", "4"])
    assert "is not used" in " ".join(crtool.fit(frame, TRIALS).notes)
    with pytest.raises(crtool.InputError, match=r"(?s)'low' is not a number.*'0' is no set size"):
        crtool.fit(frame, TRIALS, columns={"set_size": "set_size"})
    with pytest.raises(crtool.InputError, match=r"data\.columns\.set_size"):
        crtool.fit(frame, TRIALS, crtool.Capacity())


@pytest.mark.parametrize("env", ["search", "pairs"])
def test_a_capacity_is_recovered_in_search_and_pairs(cli, env):
    size = ("episodes=12", "participants=6") if env == "search" else ("episodes=3", "env.cards=16")
    users = (f"env={env}", "memory=capacity", "users=model", *size)
    cli.json(
        "simulate", *users, "memory.capacity=3", "memory.theta=0.02", "user.lapse=0.02", "--output", "u.h5"
    )
    fit = cli.json("infer", "--trajectory", "u.h5")
    low, high = (fit["population"]["groups"] if fit["population"] else fit["participants"])[0]["parameters"][
        "capacity"
    ]["interval"]
    assert low < 3 < high < low + 3  # the prior's interval is 10 wide


def test_a_model_of_one_s_own_may_have_the_name_of_a_newer_memory():
    class Own(crtool.Model):
        name, parameters = "plateau", (crtool.Parameter("guessing"),)

        def log_likelihood(self, task, record, guessing):
            return np.log(record.correct * (1 - guessing) + guessing / 4)

    frame = table(np.full((1, 40), 0.5), np.random.default_rng(0), delay=[0, 1] * 20)
    models = crtool.compare(frame, TRIALS, model=Own()).models.set_index("model")
    assert models.method["plateau"] == "its own likelihood"
    assert crtool.fit(frame, TRIALS, model=Own(), guessing=0.3).participants.guessing[0] == 0.3


def test_policies_are_not_shared_between_values_of_a_fixed_plateau(tmaze, store):
    returns = [
        crtool.load_policies(tmaze, crtool.Plateau().fix(plateau=share), [0.9], solver="exact", store=store)
        for share in (0.0, 1.0)
    ]
    assert returns[0][0].mean_return < returns[1][0].mean_return - 0.1


def test_people_s_locations_level_off(outside_data):
    keys = {"alternatives": 20, "columns": {"delay": "lag", "correct": "located"}}
    path = outside_data / "forgetting/locations.csv"
    decay, plateau = (
        crtool.fit(path, TRIALS, memory, **keys) for memory in (crtool.Decay(), crtool.Plateau())
    )
    assert decay.population["warning_codes"] == ["better_memory", "study_misfit"]
    assert plateau.participants.log_evidence.sum() - decay.participants.log_evidence.sum() > 190
    lags = pd.DataFrame(plateau.predictive_check).query("by == 'delay (steps)'")
    assert len(lags) == 9
    assert (lags.observed - lags.predicted).abs().max() < 0.05


def test_people_hold_three_squares_and_guess_by_the_base_rate(outside_data):
    path = outside_data / "forgetting/change_detection.csv"
    fit = crtool.fit(path, TRIALS, crtool.Capacity(), alternatives=2, columns={"condition": "p_change"})
    assert fit.population["groups"][0]["mean"] == pytest.approx(3.28, abs=0.2)
    assert [one["rates"]["1"] for one in fit.guess_rates] == pytest.approx([0.46, 0.63, 0.78], abs=0.03)


def test_the_quick_predictions_of_trials_are_those_of_following_the_record():
    trials, rng = (
        model.TrialModel(crtool.load_task(TRIALS), crtool.Plateau(), [0, 1, 4]),
        np.random.default_rng(0),
    )
    truth = {"theta": np.array([0.1, 0.5]), "plateau": np.array([0.2, 0.5]), "lapse": np.full(2, 0.3)}
    record = replace(trials.simulate(truth, 60, rng), scored=rng.random(120) < 0.9)
    grid = Grid(tuple(Axis.cells(crtool.Parameter(name), 6) for name in ("lapse", "plateau", "theta")))
    followed = GridEngine(grid).fit(trials, record, rng, Following())
    assert trials.log_predictive(record, grid, rng) == pytest.approx(followed.log_predictive, abs=1e-12)

    no_lapses = Grid((Axis.listed(crtool.Parameter("lapse"), [0.0]), *grid.axes[1:]))
    with pytest.raises(crtool.InputError, match="no hypothesis allows a wrong choice"):
        trials.log_predictive(record, no_lapses, rng)


def test_interpolation_is_exact_for_a_polynomial_and_keeps_what_is_ruled_out():
    axes = [Axis.cells(crtool.Parameter("a"), 7), Axis.listed(crtool.Parameter("b"), [0.1, 0.9])]
    axes.append(Axis.cells(crtool.Parameter("c"), 9))
    refined = [axis.refined(3) for axis in axes]

    def surface(axes):
        a, b, c = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
        return np.stack([a**3 * b - c**2 * a, np.where(b < 0.5, -np.inf, a * c**4)])

    exact = surface([axis for axis, _ in refined])
    assert posterior.interpolated(surface(axes)[:1], refined) == pytest.approx(exact[:1])
    assert posterior.interpolated(surface(axes), refined) == pytest.approx(exact)
