"""Forgetting curves: the chance that a trial's cue is still held, by its delay and its set size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.core.memory import (
    CAPACITY,
    PLATEAU,
    Capacity,
    Confusion,
    Decay,
    Memory,
    Plateau,
    PowerLaw,
    Sightings,
    checked_step,
    fading,
    is_independent,
    is_retrieval,
    keep_table,
    recall_in_seconds,
)
from crtool.core.parameters import CURVES, HALF_LIFE, LAPSE, THETA, Points, count_points, values_for
from crtool.finite.task import Task

RECALL_SAMPLES = 20_000
_MAX_RECALL_CELLS = 100_000_000
_CURVE_OF: dict[type[Memory], str] = {PowerLaw: "hyperbolic"} | dict.fromkeys(
    (Decay, Confusion, Plateau, Capacity), "exponential"
)


@dataclass(frozen=True, eq=False)
class Remembering:
    """The chance m of choosing the cue from memory, which is to hold it and not to lapse, at H points."""

    by_delay: Callable[[NDArray[Any]], Floats]  # from n delays to (n, the memory's distinct points)
    which: Ints  # (H,): each point's place among those
    attends: Floats  # (H,)
    capacities: Floats | None

    def __call__(
        self, delays: NDArray[Any], set_sizes: Ints | None = None, points: Ints | slice = slice(None)
    ) -> Floats:
        """(n, H), or only at these `points`."""
        chances = self.by_delay(delays).take(self.which[points], axis=1) * self.attends[points]
        if self.capacities is not None:
            assert set_sizes is not None
            chances *= np.minimum(1, self.capacities[points] / set_sizes[:, None])
        return chances


def remembering(
    task: Task, memory: Memory, points: Points, longest: float | None, rng: np.random.Generator
) -> Remembering:
    """Delays count steps, up to the `longest`; or seconds, if that is None."""
    count, named, capacities = count_points(points), values_for(memory, points), None
    if has_capacity(memory):
        memory, capacities = Decay(), np.broadcast_to(named.pop(CAPACITY), count)
    bound = HALF_LIFE if HALF_LIFE in points else THETA
    own, which = _distinct({bound: points.get(bound, np.zeros(count)), **named})  # a capacity may have no θ
    by_delay = _by_delay(task, memory, own, longest, rng)
    return Remembering(by_delay, which, np.broadcast_to(1 - points[LAPSE], count), capacities)


def _by_delay(
    task: Task, memory: Memory, points: Points, longest: float | None, rng: np.random.Generator
) -> Callable[[NDArray[Any]], Floats]:
    rows, count = {name: values[None] for name, values in points.items()}, count_points(points)
    lasting = rows[PLATEAU] if type(memory) is Plateau else 0.0
    if HALF_LIFE in points:
        curve = CURVES[_CURVE_OF[type(memory)]]
        return lambda delays: lasting + (1 - lasting) * curve(delays[:, None] / rows[HALF_LIFE])
    if type(memory) is Plateau:
        return lambda delays: lasting + (1 - lasting) * (1 - rows[THETA]) ** delays[:, None]
    if longest is None and not (is_retrieval(memory) or type(memory) is Decay):
        return lambda delays: np.broadcast_to(
            recall_in_seconds(memory, delays[:, None], rows), (len(delays), count)
        )
    steps = int(longest or 0)  # in seconds, time plays no part in what is left here
    check_range("The longest delay × the memory's hypotheses", steps * count, 0, _MAX_RECALL_CELLS)
    by_step = recall_by_step(task, memory, points, steps + 1, rng)
    return lambda delays: by_step[(delays * (steps > 0)).astype(np.int64)]


def has_capacity(memory: object) -> bool:
    return type(memory) is Capacity


def is_closed(memory: Memory) -> bool:
    """Whether its curve in steps is computed, and not simulated."""
    return is_independent(memory) or type(memory) in _CURVE_OF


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
