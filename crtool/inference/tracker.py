"""The outer half of Algorithm 1: a log-weight for each point of a grid, for many users at once.

What a point makes of a user is the inner half, which is the model's business.
"""

from typing import Any

import numpy as np

from crtool.arrays import Bools, Floats, log
from crtool.inference.grid import Grid
from crtool.models.model import Model


class Tracker:
    """A row is `batch.see`, and then `condition`."""

    def __init__(self, model: Model[Any], grid: Grid, users: int, rng: np.random.Generator) -> None:
        self.grid = grid
        self.batch: Any = model.start(grid.points, users, rng)
        self.log_likelihoods: Floats = np.zeros((users, grid.size))
        self.weights = np.tile(np.exp(grid.log_prior), (users, 1))  # the posterior, (U, H)
        self.log_evidence: Floats = np.zeros(users)

    def condition(self, answered: Any) -> Floats:
        """Weigh by the responses (lines 6 to 12), and return the log-probability that each was given.

        That is −∞ for a response that no point allows, which is then left unscored.
        """
        log_likelihoods = log(self.batch.condition(answered)) + self.log_likelihoods
        joint = log_likelihoods + self.grid.log_prior
        peaks = joint.max(axis=1)
        if (ruled_out := peaks == -np.inf).any():
            log_likelihoods[ruled_out] = self.log_likelihoods[ruled_out]
            joint = log_likelihoods + self.grid.log_prior
            peaks = joint.max(axis=1)
        joint -= peaks[:, None]
        totals = np.exp(joint, out=joint).sum(axis=1)
        joint /= totals[:, None]
        before, self.log_evidence = self.log_evidence, peaks + np.log(totals)
        self.log_likelihoods, self.weights = log_likelihoods, joint
        return np.where(ruled_out, -np.inf, self.log_evidence - before)

    def new_users(self, which: Bools) -> None:
        """Go back to the prior for these users. Their next row must begin an episode."""
        self.log_likelihoods[which] = 0.0
        self.weights[which] = np.exp(self.grid.log_prior)
        self.log_evidence[which] = 0.0
        self.batch.new_users(which)

    def theta_posterior(self) -> Floats:
        """(U, Θ)."""
        return self.weights.reshape(len(self.weights), -1, self.grid.shape[-1]).sum(axis=1)
