"""The assistant where there are many facts: its filters, its players, its session, and helped records."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import BRIEF, BRIEF_ASSISTANT, ROOT
from serving import insistent

import crtool
from crtool import InputError, KindOfHelp
from crtool.assistance.baselines import FixedRule, following
from crtool.assistance.hints import Choice, Help, Terms
from crtool.assistance.problem import AssistedUsers, Cast
from crtool.assistance.trials import try_out
from crtool.inference.grid import listed_grid
from crtool.inference.marginal import Marginal
from crtool.io.hdf5 import assistant_file, trajectory_file
from crtool.paradigms.facts.assisted import players, tracking
from crtool.paradigms.facts.assisted.problem import FactProblem
from crtool.paradigms.facts.users import WIDE_THETAS

FACES = list("abcabcdd")
QUICK = {"ppo.rounds": 2, "ppo.envs": 8, "ppo.horizon": 8, "test_users": 3, "thetas": [0.05, 0.3]}


def problem_of(task, thetas=WIDE_THETAS, **changes):
    fields = {"memory": crtool.Decay(), "terms": Terms(memory_cost=2), "fixed": {}, "particles": 32}
    fields |= {"has_action_hints": True} | changes
    return FactProblem(task=task, rule=task.rule, theta_grid=listed_grid(thetas), **fields)


def pairs(cards=8):
    return crtool.load_task("pairs", cards=cards, columns=4)


def cast_of(thetas, rng):
    return Cast(
        np.array(thetas, dtype=float), np.zeros(len(thetas), int), rng.integers(2**40, size=len(thetas))
    )


def after(session, cards, shown=True):
    """Turn these cards of FACES, and give the next hint."""
    face = None
    for card in cards:
        session.advise(face, FACES)
        session.record(card, shown=shown)
        face = FACES[card]
    return session.advise(face, FACES)


@pytest.fixture
def checklist(workspace, monkeypatch):
    shutil.copy(ROOT / "examples/checklist.py", workspace)
    monkeypatch.setattr(sys, "path", [str(workspace), *sys.path])
    return __import__("checklist").task


def test_a_memory_hint_names_the_open_cards_partner():
    session = insistent(problem_of(pairs()), Help.MEMORY).session(0)
    hint = after(session, [1, 2, 6, 0, 4], shown=False)
    assert (hint.kind, hint.value, hint.label, hint.step, hint.facts) == ("memory", 1, "1", 1, (1,))
    assert (session.recall > 0).tolist() == [card in (0, 1, 2, 4, 6) for card in range(8)]
    assert after(insistent(problem_of(pairs()), Help.ACTION).session(0), [2]).value == 5


@pytest.mark.parametrize(
    ("memory", "held"),
    [
        (crtool.Decay(), lambda steps: 0.8**steps),
        (crtool.PowerLaw(), lambda steps: (1 + steps) ** np.log2(0.8)),
        (crtool.Retrieval(), lambda steps: 0.8),
        (crtool.Confusion(), lambda steps: 0.8**steps + (1 - 0.8**steps) / 4),
    ],
)
def test_recall_follows_the_memorys_closed_form(memory, held):
    session = insistent(problem_of(pairs(), [0.2], memory=memory, particles=500), Help.NOTHING).session(0)
    after(session, [3])
    assert session.recall[3] == pytest.approx(held(1), abs=0.02)
    session.wait(4)
    assert session.recall[3] == pytest.approx(held(5), abs=0.02)
    session.new_episode()
    assert not session.recall.any()


@pytest.mark.parametrize("memory", [crtool.Decay(), crtool.Confusion()])
def test_a_wait_also_fades_what_the_last_action_showed(memory):
    early, late = (
        insistent(problem_of(pairs(), [0.2], memory=memory, particles=500), 0).session(0) for _ in "ab"
    )
    after(late, [1, 2])
    late.wait(5)
    after(early, [1])
    early.record(2)
    before = early.recall[1]
    early.wait(5)
    assert early.recall[1] < before - 0.3
    early.advise(FACES[2], FACES)
    np.testing.assert_allclose(early.recall, late.recall, atol=0.03)


def test_a_miss_shows_that_the_partner_was_forgotten_and_that_a_hint_was_ignored():
    alone, hinted = (insistent(problem_of(pairs(), [0.2]), kind).session(0) for kind in (0, Help.MEMORY))
    for session in (alone, hinted):
        after(session, [1, 2, 4], shown=False)
        assert 0.45 < session.recall[1] < 0.6  # about 0.8³
        session.record(7)
        assert session.recall[1] < 0.4
    ignores = [one._watcher.tracker.batch.outlook(np.ones((1, 1))).ignores[0] for one in (alone, hinted)]
    assert ignores[0] == pytest.approx(tracking.HEED_PRIOR[0])
    assert ignores[1] > 2 * ignores[0]


def test_the_particle_filter_agrees_with_the_exact_one(checklist):
    task, memory, thetas = checklist(), crtool.Decay(), [0.1, 0.3, 0.6]
    problem = problem_of(task, thetas, fixed={"lapse": 0.1, "caution": 0.2}, particles=400)
    hypotheses = crtool.load_hypotheses(task, memory, thetas, lapses=[0.1], caution=0.2)
    session, exact = insistent(problem, 0).session(0), crtool.OnlineFilter(task, memory, hypotheses, rng=0)
    for observation, action in [(0, 0), (0, 1), (1, 5), (1, 5), (1, 5), (0, 1), (0, 2), (0, 3)]:
        session.advise(observation)
        session.record(action)
        exact.update(observation, action)
    assert np.ptp(exact.posterior) > 0.15
    np.testing.assert_allclose(session.posterior, exact.posterior, atol=0.03)
    np.testing.assert_allclose(session.recall, exact.belief[:, 0], atol=0.04)


@pytest.mark.parametrize("env", ["pairs", "search"])
def test_the_filter_is_calibrated_on_held_out_kinds_under_help(env):
    problem, rng = problem_of(crtool.load_task(env)), np.random.default_rng(0)
    cast = cast_of(np.exp(rng.uniform(np.log(0.02), np.log(0.3), 120)), rng)
    users = AssistedUsers(
        problem, problem.task.design.held_out, cast._replace(members=np.arange(120) % 3), rng
    )
    strategy, posteriors = following([FixedRule(Help.MEMORY, recall=0.3)]), np.zeros((120, len(WIDE_THETAS)))
    while users.going.any():
        users.perceive()
        users.step(strategy.choose(users.watcher, np.arange(120)))
        posteriors[users.going] = users.watcher.tracker.theta_posterior()[users.going]
        users.going = ~users.finished
    found = Marginal.of(problem.thetas, posteriors, problem.theta_edges)
    assert ((found.interval[:, 0] <= cast.thetas) & (cast.thetas <= found.interval[:, 1])).mean() > 0.8
    assert np.corrcoef(np.log(found.mean), np.log(cast.thetas))[0, 1] > 0.6


@pytest.mark.parametrize("bank", [["random"], [{"lapse": 0.0}]])
def test_players_take_a_hint_if_they_heed_it(bank, monkeypatch):
    matched = {}
    for heed in (0, 1):
        monkeypatch.setattr(players, "drawn_heed", lambda uniform, heed=heed: heed)
        problem, rng, hits = problem_of(pairs()), np.random.default_rng(0), []
        users = AssistedUsers(problem, bank, cast_of([1.0] * 30, rng), rng, tracking=False)
        for _ in range(12):
            users.perceive()
            needed = users.watcher.situation.needed
            acted, given = users.step(Choice(np.full(30, Help.MEMORY), needed))
            np.testing.assert_array_equal(acted.rewards, np.where(needed >= 0, -3, -1))
            hits += (acted.actions == needed)[given.kinds > 0].tolist()
        matched[heed] = np.mean(hits)
    assert matched[0] < 0.5 < 0.9 < matched[1]


def test_some_players_ignore_hints_and_held_out_kinds_are_never_trained_on():
    heeds = np.array([players.drawn_heed(uniform) for uniform in np.linspace(0, 1, 1001)])
    assert [(heeds == 0).mean(), (heeds == 1).mean()] == pytest.approx([0.15, 0.7], abs=0.01)
    for env in ("pairs", "search"):
        problem = problem_of(crtool.load_task(env))
        assert problem.unseen.bank and not set(problem.unseen.bank) & set(problem.trained_on.bank)


def test_no_hint_comes_before_a_forced_visit():
    problem, rng = problem_of(crtool.load_task("search", forced=3)), np.random.default_rng(0)
    always = following([FixedRule(Help.ACTION, otherwise_within=99)])
    kinds = try_out(problem, always, ["random"], cast_of([0.3], rng), rng).kinds
    assert kinds[:4].tolist() == [0, 0, 0, Help.ACTION]


def test_it_learns_to_remind_only_those_who_forget(workspace):
    keys = {
        "ppo.rounds": 40,
        "ppo.envs": 64,
        "ppo.horizon": 16,
        "test_users": 40,
        "thetas": [0, 0.5],
        "memory_cost": 1,
    }
    result = crtool.train_assistant(pairs(12), crtool.Decay(), **keys).result
    perfect, forgetful = result.by_theta
    assert perfect["memory_hints"] < 1 < 3 < forgetful["memory_hints"]
    assert forgetful["action_hints"] == 0
    assert result.leads["never"]["verdict"] == "ahead"


def test_a_kind_of_your_own_has_its_effect_and_its_cost():
    recap = KindOfHelp(
        "recap", lambda now: 0.5 * (now.lags >= 0).sum(axis=1), remind=lambda now: now.lags < 99
    )
    dearer = KindOfHelp("memory", lambda now: 1 + now.hints)
    problem = problem_of(pairs(), own_kinds=[recap, dearer])
    session = insistent(problem, 3).session(0)
    hint = after(session, [1, 2, 6])
    assert (hint.kind, hint.facts, hint.action, session._watcher.given.costs) == (
        "recap",
        (1, 2, 6),
        None,
        1.5,
    )
    session = insistent(problem, Help.MEMORY).session(0)
    after(session, [1, 2, 6])
    assert session._watcher.given.costs == 3


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (lambda: KindOfHelp("idle", 1), "does nothing"),
        (lambda: KindOfHelp("memory", 1, remind=len), "only a cost"),
        (lambda: KindOfHelp("a b", 1, remind=len), "needs a name"),
        (lambda: KindOfHelp("x", -1, remind=len), "at least 0"),
        (lambda: KindOfHelp("x", lambda now: np.nan, remind=lambda now: True), "finite"),
        (lambda: KindOfHelp("x", 1, remind=lambda now: now.needed), "booleans shaped"),
        (lambda: KindOfHelp("x", 1, remind=lambda now: 1 / 0), "ZeroDivisionError"),
        (lambda: KindOfHelp("x", 1, suggest=lambda now: 1), "not allowed there"),
    ],
)
def test_a_faulty_kind_of_help_is_named(kind, message):
    with pytest.raises(InputError, match=message):
        after(insistent(problem_of(pairs(), own_kinds=[kind()]), 3).session(0), [1])


def test_a_session_refuses_what_cannot_be_and_goes_on():
    assistant = insistent(problem_of(pairs()), Help.NOTHING)
    session = assistant.session(0)
    with pytest.raises(InputError, match="each face twice"):
        session.advise(None, FACES[1:])
    with pytest.raises(InputError, match="None only at the start"):
        session.advise("a")
    after(session, [0])
    with pytest.raises(InputError, match="do not allow"):
        session.record(0)
    session.record(3)
    with pytest.raises(InputError, match="face just turned"):
        session.advise("b", FACES)
    for face, card in zip("abbccd", (1, 4, 2, 5, 6, 7), strict=True):
        session.advise(face, FACES)
        session.record(card)
    with pytest.raises(InputError, match="episode is over"):
        session.advise("d", FACES)
    np.testing.assert_allclose(assistant.session(1, prior=session.posterior).posterior, session.posterior)
    for prior in ([1, 2], np.zeros(16), np.full(16, np.nan), "flat"):
        with pytest.raises(InputError, match="prior must"):
            assistant.session(prior=prior)


def test_an_online_filter_does_not_credit_a_hinted_match_to_memory():
    task, memory = pairs(), crtool.Decay()
    fixed = {one.name: 0.1 for one in task.rule.parameters}
    hypotheses, found = crtool.load_hypotheses(task, memory, [0.1, 0.5], **fixed), {}
    for hint in (None, ("memory", 1)):
        online = crtool.OnlineFilter(task, memory, hypotheses, rng=0)
        for face, card in ((None, 1), ("b", 2), ("c", 4)):
            before = online.update(face, card)
        with pytest.raises(InputError, match="not yet seen"):
            online.update("b", 1, ("memory", 7))
        found[hint] = online.update("b", 1, hint)[0] - before[0]
    assert found[None] > 0.1
    assert found["memory", 1] == pytest.approx(0)


def test_a_hint_in_a_table_is_a_sighting_at_the_next_step(cli):
    frame = pd.DataFrame(
        {"participant": "p", "trial": 1, "choice": [1, 2, 3, 1], "memory_hint": ["", "", 1, ""]}
    )
    keys = {one.name: 0.0 for one in crtool.load_task("search").rule.parameters}
    fit = crtool.fit(frame, "search", personal=keys, thetas=[0.5])
    # The third choice is not scored. Places 2 and 3 are then held with the chances 1/4 and 1/2.
    second = 0.5 / 7 + 0.5 / 8
    lost = (1 - 0.5) * (1 - (0.5 / 7 / second) * 0.5**2)
    fourth = lost * (1 / 8 / 6 + (1 / 8 + 3 / 8) / 7 + 3 / 8 / 8)
    assert fit.participants.log_evidence[0] == pytest.approx(np.log(second * fourth / 8), abs=1e-3)
    with pytest.raises(InputError, match="not yet seen"):
        crtool.fit(frame.assign(memory_hint=["", 5, "", ""]), "search")
    with pytest.raises(InputError, match="A hint names"):
        crtool.fit(frame.assign(action_hint=["", "nine", "", ""]), "search")


@pytest.mark.parametrize("env", [("env=pairs", "env.cards=8"), ("env=search", "env.forced=1")])
def test_from_the_command_line(cli, workspace, env):
    options = ("train-assistant", *env, *BRIEF_ASSISTANT, "inference.thetas=[0.05,0.3]")
    result = cli.json(*options, "--output", "a.h5")
    assert {"never", "best_rule", "tuned_rule", "tracked_recall", "told_theta"} == set(result["leads"])
    again = cli.run(*options, "assistant.threshold=0").err
    assert "Reusing the assistant" in again and "assistant.threshold has no effect" in again
    for figure in cli.json("plot", "a.h5")["figures"]:
        assert (workspace / cli.json("plot", "a.h5", "--figure", figure)["output"]).stat().st_size > 5000

    file = assistant_file.load(path := workspace / "a.h5")
    assistant_file.save(path, replace(file, network=insistent(file.assistant().problem, Help.MEMORY).network))
    fits, read_as = [], [key for key in env if "forced" not in key]
    for name in ("helped.h5", "helped.csv"):
        rows = cli.json("simulate", "--assistant", "a.h5", "memory.theta=0.3", "episodes=2", "--output", name)
        fits.append(
            cli.json("infer", "--trajectory", name, *read_as, "smc.draws=512")["participants"][0]["mean"]
        )
    assert fits[0] == fits[1]
    row, record = rows["participants"][0], trajectory_file.load(workspace / "helped.h5").steps
    costs = (2 if "env=pairs" in env else 0.1) * row["memory_hints"] + 0.3 * row["action_hints"]
    assert costs > 0
    assert 2 * row["mean_return"] == pytest.approx(record.rewards.sum() - costs)
    assert "another task" in cli.refusal("simulate", "--assistant", "a.h5", "env=tmaze")


@pytest.mark.parametrize("learned", [False, True])
def test_a_task_from_gymnasium_must_be_given_again(cli, checklist, learned):
    task = checklist(learned=learned)
    brief = {key: int(value) for key, value in (one.split("=") for one in BRIEF) if "checkpoint" not in key}
    assistant = crtool.train_assistant(task, crtool.Decay(), **QUICK, **(brief if learned else {}))
    assistant.save("own.h5")
    with pytest.raises(InputError, match="needs the code"):
        crtool.load_assistant("own.h5")
    with pytest.raises(InputError, match="another task"):
        crtool.load_assistant("own.h5", task=replace(task, slots=4))
    first, second = (one.session(0) for one in (assistant, crtool.load_assistant("own.h5", task=task)))
    for action in (0, 1, 0):
        assert first.advise(0) == second.advise(0)
        first.record(action), second.record(action)
    np.testing.assert_array_equal(first.posterior, second.posterior)
    named = ("env=custom", "env._target_=checklist.task", f"env.learned={learned}")
    assert (
        cli.json("simulate", "--assistant", "own.h5", *named, "episodes=2")["participants"][0]["episodes"]
        == 2
    )
    assert "game" in cli.json("plot", "own.h5", "--output", "own.gif")["figures"]
