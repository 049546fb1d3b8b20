from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from conftest import BRIEF, BRIEF_ASSISTANT, THETAS
from gymnasium.utils.env_checker import check_env

import crtool
from crtool import Acting, Exact, InputError
from crtool.assistance.assessment import RULES, always, learned, try_out
from crtool.assistance.assistant import Assistant
from crtool.assistance.clairvoyant import clairvoyant_return
from crtool.assistance.problem import AssistedUsers, AssistiveProblem, Help, HintSource, Terms
from crtool.assistance.training import train_assistant
from crtool.finite.policies import Network
from crtool.inference.grid import listed_grid
from crtool.io.hdf5 import trajectory_file
from crtool.paradigms.pomdp.habit.people import People, bank_of
from crtool.paradigms.pomdp.scripted import KINDS
from crtool.paradigms.pomdp.solved.model import Hypotheses
from crtool.solvers.settings import AssistantTraining


def rng():
    return np.random.default_rng(0)


@pytest.fixture
def problem(tmaze, exact_bank):
    return AssistiveProblem(
        tmaze, crtool.Decay(), Acting(), Hypotheses(listed_grid(THETAS), [exact_bank]), Exact(), Terms()
    )


def insistent(problem, kind):
    """An assistant that always asks for one kind of help."""
    weights = (np.zeros((problem.n_features, 1)), np.zeros((1, 1)), np.zeros((1, 3)))
    return Assistant(problem, Network(weights, (np.zeros(1), np.zeros(1), np.eye(3)[kind])))


def test_an_action_hint_is_the_way_to_the_goal(tmaze):
    source = HintSource(tmaze)
    advice = {
        state: tmaze.actions[action] for state, action in zip(tmaze.states, source.best_actions, strict=True)
    }
    assert [advice[state] for state in ("(4,1) key", "(4,1) ball", "(4,4) key", "(3,5) ball")] == [
        "left",
        "right",
        "up",
        "right",
    ]
    assert set(np.array(tmaze.states)[source.last_decisions() & ~tmaze.terminal]) == {
        "(4,1) key",
        "(4,1) ball",
    }


def test_a_hint_costs_whether_or_not_it_is_taken(problem, exact_bank):
    taken = {}
    for threshold in (0.0, 0.4):
        users = AssistedUsers(
            replace(problem, terms=Terms(threshold=threshold)), exact_bank, np.zeros(300, dtype=int), rng()
        )
        users.perceive()
        rewards, _ = users.step(np.full(300, Help.ACTION))
        assert (rewards == -0.3).all()
        taken[threshold] = (users.crowd.worlds.last_actions == 0).mean()
    # A user with a perfect memory is sure of going down to the cue, and the hint says up.
    assert taken[0.0] == 1
    assert taken[0.4] < 0.05


def test_a_threshold_leaves_unsure_users_to_accept(problem, exact_bank):
    cautious = replace(problem, terms=Terms(threshold=0.4))
    trial = try_out(cautious, RULES["last_action"], exact_bank, 200, rng(), watched=True)
    assert trial.returns[-1].mean() > 0.65  # a guesser is unsure at the junction
    assert trial.unexplained == 0


def test_a_memory_hint_needs_a_sighting_and_comes_after_the_forgetting(problem, exact_bank):
    explorers = [exact_bank[0]] * 11
    trial = try_out(
        replace(problem, terms=Terms(memory_cost=0)),
        always(Help.MEMORY),
        explorers,
        100,
        rng(),
        watched=False,
    )
    assert trial.returns[-1].mean() > 0.9  # even at θ = 1
    assert trial.given[-1, Help.NOTHING] > 1.5  # the steps before the cue


def test_an_accepted_hint_is_not_mistaken_for_a_good_memory(problem, exact_bank):
    users = AssistedUsers(problem, exact_bank, np.full(5, 10), rng())
    for _ in range(20):
        users.perceive()
        users.step(np.full(5, Help.ACTION))
    np.testing.assert_allclose(users.watcher.tracker.theta_posterior(), 1 / 11)


def test_the_clairvoyant_bound(problem, exact_bank):
    dear, free = (replace(problem, terms=Terms(action_cost=cost, memory_cost=cost)) for cost in (9, 0))
    bounds = np.array([clairvoyant_return(problem, trained.theta, trained) for trained in exact_bank])
    assert clairvoyant_return(dear, 0.3, exact_bank[3]) == pytest.approx(exact_bank[3].mean_return, abs=1e-9)
    assert clairvoyant_return(free, 0.3, exact_bank[3]) == pytest.approx(1 - 0.009 * 3)
    for name, rule in RULES.items():
        returns = try_out(problem, rule, exact_bank, 100, rng(), watched=False).returns
        assert (returns.mean(axis=1) <= bounds + 4 * returns.std(axis=1) / 10 + 1e-3).all(), name


def test_the_clairvoyant_bound_by_hand(store):
    task, memory = crtool.load_task("delayed_response", delays=[1]), crtool.Decay()
    hypotheses = crtool.load_hypotheses(task, memory, [0.1], solver="exact", store=store)
    problem = AssistiveProblem(task, memory, Acting(), hypotheses, Exact(), Terms())
    # Lost at the first step: a hint is worth its 0.1. Still held: the 10% risk of a guess is cheaper.
    assert clairvoyant_return(problem, 0.1, hypotheses.banks[0][0]) == pytest.approx(
        0.1 * 0.9 + 0.9 * (0.9 + 0.1 / 4)
    )


def test_training_learns_whom_to_help(tmaze, exact_bank):
    bank = [exact_bank[0], exact_bank[-1]]
    problem = AssistiveProblem(
        tmaze, crtool.Decay(), Acting(), Hypotheses(listed_grid([0.0, 1.0]), [bank]), Exact(), Terms()
    )
    assistant, _ = train_assistant(
        problem, AssistantTraining(rounds=50, envs=128, horizon=16, checkpoint_every=50)
    )
    given = try_out(problem, learned(assistant), bank, 200, rng(), watched=True).given
    assert given[0, 1:].sum() < 0.1
    assert given[1, Help.ACTION] == pytest.approx(1, abs=0.1)


def test_the_problem_is_a_gymnasium_environment(problem):
    env = gymnasium.make(
        "crtool/Assist-v0", hypotheses=problem.hypotheses, method=Exact(), render_mode="rgb_array"
    )
    check_env(env.unwrapped)
    env.reset(seed=0)
    rewards, finished = [], False
    while not finished:
        _, reward, finished, _, _ = env.step(Help.ACTION)
        rewards.append(reward)
    assert sum(reward > 0 for reward in rewards) == 3


def test_a_live_session(problem, tmaze):
    def sight(state):
        return tmaze.emissions.columns[tmaze.states.index(state)], state

    session = insistent(problem, Help.MEMORY).session(rng())
    assert session.advise(*sight("(4,4) key")) is None
    with pytest.raises(InputError, match="record"):
        session.advise(*sight("(4,4) key"))
    session.record("down")
    hint = session.advise(*sight("(4,5) key"))
    assert (hint.kind, hint.step, hint.label) == ("memory", 1, "#.#/.../C..:key")

    session = insistent(problem, Help.ACTION).session(rng())
    assert session.advise(*sight("(4,4) key")).label == "up"
    with pytest.warns(UserWarning, match="not scored"):
        session.record("down")
    assert session.advise(*sight("(4,5) key")).label == "up"


def test_from_the_command_line(cli, workspace):
    shared = (*BRIEF, "assistant.threshold=0.2", "env.step_limit=20")  # barely trained users wander
    options = (*shared, *BRIEF_ASSISTANT)
    returns = cli.json("train-assistant", *options, "--output", "a.h5")["returns"]
    assert {"learned", "learned_se", "never", "best_rule", "clairvoyant", "learned_held_out"} <= set(returns)
    again = cli.run("train-assistant", *options)
    assert "Reusing the assistant" in again.err
    for figure in ("help", "timing", "returns", "learning"):
        assert (workspace / cli.json("plot", "a.h5", "--figure", figure)["output"]).stat().st_size > 5000

    for name in ("helped.h5", "helped.csv"):
        cli.json("simulate", "--assistant", "a.h5", "memory.theta=0.4", "steps=40", "--output", name)
    helped = trajectory_file.load(workspace / "helped.h5")
    assert helped.steps.assisted
    assert (helped.steps.actions == helped.steps.action_hints)[helped.accepted].all()
    fit = ("infer", "model=solved", "inference=exact", "inference.thetas=[0,0.4,1]", "--trajectory")
    from_file = cli.json(*fit, "helped.h5")["participants"][0]["posterior"]
    settings = (*shared, "user.lapse=0", "user.temperature=1", "policy.seed=0")
    np.testing.assert_allclose(from_file, helped.assistant_posterior[-1], atol=1e-9)
    np.testing.assert_allclose(
        from_file, cli.json(*fit, "helped.csv", *settings)["participants"][0]["posterior"]
    )
    cli.json("simulate", "--assistant", "a.h5", "users=strangers", "participants=3", "--output", "people.h5")
    assert len(trajectory_file.load(workspace / "people.h5").kinds) == 3
    assert "another task" in cli.refusal("simulate", "--assistant", "a.h5", "env=corridor")


@pytest.fixture
def for_people(tmaze):
    return AssistiveProblem(
        tmaze, crtool.Decay(), Acting(), People.on(listed_grid([0.0, 1.0])), None, Terms()
    )


def test_strangers_who_queue_for_a_place_are_each_scored_once(for_people, monkeypatch):
    traits = {"looks": (1, 1), "slips": (0, 0), "takes_reminders": (1, 1)}
    monkeypatch.setitem(KINDS, "plain", traits)
    bank = bank_of(["plain"], 2)
    helped, alone = (
        try_out(for_people, RULES[name], bank, 400, rng(), False) for name in ("last_memory", "never")
    )
    # One to three steps to the cue, four to the junction, and one to the goal.
    assert helped.returns.shape == (2, 400)
    assert helped.returns.min() == pytest.approx(1 - 0.009 * 8 - 0.1)
    assert helped.returns.max() == pytest.approx(1 - 0.009 * 6 - 0.1)
    np.testing.assert_allclose(helped.given[:, Help.MEMORY], 1)
    assert helped.timing[Help.MEMORY, 0] == pytest.approx(1)
    assert alone.returns.mean(axis=1) == pytest.approx([0.937, 0.937 / 2], abs=0.04)


def test_it_learns_who_follows_hints(for_people, monkeypatch):
    for name, rate in {"deaf": 0, "meek": 1}.items():
        monkeypatch.setitem(KINDS, name, {"takes_advice": (rate, rate), "slips": (0, 0), "looks": (9, 9)})
    users = AssistedUsers(for_people, bank_of(["deaf", "meek"], 2), np.array([1, 3]), rng())
    for _ in range(20):
        users.perceive()
        users.step(np.full(2, Help.ACTION))
    tracker = users.watcher.tracker
    deaf, meek = tracker.batch.following(tracker.weights, np.ones(2, dtype=bool))[:, 0]
    assert deaf < 0.2 < 0.8 < meek
    assert users.watcher.unexplained == 0


def test_a_person_may_ignore_a_hint(for_people, tmaze):
    session = insistent(for_people, Help.ACTION).session(rng())
    assert session.advise(tmaze.emissions.columns[tmaze.states.index("(4,4) key")], "(4,4) key").label == "up"
    session.record("down")  # any warning would fail the test
    assert session.posterior == pytest.approx([0.5, 0.5])


def test_an_assistant_for_people_from_the_command_line(cli, workspace):
    options = ("policy=habit", "env.step_limit=20", "inference.thetas=[0,0.4,1]", *BRIEF_ASSISTANT)
    result = cli.json("train-assistant", *options, "--output", "people.h5")
    assert result["filter"] == "the habit filter"
    assert result["returns"]["clairvoyant"] is None
    assert "Reusing the assistant" in cli.run("train-assistant", *options).err
    assert crtool.load_assistant(workspace / "people.h5").problem.for_people

    helping = (
        "simulate",
        "--assistant",
        "people.h5",
        "memory.theta=0.4",
        "steps=40",
        "--output",
        "helped.h5",
    )
    cli.json(*helping, "kinds=[late]")
    assert trajectory_file.load(workspace / "helped.h5").kinds == ("late",)
    assert "habit" in cli.run("infer", "--trajectory", "helped.h5").out
    cli.json(*helping, "users=model", "policy=exact")
    assert trajectory_file.load(workspace / "helped.h5").kinds is None
    assert "independently" in cli.refusal("train-assistant", *options, "memory=confusion")
    assert "play only mazes" in cli.refusal("train-assistant", "policy=habit", "env=delayed_response")
    assert "lapse" in cli.refusal("train-assistant", *options, "user.lapse=0.1")
