"""Observed accuracy beside a fit's, by the time since the cue."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.data.logs import NO_HINT, UNKNOWN, Log, Steps, Trials
from crtool.solvers.values import action_values
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task

_BINS = 8


@dataclass(frozen=True, eq=False)
class Accuracy:
    """By bin of delay."""

    axis: str
    delays: Floats
    counts: Ints
    observed: Floats
    predicted: Floats
    chance: float | None

    def rows(self) -> list[dict[str, Any]]:
        columns = (self.delays.round(2), self.counts, self.observed.round(3), self.predicted.round(3))
        names = (self.axis, "responses", "observed accuracy", "predicted")
        return [
            dict(zip(names, row, strict=True)) for row in zip(*(c.tolist() for c in columns), strict=True)
        ]


def accuracy_of(
    data: Log, task: AnyTask, fitted: Floats | None, chosen: Bools | bool = True
) -> Accuracy | None:
    """Of the `chosen` rows. Many distinct delays are put in bins with about equal counts."""
    if fitted is None:
        return None
    if isinstance(data, Steps) and isinstance(task, Task):
        delays: Any = _since_sighting(data, task)
        right = right_actions(data, task)[np.arange(len(fitted)), data.actions]
        axis, chance = "steps since the cue, at a fork", None
    elif isinstance(data, Trials):
        delays, right, chance = data.delays, data.correct, 1 / task.n_actions
        axis = "delay (s)" if data.in_seconds else "delay (steps)"
    else:
        return None
    if not (rows := data.scored & ~np.isnan(fitted) & chosen).any():
        return None
    delays, edges = delays[rows], np.unique(delays[rows])
    if len(edges) > (2 * _BINS if chance else _BINS):
        edges = np.unique(np.quantile(delays, np.arange(_BINS) / _BINS, method="lower"))
    counts = np.bincount(bins := np.searchsorted(edges, delays, side="right") - 1)
    centres, observed, predicted = (
        np.bincount(bins, values) / counts for values in (delays, right[rows], fitted[rows])
    )
    return Accuracy(axis, centres, counts, observed, predicted, chance)


def right_actions(steps: Steps, task: Task) -> Bools:
    """(rows, A): the best actions at a fork, where the way depends on a cue that is out of sight."""
    right = np.zeros((len(steps.step), task.n_actions), dtype=bool)
    if task.floor is None:
        return right
    values = action_values(task)
    best = values >= values.max(axis=1, keepdims=True) - 1e-9 * task.reward_scale
    places = np.unique(task.floor.positions, axis=0, return_inverse=True)[1].ravel()
    always = np.ones((places.max() + 1, task.n_actions), dtype=bool)
    np.logical_and.at(always, places, best)
    forks = (
        (steps.states != UNKNOWN)
        & ~always[places[steps.states]].any(axis=1)
        & (_since_sighting(steps, task) > 0)
    )
    forks &= (steps.action_hints == NO_HINT) & (
        steps.memory_hints == NO_HINT
    )  # a prediction comes before any
    right[forks] = best[steps.states[forks]]
    return right


def _since_sighting(steps: Steps, task: Task) -> Ints:
    """−1 before an episode's first."""
    rows = np.arange(len(steps.step))
    lags = rows - np.maximum.accumulate(np.where(task.forgettable[steps.observations], rows, -1))
    return np.where(lags <= steps.step, lags, -1)
