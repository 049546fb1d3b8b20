"""The inner half of Algorithm 1: under each hypothesis, particles that are copies of the user's memory."""

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, systematic_resample
from crtool.core.memory import Memory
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
            self._particles.advance({THETA: self._thetas}, [self._rng], waited)

    def _advance(self) -> None:
        particles = self._inner.shape[1]
        self._inner[self.histories.fresh] = 1 / particles
        if self._resample:
            self._select((self._sizes < particles / 2) & ~self.histories.fresh[:, None])
        self._particles.advance({THETA: self._thetas}, [self._rng])

    def _restore(self, users: Ints, steps: Ints) -> None:
        self._particles.restore(users, steps)

    def _mixture(self) -> BeliefMixture:
        return BeliefMixture(self._particles.beliefs.reshape(self._inner.shape), self._inner)

    def _reweight(self, weights: Floats) -> None:
        self._inner = weights
        self._sizes = 1 / np.einsum("ujh,ujh->uh", weights, weights)

    def _select(self, thinned: Bools) -> None:
        if not thinned.any():
            return
        _, particles, size = self._inner.shape
        users, under = np.nonzero(thinned)
        chosen = systematic_resample(self._inner[users, :, under], self._rng.random(len(users)))
        first_copies = under[:, None]
        self._particles.select(
            users, np.arange(particles) * size + first_copies, chosen * size + first_copies
        )
        self._inner[users, :, under] = 1 / particles
