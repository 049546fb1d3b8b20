"""The continuous axes on which people are fitted, where no values are listed."""

from collections.abc import Sequence

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.inference.grid import Axis, Grid
from crtool.inference.space import HALF_LIFE, LAPSE, THETA, Parameter

TRIAL_LAPSE = Parameter(LAPSE, beta=(1, 6))
_BOUND_CELLS, _LAPSE_CELLS = 100, 24
_SHORTER, _LONGER = 20, 100  # how far the prior of a half-life reaches past the delays


def trial_grid(
    delays: Ints | Floats, curve: str | None = None, half_lives: Sequence[float] | None = None
) -> Grid:
    """Over θ; or for a memory with a `curve` and delays in seconds, over the half-life."""
    lapses = Axis.cells(TRIAL_LAPSE, _LAPSE_CELLS, finest=0.02)
    longest = float(np.max(delays, initial=0)) or 1.0
    if curve is None:
        return Grid((lapses, Axis.cells(Parameter(THETA), _BOUND_CELLS, finest=0.02 / (longest + 1))))
    # One delay of a few milliseconds must not stretch the prior.
    shortest = max(float(np.min(delays, where=delays > 0, initial=longest)), longest / 1000)
    low, high = half_lives or (shortest / _SHORTER, longest * _LONGER)
    return Grid((lapses, Axis.cells(Parameter(HALF_LIFE, low, high, log=True), _BOUND_CELLS)), curve)


def step_grid() -> Grid:
    """Over θ. A model of steps costs as much as it has cells, so they are few, and finest at the ends."""
    arc = np.sin(np.linspace(0, np.pi / 2, 27)[4:]) ** 2
    return Grid(
        (Axis.between(Parameter(THETA), np.concatenate([[0], arc[0] / 1.7 ** np.arange(8, 0, -1), arc])),)
    )
