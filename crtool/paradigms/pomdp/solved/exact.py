"""The inner half of the filter without sampling, for tasks whose sightings all tell one fact.

There the belief is informed if any telling sighting is held and blank if none is (see `one_fact`), so
the mixture has two components. Under `retrieval` the chance of blank is θ to the number of sightings.
"""

from abc import abstractmethod

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import NotExactError
from crtool.finite.one_fact import MANY_FACTS
from crtool.finite.task import Task
from crtool.paradigms.pomdp.solved.filter import BeliefMixture, Filter, UserTypes

INFORMED, UNINFORMED = 0, 1


def not_exact(reason: str) -> NotExactError:
    return NotExactError(f"inference=exact cannot be used: {reason}. Use inference=npf.")


class TwoBeliefFilter(Filter):
    def __init__(self, task: Task, user_types: UserTypes, users: int, threshold: float) -> None:
        super().__init__(task, user_types, users, threshold)
        self._shares: Floats = np.zeros((users, 2, user_types.size))
        self._counts = np.zeros(users, dtype=np.int64)  # telling sightings in this episode

    @abstractmethod
    def _forget(self, sighted: Bools) -> None:
        """Add a telling sighting for these users, and let the memory process act for all."""

    @abstractmethod
    def _hold(self, users: Ints, steps: Ints) -> None:
        """Restore these telling sightings."""

    def _advance(self) -> None:
        histories = self.histories
        if not histories.one_fact.all():
            raise not_exact(MANY_FACTS)
        self._counts[histories.fresh] = 0
        self._shares[histories.fresh] = [[0.0], [1.0]]
        self._forget(histories.telling[histories.users, histories.now])

    def _restore(self, users: Ints, steps: Ints) -> None:
        telling = self.histories.telling[users, steps]
        self._hold(users[telling], steps[telling])
        self._shares[users[telling]] = [[1.0], [0.0]]

    def _mixture(self) -> BeliefMixture:
        return BeliefMixture(
            np.stack([self.histories.informed, self.histories.uninformed], axis=1)[:, :, None], self._shares
        )

    def _reweight(self, weights: Floats) -> None:
        self._shares = weights


class RetrievalFilter(TwoBeliefFilter):
    def _forget(self, sighted: Bools) -> None:
        self._counts += sighted
        counts, inverse = np.unique(self._counts, return_inverse=True)
        self._shares[:, UNINFORMED] = (self.user_types.thetas ** counts[:, None])[inverse]
        self._shares[:, INFORMED] = 1 - self._shares[:, UNINFORMED]

    def _hold(self, users: Ints, steps: Ints) -> None:
        """Nothing is lost for good, so a hint changes only this step."""
