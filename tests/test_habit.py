"""The habit model's filter against enumeration, and its estimates against simulated users."""

import numpy as np
import pytest
import reference
import reference_habits
from reference_habits import ALCOVE, ARMS, AT_CUE, FORK, PLACES, SHORT

import crtool
from benchmarks.calibration import calibration, from_prior
from benchmarks.measure import Verdict, error_of_best_constant, simulate_scripted
from crtool.finite.simulation import Hints, play
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.paradigms.pomdp.habit import model as habit_model
from crtool.paradigms.pomdp.habit import priors, tables
from crtool.paradigms.pomdp.habit.model import HabitModel, why_not
from crtool.paradigms.pomdp.habit.priors import FEW_STYLES, STYLES, Component
from crtool.paradigms.pomdp.habit.users import HabitUsers

TMAZE = crtool.load_task("tmaze")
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


@pytest.fixture
def known_habits(monkeypatch):
    """Every prior shrinks to its mean. Nothing is then approximated but a reminder of an older sighting."""

    def shrunk(prior):
        spans = [
            sum(one.weight * np.interp(one.shape[0] / sum(one.shape), [0, 1], one[state]) for one in prior)
            for state in (1, 2)
        ]
        return (Component(1.0, *((chance, chance) for chance in spans)),)

    place = tables.Catalogue._place
    monkeypatch.setattr(tables.Catalogue, "_place", lambda self, prior: place(self, shrunk(prior)))
    monkeypatch.setattr(habit_model, "DRIFT", 1.0)  # or rounding grows, in a prior that cannot adapt


@pytest.mark.parametrize("memory", MEMORIES, ids=type)
@pytest.mark.parametrize(("hints", "kind", "style"), [(False, "sloppy", 0), (True, "rambler", 1)])
def test_recall_is_followed_exactly(known_habits, memory, hints, kind, style):
    adviser, style = Pestering(ALCOVE, 1, latest=True) if hints else None, FEW_STYLES[style]
    steps = strangers(ALCOVE, memory, 1, 400, kinds=[kind], adviser=adviser)
    exact = reference_habits.log_likelihoods(ALCOVE, memory, THETAS, steps, style, 0.1, learns=False)
    assert likelihoods(ALCOVE, memory, steps, [style], lapse=np.array([0.1]))[0] == pytest.approx(
        exact, abs=1e-9
    )


def test_styles_are_summed_out(monkeypatch):
    monkeypatch.setattr(habit_model, "NEGLIGIBLE", 0.0)
    steps = strangers(ALCOVE, crtool.Decay(), 1, 40, kinds=["late"])
    parts = [style.weight * np.exp(likelihoods(ALCOVE, crtool.Decay(), steps, [style])) for style in STYLES]
    assert likelihoods(ALCOVE, crtool.Decay(), steps) == pytest.approx(np.log(sum(parts)))


def walked(maze, *episodes):
    """One participant's record. An episode is its target and its actions; * marks a reminder of step 1."""
    hints = [1 if "*" in move else NO_HINT for _, moves in episodes for move in moves.split()]
    start = maze.states[maze.start.argmax()].split()[0]
    routes = [(f"{start} {target}", moves.replace("*", "")) for target, moves in episodes]
    return reference.walk(maze, *routes, memory_hints=hints)


def rambling(steps, rng):
    """Any sensible action or a pause, at random. Never the wrong arm, nor standing at the cue."""
    after = reference.transitions(ALCOVE).argmax(axis=2)
    while steps > 0:
        target, route = rng.choice(list(ARMS)), []
        state = ALCOVE.states.index(f"(2,3) {target}")
        while len(route) < ALCOVE.step_limit and not ALCOVE.terminal[state]:
            place = PLACES[ALCOVE][tuple(ALCOVE.floor.positions[state])]
            special = {FORK: f"{ARMS[target]} down stay", AT_CUE: "up up up right down left"}
            route.append(rng.choice(special.get(place, " ".join([*place, "stay"])).split()))
            state = after[state, ALCOVE.actions.index(route[-1])]
        steps -= len(route)
        yield target, " ".join(route)


@pytest.mark.parametrize("detail", priors.Detail, ids=lambda detail: detail.name)
def test_habits_are_learned_exactly_where_each_action_has_one_cause(monkeypatch, detail):
    monkeypatch.setattr(habit_model, "DRIFT", 0.0)
    steps, zero = walked(ALCOVE, *rambling(400, np.random.default_rng(0))), np.zeros(1)
    style = priors.Style(priors.Looking(1, 3, priors.ROUTINE), priors.Returning(1, detail, priors.ROUTINE))
    exact = reference_habits.log_likelihoods(ALCOVE, crtool.Decay(), zero, steps, style, lapse=0.0)
    assert np.isfinite(exact)
    found = likelihoods(ALCOVE, crtool.Decay(), steps, [style], theta=zero, lapse=zero)
    assert found[0] == pytest.approx(exact, abs=1e-6)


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
    assert found[0] == pytest.approx(
        reference_habits.log_likelihoods(SHORT, memory, THETAS, steps, style, lapse), abs=error
    )


def errors_after_100_steps(styles, worlds):
    """(styles, θ): of the filter's log-likelihood, for one user of each style."""
    memory, thetas, rng, errors = crtool.Decay(), np.array([0.1, 0.2, 0.4]), np.random.default_rng(0), []
    for style in styles:
        steps = play(HabitUsers(ALCOVE, memory, thetas[[1]], rng, styles=[style]), 100).steps
        expected = reference_habits.log_likelihoods(ALCOVE, memory, thetas, steps, style, most=worlds)
        errors.append(likelihoods(ALCOVE, memory, steps, [style], theta=thetas)[0] - expected)
    return np.array(errors)


def test_the_approximation_stays_close_on_longer_records():
    assert np.abs(errors_after_100_steps(STYLES[::5], worlds=500)).mean() < 1


def test_ranks_of_the_true_theta_are_uniform_under_the_right_model_and_not_under_a_wrong_one():
    """benchmarks/calibration.py has the same with every style, and more users."""
    run = from_prior(TMAZE, 250, FEW_STYLES)
    right, wrong = (
        calibration(HabitModel(TMAZE, crtool.Decay(), styles), run) for styles in (FEW_STYLES, FEW_STYLES[1:])
    )
    assert [check.verdict for check in right.checks()] == [Verdict.MET] * 3
    assert [check.verdict for check in wrong.checks()] == [Verdict.REGRESSION] * 3
    assert right.errors.mean() < 0.9 * error_of_best_constant(run.thetas)  # the prior is calibrated too


def test_users_from_the_prior_follow_hints_as_often_as_it_says():
    def mean(prior):
        return sum(
            one.weight * np.interp(one.shape[0] / sum(one.shape), [0, 1], one.uninformed) for one in prior
        )

    users = HabitUsers(ALCOVE, crtool.Decay(), np.ones(2000), np.random.default_rng(0), lapse=0.0)
    crowd, down = users.crowd, np.full(2000, ALCOVE.actions.index("down"))
    crowd.perceive()
    _, accepted, _ = users.act(Hints(down, np.full(2000, NO_HINT)))
    assert accepted.mean() == pytest.approx(mean(priors.ADVICE), abs=0.035)
    crowd.perceive()
    at_cue = ALCOVE.forgettable[crowd.observations]
    assert at_cue[accepted].all()
    users.act(Hints(np.full(2000, NO_HINT), np.where(at_cue, 1, NO_HINT)))
    holds = crowd.held[at_cue, 1] == crowd.observations[at_cue]
    assert holds.mean() == pytest.approx(mean(priors.REMINDER), abs=0.035)


def test_the_commands_simulate_from_the_prior(cli):
    users = ("users=model", "policy=habit", "participants=1", "steps=30")
    cli.json("simulate", *users, "--output", "users.h5")
    assert cli.json("infer", "--trajectory", "users.h5")["model"] == "habit"
    assert cli.json("evaluate", *users, "user.lapse=0.1")["protocol"] == "own_model"
    assert "cannot simulate" in cli.refusal("simulate", *users, "memory=confusion")
    sizes = ("power.studies=1", "power.people=[2]", "power.trials=[20]")
    assert len(cli.json("power", *users[:2], *sizes)["power"]) == 1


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
    truths = np.resize([0.04, 0.3, 0.8], 18)
    steps = strangers(task, memory, 18, 250, truths, beliefs=False)
    scores = HabitModel(task, memory).log_likelihoods(steps, {"theta": thetas}, None)
    posterior = np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
    assert np.abs(posterior @ thetas - truths).mean() < 0.5 * error_of_best_constant(truths)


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
