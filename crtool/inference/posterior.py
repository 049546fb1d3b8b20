"""Posteriors for a set of participants: weighted named points, with the joint likelihood kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints, log, log_sum_exp, softmax
from crtool.core.errors import Diagnostic
from crtool.core.parameters import HALF_LIFE, THETA, Parameter, Points, Space
from crtool.inference.grid import Axis, Grid
from crtool.inference.marginal import Marginal, sample_interval

SHOWN_CELLS = 50  # in the histogram of a sample
_FINE_CELLS = 400  # to which the memory bound's axis is interpolated
_FINE_OTHER_CELLS = 64
_DIFFUSE_CELLS, _DIFFUSE_PEAK = (1, 100), 0.03
_BLOCK_CELLS = 500_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """`log_prior` + `log_likelihoods` are log-weights that sum to each participant's marginal likelihood.

    On a grid, everyone shares the H points. In a sample each has their own, and the arrays have a row each.
    Arrays by row follow the record that was fitted, and are there only if the fit followed it row by row.
    """

    space: Space
    participants: tuple[str, ...]
    points: Points  # (1 or participants, H)
    log_prior: Floats  # (1 or participants, H)
    log_likelihoods: Floats  # (participants, H)
    grid: Grid | None = None
    warnings: tuple[tuple[Diagnostic, ...], ...] = ()  # the engine's own, for each participant, if it has any
    central: bool = False  # a sample's intervals never run from a bound, as in the files of early releases
    allowance: float = 0.0  # a sample's log θ is reported with a further error of this deviation
    peaks: Floats | None = None  # (participants,): the highest log-likelihood, if it was searched for
    history: Floats | None = None  # (rows, Θ): the posterior after each response
    log_predictive: Floats | None = None  # (rows,): each response's log-probability before it was seen
    smallest_sizes: Floats | None = None  # (participants,): the least effective sample size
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

    def each_ones_weights(self) -> Iterator[Floats]:
        """The rows of `weights` one at a time, which on a large grid is several times quicker."""
        priors = np.broadcast_to(self.log_prior, self.log_likelihoods.shape)
        return (softmax(own + prior) for own, prior in zip(self.log_likelihoods, priors, strict=True))

    @cached_property
    def log_evidence(self) -> Floats:
        if self.grid is not None and any(axis.continuous for axis in self.grid.axes):
            return self._on_finer_cells[1]
        return log_sum_exp(self.log_likelihoods + self.log_prior)

    @cached_property
    def _on_finer_cells(self) -> tuple[dict[str, Marginal], Floats]:
        assert self.grid is not None
        return _summarised(self.grid, self.log_likelihoods)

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
        points = dict(self.points)
        if self.allowance:
            points[THETA] = _blurred(points[THETA], self.allowance)
        return fixed | {
            p.name: _sampled(p, points[p.name], self.weights, self.central) for p in self.space.parameters
        }

    @property
    def headline(self) -> Marginal:
        """Of θ, or of the first parameter of a model without it. The next five summarise this one."""
        return self.marginals[self.space.headline]

    @property
    def thetas(self) -> Floats:
        return self.headline.values

    @property
    def probabilities(self) -> Floats:
        """(participants, Θ): the final posterior over θ."""
        return self.headline.probabilities

    @property
    def mean(self) -> Floats:
        return self.headline.mean

    @property
    def map(self) -> Floats:
        return self.headline.mode

    @property
    def interval(self) -> Floats:
        """(participants, 2): the 90% credible interval."""
        return self.headline.interval

    def draw(self, each: int, rng: np.random.Generator) -> dict[str, Floats]:
        """(participants, each) points."""
        cumulative = map(np.cumsum, self.each_ones_weights())
        chosen = np.array([np.searchsorted(row, rng.random(each) * row[-1], "right") for row in cumulative])
        return {name: np.take_along_axis(values, chosen, axis=1) for name, values in self.points.items()}


def _blurred(thetas: Floats, deviation: float) -> Floats:
    """Each draw's rate of loss times a log-normal factor of mean 1. The draws are in a random order."""
    from scipy.special import ndtri

    scores = ndtri((np.arange(count := thetas.shape[-1]) + 0.5) / count)
    return 1 - (1 - thetas) ** np.exp(deviation * scores - deviation**2 / 2)


def _sampled(parameter: Parameter, values: Floats, weights: Floats, central: bool) -> Marginal:
    values = np.broadcast_to(values, weights.shape)
    axis = Axis.cells(parameter, SHOWN_CELLS)
    cells = (parameter.to_unit(values) * SHOWN_CELLS).astype(np.int64).clip(0, SHOWN_CELLS - 1)
    shown = np.array(
        [np.bincount(*row, SHOWN_CELLS) for row in zip(cells, weights, strict=True)], dtype=float
    )
    interval = np.array(
        [sample_interval(*row, None if central else parameter) for row in zip(values, weights, strict=True)]
    )
    mean = (values * weights).sum(axis=1)
    return Marginal(axis.values, shown, axis.edges, mean, axis.values[shown.argmax(axis=1)], interval)


def is_diffuse(grid: Grid, log_likelihoods: Floats) -> bool:
    """Three continuous axes are slow to refine. This says that no posterior is so sharp as to need it."""
    if sum(axis.continuous for axis in grid.axes) < 3:
        return False
    return all(
        np.isfinite(row).any() and softmax(row + grid.log_prior).max() < _DIFFUSE_PEAK
        for row in log_likelihoods
    )


def _summarised(grid: Grid, log_likelihoods: Floats) -> tuple[dict[str, Marginal], Floats]:
    """Each parameter's marginal, and the log marginal likelihood."""
    others, last = _DIFFUSE_CELLS if is_diffuse(grid, log_likelihoods) else (_FINE_OTHER_CELLS, _FINE_CELLS)
    wanted = [others] * (len(grid.axes) - 1) + [last]
    refined = [
        axis.refined(-(-cells // len(axis.values))) if axis.continuous else (axis, np.zeros(0))
        for axis, cells in zip(grid.axes, wanted, strict=True)
    ]
    masses = [np.zeros((len(log_likelihoods), len(fine.values))) for fine, _ in refined]
    log_evidence, places = np.zeros(len(log_likelihoods)), tuple(range(1, len(refined) + 1))
    log_prior = reduce(np.add.outer, [log(fine.masses) for fine, _ in refined])
    block = max(1, _BLOCK_CELLS // log_prior.size)
    for rows in (slice(first, first + block) for first in range(0, len(log_likelihoods), block)):
        joint = interpolated(log_likelihoods[rows].reshape(-1, *grid.shape), refined) + log_prior
        peaks = joint.max(axis=places, keepdims=True)
        joint[peaks.ravel() == -np.inf] = 0
        joint -= np.where(peaks > -np.inf, peaks, 0)
        np.exp(joint, out=joint)
        for mine in masses:  # each axis in turn is summed out, so only the first passes over the whole
            mine[rows] = joint.reshape(*joint.shape[:2], -1).sum(axis=2)
            joint = joint.sum(axis=1)
        log_evidence[rows] = peaks.ravel() + np.log(joint)
        for mine in masses:
            mine[rows] /= joint[:, None]
    marginals: dict[str, Marginal] = {}
    for axis, (fine, _), probabilities in zip(grid.axes, refined, masses, strict=True):
        marginals |= _marginals(grid.space, axis, fine, probabilities)
    return marginals, log_evidence


def _marginals(space: Space, axis: Axis, fine: Axis, probabilities: Floats) -> dict[str, Marginal]:
    """The axis's own, and θ's if it is derived from this one."""
    shown = probabilities.reshape(len(probabilities), len(axis.values), -1).sum(axis=2)
    own = replace(
        Marginal.of(fine.values, probabilities, fine.edges, bounded=not axis.parameter.log),
        values=axis.values,
        probabilities=shown,
        edges=axis.edges,
    )
    if axis.name != HALF_LIFE or axis.edges is None:
        return {axis.name: own}
    # The prior is even in the logarithm, and so is the scale on which the mean and the mode are taken.
    typical, peak = np.exp(probabilities @ np.log(fine.values)), fine.values[probabilities.argmax(axis=1)]
    theta = Marginal(
        values=space.theta_of(axis.values),
        probabilities=shown,
        edges=space.theta_of(axis.edges),
        mean=probabilities @ space.theta_of(fine.values),
        mode=space.theta_of(peak),
        interval=space.theta_of(own.interval)[:, ::-1],
    )
    return {HALF_LIFE: replace(own, mean=typical, mode=peak), THETA: theta}


def interpolated(log_likelihoods: Floats, refined: Sequence[tuple[Axis, Floats]]) -> Floats:
    """Of (people, *axes), by each continuous axis's matrix, as `Axis.refined` gives it.

    Next to a point that is ruled out, the nearest node's value is taken.
    """
    rules_out = np.isneginf(log_likelihoods).any()
    for place, (axis, matrix) in reversed(list(enumerate(refined, start=1))):
        if not axis.continuous:
            continue
        if rules_out:
            ruled_out = np.isneginf(log_likelihoods)
            log_likelihoods = np.where(
                _along(place, matrix != 0, ruled_out),
                log_likelihoods.take(matrix.argmax(axis=1), axis=place),
                _along(place, matrix, np.where(ruled_out, 0, log_likelihoods)),
            )
        else:
            log_likelihoods = _along(place, matrix, log_likelihoods)
    return log_likelihoods


def _along(place: int, matrix: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """The product along one axis. Moving that axis last would cost more than the product does."""
    before, after, matrix = values.shape[:place], values.shape[place + 1 :], matrix.astype(values.dtype)
    if not after:
        return (values.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(*before, -1)
    return (matrix @ values.reshape(*before, matrix.shape[1], -1)).reshape(*before, -1, *after)
