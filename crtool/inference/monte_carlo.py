"""A particle filter's likelihood is an estimate. Its error is measured, and lowered if it matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp, softmax
from crtool.core.errors import Diagnostic
from crtool.core.model import BoundModel
from crtool.core.parameters import Points
from crtool.core.records import Record
from crtool.inference.grid import Grid

CHECKED_POINTS = 64
# The standard deviation of a log-likelihood. A grid shows it, but a sample's is `smoothed` over many draws.
SAMPLE_LIMIT, GRID_LIMIT = 2.5, 0.2
_AVERAGEABLE = 1.0  # past this error, a mean of estimates rests on the few highest
_SPREAD = 2.0  # tempers the posterior, so that the runners-up are checked too
_HARMLESS = 0.5  # an error that needs no smoothing
_FURTHEST = 3.0  # in errors: how far smoothing may move an estimate
_TOLERATED = 1.5  # times the limit, once no more particles are added
_MOST_GROWTH = 4.0
_MEDIAN_GAP = 0.954  # between two standard normal draws


def monte_carlo_error(first: Floats, second: Floats) -> float:
    """The standard deviation of one participant's log-likelihood, from two estimates at each point.

    It goes by their median gap: an estimate is now and then far too low, which only wastes that point.
    """
    finite = np.isfinite(first + second)
    gaps = np.subtract(first, second, out=np.full(len(first), np.inf), where=finite)
    return float(np.quantile(np.abs(gaps), 0.5, method="higher") / _MEDIAN_GAP)


class Steadied(NamedTuple):
    model: BoundModel
    error: float = 0.0
    warnings: tuple[Diagnostic, ...] = ()
    estimates: Sequence[Floats] = ()  # of the log-likelihood at each point, from which the error was measured


def steadied(
    model: BoundModel, record: Record, points: Points, limit: float, rng: np.random.Generator
) -> Steadied:
    """The model with enough particles at these points of one participant's posterior, or else a warning."""
    while True:
        if not model.samples(record):
            return Steadied(model)
        pair = [model.log_likelihoods(record, points, rng)[0] for _ in range(2)]
        error = monte_carlo_error(*pair)
        growth = min(_MOST_GROWTH, (error / limit) ** 2)
        if error <= limit or (finer := model.with_more_particles(growth)) is None:
            break
        model = finer
    if error <= _TOLERATED * limit:
        return Steadied(model, error, (), pair)
    size = f"a Monte Carlo error of {error:.1f}" if error < np.inf else "estimates of 0 at likely points"
    text = (
        f"Even with more particles the log-likelihood has {size}, so the posterior may be off. "
        "Raise inference.particles, or allow for lapses."
    )
    return Steadied(model, error, (Diagnostic(text, "monte_carlo_error"),), pair)


def steady_on_grid(
    model: BoundModel, grid: Grid, record: Record, rng: np.random.Generator
) -> tuple[Floats, tuple[Diagnostic, ...]]:
    """One participant's log-likelihoods, with any particles that they need where the posterior has mass.

    On a coarse grid the check comes back to the same few points. Its estimates are then averaged, so each
    needs fewer particles.
    """
    (totals,) = model.log_likelihoods(record, grid.points, rng)
    joint = grid.log_prior + (totals if np.isfinite(totals).any() else 0)
    likely = rng.choice(grid.size, CHECKED_POINTS, p=softmax(joint / _SPREAD))
    counts = np.bincount(likely, minlength=grid.size)
    limit = min(_AVERAGEABLE, GRID_LIMIT * np.sqrt(np.median(counts[likely])))
    points = {name: values[likely] for name, values in grid.points.items()}
    finer, _, warnings, estimates = steadied(model, record, points, limit, rng)
    if finer is not model:
        (totals,) = finer.log_likelihoods(record, grid.points, rng)
    for more in estimates:  # it is the likelihood that is unbiased, and not its logarithm
        np.logaddexp.at(totals, likely, more)
    return totals - np.log1p(len(estimates) * counts), warnings


def smoothed(places: Floats, log_prior: Floats, log_likelihoods: Floats, error: float) -> Floats:
    """A sample's log-likelihoods with most of their Monte Carlo error taken out.

    That error grows with the record, so to hold it down by particles alone costs the square of its length.
    But it is independent from draw to draw, and the likelihood is smooth. So each estimate is moved toward a
    polynomial fitted to all, by the share of the residuals' variance that the error accounts for.
    `log_prior` is over the proposal's density.
    """
    finite = np.isfinite(log_likelihoods)
    if not _HARMLESS < error < np.inf or finite.mean() < 0.5:
        return log_likelihoods
    scores, raw, reach = places[finite], log_likelihoods[finite], _FURTHEST * error
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    rows, columns = np.triu_indices(scores.shape[1])
    terms = np.hstack(
        [np.ones((len(raw), 1)), scores, scores[:, rows] * scores[:, columns], scores**3, scores**4]
    )
    fitted = raw
    weights = 1 / (1 + (scores**2).mean(axis=1) ** 4)  # at first the sample's core, and then the posterior's
    for _ in range(3):
        weighted, targets = terms.T * weights, np.clip(raw, fitted - reach, fitted + reach)
        fitted = terms @ np.linalg.solve(weighted @ terms + 1e-6 * np.eye(len(weighted)), weighted @ targets)
        log_weights = log_prior[finite] + np.clip(fitted, raw - reach, raw + reach)
        weights = np.exp((log_weights - np.quantile(log_weights, 0.7)).clip(max=0) / 2)
    residuals = (raw - fitted).clip(-reach, reach)
    moved = raw - residuals * min(1.0, error**2 / np.average(residuals**2, weights=weights))
    # It is the likelihood that is unbiased, and not its logarithm, so the raw estimates set the level.
    level = log_sum_exp(log_prior[finite] + raw) - log_sum_exp(log_prior[finite] + moved)
    result = log_likelihoods.copy()
    result[finite] = moved + level
    return result
