"""Memories with parameters besides θ, against sums by hand and against memories that have them built in."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import crtool

TARGET = "memory._target_=test_named_parameters.Settling"


class Settling(crtool.FadingMemory):
    parameters = (crtool.Parameter("settle", 0, 1),)

    def keep_probability(self, age, theta, settle):
        return 1 - theta * settle**age


class HalfSettling(crtool.FadingMemory):
    def keep_probability(self, age, theta):
        return 1 - theta * 0.5**age


class Stretched(Settling):
    def recall_probability(self, seconds, theta, settle):
        return (1 - theta) ** (seconds**settle)


class Floored(crtool.FadingMemory):
    parameters = (crtool.Parameter("settle", 0, 1), crtool.Parameter("floor", 0, 0.2))

    def keep_probability(self, age, theta, settle, floor):
        return (1 - theta * settle**age) * (1 - floor)


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def recalled(delay, theta, settle, floor=0.0):
    """A choice after a delay of d steps comes after d + 1 chances of loss."""
    return np.prod([(1 - theta * settle**age) * (1 - floor) for age in range(delay + 1)], axis=0)


def trials(people=1, length=80):
    rng = np.random.default_rng(0)
    delays = rng.integers(8, size=people * length)
    held = np.array([recalled(delay, 0.3, 0.8) for delay in delays])
    hit = rng.random(len(delays)) < held + (1 - held) / 4
    return pd.DataFrame(
        {"participant": np.repeat(np.arange(people), length), "delay": delays, "hit": hit * 1}
    )


def fit(frame, memory, workflow=crtool.fit, **keys):
    return workflow(frame, "delayed_response", memory, alternatives=4, columns={"correct": "hit"}, **keys)


def summed(frame, curve, points):
    """The log marginal likelihood and the posterior means, from draws of the prior."""
    scores = 0
    for delay, hits in frame.groupby("delay").hit:
        right = 1 / 4 + 3 / 4 * curve(delay, **points)
        scores += hits.sum() * np.log(right) + (1 - hits).sum() * np.log((1 - right) / 3)
    weights = np.exp(scores - scores.max())
    return logsumexp(scores) - np.log(len(scores)), [np.average(v, weights=weights) for v in points.values()]


@pytest.mark.parametrize("memory", [Settling(), Floored()], ids=["grid", "sampler"])
def test_trials_give_the_integral_over_every_parameter(memory):
    frame, rng = trials(), np.random.default_rng(0)
    points = {"theta": rng.random(400_000)} | {
        p.name: rng.uniform(0, p.high, 400_000) for p in memory.parameters
    }
    lapse = rng.beta(1, 6, 400_000)
    marginal, means = summed(frame, lambda delay, **at: (1 - lapse) * recalled(delay, **at), points)
    found = fit(frame, memory).participants.iloc[0]
    assert found.log_evidence == pytest.approx(marginal, abs=0.1)
    assert found[["mean", *list(points)[1:]]].tolist() == pytest.approx(means, abs=0.015)
    assert found.settle_interval[0] < found.settle < found.settle_interval[1]


def test_a_memory_that_gives_its_curve_is_fitted_in_real_time():
    frame, rng = trials().eval("delay = delay + 0.5"), np.random.default_rng(0)
    result = fit(frame, Stretched(), delay_unit="s", lapse=0.0)
    low, high = (result.parameters[0][end] for end in ("low", "high"))
    points = {"theta": np.exp(rng.uniform(np.log(low), np.log(high), 400_000)), "settle": rng.random(400_000)}
    marginal, means = summed(frame, Stretched().recall_probability, points)
    found = result.participants.iloc[0]
    assert found.log_evidence == pytest.approx(marginal, abs=0.1)
    assert found[["mean", "settle"]].tolist() == pytest.approx(means, abs=0.015)
    with pytest.raises(crtool.InputError, match="recall_probability"):
        fit(frame, Settling(), delay_unit="s")


@pytest.mark.parametrize("env", ["tmaze", "delayed_response", "associations"])
def test_a_free_parameter_is_the_mixture_of_its_fixed_values(cli, env):
    users = [] if env == "associations" else ["users=strangers"]
    cli.json("simulate", f"env={env}", *users, "memory.theta=0.3", "steps=100", "-o", "user.csv")

    def marginal(memory):
        return crtool.fit("user.csv", env, memory).participants.log_evidence[0]

    assert marginal(Settling().fix(settle=0.5)) == pytest.approx(marginal(HalfSettling()))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mixture = logsumexp([marginal(Settling().fix(settle=(node + 1) / 2)) for node in nodes], b=weights / 2)
    assert marginal(Settling()) == pytest.approx(mixture, abs=0.2)


def test_it_is_pooled_compared_and_saved(workspace):
    frame = trials(people=8, length=300)
    result = crtool.load(fit(frame, Settling(), lapse=0.0).save("fit.h5"))
    (group,) = result.summary["population"]["groups"]
    low, high = group["parameters"]["settle"]["interval"]
    assert low < 0.8 < high < low + 0.3
    assert "settle" in result.save("report.html").read_text()
    comparison = fit(
        frame, None, crtool.compare, lapse=0.0, memories=["decay", Settling(), Settling().fix(settle=1)]
    )
    scores = comparison.models.set_index("model").summed
    assert comparison.best == "Settling"
    assert scores["Settling(settle=1)"] == pytest.approx(scores["decay"])


def test_it_is_recovered_and_fixed_from_the_command_line(cli):
    keys = ["env=delayed_response", TARGET]
    recovered = {
        row["parameter"]: row
        for row in cli.json("evaluate", *keys, "participants=30", "steps=400")["parameters"]
    }
    assert recovered["settle"]["correlation"] > 0.5
    assert recovered["settle"]["coverage"] > 0.7
    (user,) = cli.json("simulate", *keys, "memory.settle=0.5", "users=strangers", "-o", "user.csv")[
        "participants"
    ]
    report = cli.json("infer", "--trajectory", "user.csv", *keys, "memory.settle=0.5")
    assert report["model"] == "Settling(settle=0.5)"
    assert report["participants"][0]["settle_interval"] == [0.5, 0.5]
    assert user["steps"] == report["participants"][0]["steps"]
    assert "between 0 and 1" in cli.refusal("simulate", *keys, "memory.settle=2")


def test_the_papers_model_needs_it_fixed(cli):
    assert "memory.settle" in cli.refusal("train-cr", TARGET, "policy=exact")
    keys = ["train-cr", "policy=exact", "memory.theta=0.4"]
    returns = [
        cli.json(*keys, *memory)["policies"][0]["return"]
        for memory in ([TARGET, "memory.settle=1"], [], [TARGET, "memory.settle=0"])
    ]
    assert returns[0] == pytest.approx(returns[1])
    assert returns[2] > returns[1]
