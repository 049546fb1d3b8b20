"""Posteriors over θ for a set of participants, and their summaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crtool.arrays import Floats, Ints, log_sum_exp, softmax
from crtool.inference.hypotheses import THETA, Grid

INTERVAL = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """Arrays by row follow the log that was fitted: a row is a step, or a trial."""

    grid: Grid
    participants: tuple[str, ...]
    offsets: Ints  # (participants + 1,)
    log_likelihoods: Floats  # (participants, H)
    history: Floats  # (rows, Θ): the posterior after each action
    log_predictive: Floats  # (rows,): the log-probability of each action before it was seen; 0 if not scored
    smallest_sizes: Floats  # (participants,): the fewest particles ever in effect; ∞ if nothing was sampled
    beliefs: Floats | None = None  # (rows, S): the estimate of the biased belief behind each action
    predictions: Ints | None = None  # (rows,): the likeliest action, before it was seen

    @property
    def thetas(self) -> Floats:
        return np.asarray(self.grid.thetas, dtype=float)

    @cached_property
    def weights(self) -> Floats:
        """(participants, H)."""
        return softmax(self.log_likelihoods + self.grid.log_prior)

    @cached_property
    def probabilities(self) -> Floats:
        """(participants, Θ): the final posterior over θ."""
        return self.grid.marginal(self.weights, THETA)

    @property
    def mean(self) -> Floats:
        return self.probabilities @ self.thetas

    @property
    def map(self) -> Floats:
        return mode(self.probabilities, self.thetas)

    @property
    def interval(self) -> Floats:
        """(participants, 2): the central 90% interval."""
        return central_interval(self.probabilities, self.thetas)

    @property
    def log_evidence(self) -> Floats:
        return log_sum_exp(self.log_likelihoods + self.grid.log_prior)

    @property
    def theta_log_likelihoods(self) -> Floats:
        """(participants, Θ): the likelihood of θ, averaged over the rest of the grid."""
        by_theta = self.log_likelihoods.reshape(len(self.participants), -1, len(self.grid.thetas))
        return log_sum_exp(by_theta, axis=1) - np.log(by_theta.shape[1])


def mode(probabilities: Floats, values: Floats) -> Floats:
    """The likeliest value. Of several that tie up to rounding, the lowest."""
    return values[(probabilities >= probabilities.max(axis=-1, keepdims=True) * (1 - 1e-9)).argmax(axis=-1)]


def central_interval(probabilities: Floats, values: Floats, level: float = INTERVAL) -> Floats:
    """(..., 2): the ends that leave at most (1 − level)/2 outside on either side. Both ends belong to it."""
    cumulative, tail = probabilities.cumsum(axis=-1), (1 - level) / 2
    ends = [(cumulative > tail + 1e-12).argmax(axis=-1), (cumulative >= 1 - tail - 1e-12).argmax(axis=-1)]
    return values[np.stack(ends, axis=-1)]
