"""Scoring fits of users whose parameters are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats, standard_error
from crtool.core.parameters import THETA, Points
from crtool.core.records import UNKNOWN, Record
from crtool.inference.marginal import INTERVAL, credible_interval, mode
from crtool.inference.posterior import Posterior

LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
TRACKING = ("belief_error", "action_accuracy", "action_log_loss")
_BINS = 10  # of the confusion matrix, where θ is continuous


@dataclass(frozen=True, eq=False)
class Recovery:
    """R runs of T steps each."""

    thetas: Floats  # (Θ,): the fit's grid
    truths: Floats  # (R,)
    posteriors: Floats  # (R, Θ), after the last step
    pm_errors: Floats  # (R, T): the absolute error of the posterior mean; (R, 1) if only the end is fitted
    map_errors: Floats
    tracking: Floats  # (R, 3): each run's mean of TRACKING
    perfect_tracking: Floats  # (R, 3): the same for a model with perfect memory
    edges: Floats | None = None  # (Θ + 1,), where θ is continuous
    # (R, 4) for each parameter: the truth, the mean and the interval
    estimates: Mapping[str, Floats] = field(default_factory=dict)
    kinds: tuple[str, ...] | None = None  # of each run's user

    @property
    def parameter(self) -> str:
        """What `thetas` and `truths` are of: θ, unless the model has none."""
        return THETA if THETA in self.estimates else next(iter(self.estimates), THETA)

    def intervals(self, level: float = INTERVAL) -> Floats:
        if level == INTERVAL and self.estimates:
            return self.estimates[self.parameter][:, 2:]
        return credible_interval(self.posteriors, self.thetas, level, self.edges)

    def coverage(self, level: float = INTERVAL) -> float:
        return float(_holds(self.intervals(level), self.truths).mean())

    def claimed(self, level: float) -> float:
        """The mean posterior mass of the intervals. On listed values it exceeds the level."""
        if self.edges is not None:
            return level
        low, high = self.intervals(level).T[:, :, None]
        return float((self.posteriors * ((low <= self.thetas) & (self.thetas <= high))).sum(axis=1).mean())

    def steps_to_drop(self, share: float) -> int | None:
        """The first step at which the mean error has fallen by this share of its value at step 1."""
        errors = self.pm_errors.mean(axis=0)
        reached = np.flatnonzero(errors <= (1 - share) * errors[0])
        return int(reached[0]) + 1 if reached.size else None

    def confusion(self) -> tuple[Floats, Floats, Floats]:
        """True and inferred values of θ, and for each true one the share of its runs with each MAP."""
        inferred, truths = self.thetas, self.truths
        if self.edges is not None:
            low, span = self.edges[0], np.ptp(self.edges)
            inferred = low + span * np.arange(_BINS + 1) / _BINS
            truths = low + span * ((truths - low) / span * _BINS).round() / _BINS
        truths, rows = np.unique(truths, return_inverse=True)
        counts = np.zeros((len(truths), len(inferred)))
        nearest = np.abs(mode(self.posteriors, self.thetas, self.edges)[:, None] - inferred).argmin(axis=1)
        np.add.at(counts, (rows, nearest), 1)
        return truths, inferred, counts / counts.sum(axis=1, keepdims=True)

    def over_time(self) -> dict[str, Floats]:
        """The mean errors after each step, and their standard errors."""
        errors = {"pm_error": self.pm_errors, "map_error": self.map_errors}
        means = {name: runs.mean(axis=0) for name, runs in errors.items()}
        return means | {f"{name}_se": standard_error(runs) for name, runs in errors.items()}

    def summary(self) -> dict[str, float | int | None]:
        final = {"pm_error": self.pm_errors[:, -1], "map_error": self.map_errors[:, -1]}
        final |= dict(zip(TRACKING, self.tracking.T, strict=True))
        final |= {
            f"perfect_memory_{name}": runs
            for name, runs in zip(TRACKING, self.perfect_tracking.T, strict=True)
        }
        figures: dict[str, float | int | None] = {"runs": len(self.truths)}
        for name, runs in final.items():
            figures |= {name: float(runs.mean()), f"{name}_se": float(standard_error(runs))}
        figures |= {"coverage": self.coverage(), "width": float(np.diff(self.intervals()).mean())}
        return figures | {"steps_to_90": self.steps_to_drop(0.9), "steps_to_95": self.steps_to_drop(0.95)}

    def by_parameter(self) -> list[dict[str, Any]]:
        return [{"parameter": name, **_accuracy(runs)} for name, runs in self.estimates.items()]

    def by_kind(self) -> list[dict[str, Any]]:
        kinds = np.array(self.kinds or ())
        return [
            {"kind": kind, **_accuracy(self.estimates[self.parameter][kinds == kind])}
            for kind in sorted(set(self.kinds or ()))
        ]


def _holds(intervals: Floats, truths: Floats) -> Bools:
    return (intervals[:, 0] - 1e-9 <= truths) & (truths <= intervals[:, 1] + 1e-9)


def _accuracy(runs: Floats) -> dict[str, Any]:
    truths, means, intervals = runs[:, 0], runs[:, 1], runs[:, 2:]
    varies = np.ptp(truths) > 0 and np.ptp(means) > 0
    return {
        "runs": len(runs),
        "pm_error": float(np.abs(means - truths).mean()),
        "bias": float((means - truths).mean()),
        "coverage": float(_holds(intervals, truths).mean()),
        "width": float(np.diff(intervals).mean()),
        "correlation": float(np.corrcoef(truths, means)[0, 1]) if varies else None,
    }


def scored(
    truths: Points,
    record: Record,
    length: int,
    beliefs: Floats | None,
    kinds: Sequence[str] | None,
    fit: Posterior,
    perfect: Posterior | None,
) -> Recovery:
    """Of users who each had `length` steps, and whose `source_rows` count those through the whole record."""
    true, edges = truths[fit.space.headline], fit.headline.edges
    guesses = [fit.mean[:, None], fit.map[:, None]]
    if fit.history is not None and fit.grid is not None:
        # A step that ends no trial leaves the posterior as it was: at first, the prior.
        latest = np.searchsorted(record.source_rows, np.arange(len(true) * length), "right").reshape(
            -1, length
        )
        latest = np.where(latest > record.offsets[:-1, None], latest, 0)
        history = np.vstack([fit.grid.theta_prior, fit.history])
        running = (history @ fit.thetas, mode(history, fit.thetas, edges))
        guesses = [
            np.hstack([rows[latest[:, :-1]], last]) for rows, last in zip(running, guesses, strict=True)
        ]
    return Recovery(
        fit.thetas,
        true,
        fit.probabilities,
        np.abs(guesses[0] - true[:, None]),
        np.abs(guesses[1] - true[:, None]),
        _tracking(record, beliefs, fit),
        _tracking(record, beliefs, perfect),
        edges,
        {
            name: np.column_stack([values, fit.marginals[name].mean, fit.marginals[name].interval])
            for name, values in truths.items()
            if name in fit.marginals
        },
        tuple(kinds) if kinds else None,
    )


def _tracking(record: Record, beliefs: Floats | None, fit: Posterior | None) -> Floats:
    """(runs, 3): squared distance from the true belief, and two scores of next-response prediction."""
    by_row = np.full((len(TRACKING), len(record.scored)), np.nan)
    if fit is not None and fit.beliefs is not None and beliefs is not None:
        by_row[0] = np.square(fit.beliefs - beliefs).sum(axis=1)
    if fit is not None and fit.predictions is not None and fit.log_predictive is not None:
        by_row[1] = (fit.predictions.argmax(axis=1) == record.responses) & (record.responses != UNKNOWN)
        by_row[2] = -fit.log_predictive
    sums = np.array([np.bincount(record.owners, scores, len(record.participants)) for scores in by_row])
    return (sums / np.where(record.lengths > 0, record.lengths, np.nan)).T


def joined(parts: Sequence[Recovery]) -> Recovery:
    by_run = ("truths", "posteriors", "pm_errors", "map_errors", "tracking", "perfect_tracking")
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in by_run
    }
    estimates = {
        name: np.concatenate([part.estimates[name] for part in parts]) for name in parts[0].estimates
    }
    kinds = tuple(kind for part in parts for kind in part.kinds or ())
    return replace(parts[0], **arrays, estimates=estimates, kinds=kinds or None)
