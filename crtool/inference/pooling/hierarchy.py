"""A posterior and a design, arranged for the sampler."""

from dataclasses import dataclass

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.sampler import Chains
from crtool.inference.pooling.scales import BINS, bins, pooled_scales
from crtool.inference.pooling.surrogate import Surrogate
from crtool.inference.pooling.table import Table
from crtool.inference.posterior import Posterior

# A group's centre has a N(0, 1) prior for the memory bound, and a wider one for the other parameters.
# Were an unusual group's lapse pulled toward the usual, its θ would take up the slack.
WIDER = 1.5
_CELLS = 2560  # units × chains: with fewer, NumPy's overhead for each call is most of the time
_FEWEST_CHAINS, _MOST_CHAINS = 16, 64
_TUNING = (2.0,) * 20 + (0.7,) * 20


@dataclass(frozen=True, eq=False)
class Draws:
    """Of scores. The last axis runs over the kept sweeps, and within each over the chains."""

    centres: Floats  # (parameters, groups, draws): with every predictor at its code of 0
    variances: Floats  # (parameters, groups, draws): of units about their prediction
    coefficients: Floats  # (parameters, K, draws): in the order of the design's predictors
    departures: Floats  # (parameters, k, groups, draws): each group's, from the first k coefficients
    chains: int
    visits: Ints  # (units, cells): how often each unit's score was in each watched cell

    def followed_by(self, later: "Draws") -> "Draws":
        """Every second sweep of two runs of one length, so that a longer run takes no more memory."""
        count = self.centres.shape[-1]
        kept = np.arange(2 * count).reshape(-1, self.chains)[1::2].ravel()
        names = "centres", "variances", "coefficients", "departures"
        centres, variances, coefficients, departures = (
            np.concatenate([getattr(self, name), getattr(later, name)], axis=-1)[..., kept] for name in names
        )
        return Draws(centres, variances, coefficients, departures, self.chains, self.visits + later.visits)


class Hierarchy:
    def __init__(self, posterior: Posterior, design: Design, rng: np.random.Generator) -> None:
        self.scales = pooled_scales(posterior)
        self._order = _canonical_order(posterior, design)
        units = posterior.of(design.unit_rows[self._order])
        self.likelihood = (
            Table(units.grid, units.log_likelihoods, self.scales)
            if units.grid
            else Surrogate(units, self.scales)
        )

        empty = np.zeros((len(self._order), 0))
        within, between = (
            np.hstack([empty, *(p.matrix for p in ps)]) for ps in (design.within, design.between)
        )
        # Centred in each group and made orthogonal, the covariates can be moved one at a time.
        self._group_averages = design.group_averages(between)
        between = between - self._group_averages[design.unit_groups]
        self._rotation = np.linalg.eigh(np.round(between.T @ between, 8))[1]
        people = np.asarray(design.people)[self._order]
        self.chains = Chains(
            self.likelihood,
            np.array([1.0 if scale.axis.name == posterior.space.lead else WIDER for scale in self.scales]),
            design.unit_groups[self._order],
            np.concatenate([[0], (np.diff(people) != 0).cumsum()]),
            within[self._order],
            (between @ self._rotation)[self._order],
            int(np.clip(_CELLS // len(people), _FEWEST_CHAINS, _MOST_CHAINS)),
            rng,
        )
        own = units.draw(self.chains.count, rng)
        self.chains.start_from(np.stack([scale.scores(own[scale.axis.name]) for scale in self.scales]))
        if isinstance(self.likelihood, Surrogate):
            self.tune()
            self.likelihood.focus(*self.chains.expectations())

    def tune(self) -> None:
        for tuning in _TUNING:
            self.chains.sweep(tuning=tuning)

    def sample(self, kept: int, thinning: int, watched: int = 0, cells: Ints | None = None) -> Draws:
        """`cells` gives the cell of each bin of the `watched` parameter."""
        chains, cells = self.chains, np.zeros(BINS, dtype=np.intp) if cells is None else cells
        visits = np.zeros((len(self._order), cells.max() + 1), dtype=np.int64)
        centres, variances, effects, departures = [], [], [], []
        for _ in range(kept):
            for _ in range(thinning):
                chains.sweep()
            centres.append(chains.means.values.copy())
            variances.append(
                chains.levels.spreads**2 + (chains.deviations.spreads**2 if chains.deviations else 0)
            )
            effects.append(np.hstack([centres[-1][:, :0], *(term.values for term in chains.effects)]))
            departures.append(np.array([term.values for term in chains.departures], dtype=np.float32))
            visited = cells.take(bins(chains.scores[watched]), mode="clip")
            np.add.at(visits.reshape(-1), self._order[:, None] * visits.shape[1] + visited, 1)
        coefficients = np.concatenate(effects, axis=-1).astype(float)
        between = coefficients[:, coefficients.shape[1] - len(self._rotation) :]
        between[:] = self._rotation @ between
        adjusted = np.concatenate(centres, axis=-1) - self._group_averages @ between
        own = np.concatenate(departures, axis=-1).reshape(-1, *adjusted.shape).swapaxes(0, 1)
        return Draws(adjusted, np.concatenate(variances, axis=-1), coefficients, own, chains.count, visits)


def _canonical_order(posterior: Posterior, design: Design) -> Ints:
    """By group and person, with people ranked by their data, so that the order of a table plays no part."""
    evidence = posterior.log_evidence[design.unit_rows]
    people = np.asarray(design.people)
    codes = [np.round(column, 6) for predictor in design.predictors for column in predictor.matrix.T]
    weights = np.sqrt(np.arange(len(codes)) + 2)
    fingerprints = np.bincount(people, evidence * (1 + np.dot(weights, codes) / 100))[people]
    return np.lexsort((*codes, people, np.round(fingerprints, 6), design.unit_groups))
