"""Delayed-response trials, in closed form.

A trial has one sighting, and only its choice is informative. The user chooses the cue that they hold,
guesses if they hold none, and lapses. With r the chance that the true cue is held at the choice, the
chance of a right one among K is 1/K + (1 − 1/K)(1 − lapse)·r. No policy or temperature enters.

The parameters are `lapse` and the memory's. In real time, a built-in memory has `half_life` for `theta`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, log
from crtool.core.errors import InputError, check_range
from crtool.core.memory import (
    Confusion,
    Decay,
    Memory,
    PowerLaw,
    Sightings,
    checked_step,
    fading,
    is_independent,
    is_retrieval,
    keep_table,
    recall_in_seconds,
)
from crtool.core.model import Batch, BoundModel
from crtool.core.parameters import (
    CURVES,
    HALF_LIFE,
    LAPSE,
    THETA,
    Parameter,
    Points,
    count_points,
    free_parameters,
    values_for,
)
from crtool.core.progress import Progress, no_progress
from crtool.finite.task import Task
from crtool.inference.grid import NAMED_CELLS, Axis, Grid, axes_of
from crtool.paradigms.delayed_response.task import Choice, Probe, Trials, dealt_trials

_BLOCK_CELLS = 1_000_000
_MAX_RECALL_CELLS = 100_000_000
TRIAL_LAPSE = Parameter(LAPSE, beta=(1, 6))
_BOUND_CELLS, _LAPSE_CELLS = 100, 24
_SHORTER, _LONGER = 20, 100  # how far the prior of a half-life reaches past the delays

Accuracy = Callable[[NDArray[Any]], Floats]
"""From n delays to the (n, H) chances of a right choice."""
RECALL_SAMPLES = 20_000

_CURVE_OF: dict[type[Memory], str] = {Decay: "exponential", Confusion: "exponential", PowerLaw: "hyperbolic"}


@dataclass(frozen=True, eq=False)
class TrialModel(BoundModel):
    task: Task
    memory: Memory
    delays: Sequence[float]  # a simulated trial draws its delay from these, and none is longer than they
    in_seconds: bool = False

    @property
    def method(self) -> str:
        is_closed = self.in_seconds or is_independent(self.memory) or type(self.memory) is Confusion
        return "closed form" if is_closed else f"{RECALL_SAMPLES:,} simulated trials"

    def accuracy(self, points: Points, rng: np.random.Generator) -> Accuracy:
        chance = 1 / self.task.n_actions
        gain = (1 - chance) * (1 - points["lapse"])
        if curve := curve_of(self.memory, self.in_seconds):
            lives, life_of = np.unique(points["half_life"], return_inverse=True)
            return lambda delays: chance + gain * CURVES[curve](delays[:, None] / lives)[:, life_of]
        own, which = _distinct({THETA: points[THETA], **values_for(self.memory, points)})
        if self.in_seconds and not is_retrieval(self.memory):
            rows, count = {name: values[None] for name, values in own.items()}, len(own[THETA])
            return lambda delays: (
                chance
                + gain
                * np.broadcast_to(
                    recall_in_seconds(self.memory, delays[:, None], rows), (len(delays), count)
                )[:, which]
            )
        steps = 0 if self.in_seconds else int(max(self.delays))  # in retrieval, time plays no part
        check_range(
            "The longest delay × the memory's hypotheses", steps * len(own[THETA]), 0, _MAX_RECALL_CELLS
        )
        recall = recall_by_step(self.task, self.memory, own, steps + 1, rng)
        return lambda delays: chance + gain * recall[(delays * (steps > 0)).astype(np.int64)][:, which]

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        return _Subjects(self.accuracy(points, rng), self.task.n_actions)

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> Trials:
        users, options, choices = count_points(points), self.task.n_actions, np.array(self.delays)
        drawn = rng.integers(len(choices), size=(users, length))
        cues = rng.integers(options, size=users * length)
        chances = np.take_along_axis(self.accuracy(points, rng)(choices).T, drawn, axis=1).ravel()
        return self.record(cues, choices[drawn], rng.random(len(cues)) < chances, rng)

    def record(self, cues: Ints, delays: NDArray[Any], correct: Bools, rng: np.random.Generator) -> Trials:
        """Of users with (users, length) delays. Each wrong choice is one of the other options."""
        options = self.task.n_actions
        choices = (cues + ~correct * rng.integers(1, options, size=len(cues))) % options
        return dealt_trials(cues, delays, self.in_seconds).answering(choices)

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
            scores = (
                log(choice_chances(right, self.task.n_actions)).swapaxes(0, 1).reshape(2 * len(right), -1)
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


def choice_chances(right: Floats, options: int) -> Floats:
    """(2, ...): the chance of one particular wrong choice, and of the right one. Every trial is scored so."""
    return np.stack([np.maximum(1 - right, 0) / (options - 1), right])


def _distinct(points: Points) -> tuple[dict[str, Floats], Ints]:
    """Each different point once, and which of them each given one is."""
    columns = np.broadcast_arrays(*points.values())
    firsts = which = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        _, firsts, which = np.unique(
            which * len(column) + np.unique(column, return_inverse=True)[1],
            return_index=True,
            return_inverse=True,
        )
    return {name: column[firsts] for name, column in zip(points, columns, strict=True)}, which


class _Subjects(Batch):
    """Trials are independent, so all that is kept is the one at hand."""

    def __init__(self, accuracy: Accuracy, options: int) -> None:
        self._accuracy, self._options = accuracy, options

    def see(self, shown: Probe) -> None:
        delays, which = np.unique(shown.delays, return_inverse=True)
        self._right, self._which, self._cues = self._accuracy(delays), which, shown.cues

    def predict(self, weights: Floats) -> Floats:
        wrong, right = choice_chances(
            (self._right[self._which] * weights).sum(axis=1, keepdims=True), self._options
        )
        cues = np.zeros(len(right), dtype=np.int64) if self._cues is None else self._cues.clip(0)
        return np.where(np.arange(self._options) == cues[:, None], right, wrong)

    def condition(self, answered: Choice) -> Floats:
        chances = choice_chances(self._right, self._options)[answered.correct * 1, self._which]
        chances[~answered.scored] = 1.0
        return chances

    def objection(self, answered: Choice, user: int) -> str:
        return (
            "no hypothesis allows a wrong choice. Allow for slips, such as with inference.lapses=[0.01,0.1]."
        )


def curve_of(memory: Memory, in_seconds: bool) -> str | None:
    """How it fades in real time, if by a half-life."""
    if in_seconds and not (
        type(memory) in _CURVE_OF or is_retrieval(memory) or hasattr(memory, "recall_probability")
    ):
        raise InputError(
            f"{type(memory).__name__} forgets step by step, so it has no half-life in real time. Give it a "
            "method recall_probability(seconds, theta), or set data.seconds_per_step, not data.delay_unit."
        )
    return _CURVE_OF.get(type(memory)) if in_seconds else None


def trial_axes(
    delays: NDArray[Any], memory: Memory, in_seconds: bool = False, half_lives: Sequence[float] | None = None
) -> list[Axis]:
    """The axes on which people are fitted: the lapse, the memory's named parameters, and its bound."""
    curve, named = curve_of(memory, in_seconds), axes_of(memory, NAMED_CELLS)
    count = _BOUND_CELLS // (2 if free_parameters(memory) else 1)
    longest = float(np.max(delays, initial=0)) or 1.0
    if not in_seconds or is_retrieval(memory):
        bound = Axis.cells(Parameter(THETA), count, finest=0.02 / (2 if in_seconds else longest + 1))
    else:
        # One delay of a few milliseconds must not stretch the prior.
        shortest = max(float(np.min(delays, where=delays > 0, initial=longest)), longest / 1000)
        low, high = half_lives or (shortest / _SHORTER, longest * _LONGER)
        # A curve of the user's own has θ, over the range that those half-lives would give exponential decay.
        if curve is None:
            low, high = -math.expm1(-math.log(2) / high), -math.expm1(-math.log(2) / low)
        bound = Axis.cells(Parameter(HALF_LIFE if curve else THETA, low, high, log=True), count)
    return [Axis.cells(TRIAL_LAPSE, _LAPSE_CELLS, finest=0.02), *named, bound]


def trial_grid(delays: NDArray[Any], memory: Memory, in_seconds: bool = False) -> Grid:
    return Grid(tuple(trial_axes(delays, memory, in_seconds)), curve_of(memory, in_seconds))


def recall_by_step(
    task: Task, memory: Memory, points: Points, delays: int, rng: np.random.Generator
) -> Floats:
    """(delays, H), from a delay of 0. A false memory that is uniform over the cues counts as none."""
    thetas = points[THETA]
    if (loses := fading(memory)) is not None:
        return keep_table(loses, points, delays).cumprod(axis=0)
    if is_retrieval(memory):
        return np.tile(1 - thetas, (delays, 1))
    if type(memory) is Confusion:
        return (1 - thetas) ** np.arange(1, delays + 1)[:, None]
    each = ({name: values[None, [index]] for name, values in points.items()} for index in range(len(thetas)))
    return np.stack([_sampled_recall(task, memory, point, delays, rng) for point in each], axis=1)


def _sampled_recall(
    task: Task, memory: Memory, point: Points, delays: int, rng: np.random.Generator
) -> Floats:
    seen = np.flatnonzero(task.forgettable)[:1, None]
    faded = task.faded[seen]
    held: Ints = np.repeat(seen, RECALL_SAMPLES, axis=1)
    curve = np.zeros(delays)
    for age in range(delays):
        sightings = Sightings(task, held, seen, faded, np.array([[age]]), np.array([[0]]))
        held = checked_step(memory, sightings, point, rng)
        right = (held == seen).mean() + (held == faded).mean() / task.n_actions
        curve[age] = (right - 1 / task.n_actions) / (1 - 1 / task.n_actions)
    return curve
