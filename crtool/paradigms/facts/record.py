"""The record of a task with many facts. It holds all that a likelihood needs, so no dynamics are modelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.records import UNKNOWN, ImpossibleStepError, Record
from crtool.finite.steps import NO_HINT

REVEALED = "crtool/revealed"  # in the info of a step
NOTHING = -1  # of a slot: no sighting in this step, or none recalled


class Moment(NamedTuple):
    """What a user has before an action."""

    observation: Any  # as a record keeps it
    view: NDArray[Any]
    sightings: Ints  # (slots,): the values that the last action and this observation left


class Step(NamedTuple):
    moment: Moment
    action: int
    reward: float = np.nan
    ended: bool = False
    revealed: int = UNKNOWN
    scored: bool = True
    reminded: tuple[int, ...] = ()  # the slots that were shown again before the action
    suggested: int = NO_HINT


def with_hints(steps: Sequence[Step]) -> list[Step]:
    """An episode's steps as a likelihood takes them.

    A fact that is shown again is among the next step's sightings. Whether a hint was heeded is not known, so
    the action that follows one is not scored.
    """
    seen, taken, reminded = np.full_like(steps[0].moment.sightings, NOTHING), list[Step](), list[int]()
    for step in steps:
        sightings = step.moment.sightings.copy()
        seen = np.where(sightings == NOTHING, seen, sightings)
        sightings[reminded] = seen[reminded]
        if (seen[reminded := list(step.reminded)] == NOTHING).any():
            raise ImpossibleStepError(
                "the memory hint names what was not yet seen in this episode.", len(taken)
            )
        scored = step.scored and not reminded and step.suggested == NO_HINT
        taken.append(step._replace(moment=step.moment._replace(sightings=sightings), scored=scored))
    return taken


@dataclass(frozen=True, eq=False, kw_only=True)
class Episodes(Record):
    """Episodes are independent given the parameters, and are always taken whole."""

    unit = "step"
    dealt_in_advance = False

    episode: Ints
    step: Ints  # from 0 in each episode, without gaps
    observations: NDArray[Any]  # what was seen before the action: numbers, or else JSON
    views: NDArray[Any]  # (rows, view size)
    sightings: Ints  # (rows, slots)
    actions: Ints  # where not `scored`, the action was forced or followed a hint
    rewards: Floats  # NaN where unknown
    ended: Bools  # the action is known to have ended its episode
    revealed: Ints  # what the action showed, where a table has that beside it; otherwise UNKNOWN
    reminded: Bools | None = None  # (rows, slots): what was shown again; None if nobody got a hint
    action_hints: Ints | None = None  # the suggested action, or NO_HINT

    @property
    def hinted(self) -> Bools:
        if self.reminded is None or self.action_hints is None:
            return np.zeros_like(self.scored)
        return self.reminded.any(axis=1) | (self.action_hints != NO_HINT)

    @cached_property
    def forced(self) -> Bools:
        return ~self.scored & ~self.hinted

    @property
    def has_one_sighting_a_step(self) -> bool:
        """An episode's first step may have none."""
        counts = (self.sightings != NOTHING).sum(axis=1)
        return bool((np.where(self.step == 0, counts.clip(1), counts) == 1).all())

    def hints_at(self, row: int) -> dict[str, Any]:
        """As fields of a `Step`."""
        if self.reminded is None or self.action_hints is None:
            return {}
        return {
            "reminded": tuple(np.flatnonzero(self.reminded[row]).tolist()),
            "suggested": self.action_hints[row],
        }

    @property
    def responses(self) -> Ints:
        return self.actions

    def answering(self, responses: NDArray[Any]) -> Self:
        return replace(self, actions=responses)

    @cached_property
    def firsts(self) -> Ints:
        """Each episode's first row."""
        return np.flatnonzero(self.step == 0)

    @cached_property
    def durations(self) -> Ints:
        """Each episode's number of rows."""
        return np.diff(self.firsts, append=len(self.step))

    @property
    def finished(self) -> Bools:
        """Whether each episode is known to have ended."""
        return self.ended[self.firsts + self.durations - 1]

    def episodes(self, chosen: Bools) -> Self:
        """Only these episodes. Everyone stays, even with no row."""
        rows = np.repeat(chosen, self.durations)
        offsets = np.append(0, self.count(rows).cumsum())
        return self.take(np.flatnonzero(rows), offsets, np.arange(len(self.participants)))

    def _place(self, row: int) -> str:
        return f", step {self.step[row]} of its episode"


def episode_fields(people: Sequence[Sequence[Sequence[Step]]]) -> dict[str, Any]:
    """The fields of `Episodes` for each participant's episodes, all but who they are and where they stand."""
    places = [(number, now) for own in people for number, one in enumerate(own) for now in range(len(one))]
    moments, actions, rewards, ended, revealed, scored, reminded, suggested = zip(
        *(step for own in people for one in own for step in one), strict=True
    )
    observations, views, sightings = map(np.array, zip(*moments, strict=True))
    hints = {}
    if any(reminded) or max(suggested) != NO_HINT:
        hints = {"reminded": np.zeros(sightings.shape, dtype=bool), "action_hints": np.array(suggested)}
        for row, slots in enumerate(reminded):
            hints["reminded"][row, list(slots)] = True
    return {
        **hints,
        **dict(zip(("episode", "step"), np.array(places).T, strict=True)),
        "observations": observations,
        "views": views,
        "sightings": sightings,
        "actions": np.array(actions),
        "rewards": np.array(rewards, dtype=float),
        "ended": np.array(ended, dtype=bool),
        "revealed": np.array(revealed),
        "scored": np.array(scored, dtype=bool),
    }


def simulated_episodes(people: Sequence[Sequence[Sequence[Step]]]) -> Episodes:
    offsets = np.cumsum([0, *(sum(map(len, own)) for own in people)])
    names = tuple(map(str, range(len(people))))
    return Episodes(
        participants=names, offsets=offsets, source_rows=np.arange(offsets[-1]), **episode_fields(people)
    )
