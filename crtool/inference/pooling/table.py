"""Each unit's joint likelihood as a function of its scores, from a posterior on a grid."""

import math

import numpy as np

from crtool.arrays import Floats, Ints, log, log_sum_exp
from crtool.inference.grid import Grid
from crtool.inference.pooling.sampler import Curve
from crtool.inference.pooling.scales import Scale, bins
from crtool.inference.refinement import interpolated

_FINE_CELLS, _FINE_OTHER_CELLS = 300, 64
_TABLE_CELLS = 100_000_000
_BLOCK_CELLS = 500_000
_IMPOSSIBLE = -800.0  # its exponential is exactly 0, but unlike −∞ it can be subtracted from itself


class Table:
    """A grid's log-likelihoods, with continuous axes interpolated and what is not pooled summed out."""

    def __init__(self, grid: Grid, log_likelihoods: Floats, scales: list[Scale]) -> None:
        names = [scale.axis.name for scale in scales]
        summed = tuple(place for place, axis in enumerate(grid.axes, 1) if axis.name not in names)
        refined = [
            s.axis.refined(n) for s, n in zip(scales, _parts(scales, len(log_likelihoods)), strict=True)
        ]
        shape = [len(axis.values) for axis, _ in refined]
        table = np.empty((len(log_likelihoods), math.prod(shape)), dtype=np.float32)
        self.offsets = np.empty(len(table))  # what was taken from each unit's log-likelihood
        self.misfits = np.zeros(len(table))
        block = max(1, _BLOCK_CELLS // max(table.shape[1], grid.size))
        for first in range(0, len(table), block):
            joint = log_likelihoods[first : first + block].reshape(-1, *grid.shape)
            for place in reversed(summed):
                joint = log_sum_exp(np.moveaxis(joint, place, -1) + log(grid.axes[place - 1].masses))
            for place, (axis, matrix) in enumerate(refined, 1):
                if axis.continuous:
                    joint = np.moveaxis(interpolated(np.moveaxis(joint, place, -1), matrix), -1, place)
            joint = joint.reshape(len(joint), -1)
            peaks = self.offsets[first : first + block] = joint.max(axis=1)
            table[first : first + block] = np.nan_to_num(joint - peaks[:, None], False, neginf=_IMPOSSIBLE)
        self._table, self._starts = table.ravel(), np.arange(len(table))[:, None] * table.shape[1]
        self._places = [
            scale.cells(axis) * math.prod(shape[index + 1 :])
            for index, (scale, (axis, _)) in enumerate(zip(scales, refined, strict=True))
        ]

    def along(self, parameter: int, scores: Floats) -> Curve:
        rest = self._starts + sum(self._at(i, row) for i, row in enumerate(scores) if i != parameter)
        return lambda mine: self._table.take(rest + self._at(parameter, mine))

    def _at(self, parameter: int, scores: Floats) -> Ints:
        return self._places[parameter].take(bins(scores), mode="clip")


def _parts(scales: list[Scale], units: int) -> list[int]:
    """Into how many parts each axis's cells are cut: as finely as is useful, if the memory allows."""
    sizes = [len(scale.axis.values) for scale in scales]
    wanted = [_FINE_OTHER_CELLS] * (len(scales) - 1) + [_FINE_CELLS]
    parts = [-(-w // n) if s.axis.continuous else 1 for s, w, n in zip(scales, wanted, sizes, strict=True)]
    while max(parts) > 1 and units * math.prod(sizes) * math.prod(parts) > _TABLE_CELLS:
        parts[parts.index(max(parts))] -= 1
    return parts
