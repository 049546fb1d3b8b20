"""Delayed-response trials, in closed form.

A trial has one sighting, and only its choice is informative. The user chooses the cue that they hold,
guesses if they hold none, and lapses. With r the chance that the true cue is held at the choice, the
chance of a right one among K is 1/K + (1 − 1/K)(1 − lapse)·r. No policy or temperature enters.

The parameters are `lapse` and `theta`. With delays in seconds, `half_life` takes the place of `theta`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.arrays import Bools, Floats, Ints, Progress, log, no_progress
from crtool.data.logs import Choice, Probe, Trials
from crtool.models.model import Batch, Model, Points, count_points
from crtool.tasks.task import Task
from crtool.user.memory import Memory
from crtool.user.recall import CURVES, RECALL_SAMPLES, curve_of, has_closed_form, recall_by_step

_BLOCK_CELLS = 1_000_000

Accuracy = Callable[[NDArray[Any]], Floats]
"""From n delays to the (n, H) chances of a right choice."""


@dataclass(frozen=True, eq=False)
class TrialModel(Model[Trials]):
    task: Task
    memory: Memory
    delays: Sequence[float]  # a simulated trial draws its delay from these, and none is longer than they
    in_seconds: bool = False

    @property
    def method(self) -> str:
        return "closed form" if has_closed_form(self.memory) else f"{RECALL_SAMPLES:,} simulated trials"

    def accuracy(self, points: Points, rng: np.random.Generator) -> Accuracy:
        chance = 1 / self.task.n_actions
        gain = (1 - chance) * (1 - points["lapse"])
        if self.in_seconds and (curve := curve_of(self.memory)) is not None:
            lives, which = np.unique(points["half_life"], return_inverse=True)
            return lambda delays: chance + gain * CURVES[curve](delays[:, None] / lives)[:, which]
        thetas, which = np.unique(points["theta"], return_inverse=True)
        steps = 0 if self.in_seconds else int(max(self.delays))  # without a curve, time plays no part
        recall = recall_by_step(self.task, self.memory, thetas, steps + 1, rng)
        return lambda delays: chance + gain * recall[(delays * (steps > 0)).astype(np.int64)][:, which]

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        return _Subjects(self.accuracy(points, rng), self.task.n_actions)

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> Trials:
        users, options, choices = count_points(points), self.task.n_actions, np.array(self.delays)
        drawn, cues = (
            rng.integers(len(choices), size=(users, length)),
            rng.integers(options, size=users * length),
        )
        chances = np.take_along_axis(self.accuracy(points, rng)(choices).T, drawn, axis=1).ravel()
        return self.record(cues, choices[drawn], rng.random(len(cues)) < chances, rng)

    def record(self, cues: Ints, delays: NDArray[Any], correct: Bools, rng: np.random.Generator) -> Trials:
        """Of users with (users, length) delays. Each wrong choice is one of the other options."""
        (users, length), options = delays.shape, self.task.n_actions
        return Trials(
            participants=tuple(map(str, range(users))),
            offsets=np.arange(users + 1) * length,
            scored=np.ones(len(cues), dtype=bool),
            source_rows=np.arange(len(cues)),
            cues=cues,
            delays=delays.ravel(),
            choices=(cues + ~correct * rng.integers(1, options, size=len(cues))) % options,
            correct=correct,
            in_seconds=self.in_seconds,
        )

    def log_likelihoods(
        self, data: Trials, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        """The counts of right and wrong choices at each delay are sufficient."""
        accuracy, people = self.accuracy(points, rng), len(data.participants)
        totals = np.zeros((people, count_points(points)))
        delays, which = np.unique(data.delays, return_inverse=True)
        kinds, owners = (2 * which + data.correct)[data.scored], data.owners[data.scored]
        block = max(1, _BLOCK_CELLS // max(totals.shape))
        for first in range(0, len(delays), block):
            right = accuracy(delays[first : first + block])
            scores = log(np.stack([_wrong(right, self.task.n_actions), right], axis=1)).reshape(
                2 * len(right), -1
            )
            mine = (kinds >= 2 * first) & (kinds < 2 * first + len(scores))
            cells = owners[mine] * len(scores) + kinds[mine] - 2 * first
            counts = np.bincount(cells, minlength=people * len(scores)).reshape(people, -1).astype(float)
            ruled_out = np.isneginf(scores)
            totals += counts @ np.where(ruled_out, 0.0, scores)
            if ruled_out.any():
                totals[counts @ ruled_out > 0] = -np.inf
        progress(len(data.scored))
        return totals


def _wrong(right: Floats, options: int) -> Floats:
    """The chance of one particular wrong choice."""
    return np.maximum(1 - right, 0) / (options - 1)


class _Subjects(Batch):
    """Trials are independent, so all that is kept is the one at hand."""

    def __init__(self, accuracy: Accuracy, options: int) -> None:
        self._accuracy, self._options = accuracy, options

    def see(self, shown: Probe) -> None:
        delays, which = np.unique(shown.delays, return_inverse=True)
        self._right, self._which, self._cues = self._accuracy(delays), which, shown.cues

    def predict(self, weights: Floats) -> Floats:
        right = (self._right[self._which] * weights).sum(axis=1, keepdims=True)
        cues = np.zeros(len(right), dtype=np.int64) if self._cues is None else self._cues.clip(0)
        return np.where(np.arange(self._options) == cues[:, None], right, _wrong(right, self._options))

    def condition(self, answered: Choice) -> Floats:
        outcomes = np.stack([_wrong(self._right, self._options), self._right, np.ones_like(self._right)])
        kinds = (
            answered.correct * 1
            if answered.scored is None
            else np.where(answered.scored, answered.correct, 2)
        )
        return outcomes[kinds, self._which]

    def objection(self, answered: Choice, user: int) -> str:
        return (
            "no hypothesis allows a wrong choice. Allow for slips, such as with inference.lapses=[0.01,0.1]."
        )
