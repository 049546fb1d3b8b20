"""The habit model in two small mazes, written out by hand. Of its code it takes only the priors.

It follows every set of sightings that may be held, together with every count of answers to each habit.
Given those counts a habit's posterior is a one-dimensional integral, so nothing is taken as independent.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_jacobi

import crtool
from crtool.finite.steps import NO_HINT
from crtool.paradigms.pomdp.habit import priors
from crtool.paradigms.pomdp.habit.priors import FREE, Component, Detail
from crtool.paradigms.pomdp.maze import MOVES

CUES, ARMS, ACTIONS = {"key": "K", "ball": "B"}, {"key": "left", "ball": "right"}, tuple(MOVES)
SHORT = crtool.load_task("grid", map="#####\n#K.B#\n##S##\n##.##\n##C##\n#####", cues=CUES)
ALCOVE = crtool.load_task(
    "grid", map="#####\n#K.B#\n##.##\n##S.#\n##.##\n##C##\n#####", cues=CUES, step_limit=14
)
# A place is its goal-directed actions, its looks and its detours. At the cue, to hit a wall is a look too.
FORK, CORRIDOR, AT_CUE = ("right left", "down", ""), ("up", "down", ""), ("up", "right down left stay", "")
PLACES = {
    SHORT: {(2, 1): FORK, (2, 2): CORRIDOR, (2, 3): AT_CUE, (2, 4): AT_CUE},
    ALCOVE: {
        (2, 1): FORK,
        (2, 2): CORRIDOR,
        (2, 3): ("up", "down", "right"),
        (3, 3): ("left", "", ""),
        (2, 4): AT_CUE,
        (2, 5): AT_CUE,
    },
}
RETURNING = ("turned", "turned at fork", "returning")
NODES, MOST_HABITS = 64, 48


class Context(NamedTuple):
    cell: tuple[int, int]
    place: tuple[str, str, str]
    target: str
    heading: str | None
    lately: str
    visits: int
    looks: int


def contexts(maze, steps):
    for step, state, number in zip(steps.step, steps.states, steps.actions, strict=True):
        if step == 0:
            heading, lately, visits, looks = None, "onward", 0, 0
        (x, y), action = maze.floor.positions[state].tolist(), ACTIONS[number]
        place = PLACES[maze][x, y]
        looks = looks + 1 if place == AT_CUE else 0
        visits += looks == 1
        yield Context((x, y), place, maze.state_fields["target"][state], heading, lately, visits, looks)

        dx, dy = MOVES[action]
        moves, back = action != "stay" and not maze.floor.walls[y + dy, x + dx], action == place[1]
        heading = action if moves else heading
        if looks:
            lately = "onward"
        elif lately in RETURNING:
            lately = "returning" if back else "resumed" if moves else lately
        elif back:
            lately = "turned at fork" if place == FORK else "turned"
        else:
            lately = "onward" if moves else "paused"


def looking_habit(at, style):
    fork, (_, detail, prior) = at.place == FORK, style.returning
    returning = at.lately in RETURNING
    if not at.visits:
        return ("first look", fork, returning), priors.ROUTINE
    if at.looks:
        return ("look again", min(at.looks, style.looking.counts)), style.looking.prior
    if detail == Detail.NOTHING:
        return "go back", prior
    if detail == Detail.FORK and at.lately not in ("turned at fork", "returning"):
        return ("go back", fork), prior
    if returning:
        return at.lately, priors.KEEP_RETURNING
    if at.lately != "onward" or detail == Detail.LAST_MOVES:
        return ("go back", fork, at.lately), prior
    return ("go back", fork, min(at.visits, 3), at.cell if detail == Detail.PLACE else None), prior


def first_yes(questions, otherwise):
    """Questions are asked until one gets a yes. Each is a habit, its prior, and the paths that then follow.

    A path is its answers, and the actions of which it takes one at random.
    """
    paths, refused = [], ()
    for habit, prior, then in questions:
        paths += [((*refused, (habit, prior, True), *answers), actions) for answers, actions in then]
        refused += ((habit, prior, False),)
    return paths + [((*refused, *answers), actions) for answers, actions in otherwise]


def do(*actions):
    return [((), actions)]


def one_of(actions, at):
    """Even odds, or a symmetric Dirichlet."""
    questions = []
    for later, action in zip(range(len(actions) - 1, 0, -1), actions, strict=False):
        even, shape = (1 / (later + 1),) * 2, (priors.CONCENTRATION, later * priors.CONCENTRATION)
        prior = Component(priors.EVEN, even, even), Component(1 - priors.EVEN, FREE, FREE, shape)
        questions.append(((at.cell, at.heading, action), prior, do(action)))
    return first_yes(questions, do(actions[-1]))


def paths_from(at, style, hint, lapse, recalls):
    goal_directed, looks, detours = (names.split() for names in at.place)
    if recalls and at.place == FORK:
        goal_directed = [ARMS[at.target]]
    slips = priors.SLIP if lapse is None else (Component(1.0, (lapse, lapse), (lapse, lapse)),)
    questions = [("slip", slips, do(*ACTIONS))]
    if hint != NO_HINT:
        questions.append(("advice", priors.ADVICE, do(ACTIONS[hint])))
    questions.append((("pause", at.place == FORK), priors.PAUSE, do("stay")))
    if at.visits:
        questions.append(("wander", priors.WANDER, do(*ACTIONS)))
    questions += [(("detour", at.heading), priors.DETOUR, do(action)) for action in detours]
    if looks:
        questions.append((*looking_habit(at, style), one_of(looks, at)))
    return first_yes(questions, one_of(goal_directed, at))


@cache
def quadrature(prior):
    """The prior's mass at each node, and there the chances of no and yes: without recall, then with it."""
    masses, chances = [], []
    for weight, recalling, uninformed, (a, b) in prior:
        nodes, weights = roots_sh_jacobi(NODES, a + b - 1, a)
        masses.append(weight * weights / weights.sum())
        without, given = (np.interp(nodes, [0, 1], span) for span in (uninformed, recalling))
        chances.append([1 - without, without, 1 - given, given])
    return np.concatenate(masses), np.hstack(chances)


class Worlds(NamedTuple):
    held: np.ndarray  # (worlds,): a bit for each step of the episode
    counts: np.ndarray  # (worlds, habits, 4): as in `quadrature`
    weights: np.ndarray  # (worlds, θ)

    def only(self, which):
        return Worlds(*(array[which] for array in self))


class Enumeration:
    """Past the `most` worlds it drops unlikely ones at random, and the likelihood is an unbiased estimate."""

    def __init__(self, learns, most):
        self.learns, self.most, self.habits, self.rng = learns, most, {}, np.random.default_rng(0)
        self.hashing = self.rng.integers(2**62, size=4 * MOST_HABITS)

    def answered(self, worlds, answers, recalls):
        counts, weights = worlds.counts.copy(), worlds.weights
        for habit, prior, yes in answers:
            number, answer = self.habits.setdefault(habit, len(self.habits)), 2 * recalls + yes
            masses, chances = quadrature(prior)
            own = np.ascontiguousarray(counts[:, number])
            _, firsts, alike = np.unique(own.view(np.int64)[:, 0], return_index=True, return_inverse=True)
            posterior = masses * (chances ** own[firsts, :, None]).prod(axis=1)
            weights = weights * (posterior @ chances[answer] / posterior.sum(axis=1))[alike, None]
            if not weights.any():
                break
            counts[:, number, answer] += self.learns
        return Worlds(worlds.held, counts, weights)

    def merged(self, parts):
        worlds = Worlds(*map(np.concatenate, zip(*parts, strict=True)))
        worlds = worlds.only(worlds.weights.any(axis=1))
        keys = worlds.held + worlds.counts.reshape(len(worlds.held), -1) @ self.hashing
        _, firsts, alike = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.column_stack([np.bincount(alike, column) for column in worlds.weights.T])
        kept = np.ones(len(firsts))
        if len(firsts) > self.most:
            shares = (weights / weights.sum(axis=0).clip(1e-300)).sum(axis=1)
            kept = np.minimum(1, self.most * shares / shares.sum())
        chosen = np.diff(np.floor(kept.cumsum() + self.rng.random() * (kept < 1).any()), prepend=0) > 0
        return worlds.only(firsts[chosen])._replace(weights=weights[chosen] / kept[chosen, None])


def keep_chance(memory, age, thetas):
    exponent = np.log2((age + 2) / (age + 1)) if isinstance(memory, crtool.PowerLaw) else 1
    return (1 - thetas) ** exponent


def log_likelihoods(maze, memory, thetas, steps, style, lapse=None, learns=True, most=np.inf):
    """Of one participant. Unless it `learns`, every habit is known to be its prior's mean."""
    sums = Enumeration(learns, most)
    worlds = Worlds(np.zeros(1, int), np.zeros((1, MOST_HABITS, 4), np.int16), np.ones((1, len(thetas))))
    for row, at in enumerate(contexts(maze, steps)):
        now, action, reminder = (
            int(steps.step[row]),
            ACTIONS[steps.actions[row]],
            steps.memory_hints[row],
        )
        if now == 0:
            worlds, seen = worlds._replace(held=0 * worlds.held), []
        if at.looks:
            seen.append(now)
        for born in seen:
            (held, counts, weights), keep = worlds, keep_chance(memory, now - born, thetas)
            kept = held | 1 << born if born == now or isinstance(memory, crtool.Retrieval) else held
            worlds = sums.merged(
                [(kept, counts, weights * keep), (held & ~(1 << born), counts, weights * (1 - keep))]
            )
        if reminder != NO_HINT:
            missed, taken = (
                sums.answered(worlds, [("reminder", priors.REMINDER, yes)], False) for yes in (0, 1)
            )
            worlds = sums.merged([missed, taken._replace(held=taken.held | 1 << int(reminder))])
        parts = []
        for recalls in (False, True):
            theirs = worlds.only((worlds.held > 0) == recalls)
            for answers, actions in paths_from(at, style, steps.action_hints[row], lapse, recalls):
                if action in actions:
                    after = sums.answered(theirs, answers, recalls)
                    parts.append(after._replace(weights=after.weights / len(actions)))
        worlds = sums.merged(parts)
    with np.errstate(divide="ignore"):
        return np.log(worlds.weights.sum(axis=0))
