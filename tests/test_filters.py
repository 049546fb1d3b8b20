import pickle
from dataclasses import replace

import numpy as np
import pytest
import reference
from conftest import THETAS

import crtool
from crtool import Acting, Exact, InputError, Particles
from crtool.core.arrays import systematic_resample
from crtool.core.memory import MEMORIES, THETA_ALONE
from crtool.inference.diagnostics import diagnose
from crtool.inference.grid import listed_grid
from crtool.inference.marginal import credible_interval
from crtool.inference.recovery import scored
from crtool.paradigms.pomdp.checks import step_misfit
from crtool.paradigms.pomdp.solved.model import Hypotheses

EPISODES = (("(4,4) key", "down stay down up up down up up stay"), ("(4,3) ball", "down down up down up up"))
HINTS = {
    "memory_hints": [-1, -1, 1, -1, 1, 3, -1, 2, -1, -1, -1, 2, -1, -1, 2],
    "action_hints": [-1, -1, -1, 0, -1, -1, 1, -1, 4, 2, -1, -1, -1, 0, -1],
}
GRID = listed_grid(
    [0.0, 0.25, 0.6, 1.0], temperatures=[1.0, 2.5], lapses=[0.0, 0.1], policy_seeds=[0, 1], prior=[1, 2, 3, 4]
)


def rng(seed=0):
    return np.random.default_rng(seed)


def random_hypotheses(task, grid):
    draws = rng(7)
    return Hypotheses(
        grid, [[reference.random_policy(draws, task) for _ in grid.thetas] for _ in range(grid.shape[0])]
    )


def enumerated(task, name, hypotheses, steps, threshold=0.0):
    """The joint probability of the actions and each hypothesis."""
    grid, joint = hypotheses.grid, np.zeros(hypotheses.grid.shape)
    for bank, temperature, lapse, theta in np.ndindex(grid.shape):
        joint[bank, temperature, lapse, theta] = reference.enumerated_likelihood(
            task,
            name,
            grid.thetas[theta],
            hypotheses.banks[bank][theta],
            steps,
            grid["temperature"].values[temperature],
            grid["lapse"].values[lapse],
            threshold,
        )
    prior = np.broadcast_to(grid.theta_prior, grid.shape)
    return (joint * prior / prior.sum()).ravel()


@pytest.mark.parametrize("name", ["decay", "retrieval", "power_law"])
@pytest.mark.parametrize(
    "columns", [{}, HINTS, {"scored": [True, False, True] * 5}], ids=["plain", "hints", "missing"]
)
def test_the_exact_filter_equals_enumeration(tmaze, name, columns):
    steps, hypotheses = reference.walk(tmaze, *EPISODES, **columns), random_hypotheses(tmaze, GRID)
    joint = enumerated(tmaze, name, hypotheses, steps, threshold=0.85)
    found = crtool.infer(
        tmaze, MEMORIES[name](), hypotheses, steps, rng=rng(), method=Exact(), threshold=0.85
    )
    np.testing.assert_allclose(found.weights[0], joint / joint.sum(), atol=1e-12, rtol=1e-9)
    assert found.log_evidence[0] == pytest.approx(np.log(joint.sum()), abs=1e-9)
    assert found.log_predictive.sum() == pytest.approx(found.log_evidence[0])


@pytest.mark.parametrize("name", THETA_ALONE)
@pytest.mark.parametrize("resample", [True, False])
def test_the_particle_filter_converges_to_enumeration_under_hints(tmaze, name, resample):
    hints = HINTS | {"action_hints": [-1, -1, -1, 0, *[-1] * 11]}
    steps, hypotheses = (
        reference.walk(tmaze, *EPISODES, **hints),
        random_hypotheses(tmaze, listed_grid([0.0, 0.2, 0.5, 0.8], [2.0])),
    )
    joint = enumerated(tmaze, name, hypotheses, steps, threshold=0.85)
    method = Particles(20_000, resample)
    found = crtool.infer(tmaze, MEMORIES[name](), hypotheses, steps, rng=rng(), method=method, threshold=0.85)
    np.testing.assert_allclose(np.exp(found.log_likelihoods[0]) / 4, joint, rtol=0.1)


@pytest.mark.parametrize("name", ["decay", "retrieval"])
@pytest.mark.parametrize("env", ["random", "slippery", "hallway"])
def test_the_particle_filter_agrees_with_enumeration_where_beliefs_do_not_repeat(request, name, env):
    if env == "hallway":
        task = crtool.load_task(
            "pomdp_file", path=str(request.getfixturevalue("outside_data") / "pomdp/hallway.POMDP")
        )
    else:
        task = (
            reference.random_task(rng(1))
            if env == "random"
            else crtool.load_task("corridor", corridor=1, slip=0.3)
        )
    hypotheses, memory = random_hypotheses(task, listed_grid([0.1, 0.5, 0.9])), MEMORIES[name]()
    steps = crtool.simulate(
        task, memory, [0.5], hypotheses.banks[0][:1], steps=6, rng=rng(), acting=Acting(lapse=0.5)
    ).steps
    found = crtool.infer(task, memory, hypotheses, steps, rng=rng(), method=Particles(20_000))
    np.testing.assert_allclose(
        np.exp(found.log_likelihoods[0]) / 3, enumerated(task, name, hypotheses, steps), rtol=0.05
    )


@pytest.fixture(scope="module")
def crowd(tmaze, exact_bank):
    run = crtool.simulate(
        tmaze, crtool.Decay(), THETAS * 4, exact_bank * 4, steps=100, rng=rng(), acting=Acting(3)
    )
    return run, Hypotheses(listed_grid(THETAS, [3.0]), [exact_bank])


def test_the_particle_filter_nears_the_exact_one_as_particles_are_added(tmaze, crowd):
    run, hypotheses = crowd
    exact, *sampled = (
        crtool.infer(tmaze, crtool.Decay(), hypotheses, run.steps, rng=rng(), method=method)
        for method in (Exact(), Particles(10), Particles(), Particles(600))
    )
    few, default, many = (
        np.abs(fit.probabilities - exact.probabilities).sum(axis=1).mean() / 2 for fit in sampled
    )
    assert many < default < min(few, 0.05)
    few, default, many = (np.abs(fit.beliefs - exact.beliefs).mean() for fit in sampled)
    assert many < default < few < 0.001
    # The estimate is the belief's conditional mean, so it is unbiased.
    rows = np.arange(len(run.beliefs)), run.steps.states
    assert exact.beliefs[rows].mean() == pytest.approx(run.beliefs[rows].mean(), abs=0.01)


def test_the_online_filter_matches_a_batch_of_unequal_participants(tmaze, crowd):
    run, hypotheses = crowd
    starts = np.flatnonzero(run.steps.step == 0)
    steps = replace(
        run.steps, participants=("a", "b", "c"), offsets=np.array([0, starts[9], starts[11], starts[30]])
    )
    batch = crtool.infer(tmaze, crtool.Decay(), hypotheses, steps, rng=rng(), method=Exact())
    for index in range(3):
        online = crtool.OnlineFilter(tmaze, crtool.Decay(), hypotheses, rng=rng(), method=Exact())
        for row in range(*steps.offsets[index : index + 2]):
            if steps.step[row] == 0:
                online.new_episode()
            found = online.update(steps.observations[row], tmaze.actions[steps.actions[row]])
            np.testing.assert_allclose(found, batch.history[row], atol=1e-12)
        np.testing.assert_allclose(online.belief, batch.beliefs[row], atol=1e-6)
        assert (online.mean, online.log_evidence) == pytest.approx(
            (batch.mean[index], batch.log_evidence[index])
        )


@pytest.mark.parametrize("method", [Exact(), Particles(20)], ids=str)
def test_ten_thousand_steps_give_no_nan_and_take_no_more_memory(tmaze, exact_bank, method):
    steps = reference.walk(tmaze, ("(4,4) key", "down stay up down up up up up left"), ("(4,2) key", "up"))
    online = crtool.OnlineFilter(
        tmaze, crtool.Decay(), Hypotheses(listed_grid(THETAS), [exact_bank]), rng=rng(), method=method
    )
    sizes = []
    for repeat in range(1000):
        for step, observation, action in zip(steps.step, steps.observations, steps.actions, strict=True):
            if step == 0:
                online.new_episode()
            online.update(observation, action)
        if repeat in (30, 999):
            sizes.append(len(pickle.dumps(online)))
    assert np.isfinite(online.log_evidence)
    assert online.posterior.sum() == pytest.approx(1)
    assert sizes[1] <= sizes[0] + 100


def test_an_action_that_no_hypothesis_allows_names_its_row(tmaze, exact_bank):
    steps, cold = reference.walk(tmaze, ("(4,2) key", "up stay")), listed_grid([1.0], temperatures=[1e-4])
    with pytest.raises(InputError, match=r"Row 3 \(participant p, episode 0, step 1\).*'stay'.*lapse"):
        crtool.infer(tmaze, crtool.Decay(), Hypotheses(cold, [exact_bank[-1:]]), steps, rng=rng())
    lenient = Hypotheses(listed_grid([1.0], [1e-4], [0.0, 0.5]), [exact_bank[-1:]])
    assert crtool.infer(tmaze, crtool.Decay(), lenient, steps, rng=rng()).weights.tolist() == [[0, 1]]


def test_the_exact_filter_gives_its_reason_for_refusing(tmaze):
    noisy = reference.random_task(rng())
    for task, memory, reason in (
        (noisy, crtool.Decay(), "same fact"),
        (tmaze, crtool.Confusion(), "more than lose"),
    ):
        hypotheses = random_hypotheses(task, listed_grid([0.5]))
        steps = crtool.simulate(task, memory, [0.5], hypotheses.banks[0], steps=20, rng=rng()).steps
        with pytest.raises(InputError, match=reason):
            crtool.infer(task, memory, hypotheses, steps, rng=rng(), method=Exact())


def test_systematic_resampling_gives_each_particle_its_share():
    weights = rng().dirichlet(np.full(20, 0.3), 200)
    offspring = np.array(
        [np.bincount(row, minlength=20) for row in systematic_resample(weights, rng(1).random(200))]
    )
    assert (np.abs(offspring - 20 * weights) < 1).all()


def test_the_interval_leaves_at_most_five_percent_on_each_side():
    chances = np.array([[0.04, 0.02, 0.88, 0.02, 0.04], [0.05, 0.9, 0.05, 0, 0]])
    assert credible_interval(chances, np.arange(5.0)).tolist() == [[1, 3], [1, 1]]


def test_the_warnings(tmaze, crowd):
    run, hypotheses = crowd

    def warnings(steps, method=None):
        fit = crtool.infer(tmaze, crtool.Decay(), hypotheses, steps, rng=rng(), method=method or Exact())
        return [" ".join(mine) for mine in diagnose(fit, steps, step_misfit(fit, steps, tmaze))]

    honest = warnings(run.steps)
    assert "0.6 to 1" in honest[9] or "0.5 to 1" in honest[9]
    assert sum("No θ explains" in text for text in honest) <= 1
    assert not any("collapsed" in text for text in honest)
    assert all("collapsed" in text for text in warnings(run.steps, Particles(2)))
    contrary = reference.walk(tmaze, *[("(4,4) key", "down up up up up right")] * 30)
    assert "No θ explains" in warnings(contrary)[0]
    sure = crtool.infer(tmaze, crtool.Decay(), hypotheses, contrary, rng=rng(), method=Exact())
    sure = replace(sure, log_likelihoods=np.where(np.arange(11) == 2, 0.0, -50.0)[None])
    assert [
        "too coarse" in " ".join(diagnose(sure, contrary, np.zeros(1), known)[0]) for known in (True, False)
    ] == [
        False,
        True,
    ]


@pytest.mark.parametrize("name", THETA_ALONE)
def test_recovery_is_calibrated_for_every_memory(tmaze, exact_bank, name):
    # Calibration holds for any policies, as long as the users and the filter share them.
    memory, thetas, policy = MEMORIES[name](), np.array(THETAS * 20), exact_bank[0]
    simulating, filtering = rng().spawn(2)
    run = crtool.simulate(tmaze, memory, thetas, [policy] * len(thetas), steps=60, rng=simulating)
    fits = (
        crtool.infer(
            tmaze,
            memory,
            Hypotheses(listed_grid(grid), [[policy] * len(grid)]),
            run.steps,
            rng=filtering,
            method=Particles(40),
            predictions=True,
        )
        for grid in (THETAS, [0.0])
    )
    study = scored({"theta": thetas}, run.steps, 60, run.beliefs, None, *fits)
    figures = study.summary()
    assert figures["coverage"] >= 0.88
    assert figures["pm_error"] < study.pm_errors[:, 0].mean() - 3 * figures["pm_error_se"]
    assert figures["belief_error"] < figures["perfect_memory_belief_error"]
    assert figures["action_log_loss"] < figures["perfect_memory_action_log_loss"]
    np.testing.assert_allclose(study.confusion()[2].sum(axis=1), 1)


@pytest.mark.parametrize("name", ["decay", "retrieval"])
def test_the_default_particles_keep_their_promise_where_forgetting_everything_is_rare(tmaze, store, name):
    memory, rng = MEMORIES[name](), np.random.default_rng(0)
    hypotheses = crtool.load_hypotheses(tmaze, memory, [0.2, 0.3, 0.4, 0.5], temperatures=[3.0], store=store)
    policies = [hypotheses.banks[0][2]] * 30
    steps = crtool.simulate(
        tmaze, memory, [0.4] * 30, policies, steps=100, rng=rng, acting=crtool.Acting(3.0)
    ).steps
    exact, sampled = (
        crtool.infer(tmaze, memory, hypotheses, steps, rng=rng, method=method, beliefs=False).probabilities
        for method in (Exact(), crtool.Particles())
    )
    assert np.abs(sampled - exact).sum(axis=1).mean() / 2 < 0.03
