"""Posteriors for a set of participants: weighted named points, with the joint likelihood kept."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crtool.arrays import Floats, Ints, log, log_sum_exp, softmax
from crtool.inference.grid import Axis, Grid
from crtool.inference.marginal import INTERVAL, Marginal
from crtool.inference.space import HALF_LIFE, THETA, Parameter, Space
from crtool.models.model import Points

SHOWN_CELLS = 50  # in the histogram of a sample
_FINE_CELLS = 400  # to which the memory bound's axis is interpolated
_FINE_OTHER_CELLS = 64
_BLOCK_CELLS = 500_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """`log_prior` + `log_likelihoods` are log-weights that sum to each participant's evidence.

    On a grid, everyone shares the H points. In a sample each has their own, and the arrays have a row each.
    Arrays by row follow the log that was fitted, and are there only if the fit followed it row by row.
    """

    space: Space
    participants: tuple[str, ...]
    points: Points  # (1 or participants, H)
    log_prior: Floats  # (1 or participants, H)
    log_likelihoods: Floats  # (participants, H)
    grid: Grid | None = None
    warnings: tuple[tuple[str, ...], ...] = ()  # the engine's own, for each participant, if it has any
    peaks: Floats | None = None  # (participants,): the highest log-likelihood, if it was searched for
    history: Floats | None = None  # (rows, Θ): the posterior after each response
    log_predictive: Floats | None = None  # (rows,): each response's log-probability before it was seen
    smallest_sizes: Floats | None = None  # (participants,): the fewest particles ever in effect
    beliefs: Floats | None = None  # (rows, S): the estimate of the biased belief behind each action
    predictions: Floats | None = None  # (rows, A): the chance of each response, before it was seen

    @classmethod
    def on_grid(cls, grid: Grid, participants: tuple[str, ...], log_likelihoods: Floats) -> "Posterior":
        return cls(
            space=grid.space,
            participants=participants,
            points={name: values[None] for name, values in grid.points.items()},
            log_prior=grid.log_prior[None],
            log_likelihoods=log_likelihoods,
            grid=grid,
        )

    def of(self, people: Ints) -> "Posterior":
        """Of some participants, without the arrays by row."""

        def theirs(values: Floats) -> Floats:
            return values if self.grid else np.broadcast_to(values, self.log_likelihoods.shape)[people]

        return Posterior(
            space=self.space,
            participants=tuple(self.participants[person] for person in people),
            points={name: theirs(values) for name, values in self.points.items()},
            log_prior=theirs(self.log_prior),
            log_likelihoods=self.log_likelihoods[people],
            grid=self.grid,
        )

    @cached_property
    def weights(self) -> Floats:
        """(participants, H)."""
        return softmax(self.log_likelihoods + self.log_prior)

    @cached_property
    def log_evidence(self) -> Floats:
        return log_sum_exp(self.log_likelihoods + self.log_prior)

    @property
    def max_log_likelihood(self) -> Floats:
        return self.log_likelihoods.max(axis=1) if self.peaks is None else self.peaks

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        """Of each parameter, and of θ where it is fixed or derived."""
        if self.grid is not None:
            return _grid_marginals(self.grid, self.log_likelihoods)
        ones = np.ones((len(self.participants), 1))
        fixed = {name: Marginal.of(np.array([value]), ones) for name, value in self.space.fixed.items()}
        return fixed | {p.name: _sampled(p, self.points[p.name], self.weights) for p in self.space.parameters}

    @property
    def thetas(self) -> Floats:
        return self.marginals[THETA].values

    @property
    def probabilities(self) -> Floats:
        """(participants, Θ): the final posterior over θ."""
        return self.marginals[THETA].probabilities

    @property
    def mean(self) -> Floats:
        return self.marginals[THETA].mean

    @property
    def map(self) -> Floats:
        return self.marginals[THETA].mode

    @property
    def interval(self) -> Floats:
        """(participants, 2): the central 90% interval."""
        return self.marginals[THETA].interval

    def draw(self, each: int, rng: np.random.Generator) -> dict[str, Floats]:
        """(participants, each) points."""
        cumulative = self.weights.cumsum(axis=1)
        chosen = np.array([np.searchsorted(row, rng.random(each) * row[-1], "right") for row in cumulative])
        return {name: np.take_along_axis(values, chosen, axis=1) for name, values in self.points.items()}


def _grid_marginals(grid: Grid, log_likelihoods: Floats) -> dict[str, Marginal]:
    """A continuous axis is summarised on finer cells, so that a sharp posterior does not show the grid."""
    wanted = [_FINE_OTHER_CELLS] * (len(grid.axes) - 1) + [_FINE_CELLS]
    refined = [
        axis.refined(-(-cells // len(axis.values))) for axis, cells in zip(grid.axes, wanted, strict=True)
    ]
    fine = [axis for axis, _ in refined]
    masses: list[list[Floats]] = [[] for _ in fine]
    block = max(1, _BLOCK_CELLS // int(np.prod([len(axis.values) for axis in fine])))
    for first in range(0, len(log_likelihoods), block):
        joint = log_likelihoods[first : first + block].reshape(-1, *grid.shape)
        for place, (axis, matrix) in enumerate(refined, start=1):
            along = np.moveaxis(joint, place, -1)
            along = interpolated(along, matrix) if axis.continuous else along
            joint = np.moveaxis(along + log(axis.masses), -1, place)
        others = range(1, joint.ndim)
        joint = np.exp(joint - joint.max(axis=tuple(others), keepdims=True))
        for place, mine in enumerate(masses, start=1):
            summed = joint.sum(axis=tuple(other for other in others if other != place))
            mine.append(summed / summed.sum(axis=1, keepdims=True))

    marginals = {}
    for axis, finer, parts in zip(grid.axes, fine, masses, strict=True):
        probabilities = np.concatenate(parts)
        shown = probabilities.reshape(len(probabilities), len(axis.values), -1).sum(axis=2)
        exact = Marginal.of(finer.values, probabilities, finer.edges)
        marginals[axis.name] = replace(exact, values=axis.values, probabilities=shown, edges=axis.edges)
        if axis.name == HALF_LIFE and axis.edges is not None:
            # The prior is even in the logarithm, and so is the scale on which the mean and the mode are taken.
            theta_of, peak = grid.space.theta_of, finer.values[probabilities.argmax(axis=1)]
            typical = np.exp(probabilities @ np.log(finer.values))
            marginals[HALF_LIFE] = replace(marginals[HALF_LIFE], mean=typical, mode=peak)
            marginals[THETA] = Marginal(
                values=theta_of(axis.values),
                probabilities=shown,
                edges=theta_of(axis.edges),
                mean=probabilities @ theta_of(finer.values),
                mode=theta_of(peak),
                interval=theta_of(exact.interval)[:, ::-1],
            )
    return marginals


def interpolated(log_likelihoods: Floats, matrix: Floats) -> Floats:
    """Along the last axis. Next to a point that is ruled out, the nearest node's value is taken."""
    if not (ruled_out := np.isneginf(log_likelihoods)).any():
        return log_likelihoods @ matrix.T
    smooth = np.where(ruled_out, 0.0, log_likelihoods) @ matrix.T
    return np.where(ruled_out @ (matrix != 0).T, log_likelihoods[..., matrix.argmax(axis=1)], smooth)


def _sampled(parameter: Parameter, values: Floats, weights: Floats) -> Marginal:
    values = np.broadcast_to(values, weights.shape)
    axis, tail = Axis.cells(parameter, SHOWN_CELLS), (1 - INTERVAL) / 2
    cells = (parameter.to_unit(values) * SHOWN_CELLS).astype(np.int64).clip(0, SHOWN_CELLS - 1)
    shown = np.array(
        [np.bincount(*row, SHOWN_CELLS) for row in zip(cells, weights, strict=True)], dtype=float
    )
    order = np.argsort(values, axis=1)
    rising, masses = (np.take_along_axis(array, order, axis=1) for array in (values, weights))
    quantiles = zip(masses.cumsum(axis=1) - masses / 2, rising, strict=True)
    interval = np.array([np.interp([tail, 1 - tail], *row) for row in quantiles])
    mean = (values * weights).sum(axis=1)
    return Marginal(axis.values, shown, axis.edges, mean, axis.values[shown.argmax(axis=1)], interval)
