from dataclasses import replace

import numpy as np
import pytest
import reference
import torch
from conftest import THETAS

import crtool
from crtool.core.errors import NotExactError
from crtool.core.memory import MEMORIES
from crtool.solvers.exact.chain import chain_of
from crtool.solvers.exact.solver import best_return, solve_exactly
from crtool.solvers.ppo import descent, descent_torch
from crtool.solvers.ppo.arenas import CrowdArena, GraphArena, arena_for
from crtool.solvers.ppo.learner import BETA_1, Learner, Shape
from crtool.solvers.ppo.training import ReturnMeter, Rollout, tally
from crtool.solvers.ppo.user_training import policy_shape, simulated_return, train_policies
from crtool.solvers.settings import ExactSettings, PPOSettings, UserTraining

BRIEF = UserTraining(rounds=6, checkpoint_every=2, envs=16, horizon=32)


@pytest.mark.parametrize("name", ["decay", "retrieval", "power_law"])
def test_exact_returns_agree_with_simulation(tmaze, exact_bank, name):
    memory, policy, rng = MEMORIES[name](), exact_bank[3], np.random.default_rng(0)
    means, errors = zip(*(simulated_return(tmaze, memory, 0.45, policy, rng) for _ in range(4)), strict=True)
    assert chain_of(tmaze, memory, 0.45).return_of(policy) == pytest.approx(
        np.mean(means), abs=4 * np.mean(errors) / 2
    )


@pytest.mark.parametrize(
    ("name", "recall"), [("decay", 0.7**4), ("retrieval", 0.7), ("power_law", 5 ** np.log2(0.7))]
)
def test_the_exact_solver_meets_the_closed_form(name, recall):
    task = crtool.load_task("delayed_response", delays=[3])
    assert solve_exactly(task, MEMORIES[name](), 0.3, ExactSettings()).mean_return == pytest.approx(
        0.25 + 0.75 * recall, abs=1e-9
    )


def test_the_best_returns_of_the_maze(tmaze):
    # By hand: the shortest way past the cue takes 7 steps on average, and a blind guess 3.
    assert best_return(tmaze, crtool.Decay(), 0.0) == pytest.approx(1 - 0.009 * 7, abs=1e-4)
    assert best_return(tmaze, crtool.Decay(), 1.0) == pytest.approx((1 - 0.009 * 3) / 2, abs=1e-4)


def test_the_exact_solver_takes_the_better_of_exploring_and_guessing(exact_bank):
    returns = np.array([trained.mean_return for trained in exact_bank])
    assert (np.diff(returns) < 1e-4).all()  # the guessers tie
    assert returns[4] > 0.6
    assert returns[6] > 0.48


def test_the_exact_solver_finds_its_tasks_by_structure(outside_data):
    task = crtool.load_task("pomdp_file", path=str(outside_data / "pomdp/tmaze5.POMDP"))
    assert best_return(task, crtool.Decay(), 0.0) == pytest.approx(4 * 0.9**7, abs=1e-3)
    assert 0.9 < solve_exactly(task, crtool.Decay(), 0.2, ExactSettings()).mean_return < 1.9


def test_the_exact_solver_gives_its_reason_for_refusing(tmaze):
    noisy = reference.random_task(np.random.default_rng(0), step_limit=50)
    for task, memory, theta, reason in (
        (noisy, crtool.Decay(), 0.3, "same fact"),
        (noisy, crtool.Decay(), 0.0, "do not repeat"),
        (tmaze, crtool.Confusion(), 0.3, "more than lose"),
    ):
        with pytest.raises(NotExactError, match=reason):
            solve_exactly(task, memory, theta, ExactSettings())


def random_rollout(rng, distinct=5, envs=6):
    ended = rng.random((20, envs)) < 0.2
    return Rollout(
        inputs=rng.random((distinct, 4)),
        rows=rng.integers(distinct, size=(21, envs)),
        actions=rng.integers(3, size=(20, envs)),
        rewards=rng.normal(size=(20, envs)),
        onward=0.9 * ~ended,
        cut=ended & (rng.random((20, envs)) < 0.3),
    )


def test_the_tallied_loss_has_the_gradient_of_the_textbook_one():
    rng, shape = np.random.default_rng(0), Shape(4, 8, 3, 2.0)
    settings = PPOSettings(minibatches=1, epochs=1, max_grad_norm=1e9)
    old = Learner.new(shape, rng).parameters
    actor, critic = map(shape.network, old)
    _, rows, actions, rewards, _, _ = rollout = random_rollout(rng)
    learner = Learner.new(shape, rng)
    learner.parameters[:] = old + 0.2 * rng.normal(size=old.shape)
    new = torch.tensor(learner.parameters, requires_grad=True)
    descent.descend(learner, tally(rollout, actor, critic, settings), shape, settings, 0.1)
    found = learner.momentum / (1 - BETA_1)

    values = critic.logits(rollout.inputs)[rows, 0]
    advantages, running = np.zeros((20, 6)), 0
    for step in reversed(range(20)):
        error = rewards[step] + rollout.onward[step] * values[step + 1] - values[step]
        running = error + rollout.onward[step] * settings.gae_lambda * running
        advantages[step] = running = np.where(rollout.cut[step], 0, running)
    inputs, taken = rollout.inputs[rows[:-1].ravel()], torch.tensor(actions.ravel())
    outputs = torch.tensor(inputs * shape.input_scale, dtype=torch.float32)
    parts = new.split(shape.sizes, dim=1)
    for depth, layer in enumerate(shape.layers):
        weight, bias = parts[2 * depth].unflatten(1, layer), parts[2 * depth + 1][:, None]
        outputs = (outputs.tanh() if depth else outputs) @ weight + bias
    now, before = (
        torch.distributions.Categorical(logits=z) for z in (outputs[0], torch.tensor(actor.logits(inputs)))
    )
    ratio = (now.log_prob(taken) - before.log_prob(taken)).exp()
    scaled = torch.tensor((advantages - advantages.mean()).ravel() / advantages.std())
    assert ((ratio - 1).abs() > settings.clip).any()
    loss = -torch.minimum(ratio * scaled, ratio.clamp(0.8, 1.2) * scaled).mean() - 0.1 * now.entropy().mean()
    loss += 0.5 * (outputs[1, :, 0] - torch.tensor((advantages + values[:-1]).ravel())).square().mean()
    np.testing.assert_allclose(found, torch.autograd.grad(loss, new)[0], atol=1e-5)
    np.testing.assert_allclose(
        outputs[0].detach(), shape.network(new.detach().numpy()[0]).logits(inputs), atol=1e-5
    )


@pytest.mark.parametrize(("hidden", "input_scale", "distinct"), [(1, 1.0, 5), (8, 2.0, 900), (70, 30.0, 5)])
def test_the_compiled_descent_is_autograds(hidden, input_scale, distinct):
    rng, shape = np.random.default_rng(0), Shape(4, hidden, 3, input_scale)
    settings = PPOSettings(minibatches=3, learning_rate=0.01, clip=0.05)
    fast, plain = (Learner.new(shape, np.random.default_rng(1)) for _ in range(2))
    start = fast.parameters.copy()
    for round_ in range(2):
        sums = tally(random_rollout(rng, distinct, 60), *map(shape.network, plain.parameters), settings)
        descent.descend(fast, sums, shape, settings, 0.1)
        descent_torch.descend(plain, sums, shape, settings, 0.1, torch.device("cpu"))
        fast.returns = plain.returns = np.zeros(round_ + 1)
    assert np.abs(fast.parameters - start).max() > 0.1
    np.testing.assert_allclose(fast.parameters, plain.parameters, atol=1e-3)
    np.testing.assert_allclose(fast.momentum, plain.momentum, atol=1e-4)
    np.testing.assert_allclose(fast.variance, plain.variance, atol=1e-6)


def test_the_compiled_tanh_is_as_exact_as_single_precision():
    values = np.concatenate([np.linspace(-12, 12, 2001), [-1e30, 1e-20, 1e30]]).astype(np.float32)
    np.testing.assert_allclose([descent._tanh(value) for value in values], np.tanh(values), rtol=5e-7)


def slippery_corridor():
    return crtool.load_task("corridor", corridor=3, slip=0.2, step_limit=8)


@pytest.mark.parametrize("expected_rewards", [False, True])
@pytest.mark.parametrize("name", ["decay", "retrieval", "power_law"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: crtool.load_task("tmaze", step_limit=12),
        lambda: crtool.load_task("delayed_response", delays=[0, 2, 5]),
        slippery_corridor,
    ],
)
def test_the_compiled_walk_is_the_crowds(make, name, expected_rewards):
    task, memory, thetas = make(), MEMORIES[name](), [0.0, 0.3, 1.0]
    assert arena_for(task, memory) is GraphArena
    shape, rng = policy_shape(task, BRIEF), np.random.default_rng(0)
    actors = [shape.network(shape.initial(rng, 1.0)) for _ in thetas]
    arenas = [
        kind(task, memory, thetas, BRIEF, np.random.default_rng(1).spawn(3), expected_rewards)
        for kind in (GraphArena, CrowdArena)
    ]
    for progress in (0.2, 1.0):
        (fast, fast_returns), (plain, plain_returns) = (arena.collect(actors, progress) for arena in arenas)
        np.testing.assert_array_equal(fast_returns, plain_returns)
        for found, expected in zip(fast, plain, strict=True):
            np.testing.assert_allclose(found.inputs[found.rows], expected.inputs[expected.rows], atol=1e-12)
            np.testing.assert_allclose(found[2:], expected[2:], atol=1e-12)


def test_a_memory_with_a_step_of_its_own_is_never_compiled(tmaze):
    class Stubborn(crtool.Decay):
        def step(self, sightings, theta, rng):
            return sightings.held

    assert arena_for(tmaze, Stubborn()) is arena_for(tmaze, crtool.Confusion()) is CrowdArena


def test_the_meter_averages_the_discounted_returns_of_ended_episodes():
    meter = ReturnMeter(2, 0.5)
    meter.add(np.array([[1.0, 8.0], [2.0, 8.0], [4.0, 8.0]]), np.array([[0, 0], [1, 0], [1, 0]], bool))
    assert meter.read(1) == [(1 + 2 / 2 + 4) / 2]
    assert np.isnan(meter.read(1))
    meter.add(np.array([0.0, 8.0]), np.array([False, True]))
    assert meter.read(1) == [8 + 4 + 2 + 1]


def test_ppo_learns_to_look_and_to_guess(tmaze):
    returns = [
        trained.mean_return
        for trained in train_policies(tmaze, crtool.Decay(), [0.0, 0.2, 1.0], UserTraining(rounds=150))
    ]
    np.testing.assert_allclose(returns, [0.937, 0.877, 0.4865], atol=0.02)


def test_a_warm_start_reaches_the_best_returns_and_stops_before_its_last_round(tmaze, store):
    bank = crtool.load_policies(tmaze, crtool.Decay(), [0.0, 0.2, 0.4], store=store)
    np.testing.assert_allclose([one.mean_return for one in bank], [0.937, 0.877, 0.671], atol=0.006)
    rounds, settings = [len(one.curve) for one in bank], UserTraining()
    assert settings.rounds * settings.entropy_until <= rounds[0] < settings.rounds
    assert rounds[1] < settings.for_warm_start().rounds


def test_without_a_least_gain_training_runs_to_its_end(tmaze):
    for min_gain, rounds in ((0, 6), (10, 4)):  # the schedules end after 3.3 rounds
        (trained,) = train_policies(tmaze, crtool.Decay(), [0.2], replace(BRIEF, min_gain=min_gain))
        assert len(trained.curve) == rounds


@pytest.mark.parametrize("key", ["min_gain", "guess_margin"])
def test_a_key_that_needs_an_exact_return_says_where_it_has_no_effect(cli, key):
    keys = ("train-cr", "memory.theta=0.4", "policy.rounds=2", "policy.envs=8", "policy.horizon=8")
    warning = f"policy.{key} has no effect at θ = 0.4"
    assert warning in cli.run(*keys, "memory=confusion", f"policy.{key}=0.1").err
    assert "no effect" not in cli.run(*keys, "memory=decay", f"policy.{key}=0.1").err
    assert "no effect" not in cli.run(*keys, "memory=confusion").err


def same_networks(first, second):
    return np.array_equal(first.curve, second.curve, equal_nan=True) and all(
        np.array_equal(*pair) for pair in zip(first.policy.weights, second.policy.weights, strict=True)
    )


@pytest.mark.parametrize("name", ["retrieval", "confusion"])
def test_a_policy_is_the_same_trained_alone_or_with_others(name):
    task = crtool.load_task("tmaze", step_limit=20)
    together = list(train_policies(task, MEMORIES[name](), THETAS[::4], BRIEF))
    assert same_networks(together[1], *train_policies(task, MEMORIES[name](), [0.4], BRIEF))
    assert not same_networks(together[1], *train_policies(task, MEMORIES[name](), [0.4], BRIEF, seed=1))


def test_a_warm_start_is_the_same_whatever_the_store_held(tmaze, tmp_path):
    keys = {"rounds": 6, "checkpoint_every": 1, "envs": 16, "horizon": 32, "guess_margin": 0}

    def last(thetas, folder, **more):
        return crtool.load_policies(
            tmaze, crtool.Retrieval(), thetas, store=tmp_path / folder, **keys, **more
        )[-1]

    last([0.0], "in turn")
    assert same_networks(last([0.4], "alone"), last([0.0, 0.2, 0.4], "together"))
    assert same_networks(last([0.4], "alone"), last([0.4], "in turn"))
    assert not same_networks(last([0.4], "alone"), last([0.4], "alone", warm_start=False))


def test_resuming_changes_nothing(tmaze):
    saved = {}

    def stop(theta, learner):
        saved[theta] = learner
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(train_policies(tmaze, crtool.Decay(), [0.1, 0.2], BRIEF, on_checkpoint=stop))
    assert [learner.rounds_done for learner in saved.values()] == [2]
    resumed, whole = (
        train_policies(tmaze, crtool.Decay(), [0.1, 0.2], BRIEF, resume=state) for state in (saved, None)
    )
    assert all(map(same_networks, resumed, whole))
