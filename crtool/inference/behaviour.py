"""Observed behaviour beside what the fitted model predicts, for the eye to check."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from crtool.arrays import Floats
from crtool.data.logs import Steps
from crtool.inference.posterior import Posterior
from crtool.inference.space import LAPSE, TEMPERATURE
from crtool.models.solved.model import SolvedModel
from crtool.user.acting import Acting

EPISODES = 100  # simulated under each hypothesis that matters
_MATTERS = 1e-2
_BATCH_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Behaviour:
    """(participants, 2): the share of finished episodes that paid, and their mean length. NaN if unknown."""

    observed: Floats
    predicted: Floats


def compare_behaviour(
    model: SolvedModel, steps: Steps, posterior: Posterior, rng: np.random.Generator
) -> Behaviour:
    weights = posterior.weights * (
        posterior.weights >= _MATTERS * posterior.weights.max(axis=1, keepdims=True)
    )
    grid, expected = posterior.grid, np.zeros((weights.shape[1], 2))
    assert grid is not None
    steady = replace(model, schedule=Acting())
    batch = max(1, _BATCH_CELLS // (EPISODES * max(model.task.n_states, model.task.step_limit)))
    for temperature, lapse in product(grid[TEMPERATURE].values, grid[LAPSE].values):
        alike = (grid.points[TEMPERATURE] == temperature) & (grid.points[LAPSE] == lapse)
        needed = np.flatnonzero(alike & weights.any(axis=0))
        for chosen in (needed[first : first + batch] for first in range(0, len(needed), batch)):
            points = {name: np.tile(values[chosen], EPISODES) for name, values in grid.points.items()}
            returns, lengths = steady.users(points, rng).first_episodes(discount=1.0)
            expected[chosen] = np.column_stack([returns > 0, lengths]).reshape(EPISODES, -1, 2).mean(axis=0)
    return Behaviour(_observed(steps), weights @ expected / weights.sum(axis=1, keepdims=True))


def _observed(steps: Steps) -> Floats:
    last = np.flatnonzero(steps.ended)
    episodes = (steps.step == 0).cumsum() - 1
    returns = np.bincount(episodes, steps.rewards)[episodes[last]]
    owners, count = steps.owners[last], len(steps.participants)
    columns = []
    for values, known in ((returns > 0, ~np.isnan(returns)), (steps.step[last] + 1, np.ones(len(last)))):
        totals = np.bincount(owners, known, count)
        columns.append(np.bincount(owners, values * known, count) / np.where(totals > 0, totals, np.nan))
    return np.column_stack(columns)
