"""Which delay to try next: the one whose outcome has the most mutual information with the memory bound.

The lapse is summed out. So a delay of 0, which shows only the lapse, is chosen just when that helps with θ.
Which wrong option is picked says nothing, so an outcome is right or wrong.
"""

import numpy as np

from crtool.arrays import Bools, Floats, Ints, log, softmax
from crtool.data.logs import Trials
from crtool.errors import check_range
from crtool.inference.grid import Grid
from crtool.models.model import Points, count_points
from crtool.models.trials import TrialModel

MAX_CELLS = 10_000_000
_BLOCK_CELLS = 100_000  # of people × delays × θ at a time, which then stay in the cache
_TIE = 1e-12


class DelayChooser:
    """Chooses among the model's delays for many people at once. A person is a row of log-likelihoods."""

    def __init__(self, model: TrialModel, grid: Grid, rng: np.random.Generator) -> None:
        self.grid, self.delays = grid, np.unique(model.delays)
        check_range("The number of delays × hypotheses", len(self.delays) * grid.size, 1, MAX_CELLS)
        self.accuracy = model.accuracy(grid.points, rng)
        self.right = self.accuracy(self.delays)  # (D, H)
        self._by_theta = self.right.reshape(len(self.delays), -1, grid.shape[-1]).T.copy()  # (Θ, lapses, D)
        self._ranks = 1 + rng.permutation(len(self.delays))

    def information(self, log_likelihoods: Floats) -> Floats:
        """(U, D), in nats: the outcome's entropy, less what would be left of it if θ were known."""
        weights = softmax(log_likelihoods + self.grid.log_prior)
        weights = weights.reshape(len(weights), -1, self.grid.shape[-1]).transpose(2, 0, 1)
        masses, right = weights.sum(axis=2, keepdims=True), np.ascontiguousarray(weights) @ self._by_theta
        given_theta = (_plogp(masses) - _plogp(right) - _plogp(masses - right)).sum(axis=0)
        overall = right.sum(axis=0)
        return -_plogp(overall) - _plogp(1 - overall) - given_theta

    def choose(self, log_likelihoods: Floats, trial: int) -> Ints:
        """(U,) places in `delays`. Delays that tie, as all do if memory does not fade, take turns."""
        gains = self.information(log_likelihoods)
        best = gains >= gains.max(axis=1, keepdims=True) - _TIE
        return (best * self._ranks[np.arange(trial, trial + len(self._ranks)) % len(self._ranks)]).argmax(
            axis=1
        )


def scores(right: Floats, correct: Bools) -> Floats:
    """(U, H): the log-likelihood of an outcome, from the chances of a right choice."""
    return log(np.where(correct[:, None], right, np.maximum(1 - right, 0)))


def _plogp(values: Floats) -> Floats:
    return values * np.log(np.where(values > 0, values, 1.0))


def simulate_chosen(
    model: TrialModel, grid: Grid, people: Points, length: int, rng: np.random.Generator
) -> Trials:
    """`model.simulate`, with each person's delays chosen from their outcomes, under the grid's prior."""
    chooser, users, options = DelayChooser(model, grid, rng), count_points(people), model.task.n_actions
    truth = model.accuracy(people, rng)(chooser.delays).T  # (users, D)
    places, correct = np.zeros((users, length), dtype=np.int64), np.zeros((users, length), dtype=bool)
    uniforms = rng.random((users, length))
    size = max(1, _BLOCK_CELLS // max(len(chooser.delays) * grid.shape[-1], grid.size))
    for first in range(0, users, size):
        block = np.arange(first, min(first + size, users))
        totals = np.zeros((len(block), grid.size))
        for trial in range(length):
            places[block, trial] = chosen = chooser.choose(totals, trial)
            correct[block, trial] = outcomes = uniforms[block, trial] < truth[block, chosen]
            after = totals + scores(chooser.right[chosen], outcomes)
            allowed = np.isfinite(after + grid.log_prior).any(axis=1)  # otherwise the outcome is not scored
            totals[allowed] = after[allowed]
    cues = rng.integers(options, size=users * length)
    return model.record(cues, chooser.delays[places], correct.ravel(), rng)
