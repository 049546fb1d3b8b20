"""Posteriors for a set of participants: weighted named points, with the joint likelihood kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crtool.arrays import Floats, Ints, log_sum_exp, softmax
from crtool.inference.grid import Axis, Grid
from crtool.inference.marginal import INTERVAL, Marginal
from crtool.inference.refinement import summarised
from crtool.inference.space import THETA, Parameter, Space
from crtool.models.model import Points

SHOWN_CELLS = 50  # in the histogram of a sample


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
        if self.grid is not None and any(axis.continuous for axis in self.grid.axes):
            return self._on_finer_cells[1]
        return log_sum_exp(self.log_likelihoods + self.log_prior)

    @cached_property
    def _on_finer_cells(self) -> tuple[dict[str, Marginal], Floats]:
        assert self.grid is not None
        return summarised(self.grid, self.log_likelihoods)

    @property
    def max_log_likelihood(self) -> Floats:
        return self.log_likelihoods.max(axis=1) if self.peaks is None else self.peaks

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        """Of each parameter, and of θ where it is fixed or derived."""
        if self.grid is not None:
            return self._on_finer_cells[0]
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
