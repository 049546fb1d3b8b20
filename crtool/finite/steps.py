"""The record of steps through a finite task."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.records import Record

NO_HINT = -1


class Sight(NamedTuple):
    observations: Ints
    fresh: Bools  # an episode begins


class Move(NamedTuple):
    """Hints come after the sight and before the action. None stands for none, and for all `scored`."""

    actions: Ints
    scored: Bools | None = None
    action_hints: Ints | None = None
    memory_hints: Ints | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Record):
    unit = "step"
    dealt_in_advance = False

    episode: Ints
    step: Ints  # from 0 in each episode, without gaps
    observations: Ints  # what was seen before the action
    actions: Ints  # where not `scored`, an action that leads to the next row
    states: Ints  # the state that the action was taken in, or UNKNOWN
    rewards: Floats  # NaN where unknown
    ended: Bools  # the action is known to have ended its episode
    action_hints: Ints  # the suggested action, or NO_HINT
    memory_hints: Ints  # the step of this episode whose sighting was restored, or NO_HINT

    @property
    def hinted(self) -> Bools:
        return (self.action_hints != NO_HINT) | (self.memory_hints != NO_HINT)

    @property
    def assisted(self) -> bool:
        return bool(self.hinted.any())

    @property
    def responses(self) -> Ints:
        return self.actions

    def shown(self, rows: Ints) -> Sight:
        return Sight(self.observations[rows], self.step[rows] == 0)

    def answered(self, rows: Ints, scored: Bools) -> Move:
        return Move(self.actions[rows], scored, self.action_hints[rows], self.memory_hints[rows])

    def answering(self, responses: NDArray[Any]) -> Self:
        return replace(self, actions=responses)

    def _place(self, row: int) -> str:
        return f", episode {self.episode[row]}, step {self.step[row]}"
