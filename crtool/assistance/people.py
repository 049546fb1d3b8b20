"""An assistant for people: it follows them with the habit model, and trains on strangers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.data.logs import NO_HINT
from crtool.inference.grid import Grid
from crtool.inference.space import THETA
from crtool.models.habit.model import HabitBatch, HabitModel
from crtool.models.habit.priors import FEW_STYLES
from crtool.models.habit.questions import MAX_LOOKS, MAX_VISITS
from crtool.tasks.task import Task
from crtool.user.memory import Memory
from crtool.user.simulation import Hints
from crtool.user.strangers_kinds import FAMILIAR

HABIT_FILTER = "the habit filter"
N_MANNERS = 8
_MANY_HINTS = 3


def bank_of(kinds: Sequence[str], n_thetas: int) -> list[str]:
    """A stranger's kind stands in for a policy: here is each kind, once for each θ."""
    return [kind for kind in kinds for _ in range(n_thetas)]


@dataclass(frozen=True, eq=False)
class People:
    """What takes the place of `Hypotheses`. The grid has only θ."""

    grid: Grid

    @classmethod
    def on(cls, listed: Grid) -> "People":
        return cls(Grid((listed[THETA],)))

    @property
    def policies(self) -> list[str]:
        """Those who skip the cue count four times: only from them can action hints be learned."""
        return bank_of([*FAMILIAR, *["skipper"] * 3], self.grid.size)

    def model(self, task: Task, memory: Memory, *unused: object) -> HabitModel:
        """A few episodes cannot tell many styles apart, and training is far quicker with few."""
        return HabitModel(task, memory, FEW_STYLES)


class Manners:
    """What the assistant is told of people, beyond what it is told of the paper's users."""

    def __init__(self, batch: HabitBatch, users: int) -> None:
        self._batch = batch
        self._last = np.zeros((2, users), dtype=bool)  # each kind of hint, at the last step
        self._following = np.zeros((users, 2))
        self._given: Ints = np.zeros(users, dtype=np.int64)  # in this episode

    def features(self, weights: Floats, fresh: Bools) -> Floats:
        """(U, N_MANNERS), each between 0 and 1."""
        batch = self._batch
        if (news := fresh | self._last.any(axis=0)).any():
            self._following[news] = batch.following(weights, news)
        self._last[:, fresh], self._given[fresh] = False, 0
        counts = (
            batch.situations.looks / MAX_LOOKS,
            batch.situations.visits / MAX_VISITS,
            np.minimum(self._given / _MANY_HINTS, 1),
        )
        return np.column_stack([batch.recall(weights), self._following, *self._last, *counts])

    def note(self, hints: Hints) -> None:
        self._last = np.array(hints) != NO_HINT
        self._given += self._last.any(axis=0)
