"""The habit model's filter against enumeration, and its estimates against players that it did not make."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

import crtool
from benchmarks.measure import simulate_scripted
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.paradigms.pomdp.habit import model as habit_model
from crtool.paradigms.pomdp.habit import priors, questions, tables
from crtool.paradigms.pomdp.habit.model import HabitModel, why_not
from crtool.paradigms.pomdp.habit.priors import FEW_STYLES, STYLES, Component
from crtool.paradigms.pomdp.habit.questions import Question, Situation
from crtool.paradigms.pomdp.habit.situations import Situations

TMAZE = crtool.load_task("tmaze")
SHORT = crtool.load_task(
    "grid", map="#####\n#K.B#\n##S##\n##.##\n##C##\n#####", cues={"key": "K", "ball": "B"}
)
THETAS = np.array([0.0, 0.1, 0.4, 0.8, 1.0])
MEMORIES = [crtool.Decay(), crtool.PowerLaw(), crtool.Retrieval()]


class Pestering:
    """Hints at random. A memory hint shows the first sighting of the episode or, if asked, the latest."""

    threshold = 0.0

    def __init__(self, task, users, latest=False):
        self.task, self.latest, self.rng = task, latest, np.random.default_rng(0)
        self.now, self.sighting = np.zeros((2, users), int)

    def advise(self, observations, states, fresh):
        self.now, self.sighting = np.where(fresh, 0, self.now + 1), np.where(fresh, NO_HINT, self.sighting)
        noted = self.task.forgettable[observations] & (self.latest | (self.sighting == NO_HINT))
        self.sighting = np.where(noted, self.now, self.sighting)
        dice, actions = self.rng.random(len(fresh)), self.rng.integers(5, size=len(fresh))
        return Hints(np.where(dice < 0.15, actions, NO_HINT), np.where(dice > 0.8, self.sighting, NO_HINT))

    def witness(self, actions):
        pass


def strangers(task, memory, users, steps, theta=0.3, **options):
    return simulate_scripted(task, memory, np.resize(theta, users), steps=steps, rng=0, **options).steps


def likelihoods(task, memory, steps, styles=STYLES, **points):
    return HabitModel(task, memory, styles).log_likelihoods(steps, {"theta": THETAS} | points, None)


def paths(node, action):
    """Every run of answers that ends in the action, with the chance of the action at its end."""
    if not isinstance(node, Question):
        return [((), 1 / len(node))] if action in node else []
    return [
        (((node.habit, node.prior, answer), *rest), chance)
        for answer, child in ((True, node.yes), (False, node.no))
        for rest, chance in paths(child, action)
    ]


@cache
def integral(answers):
    """The chance of these answers to one habit, over its prior: a polynomial's moments under each Beta."""
    total = 0.0
    for index, component in enumerate(answers[0][0]):
        polynomial = np.ones(1)
        for prior, answer, recalls in answers:
            low, high = prior[index].recalling if recalls else prior[index].uninformed
            polynomial = np.convolve(polynomial, [low, high - low] if answer else [1 - low, low - high])
        powers, (alpha, beta) = np.arange(len(answers)), component.shape
        total += (
            component.weight * polynomial @ np.cumprod([1, *((alpha + powers) / (alpha + beta + powers))])
        )
    return total


def memories_after(memory, held, seen, now):
    """Each set of sightings that may be held after this step, and its chance."""
    items = seen if isinstance(memory, crtool.Retrieval) else sorted(held | {now} & set(seen))
    keep = getattr(memory, "keep_probability", lambda age, theta: 1 - theta)
    for kept in product([True, False], repeat=len(items)):
        chances = [keep(np.array(now - born), THETAS) for born in items]
        chance = math.prod(c if k else 1 - c for c, k in zip(chances, kept, strict=True))
        yield frozenset(born for born, k in zip(items, kept, strict=True) if k), chance


def enumerated(task, memory, steps, user, style, lapse=None, settle=False):
    """The likelihood, summed over every history of memory and every answer. `settle`: habits are known."""
    model = HabitModel(task, memory)
    situations, worlds, seen = Situations(task, model.roles, 1), {(frozenset(), ()): np.ones(len(THETAS))}, []
    numbers = {}
    for row in range(steps.offsets[user], steps.offsets[user + 1]):
        now, action, reminder = steps.step[row], steps.actions[row], steps.memory_hints[row]
        situations.see(steps.observations[[row]], np.array([now == 0]))
        seen = seen * int(now > 0) + [now] * int(task.forgettable[steps.observations[row]])
        at = Situation(*situations.current(steps.action_hints[[row]])[0])
        root = questions.plan(at, style, task.n_actions, model.roles.waits, lapse is None)
        runs = [(run, chance * (1 - (lapse or 0))) for run, chance in paths(root, action)]
        runs += [((), lapse / task.n_actions)] if lapse else []
        takings = [()] if reminder == NO_HINT else [(("reminder", tables.REMINDER, yes),) for yes in (0, 1)]
        after = defaultdict(float)
        for (before, answers), weight in worlds.items():
            for kept, forgetting in memories_after(memory, before if now else frozenset(), seen, now):
                for taking, (run, chance) in product(takings, runs):
                    held = kept | {reminder} if taking and taking[0][2] else kept
                    new = [(habit, prior, answer, bool(held)) for habit, prior, answer in taking + run]
                    if settle:
                        chance *= math.prod(integral((answer[1:],)) for answer in new)
                    new = [] if settle else [numbers.setdefault(answer, len(numbers)) for answer in new]
                    after[held, tuple(sorted([*answers, *new]))] += weight * forgetting * chance
        worlds = after
        situations.move(steps.actions[[row]])
    total, named = 0.0, list(numbers)
    for (_, answers), weight in worlds.items():
        by_habit = defaultdict(list)
        for number in answers:
            by_habit[named[number][0]].append(named[number][1:])
        total += weight * math.prod(integral(tuple(own)) for own in by_habit.values())
    return total


@pytest.fixture
def known_habits(monkeypatch):
    """Every prior shrinks to its mean. Nothing is then approximated but a reminder of an older sighting."""

    def shrunk(prior):
        spans = [
            sum(one.weight * np.interp(one.shape[0] / sum(one.shape), [0, 1], one[mind]) for one in prior)
            for mind in (1, 2)
        ]
        return (Component(1.0, *((chance, chance) for chance in spans)),)

    place = tables.Catalogue._place
    monkeypatch.setattr(tables.Catalogue, "_place", lambda self, prior: place(self, shrunk(prior)))
    monkeypatch.setattr(habit_model, "NEGLIGIBLE", 0.0)


@pytest.mark.parametrize("memory", MEMORIES, ids=type)
@pytest.mark.parametrize("hints", [False, True])
def test_recall_is_followed_exactly(known_habits, memory, hints):
    adviser = Pestering(SHORT, 2, latest=True) if hints else None
    steps = strangers(SHORT, memory, 2, 10, kinds=["early", "sloppy"], adviser=adviser)
    weights = np.array([style.weight for style in FEW_STYLES])
    exact = [
        weights @ [enumerated(SHORT, memory, steps, user, style, 0.1, settle=True) for style in FEW_STYLES]
        for user in range(2)
    ]
    found = likelihoods(SHORT, memory, steps, FEW_STYLES, lapse=np.array([0.1]))
    assert found == pytest.approx(np.log(exact / weights.sum()), abs=1e-9)


def walked(task, *episodes):
    """One participant's record. An episode is its target and its actions; * marks a reminder of step 1."""
    rows = []
    for target, moves in episodes:
        state = task.states.index(f"(2,2) {target}")
        for step, move in enumerate(moves.split()):
            action = task.actions.index(move.strip("*"))
            rows.append((step, task.emissions.columns[state], action, 1 if "*" in move else NO_HINT))
            state = task.transitions.columns[state * task.n_actions + action]
    columns = dict(zip(("step", "observations", "actions", "memory_hints"), np.array(rows).T, strict=True))
    return replace(strangers(task, crtool.Decay(), 1, len(rows)), **columns)


@pytest.mark.parametrize("memory", MEMORIES, ids=type)
@pytest.mark.parametrize(
    ("episodes", "lapse", "style", "error"),
    [
        ([("key", "down up up left"), ("ball", "down up up left")], 0.0, 0, 0.1),
        ([("key", "down up down up up left")], None, 0, 0.05),
        ([("key", "down up up* left"), ("ball", "down up* up")], 0.0, 0, 0.05),
        # Standing at the cue may be a pause or a look. Those habits are then the least independent.
        ([("key", "down stay up up left"), ("ball", "down")], 0.05, 1, 0.4),
    ],
)
def test_the_likelihood_is_close_to_enumeration(memory, episodes, lapse, style, error):
    steps, style = walked(SHORT, *episodes), FEW_STYLES[style]
    found = likelihoods(
        SHORT, memory, steps, [style], **({} if lapse is None else {"lapse": np.array([lapse])})
    )
    with np.errstate(divide="ignore"):
        exact = np.log(enumerated(SHORT, memory, steps, 0, style, lapse))
    assert found[0] == pytest.approx(exact, abs=error)


@pytest.mark.parametrize("env", ["tmaze", "lost_phone"])
def test_predictions_are_the_chances_that_actions_are_then_given(env):
    task, rng = crtool.load_task(env), np.random.default_rng(0)
    steps, points = strangers(task, crtool.Decay(), 4, 40), {"theta": THETAS, "lapse": THETAS[::-1] / 5}
    model = HabitModel(task, crtool.Decay(), FEW_STYLES)
    asked, unasked = model.start(points, 4, rng), model.start(points, 4, rng)
    for now in range(40):
        rows, weights = steps.offsets[:-1] + now, rng.dirichlet(np.ones(len(THETAS)), 4)
        for batch in (asked, unasked):
            batch.see(steps.shown(rows))
        predicted = asked.predict(weights)
        chances = asked.condition(Move(steps.actions[rows]))
        assert predicted.sum(axis=1) == pytest.approx(1, abs=1e-4)
        assert predicted[range(4), steps.actions[rows]] == pytest.approx((chances * weights).sum(axis=1))
        assert chances == pytest.approx(unasked.condition(Move(steps.actions[rows])))
        assert asked.beliefs(weights).sum(axis=1) == pytest.approx(1)


def test_a_new_user_owes_nothing_to_the_last():
    steps = strangers(TMAZE, crtool.Decay(), 2, 80, adviser=Pestering(TMAZE, 2))
    batch, total = HabitModel(TMAZE, crtool.Decay()).start({"theta": THETAS}, 1, None), 0
    for row in np.arange(160)[:, None]:
        if row == 80:
            batch.new_users(np.array([True]))
        batch.see(steps.shown(row))
        total = total * (row != 80) + np.log(batch.condition(steps.answered(row, steps.scored[row])))
    assert total[0] == pytest.approx(likelihoods(TMAZE, crtool.Decay(), steps)[1])


def test_any_action_is_allowed_and_a_missing_one_says_nothing():
    batch = HabitModel(TMAZE, crtool.Decay()).start({"theta": THETAS}, 2, None)
    start, stay = TMAZE.emissions.columns[TMAZE.start.argmax()], TMAZE.actions.index("stay")
    for now in range(99):
        batch.see(Sight(np.full(2, start), np.full(2, now == 0)))
        chances = batch.condition(Move(np.full(2, stay), np.array([True, False]), np.zeros(2, int)))
        assert (chances[0] > 0).all()
        assert (chances[1] == 1).all()
    assert chances[0] == pytest.approx(1, abs=0.1)


def test_the_estimate_agrees_with_the_check_that_needs_no_model():
    """Of those who leave the cue after one look, right arm less wrong arm is the chance of recall."""
    steps = strangers(TMAZE, crtool.Decay(), 20, 300, theta=0.12, kinds=["guesser"], beliefs=False)
    ends = np.flatnonzero(steps.ended)
    seen = np.cumsum(TMAZE.forgettable[steps.observations])
    straight = ends[(seen[ends] - seen[ends - steps.step[ends]] == 1) & (seen[ends - 4] > seen[ends - 5])]
    recall = np.sign(steps.rewards[straight] - 0.01).mean()
    thetas = np.linspace(0.05, 0.25, 11)
    pooled = HabitModel(TMAZE, crtool.Decay()).log_likelihoods(steps, {"theta": thetas}, None).sum(axis=0)
    assert thetas[pooled.argmax()] == pytest.approx(1 - recall ** (1 / 5), abs=0.02)


@pytest.mark.parametrize(
    ("env", "memory"), [*zip(["tmaze", "corridor", "lost_phone"], MEMORIES, strict=True)]
)
def test_theta_is_recovered_from_strangers(env, memory):
    task, thetas = crtool.load_task(env), (np.arange(12) + 0.5) / 12
    truths = np.resize([0.04, 0.2, 0.5], 9)
    steps = strangers(task, memory, 9, 250, truths, beliefs=False)
    scores = HabitModel(task, memory).log_likelihoods(steps, {"theta": thetas}, None)
    posterior = np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
    assert np.abs(posterior @ thetas - truths).mean() < 0.15  # always answering 0.5 errs by 0.25


@pytest.mark.parametrize(("env", "warned"), [("tmaze", False), ("lost_phone", True)])
def test_a_search_among_several_places_gets_a_warning(cli, env, warned):
    cli.json("simulate", f"env={env}", "users=strangers", "participants=1", "steps=20", "-o", "people.csv")
    (person,) = cli.json("infer", "--trajectory", "people.csv", f"env={env}")["participants"]
    assert any("too narrow" in warning for warning in person["warnings"]) == warned


def test_priors_sum_to_one():
    named = [
        value for value in vars(priors).values() if isinstance(value, tuple) and type(value[0]) is Component
    ]
    assert len(named) > 10
    for mixture in [*named, STYLES]:
        assert sum(part.weight for part in mixture) == pytest.approx(1)


def test_it_says_why_it_cannot_serve():
    assert why_not(TMAZE, crtool.Retrieval()) is None
    assert why_not(crtool.load_task("corridor", slip=0.2), crtool.Decay()) is None
    assert "independently" in why_not(TMAZE, crtool.Confusion())
    assert "same fact" in why_not(crtool.load_task("pomdp_file", path="examples/tiger.POMDP"), crtool.Decay())
