"""Summaries of a grid's posterior on finer cells, so that a sharp posterior does not show the grid."""

from dataclasses import replace

import numpy as np

from crtool.arrays import Floats, log
from crtool.inference.grid import Axis, Grid
from crtool.inference.marginal import Marginal
from crtool.inference.space import HALF_LIFE, THETA, Space

_FINE_CELLS = 400  # to which the memory bound's axis is interpolated
_FINE_OTHER_CELLS = 64
_BLOCK_CELLS = 500_000


def summarised(grid: Grid, log_likelihoods: Floats) -> tuple[dict[str, Marginal], Floats]:
    """Each parameter's marginal, and the log evidence."""
    wanted = [_FINE_OTHER_CELLS] * (len(grid.axes) - 1) + [_FINE_CELLS]
    refined = [
        axis.refined(-(-cells // len(axis.values))) if axis.continuous else (axis, np.zeros(0))
        for axis, cells in zip(grid.axes, wanted, strict=True)
    ]
    masses = [np.zeros((len(log_likelihoods), len(fine.values))) for fine, _ in refined]
    log_evidence, others = np.zeros(len(log_likelihoods)), tuple(range(1, len(refined) + 1))
    block = max(1, _BLOCK_CELLS // int(np.prod([len(fine.values) for fine, _ in refined])))
    for rows in (slice(first, first + block) for first in range(0, len(log_likelihoods), block)):
        joint = log_likelihoods[rows].reshape(-1, *grid.shape)
        for place, (fine, matrix) in enumerate(refined, start=1):
            along = np.moveaxis(joint, place, -1)
            along = interpolated(along, matrix) if fine.continuous else along
            joint = np.moveaxis(along + log(fine.masses), -1, place)
        peaks = joint.max(axis=others, keepdims=True)
        joint = np.exp(np.subtract(joint, peaks, out=np.zeros_like(joint), where=peaks > -np.inf))
        totals = joint.sum(axis=others)
        log_evidence[rows] = peaks.ravel() + np.log(totals)
        for place, mine in enumerate(masses, start=1):
            mine[rows] = joint.sum(axis=tuple(other for other in others if other != place)) / totals[:, None]
    marginals: dict[str, Marginal] = {}
    for axis, (fine, _), probabilities in zip(grid.axes, refined, masses, strict=True):
        marginals |= _marginals(grid.space, axis, fine, probabilities)
    return marginals, log_evidence


def _marginals(space: Space, axis: Axis, fine: Axis, probabilities: Floats) -> dict[str, Marginal]:
    """The axis's own, and θ's if it is derived from this one."""
    shown = probabilities.reshape(len(probabilities), len(axis.values), -1).sum(axis=2)
    own = replace(
        Marginal.of(fine.values, probabilities, fine.edges),
        values=axis.values,
        probabilities=shown,
        edges=axis.edges,
    )
    if axis.name != HALF_LIFE or axis.edges is None:
        return {axis.name: own}
    # The prior is even in the logarithm, and so is the scale on which the mean and the mode are taken.
    typical, peak = np.exp(probabilities @ np.log(fine.values)), fine.values[probabilities.argmax(axis=1)]
    theta = Marginal(
        values=space.theta_of(axis.values),
        probabilities=shown,
        edges=space.theta_of(axis.edges),
        mean=probabilities @ space.theta_of(fine.values),
        mode=space.theta_of(peak),
        interval=space.theta_of(own.interval)[:, ::-1],
    )
    return {HALF_LIFE: replace(own, mean=typical, mode=peak), THETA: theta}


def interpolated(log_likelihoods: Floats, matrix: Floats) -> Floats:
    """Along the last axis. Next to a point that is ruled out, the nearest node's value is taken."""
    if not (ruled_out := np.isneginf(log_likelihoods)).any():
        return log_likelihoods @ matrix.T
    smooth = np.where(ruled_out, 0.0, log_likelihoods) @ matrix.T
    return np.where(ruled_out @ (matrix != 0).T, log_likelihoods[..., matrix.argmax(axis=1)], smooth)
