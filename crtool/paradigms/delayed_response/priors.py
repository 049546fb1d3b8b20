"""The axes on which trials are fitted. Their ranges follow the delays, but not a stray one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools
from crtool.core.errors import InputError
from crtool.core.memory import Memory, Plateau, is_retrieval
from crtool.core.parameters import HALF_LIFE, LAPSE, THETA, Parameter, free_parameters
from crtool.inference.grid import NAMED_CELLS, Axis, Grid, axes_of
from crtool.paradigms.delayed_response.curves import curve_of, has_capacity
from crtool.paradigms.delayed_response.task import Trials

TRIAL_LAPSE = Parameter(LAPSE, beta=(1, 6))
STRAY_FACTOR = 10
_SHORTER, _LONGER = 20, 100  # how far the prior of a half-life reaches past the delays
_TAIL, _FEWEST_DELAYS = 0.05, 10
_USUAL_DECADES = 6.5  # a wider range of half-lives gets more cells, up to half as many again


class Cells(NamedTuple):
    bound: int  # half as many beside a named parameter
    lapse: int
    plateau: int
    capacity: int


FINE, COARSE = Cells(100, 24, 24, 40), Cells(56, 12, 12, 24)


def stray_delays(trials: Trials) -> Bools:
    """Those far longer than nearly all others. If most participants have such delays, they were planned."""
    if len(positive := trials.delays[trials.delays > 0]) < _FEWEST_DELAYS:
        return np.zeros_like(trials.scored)
    stray = trials.delays > STRAY_FACTOR * np.quantile(positive, 1 - _TAIL, method="lower")
    planned = (trials.count(stray) > 0).sum() > max(1, len(trials.participants) / 2)
    if planned:
        longest = [
            trials.delays[trials.rows_of(one)].max() for one in np.unique(trials.owners[stray]).tolist()
        ]
        return trials.delays > STRAY_FACTOR * np.quantile(longest, 0.5, method="lower")
    return stray


def trial_axes(
    delays: NDArray[Any],
    memory: Memory,
    in_seconds: bool = False,
    half_lives: Sequence[float] | None = None,
    cells: Cells = FINE,
) -> list[Axis]:
    """The axes on which people are fitted: the lapse, the memory's named parameters, and its bound."""
    curve, named = curve_of(memory, in_seconds), axes_of(memory, NAMED_CELLS)
    if type(memory) is Plateau:
        named = axes_of(memory, cells.plateau)
    elif has_capacity(memory):
        named = axes_of(memory, cells.capacity, finest=0.05)
    count = cells.bound // (2 if free_parameters(memory) else 1)
    longest = float(np.max(delays, initial=0)) or 1.0
    if not in_seconds or is_retrieval(memory):
        bound = Axis.cells(Parameter(THETA), count, finest=0.02 / (2 if in_seconds else longest + 1))
    else:
        low, high = half_lives or (_shortest(delays, longest) / _SHORTER, longest * _LONGER)
        count = round(count * np.clip(math.log10(high / low) / _USUAL_DECADES, 1, 1.5))
        # A curve of the user's own has θ, over the range that those half-lives would give exponential decay.
        if curve is None:
            low, high = -math.expm1(-math.log(2) / high), -math.expm1(-math.log(2) / low)
        bound = Axis.cells(Parameter(HALF_LIFE if curve else THETA, low, high, log=True), count)
    return [Axis.cells(TRIAL_LAPSE, cells.lapse, finest=0.02), *named, bound]


def _shortest(delays: NDArray[Any], longest: float) -> float:
    """A few delays of some milliseconds must not stretch the prior."""
    if not len(positive := delays[delays > 0]):
        return longest
    return max(float(positive.min()), min(longest / 1000, float(np.quantile(positive, 0.25, method="lower"))))


def trial_grid(delays: NDArray[Any], memory: Memory, in_seconds: bool = False) -> Grid:
    """For choosing delays, which takes no account of a set size."""
    if has_capacity(memory):
        raise InputError("Delays cannot be chosen for memory=capacity. Choose them for memory=decay.")
    return Grid(tuple(trial_axes(delays, memory, in_seconds)), curve_of(memory, in_seconds))
