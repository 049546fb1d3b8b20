"""An assistant for people: it follows them with the habit model, and trains on scripted players."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crtool.assistance.problem import Cast
from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.memory import Memory
from crtool.core.parameters import THETA
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task
from crtool.inference.grid import Grid
from crtool.inference.methods import Method
from crtool.paradigms.pomdp.habit.model import HabitBatch, HabitModel
from crtool.paradigms.pomdp.habit.priors import FEW_STYLES
from crtool.paradigms.pomdp.habit.questions import MAX_LOOKS, MAX_VISITS
from crtool.paradigms.pomdp.scripted import FAMILIAR, HELD_OUT, ScriptedPlayers

_MANY_HINTS = 3


class KindBank(tuple[str, ...]):
    def players(self, task: Task, memory: Memory, cast: Cast, rng: np.random.Generator) -> ScriptedPlayers:
        return ScriptedPlayers(task, memory, cast.thetas, [self[member] for member in cast.members], rng)

    def replace(self, players: ScriptedPlayers, which: Bools, cast: Cast) -> None:
        players.replace(which, [self[member] for member in cast.members], cast.seeds)


def bank_of(kinds: Iterable[str], n_thetas: int) -> KindBank:
    """Each kind, once for each θ."""
    return KindBank(kind for kind in kinds for _ in range(n_thetas))


@dataclass(frozen=True, eq=False)
class People:
    """What takes the place of `Hypotheses`. The grid has only θ."""

    grid: Grid

    @classmethod
    def on(cls, listed: Grid) -> "People":
        return cls(Grid((listed[THETA],)))

    @property
    def policies(self) -> KindBank:
        """Those who skip the cue count four times: only from them can action hints be learned."""
        return bank_of([*FAMILIAR, *["skipper"] * 3], self.grid.size)

    @property
    def unseen(self) -> KindBank:
        return bank_of(HELD_OUT, self.grid.size)

    def watch_habits(self, batch: HabitBatch, users: int) -> "HabitFeatures":
        return HabitFeatures(batch, users)

    def model(self, task: Task, memory: Memory, method: Method | None, threshold: float) -> HabitModel:
        """A few episodes cannot tell many styles apart, and training is far quicker with few."""
        return HabitModel(task, memory, FEW_STYLES)


class HabitFeatures:
    """What the assistant is told of people, beyond what it is told of the paper's users."""

    def __init__(self, batch: HabitBatch, users: int) -> None:
        self._batch = batch
        self._last = np.zeros((2, users), dtype=bool)  # each kind of hint, at the last step
        self._following = np.zeros((users, 2))
        self._given: Ints = np.zeros(users, dtype=np.int64)  # in this episode

    def features(self, weights: Floats, fresh: Bools) -> Floats:
        """(U, N_HABIT_FEATURES), each between 0 and 1."""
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
