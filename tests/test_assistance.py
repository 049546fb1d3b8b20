from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from conftest import BRIEF, BRIEF_ASSISTANT, THETAS
from gymnasium.utils.env_checker import check_env

import crtool
from crtool import Acting, Exact, InputError
from crtool.assistance.assessment import Lead, assess
from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import NAMED_RULES, FixedRule, family, following, tuned
from crtool.assistance.clairvoyant import clairvoyant_return
from crtool.assistance.finite import FiniteProblem, HintSource
from crtool.assistance.hints import Choice, Help, Terms
from crtool.assistance.problem import AssistedUsers
from crtool.assistance.training import train_assistant
from crtool.assistance.trials import learned, try_out
from crtool.finite.policies import Network
from crtool.inference.grid import listed_grid
from crtool.io.hdf5 import assistant_file, trajectory_file
from crtool.paradigms.pomdp.habit.people import People, bank_of
from crtool.paradigms.pomdp.scripted import KINDS
from crtool.paradigms.pomdp.solved.model import Hypotheses
from crtool.solvers.settings import AssistantTraining


def rng():
    return np.random.default_rng(0)


def problem_of(task, hypotheses, method=None):
    shared = {"memory": crtool.Decay(), "terms": Terms(), "acting": Acting()}
    return FiniteProblem(task=task, hypotheses=hypotheses, method=method, **shared)


@pytest.fixture
def problem(tmaze, exact_bank):
    return problem_of(tmaze, Hypotheses(listed_grid(THETAS), [exact_bank]), Exact())


def users_of(problem, bank, members):
    return AssistedUsers(problem, bank, problem.population(bank).cast(np.array(members), rng()), rng())


def suggest_to_all(users):
    users.perceive()
    return users.step(Choice(np.full(len(users.going), Help.ACTION), users.watcher.situation.needed))


def assessed(problem, strategy, bank, users_per_theta):
    return assess(problem, {"learned": strategy}, problem.population(bank), users_per_theta, 0)


def rule(name):
    return following([NAMED_RULES[name]])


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
        users = users_of(replace(problem, terms=Terms(threshold=threshold)), exact_bank, [0] * 300)
        acted, _ = suggest_to_all(users)
        assert (acted.rewards == -0.3).all()
        taken[threshold] = (acted.actions == 0).mean()
    # A user with a perfect memory is sure of going down to the cue, and the hint says up.
    assert taken[0.0] == 1
    assert taken[0.4] < 0.05


def test_a_threshold_leaves_unsure_users_to_accept(problem, exact_bank):
    cautious = replace(problem, terms=Terms(threshold=0.4))
    trial = assessed(cautious, rule("last_action")._replace(tracking=True), exact_bank, 200)
    assert trial.returns[0, -1] > 0.65  # a guesser is unsure at the junction
    assert trial.unexplained == 0


def test_a_memory_hint_needs_a_sighting_and_comes_after_the_forgetting(problem, exact_bank):
    explorers = [exact_bank[0]] * 11
    trial = assessed(replace(problem, terms=Terms(memory_cost=0)), rule("always_memory"), explorers, 100)
    assert trial.returns[0, -1] > 0.9  # even at θ = 1
    assert trial.given[-1, Help.NOTHING] > 1.5  # the steps before the cue


def test_an_accepted_hint_is_not_mistaken_for_a_good_memory(problem, exact_bank):
    users = users_of(problem, exact_bank, [10] * 5)
    for _ in range(20):
        suggest_to_all(users)
    np.testing.assert_allclose(users.watcher.tracker.theta_posterior(), 1 / 11)


def test_the_clairvoyant_bound(problem, exact_bank):
    dear, free = (replace(problem, terms=Terms(action_cost=cost, memory_cost=cost)) for cost in (9, 0))
    bounds = np.array([clairvoyant_return(problem, trained.theta, trained) for trained in exact_bank])
    assert clairvoyant_return(dear, 0.3, exact_bank[3]) == pytest.approx(exact_bank[3].mean_return, abs=1e-9)
    assert clairvoyant_return(free, 0.3, exact_bank[3]) == pytest.approx(1 - 0.009 * 3)
    for name in NAMED_RULES:
        trial = assessed(problem, rule(name), exact_bank, 100)
        assert (trial.returns <= bounds + 4 * trial.errors + 1e-3).all(), name


def test_the_clairvoyant_bound_by_hand(store):
    task, memory = crtool.load_task("delayed_response", delays=[1]), crtool.Decay()
    hypotheses = crtool.load_hypotheses(task, memory, [0.1], solver="exact", store=store)
    problem = problem_of(task, hypotheses, Exact())
    # Lost at the first step: a hint is worth its 0.1. Still held: the 10% risk of a guess is cheaper.
    assert clairvoyant_return(problem, 0.1, hypotheses.banks[0][0]) == pytest.approx(
        0.1 * 0.9 + 0.9 * (0.9 + 0.1 / 4)
    )


def test_training_learns_whom_to_help(tmaze, exact_bank):
    bank = [exact_bank[0], exact_bank[-1]]
    problem = problem_of(tmaze, Hypotheses(listed_grid([0.0, 1.0]), [bank]), Exact())
    assistant, _ = train_assistant(
        problem, AssistantTraining(rounds=50, envs=128, horizon=16, checkpoint_every=50)
    )
    given = assessed(problem, learned(assistant), bank, 200).given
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

    file = assistant_file.load(workspace / "a.h5")  # after so brief a training it might never help
    network = insistent(file.assistant().problem, Help.ACTION).network
    assistant_file.save(workspace / "a.h5", replace(file, network=network))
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
    return problem_of(tmaze, People.on(listed_grid([0.0, 1.0])))


def test_strangers_who_queue_for_a_place_are_each_scored_once(for_people, monkeypatch):
    traits = {"looks": (1, 1), "slips": (0, 0), "takes_reminders": (1, 1)}
    monkeypatch.setitem(KINDS, "plain", traits)
    bank = bank_of(["plain"], 2)
    cast = for_people.population(bank).evenly(400, rng())
    returns = try_out(for_people, rule("last_memory"), bank, cast, rng()).returns
    reminded, alone = (assessed(for_people, rule(name), bank, 400) for name in ("last_memory", "never"))
    # One to three steps to the cue, four to the junction, and one to the goal.
    assert returns.shape == (800,)
    assert returns.min() == pytest.approx(1 - 0.009 * 8 - 0.1)
    assert returns.max() == pytest.approx(1 - 0.009 * 6 - 0.1)
    np.testing.assert_allclose(reminded.given[:, Help.MEMORY], 1)
    assert reminded.timing[Help.MEMORY, 0] == pytest.approx(1)
    assert alone.returns[0] == pytest.approx([0.937, 0.937 / 2], abs=0.04)


def test_it_learns_who_follows_hints(for_people, monkeypatch):
    for name, rate in {"deaf": 0, "meek": 1}.items():
        monkeypatch.setitem(KINDS, name, {"takes_advice": (rate, rate), "slips": (0, 0), "looks": (9, 9)})
    users = users_of(for_people, bank_of(["deaf", "meek"], 2), [1, 3])
    for _ in range(20):
        suggest_to_all(users)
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


def sight_of(tmaze, state):
    return tmaze.emissions.columns[tmaze.states.index(state)], state


def past_the_cue(session, tmaze):
    """One look at the cue, and one step back."""
    for state, action in (("(4,4) key", "down"), ("(4,5) key", "up")):
        session.advise(*sight_of(tmaze, state))
        session.record(action, shown=False)
    return session


@pytest.mark.parametrize("filtered", ["exact", "particles", "habit"])
def test_time_that_passes_is_forgetting(problem, tmaze, filtered):
    changes = {
        "exact": {},
        "particles": {"method": crtool.Particles(4000)},
        "habit": {"hypotheses": People.on(listed_grid(THETAS)), "method": None},
    }
    assistant = insistent(replace(problem, **changes[filtered]), Help.NOTHING)
    session = assistant.session(0, prior=np.eye(11)[2])
    assert session.recall == [0]
    before = past_the_cue(session, tmaze).recall[0]
    session.wait(3)
    assert before > 0.7
    assert session.recall[0] == pytest.approx(before * 0.8**3, abs=0.02)
    assert (session.mean, session.interval) == (pytest.approx(0.2), (0.2, 0.2))


def test_a_hint_that_was_not_shown_leaves_no_mark(problem, tmaze):
    ignored, none = (past_the_cue(insistent(problem, kind).session(0), tmaze) for kind in (Help.MEMORY, 0))
    np.testing.assert_array_equal(ignored.posterior, none.posterior)
    assert ignored.recall == none.recall < 1


def test_an_online_filter_takes_a_sessions_hints(problem, tmaze):
    session = insistent(problem, Help.MEMORY).session(0)
    told, typed, untold = (
        crtool.OnlineFilter(tmaze, problem.memory, problem.hypotheses, rng=0, method=Exact())
        for _ in range(3)
    )
    for row, action in zip((4, 5, 4, 3, 2, 1), ("down", "up", "up", "up", "up", "left"), strict=True):
        observation, state = sight_of(tmaze, f"(4,{row}) key")
        hint = session.advise(observation, state)
        session.record(action)
        told.update(observation, action, hint)
        typed.update(observation, action, hint and ("memory", hint.step))
        untold.update(observation, action)
    np.testing.assert_allclose([told.posterior, typed.posterior], [session.posterior] * 2)
    assert untold.mean < told.mean - 0.02
    told.new_episode()
    with pytest.raises(InputError, match="no sighting"):
        told.update(sight_of(tmaze, "(4,4) key")[0], "down", ("memory", 1))


def test_tuning_finds_the_rule_that_is_best_by_hand(store):
    task = crtool.load_task("delayed_response", delays=[4])
    hypotheses = crtool.load_hypotheses(task, crtool.Decay(), [0.5], solver="exact", store=store)
    problem = problem_of(task, hypotheses, Exact())
    best = tuned(problem, family(problem, tracked=False), 200_000, rng())
    # One reminder at the choice makes every answer right, and nothing cheaper does.
    assert assessed(problem, following([best]), hypotheses.policies, 50).returns == pytest.approx(0.9)


def test_a_lead_is_measured_on_paired_users(for_people):
    ways = {
        "learned": rule("never"),
        "never": rule("never"),
        "other": following([FixedRule(Help.MEMORY, lag=99)]),
    }
    ways["last_memory"] = rule("last_memory")
    found = assess(for_people, ways, for_people.unseen, 300, 0)
    assert found.lead("never") == (0, 0) and found.overall("never")[1] > 0
    assert found.lead("other").verdict == "tie"
    assert [Lead(gap, 1).verdict for gap in (-2.1, -1.9, 1.9, 2.1)] == ["behind", "tie", "tie", "ahead"]


def test_a_task_from_arrays_gets_an_assistant_with_a_kind_of_its_own(workspace):
    cued = crtool.load_task("delayed_response", delays=[2])
    size = (cued.n_states, cued.n_actions)
    moves, paid = np.zeros((2, *size, cued.n_states))
    states, actions = np.divmod(cued.transitions.rows, cued.n_actions)
    moves[states, actions, cued.transitions.columns] = cued.transitions.values
    paid[states, actions, cued.transitions.columns] = cued.rewards
    task = crtool.task_from_arrays(
        start=cued.start,
        transitions=moves,
        emissions=(shows := np.eye(cued.n_observations)[cued.emissions.columns[: cued.n_states]]),
        first_emissions=shows,
        rewards=paid,
        terminal=cued.terminal,
        traces=cued.traces,
    )
    both = crtool.KindOfHelp(
        "both", 0.01, remind=lambda now: now.lags >= 0, suggest=lambda now: now.best_action
    )
    keys = {"ppo.rounds": 40, "ppo.envs": 32, "ppo.horizon": 16, "test_users": 20, "thetas": [0.9]}
    assistant = crtool.train_assistant(task, "decay", helps=[both], policy="exact", **keys)
    assert assistant.result.by_theta[0]["both_hints"] >= 1
    assert assistant.result.returns["learned"] > 0.95
    assistant.save("own.h5")
    with pytest.raises(InputError, match="own kinds of help are"):
        crtool.load_assistant("own.h5")
    assert crtool.load_assistant("own.h5", helps=[both]).result.returns == assistant.result.returns
