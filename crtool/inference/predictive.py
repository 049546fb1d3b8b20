"""Predictive checks: what a fit predicts, beside what was observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, log, log_sum_exp
from crtool.core.records import Record, Row
from crtool.inference.bins import BINS, bins_of

FITTED = "fitted_accuracy"  # the dataset of each row's predicted outcome; NaN where it has none
REPLICATIONS = 100
_SLIP_RATES = (0.05, 0.2, 0.5, 1.0)
_HABIT_PRIORS = (1.0, 8.0)


class Outcomes(NamedTuple):
    """A number for each row, and what it may depend on. A figure runs along the first predictor."""

    name: str
    values: NDArray[Any]
    predictors: Mapping[str, NDArray[Any]]
    chance: float | None = None
    in_order: bool = True  # of time


@dataclass(frozen=True, eq=False)
class BinnedOutcomes:
    outcomes: Outcomes
    centres: Floats
    counts: Ints
    observed: Floats
    variances: Floats
    predicted: Floats

    @property
    def axis(self) -> str:
        return next(iter(self.outcomes.predictors))

    def rows(self) -> list[Row]:
        columns = (self.centres.round(3), self.counts, self.observed.round(3), self.predicted.round(3))
        names = (self.axis, "responses", f"observed {self.outcomes.name}", "predicted")
        return [
            dict(zip(names, row, strict=True)) for row in zip(*(c.tolist() for c in columns), strict=True)
        ]


def binned(outcomes: Outcomes, fitted: Floats | None, chosen: Bools) -> BinnedOutcomes | None:
    """Of the `chosen` rows, if any of them has a prediction."""
    if fitted is None or not (rows := chosen & ~np.isnan(fitted)).any():
        return None
    along, values = next(iter(outcomes.predictors.values()))[rows], outcomes.values[rows] * 1.0
    bins = bins_of(along, 2 * BINS if outcomes.chance else BINS)
    counts = np.bincount(places := bins.of(along))
    observed, squares, predicted = (
        np.bincount(places, column) / counts for column in (values, values**2, fitted[rows])
    )
    return BinnedOutcomes(
        outcomes, bins.medians, counts, observed, (squares - observed**2).clip(0), predicted
    )


def shares(tally: Floats) -> tuple[Floats, Floats]:
    """Of (hits or trials, participants, ...): the share of hits, and its standard error among people."""
    hits, trials = tally
    people = (trials > 0).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = hits.sum(axis=0) / (total := trials.sum(axis=0))
        among = ((hits - share * trials) ** 2).sum(axis=0) * people / (people - 1)
        return share, np.sqrt(np.where(people > 1, among, share * (1 - share) * total)) / total


def departs(outcomes: Outcomes, replicated: Floats, scored: Bools) -> bool:
    """Whether one participant's outcomes are further from the (REPLICATIONS, rows) ones than any of those is.

    The distance is χ² over the sums in the bins of each predictor. Under a right model that is so for about
    one participant in REPLICATIONS, or fewer.
    """
    values = np.vstack([outcomes.values, replicated])[:, scored]
    bins = [bins_of(one[scored], BINS).of(one[scored]) for one in outcomes.predictors.values()]
    sums = np.hstack([values @ np.eye(mine.max() + 1)[mine] for mine in bins])
    distances = ((sums - sums.mean(axis=0)) ** 2 / (sums.var(axis=0) + 1e-12)).sum(axis=1)
    return bool(distances[0] > distances[1:].max())


def misfit_odds(log_predictive: Floats | None, data: Record, situations: Ints, options: int) -> Floats | None:
    """The log-odds with which simple predictors beat a model that was followed row by row, by participant.

    Each predicts the next response from the past alone: the model with extra slips, or the model pulled
    towards what this participant did before in the same situation. If the model is right, the odds exceed k
    with probability at most 1/k (Markov's inequality), whatever the number of steps.
    """
    if log_predictive is None:
        return None
    rows = np.flatnonzero(data.scored)
    owners, log_model = data.owners[rows], log_predictive[rows]
    keys = np.unique(situations[rows] * len(data.participants) + owners, return_inverse=True)[1]
    visits, repeats = earlier_count(keys), earlier_count(keys * options + data.responses[rows].clip(0))
    model = np.exp(log_model)
    predictors = [(1 - rate) * model + rate / options for rate in _SLIP_RATES]
    predictors += [(repeats + prior * model) / (visits + prior) for prior in _HABIT_PRIORS]
    odds = np.array(
        [np.bincount(owners, log(predictor) - log_model, len(data.participants)) for predictor in predictors]
    )
    return log_sum_exp(odds.astype(float), axis=0) - np.log(len(predictors))


def earlier_count(keys: Ints) -> Ints:
    """How often each key has occurred before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
