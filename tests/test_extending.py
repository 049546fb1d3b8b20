"""Models and paradigms from outside the package, through everything that a built-in one gets."""

import ast
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy.special import logsumexp
from scipy.stats import norm

import crtool
from crtool.core import paradigm
from examples.recognition import FadingTrace, Recognition
from examples.weibull import Weibull

PEOPLE, TRIALS = 16, 240
OPTIONS = np.array(list("ABCD"))


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(paradigm, "_registered", {one.name: one for one in paradigm.paradigms()})
    monkeypatch.setattr(sys, "path", list(sys.path))
    crtool.register(Recognition)


def two_groups(**columns):
    who = np.repeat(np.arange(PEOPLE), TRIALS)
    return pd.DataFrame({"participant": who, "group": np.where(who % 2, "b", "a"), **columns})


def delayed_trials():
    """Made without the example's code. Memory lasts 4 steps in group a, and 16 in group b."""
    rng, lifetimes = np.random.default_rng(0), np.repeat(np.resize([4, 16], PEOPLE), TRIALS)
    delays, (cues, guesses) = rng.integers(20, size=len(lifetimes)), rng.integers(4, size=(2, len(lifetimes)))
    recalled = lifetimes * rng.weibull(1.6, len(lifetimes)) > delays + 1
    return two_groups(cue=OPTIONS[cues], delay=delays, choice=OPTIONS[np.where(recalled, cues, guesses)])


def recognition_trials():
    """θ is 0.05 in group a, and 0.3 in group b."""
    rng, thetas = np.random.default_rng(0), np.repeat(np.resize([0.05, 0.3], PEOPLE), TRIALS)
    lags, old = rng.integers(9, size=len(thetas)), rng.integers(2, size=len(thetas))
    said_old = rng.normal(3 * old * (1 - thetas) ** lags) > 1
    return two_groups(lag=lags, old=old, said_old=said_old * 1)


EXAMPLES = {
    "Weibull": (delayed_trials, "delayed_response", {"model": Weibull()}, "lifetime", 12),
    "FadingTrace": (recognition_trials, "recognition", {}, "theta", 0.25),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_fitted_compared_reported_and_saved(name, workspace):
    make, env, keys, parameter, gap = EXAMPLES[name]
    keys = keys | {"columns": {"group": "group"}}
    result = crtool.fit(frame := make(), env, **keys)
    (difference,) = result.summary["population"]["differences"]
    low, high = sorted(np.abs(difference["interval"]))
    assert (result.model, np.prod(difference["interval"]) > 0) == (name, True)
    assert gap / 2 < low < gap < high < 2 * gap
    assert result.parameters[0]["name"] == parameter

    comparison = crtool.compare(frame, env, **keys)
    assert comparison.best == name
    assert comparison.models.set_index("model").summed[name] == pytest.approx(
        result.participants.log_evidence.sum()
    )

    page = result.save("report.html").read_text()
    assert name in page
    assert page.count("<img") >= 3
    loaded = crtool.load(result.save("posterior.h5"))
    pd.testing.assert_frame_equal(loaded.participants, result.participants)
    assert loaded.summary["population"] == result.summary["population"]
    assert all(loaded.plot(figure).axes for figure in loaded.figures)


@pytest.mark.parametrize("name", ["weibull", "recognition"])
def test_an_example_is_short_and_uses_public_names(name):
    source = (ROOT / f"examples/{name}.py").read_text()
    nodes = list(ast.walk(ast.parse(source)))
    used = {n.attr for n in nodes if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") == "crtool"}
    assert used
    assert used <= set(crtool.__all__)
    assert "from crtool" not in source
    assert source.split('"""\n', 1)[1].strip() in (ROOT / "docs/how-to/own-model.md").read_text()


def test_the_marginal_likelihood_is_an_integral_over_the_prior():
    frame, rng = recognition_trials()[:60], np.random.default_rng(1)
    theta, strength, criterion = (
        rng.beta(1, 3, 200_000),
        rng.uniform(0, 6, 200_000),
        rng.uniform(-1, 3, 200_000),
    )
    scores = sum(
        norm.logcdf((2 * said_old - 1) * (old * strength * (1 - theta) ** lag - criterion))
        for lag, old, said_old in frame[["lag", "old", "said_old"]].to_numpy()
    )
    found = crtool.fit(frame, "recognition").participants.iloc[0]
    assert found.log_evidence == pytest.approx(logsumexp(scores) - np.log(len(scores)), abs=0.05)
    assert found["mean"] == pytest.approx(np.average(theta, weights=np.exp(scores)), abs=0.005)


class Line(crtool.Model):
    parameters = tuple(crtool.Parameter(name, -5, 5) for name in "abcd")

    def log_likelihood(self, task, record, a, b, c, d):
        return norm.logpdf(record.y, a + b * record.x + c * record.x**2 + d * (record.side == 1)).sum(axis=1)


class Rating(crtool.Paradigm):
    name, response, models = "rating", "y", (Line(),)
    columns = {"x": float, "side": ("left", "right"), "y": float}


def test_four_parameters_and_a_real_response_give_least_squares(workspace):
    crtool.register(Rating())
    rng = np.random.default_rng(0)
    x, side = rng.normal(size=200), rng.integers(2, size=200)
    features = np.stack([x**0, x, x**2, side], axis=1)
    y = rng.normal(features @ [1, -2, 0.5, 1])
    frame = pd.DataFrame({"participant": "p", "x": x, "side": np.where(side, "right", "left"), "y": y})
    found = crtool.load(crtool.fit(frame, "rating").save("line.h5")).participants.iloc[0]
    assert found[["mean", "b", "c", "d"]].tolist() == pytest.approx(np.linalg.lstsq(features, y)[0], abs=0.02)


def test_a_missing_response_is_not_scored_and_a_missing_predictor_is_refused():
    frame = recognition_trials()[:40].astype({"said_old": float, "lag": float})
    whole = crtool.fit(frame[1:], "recognition").participants.log_evidence[0]
    frame.loc[0, "said_old"] = np.nan
    assert crtool.fit(frame, "recognition").participants.log_evidence[0] == pytest.approx(whole)
    frame.loc[3, "lag"] = np.nan
    with pytest.raises(crtool.InputError, match="the lag is missing"):
        crtool.fit(frame, "recognition")


@pytest.mark.parametrize(
    "keys", [["env=delayed_response", "model._target_=examples.weibull.Weibull"], ["env=recognition"]]
)
def test_a_model_that_simulates_gets_recovery_power_and_checks(cli, keys):
    users = cli.json("simulate", *keys, "participants=2", "-o", "users.csv")["participants"]
    assert len(users) == len(
        cli.json("infer", "--trajectory", "users.csv", *keys, "-o", "fit.h5")["participants"]
    )
    assert "fit" in crtool.load("fit.h5").figures
    recovered = cli.json("evaluate", *keys, "participants=30", "steps=150")["parameters"]
    assert min(one["correlation"] for one in recovered) > 0.6
    assert np.mean([one["coverage"] for one in recovered]) > 0.75
    plan = ["power.people=[8]", "power.trials=150", "power.studies=1"]
    plan += ["power.theta=3", "power.effect=12", "power.spread=1"] if len(keys) > 1 else ["power.effect=0.5"]
    assert cli.json("power", *keys, *plan)["power"][0]["power"] == 1


def test_the_predictive_check_fails_where_the_model_cannot_hold():
    frame = delayed_trials()[:TRIALS]
    assert (
        "misfit" not in crtool.fit(frame, "delayed_response", model=Weibull()).participants.warning_codes[0]
    )
    frame = frame.assign(delay=19 - frame.delay)
    assert "misfit" in crtool.fit(frame, "delayed_response", model=Weibull()).participants.warning_codes[0]


def test_a_fixed_parameter_is_not_inferred():
    frame = recognition_trials()[:TRIALS]
    fixed = crtool.fit(frame, "recognition", model=FadingTrace().fix(criterion=1))
    by_keyword = crtool.fit(frame, "recognition", model=FadingTrace(), criterion=1)
    assert fixed.model == by_keyword.model == "FadingTrace(criterion=1)"
    assert [one["name"] for one in fixed.parameters] == ["theta", "strength"]


def with_likelihood(function):
    return type(
        "Faulty", (Weibull,), {"log_likelihood": lambda self, task, record, **at: function(record, **at)}
    )()


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda record, lifetime, shape: np.zeros(3), r"shaped \(points, rows\)"),
        (
            lambda record, lifetime, shape: np.log(1 / 4) + 0 * np.log(shape - 1) * record.correct,
            "gave nan at",
        ),
        (lambda record, lifetime, shape: record.delay, "AttributeError"),
        (lambda record, lifetime, shape: np.log(0.5) + 0 * shape * record.correct, "sum to 2, not 1"),
    ],
)
def test_a_faulty_model_is_refused(function, problem):
    with pytest.raises(crtool.InputError, match=problem):
        crtool.compare(
            delayed_trials()[:20], "delayed_response", **{"compare.models": [with_likelihood(function)]}
        )


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"name": "associations"}, "is taken"),
        ({"response": "said"}, "must name one of"),
        ({"columns": {"said_old": bool, "group": int}}, "cannot call a column 'group'"),
        ({"columns": {"said_old": str}}, "float, int, bool, or two or more labels"),
        ({"models": (FadingTrace,)}, "instances of crtool.Model"),
    ],
)
def test_a_faulty_paradigm_is_refused(change, problem):
    with pytest.raises(crtool.InputError, match=problem):
        crtool.register(type("Faulty", (Recognition,), {"name": "faulty", **change}))


def test_a_paradigm_cannot_hide_behind_a_built_in_task():
    crtool.register(type("Faulty", (Recognition,), {"name": "lost_phone"}))
    with pytest.raises(crtool.InputError, match="a built-in task has that name"):
        crtool.load_task("lost_phone")


def test_an_entry_point_adds_a_paradigm_whose_files_open_without_it(workspace):
    (installed := workspace / "site/lab-1.dist-info").mkdir(parents=True)
    (installed / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[crtool.paradigms]\nrecognition = recognition:Recognition\n")
    recognition_trials()[: 2 * TRIALS].to_csv("trials.csv", index=False)

    def run(line, **variables):
        words = [sys.executable, "-m", "crtool", *line.split()]
        return subprocess.run(words, env=os.environ | variables, capture_output=True, text=True, check=False)

    fit = "infer --trajectory trials.csv env=recognition -o fit.h5"
    assert run(fit).returncode == 2
    assert run(fit, PYTHONPATH=f"{installed.parent}{os.pathsep}{ROOT / 'examples'}").returncode == 0
    assert "criterion" in run("show fit.h5").stdout
    named = {"CRTOOL_PARADIGMS": "recognition:Recognition", "PYTHONPATH": str(ROOT / "examples")}
    assert "lags" in run("simulate env=recognition --cfg job", **named).stdout
