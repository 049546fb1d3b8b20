"""Which estimates the data leave to the prior, and so must not be shown as if they had been measured."""

from functools import lru_cache

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.parameters import Parameter
from crtool.inference.diagnostics import UNINFORMED
from crtool.inference.grid import Axis
from crtool.inference.marginal import credible_interval
from crtool.inference.posterior import Posterior

_CELLS = 400
_TIED = 0.99  # of the highest probability


def is_undetermined(posterior: Posterior, name: str, intervals: Floats) -> Bools:
    """Whether each (..., 2) credible interval is nearly as wide as the prior's, and holds its median."""
    if name not in posterior.space.names:  # it is fixed, or derived
        return np.zeros(intervals.shape[:-1], dtype=bool)
    axis = posterior.grid[name] if posterior.grid else None
    if axis is None or axis.continuous:
        axis = _finely(posterior.space[name])
    parameter = axis.parameter
    prior = credible_interval(axis.masses, axis.values, edges=axis.edges, bounded=not parameter.log)
    median = axis.values[np.searchsorted(axis.masses.cumsum(), 0.5)]
    width = np.diff(parameter.to_unit(intervals))[..., 0]
    is_wide = width > UNINFORMED * np.ptp(parameter.to_unit(prior))
    return is_wide & (intervals[..., 0] <= median) & (median <= intervals[..., 1])


def has_flat_top(probabilities: Floats, edges: Floats | None) -> bool:
    """Whether three or more listed values tie for the MAP, and hold most of the posterior between them."""
    top = probabilities[probabilities >= _TIED * probabilities.max()]
    return edges is None and len(top) > 2 and bool(top.sum() > 0.5)


@lru_cache(64)
def _finely(parameter: Parameter) -> Axis:
    return Axis.cells(parameter, _CELLS)
