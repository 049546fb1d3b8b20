"""A posterior and a design, arranged for the sampler."""

import math
from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats, Ints, log, log_sum_exp
from crtool.core.parameters import HALF_LIFE, THETA
from crtool.inference.grid import Grid
from crtool.inference.hierarchical.convergence import STARTS
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.sampler import Chains, Curve
from crtool.inference.hierarchical.scales import BINS, Scale, bins, pooled_scales
from crtool.inference.hierarchical.surrogate import Surrogate
from crtool.inference.posterior import Posterior, interpolated, is_diffuse

# A group's centre has a N(0, 1) prior for the memory bound, and a wider one for the other parameters.
# Were an unusual group's lapse pulled toward the usual, its θ would take up the slack.
WIDER = 1.5
_CELLS = 2560  # units × chains: with fewer, NumPy's overhead for each call is most of the time
_FEWEST_CHAINS, _MOST_CHAINS = 16, 64
_TUNING = (2.0,) * 20 + (0.7,) * 20
_FINE_CELLS, _FINE_OTHER_CELLS = 300, 64
_DIFFUSE_CELLS = 40, 100
_TABLE_CELLS = 100_000_000
_BLOCK_CELLS = 500_000
_SCORE_CELLS = 4_000_000
_IMPOSSIBLE = -800.0  # its exponential is exactly 0, but unlike −∞ it can be subtracted from itself


@dataclass(frozen=True, eq=False)
class Draws:
    """Of scores. The last axis runs over the kept sweeps, and within each over the chains."""

    centres: Floats  # (parameters, groups, draws): with every predictor at its code of 0
    variances: Floats  # (parameters, groups, draws): of units about their prediction
    coefficients: Floats  # (parameters, K, draws): in the order of the design's predictors
    departures: Floats  # (parameters, k, groups, draws): each group's, from the first k coefficients
    chains: int
    visits: Ints  # (units, cells): how often each unit's score was in each watched cell
    scores: Floats  # (parameters, units, draws): of only some sweeps, in a large study

    def followed_by(self, later: "Draws") -> "Draws":
        """Every second sweep of two runs of one length, so that a longer run takes no more memory."""
        count = self.centres.shape[-1]
        kept = np.arange(2 * count).reshape(-1, self.chains)[1::2].ravel()
        names = "centres", "variances", "coefficients", "departures"
        centres, variances, coefficients, departures = (
            np.concatenate([getattr(self, name), getattr(later, name)], axis=-1)[..., kept] for name in names
        )
        scores = later.scores
        if scores.shape[-1] == count:
            scores = np.concatenate([self.scores, scores], axis=-1)[..., kept]
        visits = self.visits + later.visits
        return Draws(centres, variances, coefficients, departures, self.chains, visits, scores)


class Hierarchy:
    def __init__(self, posterior: Posterior, design: Design, rng: np.random.Generator) -> None:
        self.scales = pooled_scales(posterior)
        self._order = _canonical_order(posterior, design)
        units = posterior.of(design.unit_rows[self._order])
        self.likelihood = (
            GridLikelihoods(units.grid, units.log_likelihoods, self.scales)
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
            centre_widths(self.scales),
            design.unit_groups[self._order],
            np.concatenate([[0], (np.diff(people) != 0).cumsum()]),
            within[self._order],
            (between @ self._rotation)[self._order],
            int(np.clip(_CELLS // len(people), _FEWEST_CHAINS, _MOST_CHAINS)) // STARTS * STARTS,
            rng,
        )
        own = units.draw(STARTS, rng)
        starts = np.stack([scale.scores(own[scale.axis.name]) for scale in self.scales])
        self.chains.start_from(np.tile(starts, self.chains.count // STARTS))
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
        centres, variances, effects, departures, scores = [], [], [], [], []
        stride, places = min(-(-chains.scores.size * kept // _SCORE_CELLS), kept), np.argsort(self._order)
        for sweep in range(1, kept + 1):
            for _ in range(thinning):
                chains.sweep()
            if sweep % stride == 0:
                scores.append(chains.scores[:, places])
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
        spreads, kept_scores = (np.concatenate(part, axis=-1) for part in (variances, scores))
        return Draws(adjusted, spreads, coefficients, own, chains.count, visits, kept_scores)


def centre_widths(scales: list[Scale]) -> Floats:
    return np.array([1.0 if scale.axis.name in (THETA, HALF_LIFE) else WIDER for scale in scales])


def of_pooled(grid: Grid, log_likelihoods: Floats, scales: list[Scale]) -> Floats:
    """With an axis for the units and one for each scale. Any other parameter is summed out."""
    joint, names = log_likelihoods.reshape(-1, *grid.shape), [scale.axis.name for scale in scales]
    for place, axis in reversed(list(enumerate(grid.axes, 1))):
        if axis.name not in names:
            joint = log_sum_exp(np.moveaxis(joint, place, -1) + log(axis.masses))
    return joint


def _canonical_order(posterior: Posterior, design: Design) -> Ints:
    """By group and person, with people ranked by their data, so that the order of a table plays no part."""
    evidence = posterior.log_evidence[design.unit_rows]
    people = np.asarray(design.people)
    codes = [np.round(column, 6) for predictor in design.predictors for column in predictor.matrix.T]
    weights = np.sqrt(np.arange(len(codes)) + 2)
    fingerprints = np.bincount(people, evidence * (1 + np.dot(weights, codes) / 100))[people]
    return np.lexsort((*codes, people, np.round(fingerprints, 6), design.unit_groups))


class GridLikelihoods:
    """A grid's log-likelihoods, with continuous axes interpolated and what is not pooled summed out."""

    def __init__(self, grid: Grid, log_likelihoods: Floats, scales: list[Scale]) -> None:
        parts = _parts(scales, len(log_likelihoods), is_diffuse(grid, log_likelihoods))
        refined = [scale.axis.refined(count) for scale, count in zip(scales, parts, strict=True)]
        shape = [len(axis.values) for axis, _ in refined]
        table = np.empty((len(log_likelihoods), math.prod(shape)), dtype=np.float32)
        self.offsets = np.empty(len(table))  # what was taken from each unit's log-likelihood
        self.errors = np.zeros(len(table))
        block = max(1, _BLOCK_CELLS // max(table.shape[1], grid.size))
        for first in range(0, len(table), block):
            joint = of_pooled(grid, log_likelihoods[first : first + block], scales)
            # Less its peak, a log-likelihood keeps its precision in half the bits.
            peaks = self.offsets[first : first + block] = joint.reshape(len(joint), -1).max(axis=1)
            joint = (joint.T - peaks).T.astype(np.float32)
            table[first : first + block] = interpolated(joint, refined).reshape(len(joint), -1)
            if not np.isfinite(joint).all():
                np.nan_to_num(table[first : first + block], copy=False, neginf=_IMPOSSIBLE)
        self._table, self._starts = table.ravel(), np.arange(len(table))[:, None] * table.shape[1]
        self._places = [
            scale.cells(axis) * math.prod(shape[index + 1 :])
            for index, (scale, (axis, _)) in enumerate(zip(scales, refined, strict=True))
        ]

    def along(self, parameter: int, scores: Floats) -> Curve:
        rest = self._starts + sum(self._at(i, row) for i, row in enumerate(scores) if i != parameter)
        return lambda mine: self._table.take(rest + self._at(parameter, mine))

    def _at(self, parameter: int, scores: Floats) -> Ints:
        return self._places[parameter].take(bins(scores), mode="clip")


def _parts(scales: list[Scale], units: int, diffuse: bool) -> list[int]:
    """Into how many parts each axis's cells are cut: as finely as is useful, if the memory allows."""
    sizes = [len(scale.axis.values) for scale in scales]
    others, last = _DIFFUSE_CELLS if diffuse else (_FINE_OTHER_CELLS, _FINE_CELLS)
    wanted = [others] * (len(scales) - 1) + [last]
    parts = [-(-w // n) if s.axis.continuous else 1 for s, w, n in zip(scales, wanted, sizes, strict=True)]
    while max(parts) > 1 and units * math.prod(sizes) * math.prod(parts) > _TABLE_CELLS:
        parts[parts.index(max(parts))] -= 1
    return parts
