"""A small Markov chain that says whether a memory holds any telling sighting.

The chain's level starts at 0. Under `decay` it is the count of surviving sightings, and under
`retrieval` the count of stored ones. Where survival depends on age the count is not enough, and the
level is the number of steps for which the longest-lived sighting will still be held.
"""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import NotExactError
from crtool.core.memory import NOT_INDEPENDENT, Memory, fading, is_retrieval, keep_table
from crtool.core.parameters import THETA

NEGLIGIBLE = 1e-12  # levels are merged where that changes a probability by less than this


@dataclass(frozen=True, eq=False)
class MemoryLevels:
    quiet: Floats  # (C, C): from level to level, in a step without a telling sighting
    sighted: Floats  # (C, C): in a step with one
    recall: Floats  # (C,): the chance of the informed belief at each level
    hinted: Ints | None  # (C,): the level after a memory hint; None if the level cannot tell


PERFECT = MemoryLevels(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), np.zeros(1, dtype=int))
AMNESIC = MemoryLevels(np.ones((1, 1)), np.ones((1, 1)), np.zeros(1), None)


def memory_levels(memory: Memory, theta: float, step_limit: int) -> MemoryLevels:
    if is_retrieval(memory):
        return _stored_count(theta, step_limit)
    if (loses := fading(memory)) is None:
        raise NotExactError(NOT_INDEPENDENT)
    keep = keep_table(loses, {THETA: np.array([theta])}, step_limit)[:, 0]
    if (keep == keep[0]).all():
        return _surviving_count(float(keep[0]), step_limit)
    return _lifetime(keep.cumprod())


def _one_more(levels: int) -> Ints:
    return np.minimum(np.arange(levels) + 1, levels - 1)


def _stored_count(theta: float, step_limit: int) -> MemoryLevels:
    if theta == 0:
        return PERFECT
    failure = theta ** np.arange(step_limit + 1.0)
    levels = 2 if theta == 1 else min(int((failure >= NEGLIGIBLE).sum()) + 1, len(failure))
    stay = np.eye(levels)
    return MemoryLevels(stay, stay[_one_more(levels)], 1 - failure[:levels], np.arange(levels))


def _surviving_count(keep: float, step_limit: int) -> MemoryLevels:
    if keep == 1:
        return PERFECT
    # Even a user who looks at every step rarely holds many. One more level leaves room for a hint.
    counts = np.ones(1)
    for age in range(step_limit):
        counts = np.convolve(counts, [1 - keep ** (age + 1), keep ** (age + 1)])
        counts = counts[: np.flatnonzero(counts >= NEGLIGIBLE / step_limit)[-1] + 1]
    levels = len(counts) + 1
    thinning = np.zeros((levels, levels))
    thinning[0, 0] = 1
    for count in range(1, levels):
        thinning[count] = np.convolve(thinning[count - 1], [1 - keep, keep])[:levels]
    return MemoryLevels(
        thinning, thinning[_one_more(levels)], np.arange(levels).clip(0, 1) * 1.0, _one_more(levels)
    )


def _lifetime(surviving: Floats) -> MemoryLevels:
    at_most = np.append(1 - surviving[surviving >= NEGLIGIBLE], 1.0)  # P(a new item is held for ≤ n steps)
    levels = np.arange(len(at_most))
    aged = (levels - 1).clip(0)
    longest = np.diff(np.where(levels >= aged[:, None], at_most, 0.0), axis=1, prepend=0.0)
    return MemoryLevels(np.eye(len(levels))[aged], longest, levels.clip(0, 1) * 1.0, None)
