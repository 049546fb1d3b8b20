"""A user who picks uniformly: the baseline of every comparison. It has no parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.arrays import Floats
from crtool.data.logs import NO_HINT, Log, Move
from crtool.models.model import Batch, Model, Points


@dataclass(frozen=True)
class ChanceModel(Model[Log]):
    options: int

    @property
    def method(self) -> str:
        return "exact"

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        return _Guessers(self.options)


@dataclass(frozen=True)
class _Guessers(Batch):
    options: int

    def see(self, shown: Any) -> None:
        """It makes no difference."""

    def predict(self, weights: Floats) -> Floats:
        return np.full((len(weights), self.options), 1 / self.options)

    def condition(self, answered: Any) -> Floats:
        chances = np.full(len(answered.scored), 1 / self.options)
        if isinstance(answered, Move):  # as unsure as can be, they take every action hint
            hinted = answered.action_hints != NO_HINT
            chances = np.where(hinted, answered.actions == answered.action_hints, chances)
        return np.where(answered.scored, chances, 1.0)[:, None]
