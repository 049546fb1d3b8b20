"""Mixtures fitted to weighted points: Student's t as a sampler's proposal, and normals as a surrogate."""

import math
from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp, softmax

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
        start = cls(np.full(components, 1 / components), seeds, np.linalg.cholesky([spread] * components))
        # Each component also owns a few points' worth of the whole, so that none can collapse.
        belongs, extra = softmax(start._joint(places).T).T, size + 2
        shares, centres, scales = expectation_maximisation(
            places, counts, belongs, spread, rounds=_ROUNDS, pull=extra, anchor=extra, freedom=_FREEDOM
        )
        return cls(shares / shares.sum(), centres, np.linalg.cholesky(scales))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        which = rng.choice(len(self.shares), count, p=self.shares)
        steps = rng.standard_normal((count, self.centres.shape[1]))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centres[which] + np.einsum("nij,nj->ni", self.roots[which], steps)

    def log_density(self, places: Floats) -> Floats:
        return log_sum_exp(self._joint(places), axis=0)

    def _joint(self, places: Floats) -> Floats:
        size = places.shape[1]
        scale = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        scale -= size / 2 * math.log(_FREEDOM * math.pi)
        return scale + _log_kernels(places, self.shares, self.centres, self.roots, _FREEDOM)


def expectation_maximisation(
    points: Floats,
    weights: Floats,
    belongs: Floats,
    overall: Floats,
    *,
    rounds: int,
    pull: float,
    anchor: float = 1e-12,
    freedom: float = math.inf,
) -> tuple[Floats, Floats, Floats]:
    """Each component's weight, centre and scale, from (components, points) responsibilities.

    Scales are drawn toward the `overall` one with the weight `pull`, and centres toward the overall centre
    with the weight `anchor`. With infinite degrees of `freedom` the components are normal.
    """
    centre = weights @ points / weights.sum()
    for left in reversed(range(rounds)):
        masses = belongs * weights
        shares = masses.sum(axis=1) + anchor
        centres = (masses @ points + anchor * centre) / shares[:, None]
        gaps = points.T - centres[:, :, None]
        scatter = (gaps * masses[:, None]) @ gaps.transpose(0, 2, 1) + pull * overall
        scales = scatter / (masses.sum(axis=1) + pull)[:, None, None]
        if left:
            belongs = softmax(_log_kernels(points, shares, centres, np.linalg.cholesky(scales), freedom).T).T
    return shares, centres, scales


def _log_kernels(points: Floats, shares: Floats, centres: Floats, roots: Floats, freedom: float) -> Floats:
    """(components, points): the log of each share times its density, up to one constant."""
    distances = ((np.linalg.inv(roots) @ (points.T - centres[..., None])) ** 2).sum(axis=1)
    if freedom < math.inf:
        distances = (freedom + points.shape[1]) * np.log1p(distances / freedom)
    return (np.log(shares) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1))[:, None] - distances / 2
