"""One parameter's posterior for each participant, and its summaries."""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.parameters import Parameter

INTERVAL = 0.9
# A sample is cut into cells at these quantiles, which have the interval's ends and a thin cell at each bound.
_CUTS = np.array([0, 0.01, 0.05, 0.075, 0.1, 0.875, 0.9, 0.95, 0.99, 1])


@dataclass(frozen=True, eq=False)
class Marginal:
    """The summaries may come from something finer than the `values` shown."""

    values: Floats  # (V,)
    probabilities: Floats  # (participants, V)
    edges: Floats | None  # (V + 1,), where a value stands for a cell of a continuous range
    mean: Floats  # (participants,)
    mode: Floats
    interval: Floats  # (participants, 2): the 90% credible interval

    @classmethod
    def of(
        cls, values: Floats, probabilities: Floats, edges: Floats | None = None, bounded: bool = True
    ) -> "Marginal":
        interval = credible_interval(probabilities, values, edges=edges, bounded=bounded)
        return cls(
            values, probabilities, edges, probabilities @ values, mode(probabilities, values, edges), interval
        )


def mode(probabilities: Floats, values: Floats, edges: Floats | None = None) -> Floats:
    """The likeliest value. Of several that tie up to rounding, the first."""
    densities = probabilities if edges is None else _densities(probabilities, edges)
    return values[(densities >= densities.max(axis=-1, keepdims=True) * (1 - 1e-9)).argmax(axis=-1)]


def _densities(probabilities: Floats, edges: Floats) -> Floats:
    """A cell may have no width: many draws can share a value, and every short half-life has θ = 1."""
    widths, atoms = np.abs(np.diff(edges)), np.where(probabilities > 0, np.inf, 0.0)
    return np.divide(probabilities, widths, out=atoms, where=widths > 0)


def credible_interval(
    probabilities: Floats,
    values: Floats,
    level: float = INTERVAL,
    edges: Floats | None = None,
    bounded: bool = True,
) -> Floats:
    """(..., 2): the ends that leave (1 − level)/2 outside on either side. Every interval comes from here.

    Without `edges` they are two of the values, which leave at most that and belong to the interval. With
    them, a central interval could never hold a bound such as θ = 0. So where the outer edges are `bounded`,
    and one is as likely as the far end, the interval runs from it and leaves 1 − level on the other side.
    """
    cumulative, tail = probabilities.cumsum(axis=-1), (1 - level) / 2
    if edges is None:
        ends = [(cumulative > tail + 1e-12).argmax(axis=-1), (cumulative >= 1 - tail - 1e-12).argmax(axis=-1)]
        return values[np.stack(ends, axis=-1)]
    shares, widths = np.array([tail, 1 - tail, 2 * tail, level]), np.diff(edges)
    cells = (cumulative[..., None, :] >= shares[:, None] - 1e-12).argmax(axis=-1)
    above, within = (np.take_along_axis(array, cells, axis=-1) for array in (cumulative, probabilities))
    low, high, low_alone, high_alone = np.moveaxis(
        edges[cells + 1] - widths[cells] * (above - shares) / within, -1, 0
    )
    if bounded:
        densities = _densities(probabilities, edges)
        far = np.take_along_axis(densities, cells, axis=-1) * (1 - 1e-6)
        from_first, to_last = densities[..., 0] >= far[..., 3], densities[..., -1] >= far[..., 2]
        low = np.where(from_first, edges[0], np.where(to_last, low_alone, low))
        high = np.where(to_last, edges[-1], np.where(from_first, high_alone, high))
    return np.sort(np.stack([low, high], axis=-1), axis=-1)


def sample_interval(draws: Floats, weights: Floats | None = None, of: Parameter | None = None) -> Floats:
    """The credible interval of weighted draws, which lie in the range of a parameter if one is given."""
    order = np.argsort(draws)
    ranks = np.linspace(0, 1, len(draws)) if weights is None else weights[order].cumsum() - weights[order] / 2
    edges = np.interp(_CUTS, ranks, draws[order])
    bounds = None if of is None or of.log else (of.low, of.high)
    edges[[0, -1]] = bounds or edges[[0, -1]]
    return credible_interval(np.diff(_CUTS), edges[1:], edges=edges, bounded=bounds is not None)
