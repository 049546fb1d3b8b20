"""The habit model itself: an action comes from a few yes-or-no questions.

Do I slip? Follow the hint? Pause? Move at random? Take this detour? Go and look? Take this goal-directed
action? A person's chance of yes is a *habit*. They have one for each question and context, and it may
depend on whether they recall the fact. Only in the last question does the fact itself matter: one who
recalls it takes an action that is best given it, and one who does not cannot favour that action.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from crtool.finite.steps import NO_HINT
from crtool.paradigms.pomdp.habit import priors
from crtool.paradigms.pomdp.habit.priors import FREE, NO, YES, Component, Detail, Prior, Style

MAX_VISITS, MAX_LOOKS = 3, 7  # higher counts share a context
FOLLOW_ADVICE = "advice"  # the habit of taking an action hint


class Options(NamedTuple):
    place: int  # the likeliest state
    goal_directed: tuple[int, ...]  # best in some possible state; those best in most come first
    looks: tuple[int, ...]  # information-seeking: those that lead to a sighting soonest
    detours: tuple[int, ...]  # the rest of those that lead somewhere
    idle: tuple[int, ...]  # actions that lead nowhere from here
    at_fork: bool  # no action is best in all of those states
    final: bool  # every goal-directed action ends the episode


class LastMoves(IntEnum):
    """What the last actions did. One step back may have been a slip, so it is apart from two."""

    ONWARD = 0
    PAUSED = 1
    RESUMED = 2  # a step on, after a step back
    TURNED = 3
    TURNED_AT_FORK = 4
    GOING_BACK = 5


class Situation(NamedTuple):
    """All that the questions depend on. Only `best` depends on the fact."""

    options: Options  # of someone who does not recall the fact
    best: tuple[int, ...] | None  # given the fact; None while there is nothing to recall
    heading: int  # the last action that led somewhere
    last_moves: LastMoves
    visits: int  # runs of sightings in this episode
    looks: int  # sightings in a row, up to this step
    hint: int = NO_HINT


@dataclass(frozen=True, eq=False)
class Question:
    habit: Hashable  # questions with the same habit have the same odds
    prior: Prior
    yes: "Node"
    no: "Node"


Node = Question | tuple[int, ...]
"""A question, or an end: one of these actions, at random."""


def plan(at: Situation, style: Style, n_actions: int, waits: tuple[int, ...], slips: bool) -> Node:
    """The first question. They are put together from the last to the first."""
    options, anything = at.options, tuple(range(n_actions))
    node = _choice(options.goal_directed, at.best or (), at)
    if options.looks:
        node = Question(*_looking(at, style), _choice(options.looks, (), at), node)
    for action in options.detours:
        node = Question(("detour", options.place, at.heading, action), priors.DETOUR, (action,), node)
    if at.best is not None:
        node = Question("wander", priors.WANDER, anything, node)
    if waits and not set(waits) & set(options.goal_directed):
        node = Question(("pause", options.at_fork), priors.PAUSE, waits, node)
    if at.hint != NO_HINT:
        node = Question(FOLLOW_ADVICE, priors.ADVICE, (at.hint,), node)
    return Question("slip", priors.SLIP, anything, node) if slips else node


def _looking(at: Situation, style: Style) -> tuple[Hashable, Prior]:
    """The habit that says whether to go for a sighting, and its prior."""
    at_fork, (detail, prior) = at.options.at_fork, style.returning[1:]
    if at.best is None:
        return ("seek", at.looks > 0, at_fork, at.last_moves >= LastMoves.TURNED), priors.ROUTINE
    if at.looks:
        return ("look again", min(at.looks, style.looking.counts)), style.looking.prior
    if detail == Detail.NOTHING:
        return "turn", prior
    if detail == Detail.FORK and at.last_moves <= LastMoves.TURNED:
        return ("turn", at_fork), prior
    if at.last_moves >= LastMoves.TURNED:
        return ("keep returning", at.last_moves), priors.KEEP_RETURNING
    if at.last_moves != LastMoves.ONWARD:
        return ("turn after all", at.last_moves, at_fork), prior
    return ("turn", at_fork, *(at.visits, at.options.place)[: detail - Detail.LAST_MOVES]), prior


def _choice(actions: tuple[int, ...], best: tuple[int, ...], at: Situation) -> Node:
    """A Dirichlet over the actions, by stick-breaking. One who recalls passes over any that are not best."""
    options, allowed = at.options, [action for action in actions if action in best] or actions
    node: Node = (actions[-1],)
    for later, action in enumerate(reversed(actions[:-1]), 1):
        shape, even = (priors.CONCENTRATION, priors.CONCENTRATION * later), (1 / (1 + later),) * 2
        forced = NO if action not in allowed else YES if action == allowed[-1] else None
        ignores_recall = priors.IGNORES_RECALL * (actions == options.goal_directed and not options.final)
        components = (
            Component(priors.EVEN, forced or even, even),
            Component(1 - priors.EVEN - ignores_recall, forced or FREE, FREE, shape),
            Component(ignores_recall, FREE, FREE, shape),
        )
        prior = components if ignores_recall else components[:2]
        habit = ("choice", options.place, at.heading, actions, action, len(prior))
        node = Question(habit, prior, (action,), node)
    return node
