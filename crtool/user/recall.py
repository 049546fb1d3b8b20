"""The chance that one sighting is still held after a delay, in steps or in real time."""

from collections.abc import Callable

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.errors import InputError
from crtool.tasks.task import Task
from crtool.user.memory import (
    Confusion,
    Decay,
    Memory,
    PowerLaw,
    Sightings,
    checked_step,
    fading,
    is_independent,
    is_retrieval,
    survival,
)

RECALL_SAMPLES = 20_000

CURVES: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda lives: np.exp2(-lives),
    "hyperbolic": lambda lives: 1 / (1 + lives),
}
"""Recall after so many half-lives. Each is its memory's law at θ = 0.5, so no unit of time enters."""
_CURVE_OF: dict[type[Memory], str] = {Decay: "exponential", Confusion: "exponential", PowerLaw: "hyperbolic"}


def curve_of(memory: Memory) -> str | None:
    """How it fades in real time; None for a memory that does not fade."""
    if type(memory) not in _CURVE_OF and not is_retrieval(memory):
        raise InputError(
            f"{type(memory).__name__} forgets step by step, so it has no half-life in real time. "
            "Set data.seconds_per_step instead of data.delay_unit."
        )
    return _CURVE_OF.get(type(memory))


def has_closed_form(memory: Memory) -> bool:
    return is_independent(memory) or type(memory) is Confusion


def recall_by_step(
    task: Task, memory: Memory, thetas: Floats, delays: int, rng: np.random.Generator
) -> Floats:
    """(delays, Θ), from a delay of 0. A false memory that is uniform over the cues counts as none."""
    if (loses := fading(memory)) is not None:
        return survival(loses, thetas, delays)
    if is_retrieval(memory):
        return np.tile(1 - thetas, (delays, 1))
    if type(memory) is Confusion:
        return (1 - thetas) ** np.arange(1, delays + 1)[:, None]
    return np.stack([_sampled_recall(task, memory, theta, delays, rng) for theta in thetas], axis=1)


def _sampled_recall(
    task: Task, memory: Memory, theta: float, delays: int, rng: np.random.Generator
) -> Floats:
    seen = np.flatnonzero(task.forgettable)[:1, None]
    faded = task.faded[seen]
    held: Ints = np.repeat(seen, RECALL_SAMPLES, axis=1)
    curve = np.zeros(delays)
    for age in range(delays):
        sightings = Sightings(task, held, seen, faded, np.array([[age]]), np.array([[0]]))
        held = checked_step(memory, sightings, np.array([[theta]]), rng)
        right = (held == seen).mean() + (held == faded).mean() / task.n_actions
        curve[age] = (right - 1 / task.n_actions) / (1 - 1 / task.n_actions)
    return curve
