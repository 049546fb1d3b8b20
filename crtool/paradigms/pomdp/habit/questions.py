"""The habit model itself: an action comes from a few yes-or-no questions.

Do I slip? Follow the hint? Pause? Stray? Take this detour? Go and look? Take this way to a goal? A person's
chance of yes is a *habit*. They have one for each question and context, and it may depend on whether they
recall the fact. Only in the last question does the fact itself matter: one who recalls it takes a way
that is best given it, and one who does not cannot favour that way.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from crtool.finite.steps import NO_HINT
from crtool.paradigms.pomdp.habit import priors
from crtool.paradigms.pomdp.habit.priors import FREE, NO, YES, Detail, Leaning, Prior, Style

MAX_VISITS, MAX_LOOKS = 3, 7  # higher counts share a context


class Options(NamedTuple):
    place: int  # the likeliest state
    goalward: tuple[int, ...]  # best in some state that may be the true one; those best in most come first
    looks: tuple[int, ...]  # quickest ways to a sighting
    detours: tuple[int, ...]  # the rest of those that lead somewhere
    idle: tuple[int, ...]  # actions that lead nowhere from here
    parting: bool  # no action is best in all of those states
    final: bool  # every goalward action ends the episode


class Course(IntEnum):
    """What the last actions did. One step back may have been a slip, so it is apart from two."""

    ONWARD = 0
    PAUSED = 1
    RESUMED = 2  # a step on, after a step back
    TURNED = 3
    TURNED_AT_PARTING = 4
    GOING_BACK = 5


class Situation(NamedTuple):
    """All that the questions depend on. Only `best` depends on the fact."""

    options: Options  # of an uninformed mind
    best: tuple[int, ...] | None  # given the fact; None while there is nothing to recall
    heading: int  # the last action that led somewhere
    course: Course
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
    node = _choice(options.goalward, at.best or (), at)
    if options.looks:
        node = Question(*_looking(at, style), _choice(options.looks, (), at), node)
    for way in options.detours:
        node = Question(("detour", options.place, at.heading, way), priors.DETOUR, (way,), node)
    if at.best is not None:
        node = Question("stray", priors.STRAY, anything, node)
    if waits and not set(waits) & set(options.goalward):
        node = Question(("pause", options.parting), priors.PAUSE, waits, node)
    if at.hint != NO_HINT:
        node = Question("advice", priors.ADVICE, (at.hint,), node)
    return Question("slip", priors.SLIP, anything, node) if slips else node


def _looking(at: Situation, style: Style) -> tuple[Hashable, Prior]:
    """The habit that says whether to go for a sighting, and its prior."""
    parting, (detail, prior) = at.options.parting, style.returning[1:]
    if at.best is None:
        return ("seek", at.looks > 0, parting, at.course >= Course.TURNED), priors.ROUTINE
    if at.looks:
        return ("look on", min(at.looks, style.looking.counts)), style.looking.prior
    if detail == Detail.NOTHING:
        return "turn", prior
    if detail == Detail.PARTING and at.course <= Course.TURNED:
        return ("turn", parting), prior
    if at.course >= Course.TURNED:
        return ("go on back", at.course), priors.GOING_ON_BACK
    if at.course != Course.ONWARD:
        return ("turn after all", at.course, parting), prior
    return ("turn", parting, *(at.visits, at.options.place)[: detail - Detail.COURSE]), prior


def _choice(ways: tuple[int, ...], best: tuple[int, ...], at: Situation) -> Node:
    """A Dirichlet over the ways, broken as a stick. One who recalls passes over any that are not best."""
    options, allowed = at.options, [way for way in ways if way in best] or ways
    node: Node = (ways[-1],)
    for later, way in enumerate(reversed(ways[:-1]), 1):
        shape, even = (priors.WAY_WEIGHT, priors.WAY_WEIGHT * later), (1 / (1 + later),) * 2
        forced = NO if way not in allowed else YES if way == allowed[-1] else None
        heedless = priors.HEEDLESS * (ways == options.goalward and not options.final)
        leanings = (
            Leaning(priors.EVEN, forced or even, even),
            Leaning(1 - priors.EVEN - heedless, forced or FREE, FREE, shape),
            Leaning(heedless, FREE, FREE, shape),
        )
        prior = leanings if heedless else leanings[:2]
        node = Question(("way", options.place, at.heading, ways, way, len(prior)), prior, (way,), node)
    return node
