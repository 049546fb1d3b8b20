"""The inner half of the filter without sampling, for tasks whose sightings all tell one fact.

There the belief is informed if any telling sighting is held and blank if none is (see `one_fact`), so
the mixture has two components. Under `retrieval` the chance of blank is θ to the number of sightings.

Where items are lost for good, the filter tracks the *oldest* item still held. Every older one is lost.
No action has said anything of the newer ones, since the oldest was held for all of their lives, so they
survive by their prior odds. Unlike a count of the survivors, this stays exact when survival depends on
age, and when a hint restores one particular item: that item leaves the queue and joins it again.
"""

from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from crtool.arrays import Floats, Ints, widened
from crtool.errors import NotExactError
from crtool.models.solved.filter import Filter, Mixture
from crtool.models.solved.personas import Personas
from crtool.tasks.task import Task
from crtool.user.memory import NOT_INDEPENDENT, FadingMemory, Memory, fading, is_independent, keep_chances
from crtool.user.one_fact import MANY_FACTS

INFORMED, BLANK = 0, 1


def exact_filter(task: Task, memory: Memory, personas: Personas, users: int, threshold: float) -> Filter:
    check_exact(memory)
    if (loses := fading(memory)) is None:
        return _RetrievalFilter(task, personas, users, threshold)
    return _FadingFilter(task, loses, personas, users, threshold)


def check_exact(memory: Memory) -> None:
    if not is_independent(memory):
        raise _refusal(NOT_INDEPENDENT)


def _refusal(reason: str) -> NotExactError:
    return NotExactError(f"inference=exact cannot be used: {reason}. Use inference=npf.")


class _TwoBeliefFilter(Filter):
    def __init__(self, task: Task, personas: Personas, users: int, threshold: float) -> None:
        super().__init__(task, personas, users, threshold)
        self._shares: Floats = np.zeros((users, 2, personas.size))
        self._counts = np.zeros(users, dtype=np.int64)  # telling sightings in this episode

    @abstractmethod
    def _forget(self, sighted: Ints) -> None:
        """Add a telling sighting for these users, and let the memory process act for all."""

    @abstractmethod
    def _hold(self, users: Ints, steps: Ints) -> None:
        """Restore these telling sightings."""

    def _advance(self) -> None:
        histories = self.histories
        if not histories.one_fact.all():
            raise _refusal(MANY_FACTS)
        self._counts[histories.fresh] = 0
        self._shares[histories.fresh] = [[0.0], [1.0]]
        self._forget(np.flatnonzero(histories.telling[histories.users, histories.now]))

    def _restore(self, users: Ints, steps: Ints) -> None:
        telling = self.histories.telling[users, steps]
        self._hold(users[telling], steps[telling])
        self._shares[users[telling]] = [[1.0], [0.0]]

    def _mixture(self) -> Mixture:
        return Mixture(
            np.stack([self.histories.informed, self.histories.blank], axis=1)[:, :, None], self._shares
        )

    def _reweight(self, weights: Floats) -> None:
        self._shares = weights


class _RetrievalFilter(_TwoBeliefFilter):
    def _forget(self, sighted: Ints) -> None:
        self._counts[sighted] += 1
        counts, inverse = np.unique(self._counts, return_inverse=True)
        self._shares[:, BLANK] = (self.personas.thetas ** counts[:, None])[inverse]
        self._shares[:, INFORMED] = 1 - self._shares[:, BLANK]

    def _hold(self, users: Ints, steps: Ints) -> None:
        """Nothing is lost for good, so a hint changes only this step."""


class _FadingFilter(_TwoBeliefFilter):
    def __init__(
        self, task: Task, memory: FadingMemory, personas: Personas, users: int, threshold: float
    ) -> None:
        super().__init__(task, personas, users, threshold)
        thetas = personas.cycle
        keep = keep_chances(memory, np.arange(task.step_limit)[:, None], thetas[None])
        self._keep = np.broadcast_to(keep, (task.step_limit, len(thetas)))
        self._by_theta = (personas.size // len(thetas), len(thetas))
        # By place in the queue, and then by user:
        self._born = np.zeros((1, users), dtype=np.int64)  # the item's step
        self._prior = np.zeros((1, users, 1, len(thetas)))  # its chance of being held, given no actions
        self._oldest = np.zeros((1, users, *self._by_theta))  # its chance of being the oldest one held

    def _forget(self, sighted: Ints) -> None:
        now = self.histories.now
        self._join(sighted, now[sighted])
        self._thin(np.flatnonzero(self._counts), lambda users, born: self._keep[now[users] - born])

    def _hold(self, users: Ints, steps: Ints) -> None:
        hinted = np.zeros_like(self._counts)
        hinted[users] = steps
        self._thin(users, lambda users, born: (born != hinted[users])[:, None] * 1.0)
        self._join(users, steps)

    def _join(self, users: Ints, steps: Ints) -> None:
        """Queue an item that is surely held. It is the oldest exactly where nothing was held."""
        places = self._counts[users]
        self._counts[users] += 1
        self._born, self._prior, self._oldest = (
            widened(array, int(self._counts.max())) for array in (self._born, self._prior, self._oldest)
        )
        self._born[places, users], self._prior[places, users] = steps, 1.0
        self._oldest[places, users] = self._shares[users, BLANK].reshape(len(users), *self._by_theta)
        self._shares[users] = [[1.0], [0.0]]

    def _thin(self, users: Ints, keep_of: Callable[[Ints, Ints], Floats]) -> None:
        """Keep each item with its own chance. The mass of a lost one passes to the next that is held."""
        users = users[np.argsort(-self._counts[users])]  # so that those with a long queue are a prefix
        counts = self._counts[users]
        places, ranks = np.nonzero(np.arange(counts.max(initial=0))[:, None] < counts)
        items = (places, users[ranks])
        keep = keep_of(items[1], self._born[items])[:, None]
        self._prior[items] = prior = self._prior[items] * keep
        lose, gone, oldest = 1 - keep, 1 - prior, self._oldest[items]
        passing, held = np.zeros((2, len(users), *self._by_theta))
        for first, last in pairwise([0, *np.bincount(places).cumsum().tolist()]):  # a place at a time
            mass, arriving = oldest[first:last], passing[: last - first]
            lost = mass * lose[first:last]
            mass *= keep[first:last]
            mass += arriving * prior[first:last]
            held[: last - first] += mass
            arriving *= gone[first:last]
            arriving += lost
        self._oldest[items] = oldest
        self._shares[users, INFORMED] = held.reshape(len(users), self._shares.shape[2])
        self._shares[users, BLANK] += passing.reshape(len(users), self._shares.shape[2])

    def _reweight(self, weights: Floats) -> None:
        before = np.where(self._shares[:, INFORMED] > 1e-300, self._shares[:, INFORMED], 1e-300)  # no 0/0
        ratios = (weights[:, INFORMED] / before).reshape(-1, *self._by_theta)
        places, users = np.nonzero(np.arange(self._counts.max())[:, None] < self._counts)
        self._oldest[places, users] *= ratios[users]
        self._shares = weights
