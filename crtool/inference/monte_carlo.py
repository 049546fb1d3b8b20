"""A particle filter's likelihood is an estimate. Its error is measured, and lowered if it matters."""

import numpy as np

from crtool.core.errors import Diagnostic
from crtool.core.model import BoundModel
from crtool.core.parameters import Points
from crtool.core.records import Record

CHECKED_POINTS = 64
# The standard deviation of a log-likelihood. A sample averages it over its draws, but a grid shows it.
SAMPLE_LIMIT, GRID_LIMIT = 0.7, 0.2
_TOLERATED = 1.5  # times the limit, once no more particles are added
_MOST_GROWTH = 4.0
_MEDIAN_GAP = 0.954  # between two standard normal draws


def monte_carlo_error(model: BoundModel, record: Record, points: Points, rng: np.random.Generator) -> float:
    """The standard deviation of one participant's log-likelihood, from two estimates at each point.

    It goes by their median gap: an estimate is now and then far too low, which only wastes that point.
    """
    first, second = (model.log_likelihoods(record, points, rng)[0] for _ in range(2))
    finite = np.isfinite(first + second)
    gaps = np.subtract(first, second, out=np.full(len(first), np.inf), where=finite)
    return float(np.quantile(np.abs(gaps), 0.5, method="higher") / _MEDIAN_GAP)


def steadied(
    model: BoundModel, record: Record, points: Points, limit: float, rng: np.random.Generator
) -> tuple[BoundModel, tuple[Diagnostic, ...]]:
    """The model with enough particles at these points of one participant's posterior, or else a warning."""
    if not model.samples(record):
        return model, ()
    while (error := monte_carlo_error(model, record, points, rng)) > limit:
        if (finer := model.with_more_particles(min(_MOST_GROWTH, (error / limit) ** 2))) is None:
            break
        model = finer
    if error <= _TOLERATED * limit:
        return model, ()
    size = (
        f"a Monte Carlo error of {error:.1f}"
        if error < np.inf
        else "estimates of 0 where the data are likely"
    )
    return model, (
        Diagnostic(
            f"Even with more particles the log-likelihood has {size}, so the posterior may be off. "
            "Raise inference.particles, or allow for lapses.",
            "monte_carlo_error",
        ),
    )
