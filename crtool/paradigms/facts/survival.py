"""An independent memory as the compiled filters take it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.memory import Memory, fading, is_retrieval, keep_table
from crtool.core.parameters import THETA, Points

LANES = 64  # the points that a kernel takes at a time


class Loss(Enum):
    NONE = "a perfect memory"
    FOR_GOOD = "a fading memory"
    FOR_A_STEP = "retrieval"


class Survival(NamedTuple):
    keep: Floats  # (ages, H): a sighting survives this step. With `returns`: one of so many comes to mind
    held: Floats  # (ages, H): it survives every step so far, this one too
    returns: bool


def loss_of(memory: Memory | None) -> Loss | None:
    """None if sightings are not lost independently of each other."""
    if memory is None:
        return Loss.NONE
    return Loss.FOR_GOOD if fading(memory) else Loss.FOR_A_STEP if is_retrieval(memory) else None


def survival(memory: Memory | None, points: Points, steps: int) -> Survival:
    if memory is not None and (loses := fading(memory)) is not None:
        keep = keep_table(loses, points, steps + 1)
        return Survival(keep, keep.cumprod(axis=0), False)
    found = 1 - points[THETA] ** np.arange(steps + 1)[:, None]
    return Survival(found, found, True)
