"""The exact filter for memories that lose items for good.

It tracks the *oldest* item still held. Every older one is lost. No action has said anything of the newer
ones, since the oldest was held for all of their lives, so they survive by their prior odds. Unlike a count
of the survivors, this stays exact when survival depends on age, and when a hint restores one particular
item: that item leaves the queue and joins it again.
"""

from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, widened
from crtool.core.compiled import compiled, pass_on
from crtool.core.memory import FadingMemory, keep_table
from crtool.core.parameters import THETA
from crtool.finite.task import Task
from crtool.paradigms.pomdp.solved.filter import INFORMED, UNINFORMED, TwoBeliefFilter, UserTypes


class FadingFilter(TwoBeliefFilter):
    def __init__(
        self, task: Task, memory: FadingMemory, user_types: UserTypes, users: int, threshold: float
    ) -> None:
        super().__init__(task, user_types, users, threshold)
        thetas = user_types.cycle
        self._keep = keep_table(memory, {THETA: thetas}, task.step_limit)
        places = (np.zeros((users, 1, width)) for width in (len(thetas), user_types.size))
        self._queues = Queues(self._counts, np.zeros((users, 1), dtype=np.int64), *places)

    def _forget(self, sighted: Bools) -> None:
        if (length := int(self._counts.max()) + 1) > self._queues.born.shape[1]:
            wider = (widened(array, length, axis=1) for array in self._queues[1:])
            self._queues = Queues(self._counts, *wider)
        forget(self._queues, self._shares, self.histories.now, sighted, self._keep)

    def wait(self, steps: int) -> None:
        for now in self.histories.waited(steps):
            forget(self._queues, self._shares, now, np.zeros(len(now), dtype=bool), self._keep)

    def _hold(self, users: Ints, steps: Ints) -> None:
        hold(self._queues, self._shares, users, steps.astype(np.int64))

    def _reweight(self, weights: Floats) -> None:
        before = np.maximum(self._shares[:, INFORMED], 1e-300)  # no 0/0
        rescale(self._queues, weights[:, INFORMED] / before)
        self._shares = weights


class Queues(NamedTuple):
    """U users, Q places, and H hypotheses, among which the same Θ values of θ come round again and again."""

    counts: Ints  # (U,): the places in use
    born: Ints  # (U, Q): the item's step
    prior: Floats  # (U, Q, Θ): its chance of being held, given no actions
    oldest: Floats  # (U, Q, H): its chance of being the oldest one held


@compiled
def forget(queues: Queues, shares: Floats, now: Ints, sighted: Bools, keep: Floats) -> None:
    """Queue the new sightings, and keep each item with the (ages, Θ) chance for its age."""
    passing = np.empty(shares.shape[2])
    for user in range(len(now)):
        if sighted[user]:
            _join(queues, shares, user, now[user])
        passing.fill(0)
        shares[user, INFORMED].fill(0)
        for place in range(queues.counts[user]):
            _thin(queues, user, place, keep[now[user] - queues.born[user, place]], passing)
            for point in range(len(passing)):
                shares[user, INFORMED, point] += queues.oldest[user, place, point]
        for point in range(len(passing)):
            shares[user, UNINFORMED, point] += passing[point]


@compiled
def hold(queues: Queues, shares: Floats, users: Ints, steps: Ints) -> None:
    """Each user's item of that step leaves the queue, and joins it again."""
    passing, keep = np.empty(shares.shape[2]), np.empty(queues.prior.shape[2])
    for index, user in enumerate(users):
        passing.fill(0)
        kept = 0
        for place in range(queues.counts[user]):
            stays = queues.born[user, place] != steps[index]
            keep.fill(stays)
            _thin(queues, user, place, keep, passing)
            queues.born[user, kept] = queues.born[user, place]
            for theta in range(len(keep)):
                queues.prior[user, kept, theta] = queues.prior[user, place, theta]
            for point in range(len(passing)):
                queues.oldest[user, kept, point] = queues.oldest[user, place, point]
            kept += stays
        for point in range(len(passing)):
            shares[user, UNINFORMED, point] += passing[point]
        queues.counts[user] = kept
        _join(queues, shares, user, steps[index])


@compiled
def rescale(queues: Queues, ratios: Floats) -> None:
    """An action says the same of whichever item is the oldest."""
    for user in range(len(ratios)):
        for place in range(queues.counts[user]):
            for point in range(ratios.shape[1]):
                queues.oldest[user, place, point] *= ratios[user, point]


@compiled
def _join(queues: Queues, shares: Floats, user: int, step: int) -> None:
    """Queue an item that is surely held. It is the oldest exactly where nothing was held."""
    place = queues.counts[user]
    queues.counts[user], queues.born[user, place] = place + 1, step
    queues.prior[user, place].fill(1)
    for point in range(shares.shape[2]):
        queues.oldest[user, place, point] = shares[user, UNINFORMED, point]
        shares[user, INFORMED, point], shares[user, UNINFORMED, point] = 1, 0


@compiled
def _thin(queues: Queues, user: int, place: int, keep: Floats, passing: Floats) -> None:
    """Keep an item with these chances. The mass of a lost one is `passing` to the next that is held."""
    prior, oldest = queues.prior[user, place], queues.oldest[user, place]
    for theta in range(len(keep)):
        prior[theta] *= keep[theta]
    for first in range(0, len(oldest), len(keep)):
        for theta in range(len(keep)):
            at = first + theta
            oldest[at], passing[at] = pass_on(oldest[at], passing[at], keep[theta], prior[theta])
