"""Each pooled parameter as a score: the normal quantile of its place in its own prior.

One person's prior is then N(0, 1) for every parameter, whether its values are continuous or listed.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.inference.grid import Axis
from crtool.inference.posterior import Posterior

LIMIT, BINS = 5.12, 2048  # scores past the limit count as the last bin
_PER_SCORE = BINS / (2 * LIMIT)
MIDDLES = (np.arange(BINS) + 0.5) / _PER_SCORE - LIMIT
_SPREADS = np.geomspace(0.01, 10, 49)
_SAMPLED_CELLS = 1000


def bins(scores: Floats) -> Ints:
    """To be used with `take(..., mode="clip")`."""
    return (scores * _PER_SCORE + BINS / 2).astype(np.intp)


@cache
def _shares() -> Floats:
    """Of the standard normal, below each bin's middle."""
    return np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in MIDDLES])


def score_of(shares: Floats) -> Floats:
    return np.interp(shares, _shares(), MIDDLES)


def share_below(scores: Floats) -> Floats:
    return np.interp(scores, MIDDLES, _shares())


@dataclass(frozen=True, eq=False)
class Scale:
    axis: Axis

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.axis.values)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.concatenate([[0.0], self.axis.masses[self._order].cumsum()])

    @cached_property
    def values(self) -> Floats:
        """(BINS,): the parameter at each score."""
        if self.axis.edges is None:
            return self.axis.values[self._order[np.searchsorted(self._cumulative[1:-1], _shares())]]
        parameter = self.axis.parameter
        return parameter.from_unit(np.interp(_shares(), self._cumulative, parameter.to_unit(self.axis.edges)))

    def cells(self, axis: Axis) -> Ints:
        """(BINS,): where each score falls on an axis of the same parameter."""
        if axis.edges is None:
            return np.abs(self.values[:, None] - axis.values).argmin(axis=1)
        return np.searchsorted(axis.edges[1:-1], self.values)

    def scores(self, values: Floats) -> Floats:
        if self.axis.edges is None:
            middles = (self._cumulative[:-1] + self._cumulative[1:]) / 2
            shares = np.interp(values, self.axis.values[self._order], middles)
        else:
            to_unit = self.axis.parameter.to_unit
            shares = np.interp(to_unit(values), to_unit(self.axis.edges), self._cumulative)
        return score_of(shares)

    def masses(self, axis: Axis, centres: Floats, spreads: Floats) -> Floats:
        """On a rising axis of the same parameter, under an even mixture of normal scores."""
        listed = score_of(self._cumulative)
        edges = (listed if axis.edges is None else self.scores(axis.edges))[1:-1]
        below = share_below((edges - centres[:, None]) / spreads[:, None]).mean(axis=0)
        return np.diff(np.concatenate([[0.0], below, [1.0]]))


def pooled_scales(posterior: Posterior) -> list[Scale]:
    """Of the parameters that are pooled and can take more than one value."""
    if posterior.grid is not None:
        axes = list(posterior.grid.axes)
    else:
        axes = [Axis.cells(parameter, _SAMPLED_CELLS, 0.01) for parameter in posterior.space.parameters]
    return [Scale(axis) for axis in axes if axis.parameter.pooled and len(axis.values) > 1]


class Averager:
    """The average of a function of the score, among people whose scores are normal."""

    def __init__(self, values: Floats) -> None:
        # Mirrored after a long flat stretch, the function is periodic and can be blurred by Fourier's method.
        padded = np.pad(values, BINS, mode="edge")
        mirrored = np.concatenate([padded, padded[::-1]])
        frequencies = 2 * np.pi * np.fft.rfftfreq(len(mirrored), 1 / _PER_SCORE)
        blurs = np.exp(-0.5 * np.minimum((_SPREADS[:, None] * frequencies) ** 2, 200))
        blurred = np.fft.irfft(np.fft.rfft(mirrored) * blurs)[:, : len(padded)]
        self._table = blurred.clip(values.min(), values.max())

    def __call__(self, centres: Floats, spreads: Floats) -> Floats:
        columns = (bins(centres + 2 * LIMIT)).clip(0, 3 * BINS - 1)
        places = np.log(spreads / _SPREADS[0]) / math.log(_SPREADS[1] / _SPREADS[0])
        places = places.clip(0, len(_SPREADS) - 1.001)
        rows = places.astype(np.intp)
        below, above = self._table[rows, columns], self._table[rows + 1, columns]
        return below + (places - rows) * (above - below)
