"""Trials, populations and model comparison."""

import numpy as np
import pytest
from conftest import THETAS

import crtool
from crtool.core.memory import MEMORIES, THETA_ALONE
from crtool.inference.engine import Following, GridEngine
from crtool.inference.grid import listed_grid
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood
from crtool.io.tables.writing import write_table
from crtool.paradigms.delayed_response.curves import recall_by_step
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.table import trial_rows
from crtool.paradigms.delayed_response.task import Trials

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
    choices = np.where(knows, cues, rng.integers(4, size=count))
    return Trials(
        participants=tuple(map(str, range(len(thetas)))),
        offsets=np.arange(len(thetas) + 1) * each,
        scored=np.ones(count, dtype=bool),
        source_rows=np.arange(count),
        cues=cues,
        delays=delays,
        choices=choices,
        correct=choices == cues,
    )


def test_the_posterior_of_trials_equals_the_closed_form():
    rng = np.random.default_rng(0)
    trials, lapses = study(rng, [0.2]), [0.02, 0.2]
    joint = np.zeros((2, 11))
    for i, j in np.ndindex(joint.shape):
        right = 1 / 4 + 3 / 4 * (1 - lapses[i]) * (1 - THETAS[j]) ** (trials.delays + 1)
        joint[i, j] = np.where(trials.choices == trials.cues, right, (1 - right) / 3).prod() / 22
    engine, model = GridEngine(listed_grid(THETAS, lapses=lapses)), TrialModel(TASK, crtool.Decay(), [8])
    found = engine.fit(model, trials, rng, Following())
    np.testing.assert_allclose(engine.fit(model, trials, rng).log_likelihoods, found.log_likelihoods)
    np.testing.assert_allclose(found.probabilities[0], joint.sum(axis=0) / joint.sum(), atol=1e-12)
    np.testing.assert_allclose(found.history[-1], found.probabilities[0], atol=1e-12)
    assert found.log_evidence[0] == pytest.approx(np.log(joint.sum()))
    fitted = model.accuracy(model.remembering(engine.grid.points, rng)(trials.delays)) @ found.weights[0]
    assert fitted.mean() == pytest.approx((trials.choices == trials.cues).mean(), abs=0.05)


@pytest.mark.parametrize("name", THETA_ALONE)
def test_each_closed_form_is_what_its_memory_process_does(name):
    class Opaque(crtool.Memory):
        def step(self, sightings, theta, rng):
            return MEMORIES[name]().step(sightings, theta, rng)

    curves = (
        recall_by_step(TASK, memory, {"theta": np.array([0, 0.3, 1])}, 6, np.random.default_rng(0))
        for memory in (MEMORIES[name](), Opaque())
    )
    np.testing.assert_allclose(*curves, atol=0.02)


@pytest.mark.parametrize("name", RECALL)
@pytest.mark.parametrize("spread", [(0.1, 0.1), (0.05, 0.6)], ids=["alike", "varied"])
def test_the_evidence_picks_the_generating_memory(name, spread):
    """A large study must be decisive. benchmarks/selection.py has the rate in small ones."""
    rng, engine = np.random.default_rng(0), GridEngine(listed_grid(THETAS, lapses=[0.01, 0.05, 0.15, 0.3]))
    trials = study(rng, rng.uniform(*spread, 20), name, each=400)
    fits = {other: engine.fit(TrialModel(TASK, MEMORIES[other](), [8]), trials, rng) for other in RECALL}
    evidence = {
        other: population_marginal_likelihood(fit, Design(np.arange(20)), 0).value
        for other, fit in fits.items()
    }
    lead = evidence.pop(name) - max(evidence.values())
    # Retrieval's accuracy is flat. So is any memory's at θ = 0, where a listed lapse makes the same errors.
    mimicked = (name, spread) == ("retrieval", (0.1, 0.1))
    assert abs(lead) < np.log(20) if mimicked else lead > np.log(20)


def test_compare_reports_ties_and_baselines(cli, workspace):
    rng = np.random.default_rng(0)
    write_table(workspace / "t.csv", trial_rows(TASK, study(rng, rng.uniform(0.1, 0.6, 20), each=200)))
    report = cli.json("compare", "--trajectory", "t.csv", "env=delayed_response", "--output", "c.h5")
    assert (report["best"], report["tied"]) == ("decay", ["confusion"])
    assert report["participants"][0]["log_evidence"]["random_choice"] == pytest.approx(-200 * np.log(4))
    assert report["contenders"] == ["decay", "confusion"]
    assert "perfect_memory" in [model["model"] for model in report["models"]]


def test_compare_on_steps(cli):
    cli.json("simulate", "policy=exact", "memory.theta=[0.2,0.3]", "participants=6", "--output", "s.h5")
    memories = "compare.memories=[decay,retrieval]"
    assert (
        cli.json("compare", "--trajectory", "s.h5", memories, "inference.thetas=[0.2,0.3]")["best"] == "decay"
    )
