"""A mixture of Student's t distributions fitted to weighted points: the proposal of a sampler."""

import math
from dataclasses import dataclass

import numpy as np

from crtool.arrays import Floats, log_sum_exp, softmax

_FREEDOM = 7.0  # tails heavier than any posterior's under a probit, so that weights stay bounded
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Floats  # (components,)
    centres: Floats  # (components, dimensions)
    roots: Floats  # (components, dimensions, dimensions): Cholesky factors of the scales

    @classmethod
    def fit(
        cls, places: Floats, counts: Floats | None, components: int, rng: np.random.Generator
    ) -> "Mixture":
        """By expectation-maximisation. `counts` says how many independent points each place is worth."""
        counts, size = np.ones(len(places)) if counts is None else counts, places.shape[1]
        centre = counts @ places / counts.sum()
        spread = (counts * (places - centre).T) @ (places - centre) / counts.sum()
        spread += np.diag(1e-3 * spread.diagonal() + 1e-3 * places.var(axis=0) / len(places) + 1e-18)
        if components == 1:
            return cls(np.ones(1), centre[None], np.linalg.cholesky(spread)[None])
        seeds = places[rng.choice(len(places), components, p=counts / counts.sum())]
        mixture = cls(np.full(components, 1 / components), seeds, np.linalg.cholesky([spread] * components))
        for _ in range(_ROUNDS):
            # Each component also owns a few points' worth of the whole, so that none can collapse.
            owned, extra = softmax(mixture._joint(places).T).T * counts, size + 2
            totals = owned.sum(axis=1) + extra
            centres = (owned @ places + extra * centre) / totals[:, None]
            offsets = places - centres[:, None]
            scatter = (owned[..., None] * offsets).transpose(0, 2, 1) @ offsets + extra * spread
            mixture = cls(totals / totals.sum(), centres, np.linalg.cholesky(scatter / totals[:, None, None]))
        return mixture

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        which = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centres[which] + np.einsum("nij,nj->ni", self.roots[which], steps)

    def log_density(self, places: Floats) -> Floats:
        return log_sum_exp(self._joint(places), axis=0)

    def _joint(self, places: Floats) -> Floats:
        """(components, places)."""
        size = places.shape[1]
        distances = ((np.linalg.inv(self.roots) @ (places.T - self.centres[..., None])) ** 2).sum(axis=1)
        scale = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        scale -= size / 2 * math.log(_FREEDOM * math.pi)
        heights = scale + np.log(self.shares) - np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - (_FREEDOM + size) / 2 * np.log1p(distances / _FREEDOM)
