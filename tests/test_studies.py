"""Trials, populations and model comparison."""

import numpy as np
import pytest
from conftest import THETAS

import crtool
from crtool.data.logs import Trials
from crtool.inference.comparison import overall_evidence
from crtool.inference.hypotheses import Grid
from crtool.inference.population import (
    CONCENTRATIONS,
    candidate_distributions,
    differences,
    pool,
    pooled_evidence,
)
from crtool.inference.trials import fitted_accuracy, infer_trials, recall_curve
from crtool.storage.tables_out import write_table
from crtool.storage.trial_table import trial_rows
from crtool.user.memory import MEMORIES

TASK = crtool.load_task("delayed_response")
RECALL = {
    "decay": lambda theta, delay: (1 - theta) ** (delay + 1),
    "retrieval": lambda theta, delay: 1 - theta + 0 * delay,
    "power_law": lambda theta, delay: (delay + 2.0) ** np.log2(1 - theta),
}


def study(rng, thetas, name="decay", each=60, lapse=0.05):
    """Trials drawn from the closed form."""
    count = len(thetas) * each
    cues, delays = rng.integers(4, size=count), rng.choice([0, 1, 2, 4, 8], count)
    knows = rng.random(count) < (1 - lapse) * RECALL[name](np.repeat(thetas, each), delays)
    return Trials(
        participants=tuple(map(str, range(len(thetas)))),
        offsets=np.arange(len(thetas) + 1) * each,
        scored=np.ones(count, dtype=bool),
        source_rows=np.arange(count),
        cues=cues,
        delays=delays,
        choices=np.where(knows, cues, rng.integers(4, size=count)),
    )


def test_the_posterior_of_trials_equals_the_closed_form():
    rng = np.random.default_rng(0)
    trials, lapses = study(rng, [0.2]), [0.02, 0.2]
    joint = np.zeros((2, 11))
    for i, j in np.ndindex(joint.shape):
        right = 1 / 4 + 3 / 4 * (1 - lapses[i]) * (1 - THETAS[j]) ** (trials.delays + 1)
        joint[i, j] = np.where(trials.choices == trials.cues, right, (1 - right) / 3).prod() / 22
    found = infer_trials(TASK, crtool.Decay(), Grid(THETAS, lapses=lapses), trials, rng=rng)
    np.testing.assert_allclose(found.probabilities[0], joint.sum(axis=0) / joint.sum(), atol=1e-12)
    np.testing.assert_allclose(found.history[-1], found.probabilities[0], atol=1e-12)
    assert found.log_evidence[0] == pytest.approx(np.log(joint.sum()))
    fitted = fitted_accuracy(TASK, crtool.Decay(), trials, found, rng)
    assert fitted.mean() == pytest.approx((trials.choices == trials.cues).mean(), abs=0.05)


@pytest.mark.parametrize("name", MEMORIES)
def test_each_closed_form_is_what_its_memory_process_does(name):
    class Opaque(crtool.Memory):
        def step(self, sightings, theta, rng):
            return MEMORIES[name]().step(sightings, theta, rng)

    curves = (
        recall_curve(TASK, memory, np.array([0, 0.3, 1]), 6, np.random.default_rng(0))
        for memory in (MEMORIES[name](), Opaque())
    )
    np.testing.assert_allclose(*curves, atol=0.02)


@pytest.mark.parametrize("name", RECALL)
@pytest.mark.parametrize("spread", [(0.1, 0.1), (0.05, 0.6)], ids=["alike", "varied"])
def test_the_evidence_picks_the_generating_memory(name, spread):
    rng, grid, hits = np.random.default_rng(0), Grid(THETAS, lapses=[0.01, 0.05, 0.15, 0.3]), 0
    for _ in range(20):
        trials = study(rng, rng.uniform(*spread, 20), name, each=100)
        fits = {other: infer_trials(TASK, MEMORIES[other](), grid, trials, rng=rng) for other in RECALL}
        hits += max(fits, key=lambda other: overall_evidence(fits[other], None)) == name
    assert hits >= 18


def test_the_pooled_evidence_equals_a_sum_over_every_assignment():
    thetas, likelihoods = np.array([0.0, 0.4, 1.0]), np.random.default_rng(0).random((2, 3))
    candidates = candidate_distributions(thetas)
    np.testing.assert_allclose(candidates.sum(axis=1), 1)
    expected = np.einsum("ci,cj,i,j->", candidates, candidates, *likelihoods) / len(candidates)
    assert pooled_evidence(thetas, np.log(likelihoods)) == pytest.approx(np.log(expected))


def test_compare_reports_ties_and_baselines(cli, workspace):
    rng = np.random.default_rng(0)
    write_table(workspace / "t.csv", trial_rows(TASK, study(rng, rng.uniform(0.1, 0.6, 20))))
    report = cli.json("compare", "--trajectory", "t.csv", "env=delayed_response", "--output", "c.h5")
    assert (report["best"], report["tied"]) == ("decay", ["confusion"])
    assert report["participants"][0]["log_evidence"]["random_choice"] == pytest.approx(-60 * np.log(4))
    assert report["contenders"] == ["decay", "confusion"]
    assert "perfect_memory" in [model["model"] for model in report["models"]]


def test_compare_on_steps(cli):
    cli.json("simulate", "policy=exact", "memory.theta=[0.2,0.3]", "participants=6", "--output", "s.h5")
    memories = "compare.memories=[decay,retrieval]"
    assert (
        cli.json("compare", "--trajectory", "s.h5", memories, "inference.thetas=[0.2,0.3]")["best"] == "decay"
    )


def test_the_populations_intervals_are_calibrated():
    rng, grid, thetas = np.random.default_rng(0), Grid(THETAS, lapses=[0.05]), np.array(THETAS)
    means_held, gaps_held, errors = [], [], []
    for _ in range(100):
        means, sizes = rng.random(2), rng.choice(CONCENTRATIONS, 2)
        truths = np.concatenate(
            [rng.beta(m * k, (1 - m) * k, 10) for m, k in zip(means, sizes, strict=True)]
        ).round(1)
        fit = infer_trials(TASK, crtool.Decay(), grid, study(rng, truths, each=30), rng=rng)
        groups = pool(thetas, fit.theta_log_likelihoods, ("a",) * 10 + ("b",) * 10)
        means_held += [
            group.interval[0] <= mean <= group.interval[1] for group, mean in zip(groups, means, strict=True)
        ]
        low, high = differences(groups)[0].interval
        gaps_held.append(low <= means[1] - means[0] <= high)
        pooled = np.concatenate([group.pooled for group in groups]) @ thetas
        errors.append([np.square(guess - truths).mean() for guess in (pooled, fit.mean)])
    # Three standard errors either side of 90%.
    assert 0.836 <= np.mean(means_held) <= 0.964
    assert 0.81 <= np.mean(gaps_held) <= 0.99
    assert np.less(*np.mean(errors, axis=0))
