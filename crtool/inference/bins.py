"""Bins along a predictor such as the delay, which keep planned values apart and measured ones together."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints

BINS = 8  # of equal counts, where the values form a continuum
# These are distances in the logarithm. Values that are closer than the gap belong to one cluster, and a
# cluster that is wider than jitter is a continuum.
_GAP, _JITTER = 0.03, 0.3
_FEW = 0.01  # of the values: a smaller cluster joins a near neighbour


class Bins(NamedTuple):
    starts: Floats  # the lowest value of each
    medians: Floats  # a value that occurs

    def of(self, values: NDArray[Any]) -> Ints:
        return np.searchsorted(self.starts[1:], values, side="right")


def bins_of(values: NDArray[Any], most: int = 2 * BINS) -> Bins:
    ordered = np.sort(values * 1.0)
    firsts: Ints = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    if len(firsts) > most:
        firsts = _clusters(ordered, most)
    return Bins(ordered[firsts], ordered[(firsts + np.append(firsts[1:], len(ordered)) - 1) // 2])


def logarithms(values: Floats) -> Floats:
    """Even near the lowest value, where measured times differ by large factors and little else."""
    above = values - min(values.min(), 0)
    return np.log(above + (np.median(above[above > 0]) / 4 if above.any() else 1))


def _clusters(ordered: Floats, most: int) -> Ints:
    """The place of each bin's first value."""
    logs, count = logarithms(ordered), len(ordered)
    cuts = np.flatnonzero(np.diff(logs) > _GAP) + 1
    for cut in cuts[np.argsort(logs[cuts] - logs[cuts - 1])]:
        place = np.searchsorted(cuts, cut)
        sizes = np.diff([0, *cuts, count])[place : place + 2]
        if sizes.min() < _FEW * count and logs[cut] - logs[cut - 1] < _JITTER:
            cuts = np.delete(cuts, place)
    firsts = []
    for first, end in zip([0, *cuts], [*cuts, count], strict=True):
        parts = -(-BINS * (end - first) // count) if logs[end - 1] - logs[first] > _JITTER else 1
        firsts += (first + np.arange(parts) * (end - first) // parts).tolist()
    found = np.unique(np.searchsorted(ordered, ordered[firsts]))
    if len(found) <= most:
        return found
    return np.unique(found[np.searchsorted(found, np.arange(BINS) * count // BINS, side="right") - 1])
