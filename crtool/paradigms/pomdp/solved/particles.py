"""The inner half of Algorithm 1: under each hypothesis, particles that are copies of the user's memory."""

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, systematic_resample
from crtool.core.memory import Memory, fading, keep_chances
from crtool.core.parameters import THETA
from crtool.finite.recollections import Recollections
from crtool.finite.task import Task
from crtool.inference.methods import Particles
from crtool.paradigms.pomdp.solved.filter import BeliefMixture, Filter, UserTypes


class ParticleFilter(Filter):
    def __init__(
        self,
        task: Task,
        memory: Memory,
        user_types: UserTypes,
        users: int,
        threshold: float,
        rng: np.random.Generator,
        method: Particles,
    ) -> None:
        super().__init__(task, user_types, users, threshold)
        self._rng, self._resample, particles = rng, method.resample, method.particles
        self._inner = np.full((users, particles, user_types.size), 1 / particles)
        self._sizes = np.full((users, user_types.size), float(particles))
        self._thetas = np.tile(user_types.thetas, particles)[None]
        self._particles = Recollections(self.histories, memory, copies=self._inner[0].size)

    def effective_sizes(self, weights: Floats) -> Floats:
        return (self._sizes * weights).sum(axis=1)

    def wait(self, steps: int) -> None:
        for waited in range(1, steps + 1):
            self._forget(waited)

    def _advance(self) -> None:
        self._inner[self.histories.fresh] = 1 / self._inner.shape[1]
        self._sizes[self.histories.fresh] = self._inner.shape[1]
        self._forget(0)

    def _forget(self, waited: int) -> None:
        if self._resample and not waited:
            self._select(self._sizes < self._inner.shape[1] / 2)
        self._particles.advance({THETA: self._thetas}, [self._rng], waited)

    def _restore(self, users: Ints, steps: Ints) -> None:
        self._particles.restore(users, steps)

    def _mixture(self) -> BeliefMixture:
        return BeliefMixture(self._particles.beliefs.reshape(self._inner.shape), self._inner)

    def _reweight(self, weights: Floats) -> None:
        self._inner = weights
        self._sizes = 1 / np.einsum("ujh,ujh->uh", weights, weights)

    def _select(self, thinned: Bools, first: int = 0) -> None:
        """Resample under these hypotheses, into particles from the `first` on. The rest get no weight."""
        if not thinned.any():
            return
        _, particles, size = self._inner.shape
        users, under = np.nonzero(thinned)
        weights = self._inner[users, :, under]
        totals = weights.sum(axis=1, keepdims=True)
        chosen = systematic_resample(weights, self._rng.random(len(users)), particles - first)
        copies = np.arange(first, particles) * size + under[:, None]
        self._particles.select(users, copies, chosen * size + under[:, None])
        self._inner[users, :first, under] = 0
        self._inner[users, first:, under] = totals / (particles - first)


class RaoBlackwellisedFilter(ParticleFilter):
    """For a memory that loses sightings independently. The first particle has lost them all.

    Its weight is computed, and the others sample only memories that hold something. To lose everything at
    once is too rare for a sample to follow, and yet it may be all that explains an action.
    """

    def _forget(self, waited: int) -> None:
        shape, empties = self._inner.shape, self._chances_of_emptying(waited)
        empty = (self._inner * empties).sum(axis=1).clip(max=1)
        self._inner = weights = self._inner * (empties < 1)
        totals, squares = weights.sum(axis=1), np.einsum("ujh,ujh->uh", weights, weights)
        self._select((totals**2 < squares * shape[1] / 2) | (weights[:, 0] > 0), first=1)
        self._particles.advance({THETA: self._thetas}, [self._rng], waited, emptied=shape[2])
        weights *= self._particles.holds_any().reshape(shape)
        totals = weights.sum(axis=1)
        weights *= np.divide(1 - empty, totals, out=np.zeros_like(totals), where=totals > 0)[:, None]
        weights[:, 0] = np.where(totals > 0, empty, 1.0)

    def _chances_of_emptying(self, waited: int) -> Floats:
        """(U, J, H): that a particle holds nothing after this step."""
        (seen, held, ages), thetas = self._particles.at_risk(waited), self.user_types.thetas
        chances = np.ones(self._inner.shape)
        if len(ages):
            losses: Floats = np.broadcast_to(thetas, (len(ages), 1, len(thetas)))
            if (loses := fading(self._particles.memory)) is not None:
                keeps = np.broadcast_to(keep_chances(loses, ages, thetas[None]), (len(ages), len(thetas)))
                losses = 1 - keeps[:, None] * (held != seen.faded).reshape(len(ages), -1, len(thetas))
            starts = np.flatnonzero(np.diff(seen.users, prepend=-1))
            chances[seen.users[starts]] = np.multiply.reduceat(losses, starts)
        return chances

    def _reweight(self, weights: Floats) -> None:
        self._inner = weights
        squares = np.einsum("ujh,ujh->uh", weights[:, 1:], weights[:, 1:])  # the first has no sampling error
        self._sizes = 1 / squares.clip(min=1 / weights.shape[1])
