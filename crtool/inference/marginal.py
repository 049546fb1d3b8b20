"""One parameter's posterior for each participant, and its summaries."""

from dataclasses import dataclass

import numpy as np

from crtool.arrays import Floats

INTERVAL = 0.9


@dataclass(frozen=True, eq=False)
class Marginal:
    """The summaries may come from something finer than the `values` shown."""

    values: Floats  # (V,)
    probabilities: Floats  # (participants, V)
    edges: Floats | None  # (V + 1,), where a value stands for a cell of a continuous range
    mean: Floats  # (participants,)
    mode: Floats
    interval: Floats  # (participants, 2): the central 90%

    @classmethod
    def of(cls, values: Floats, probabilities: Floats, edges: Floats | None = None) -> "Marginal":
        summaries = mode(probabilities, values, edges), central_interval(probabilities, values, edges=edges)
        return cls(values, probabilities, edges, probabilities @ values, *summaries)


def mode(probabilities: Floats, values: Floats, edges: Floats | None = None) -> Floats:
    """The likeliest value. Of several that tie up to rounding, the first."""
    heights = probabilities if edges is None else probabilities / np.abs(np.diff(edges))
    return values[(heights >= heights.max(axis=-1, keepdims=True) * (1 - 1e-9)).argmax(axis=-1)]


def central_interval(
    probabilities: Floats, values: Floats, level: float = INTERVAL, edges: Floats | None = None
) -> Floats:
    """(..., 2): the ends that leave (1 − level)/2 outside on either side.

    Without `edges` they are two of the values, which leave at most that and belong to the interval. With
    them, a central interval could never hold 0 or 1. So where such a bound is as likely as the far end, the
    interval runs from the bound, and the whole of 1 − level is left on the other side.
    """
    cumulative, tail = probabilities.cumsum(axis=-1), (1 - level) / 2
    if edges is None:
        ends = [(cumulative > tail + 1e-12).argmax(axis=-1), (cumulative >= 1 - tail - 1e-12).argmax(axis=-1)]
        return values[np.stack(ends, axis=-1)]
    shares = np.array([tail, 1 - tail, 2 * tail, level])
    cells = (cumulative[..., None, :] >= shares[:, None]).argmax(axis=-1)
    above, within = (np.take_along_axis(array, cells, axis=-1) for array in (cumulative, probabilities))
    low, high, low_alone, high_alone = np.moveaxis(
        edges[cells + 1] - np.diff(edges)[cells] * (above - shares) / within, -1, 0
    )
    heights = probabilities / np.abs(np.diff(edges))
    far = np.take_along_axis(heights, cells, axis=-1) * (1 - 1e-6)
    from_zero, to_one = (
        (edges[0] == 0) & (heights[..., 0] >= far[..., 3]),
        (edges[-1] == 1) & (heights[..., -1] >= far[..., 2]),
    )
    low = np.where(from_zero, 0.0, np.where(to_one, low_alone, low))
    high = np.where(to_one, 1.0, np.where(from_zero, high_alone, high))
    return np.sort(np.stack([low, high], axis=-1), axis=-1)
