"""The inner half of Algorithm 1: under each hypothesis, particles that are copies of the user's memory."""

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.models.solved.filter import Filter, Mixture
from crtool.models.solved.personas import Personas
from crtool.tasks.task import Task
from crtool.user.memory import Memory
from crtool.user.recollections import Recollections


class ParticleFilter(Filter):
    def __init__(
        self,
        task: Task,
        memory: Memory,
        personas: Personas,
        users: int,
        threshold: float,
        rng: np.random.Generator,
        particles: int,
        resample: bool = True,
    ) -> None:
        """With `resample`, particles are resampled when their effective size halves. The paper never does."""
        super().__init__(task, personas, users, threshold)
        self._rng = rng
        self._resample = resample
        self._inner = np.full((users, particles, personas.size), 1 / particles)
        self._sizes = np.full((users, personas.size), float(particles))
        self._thetas = np.tile(personas.thetas, particles)[None]
        self._particles = Recollections(self.histories, memory, copies=self._inner[0].size)

    def effective_sizes(self, weights: Floats) -> Floats:
        return (self._sizes * weights).sum(axis=1)

    def _advance(self) -> None:
        particles = self._inner.shape[1]
        self._inner[self.histories.fresh] = 1 / particles
        if self._resample:
            self._select((self._sizes < particles / 2) & ~self.histories.fresh[:, None])
        self._particles.advance(self._thetas, [self._rng])

    def _restore(self, users: Ints, steps: Ints) -> None:
        self._particles.restore(users, steps)

    def _mixture(self) -> Mixture:
        return Mixture(self._particles.beliefs.reshape(self._inner.shape), self._inner)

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


def systematic_resample(weights: Floats, uniforms: Floats) -> Ints:
    """For each row of (n, J) weights, J ancestors picked by one evenly spaced comb."""
    rows, count = weights.shape
    cumulative = weights.cumsum(axis=1)
    teeth_below = np.ceil(cumulative / cumulative[:, -1:] * count - uniforms[:, None]).astype(np.int64)
    offspring = teeth_below.copy()
    offspring[:, 1:] -= teeth_below[:, :-1]
    return (np.arange(rows * count) % count).repeat(offspring.ravel()).reshape(rows, count)
