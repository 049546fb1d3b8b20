"""Array types and the few array routines that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crtool.core.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Seed = ArrayLike | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
"""What `numpy.random.default_rng` takes."""

_SHORT_AXIS = 256


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed, such as 0, or a NumPy generator, not {seed!r}.") from error


def softmax(logits: Floats) -> Floats:
    # NumPy reduces a short last axis slowly, so that axis is then laid out first in memory.
    columns = logits.T if logits.shape[-1] > _SHORT_AXIS else np.ascontiguousarray(logits.T)
    weights = np.exp(columns - columns.max(axis=0))
    weights /= weights.sum(axis=0)
    return weights.T


def log(probabilities: Floats) -> Floats:
    """The logarithm, with log 0 = −∞ and no warning: probabilities are never floored."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def log_sum_exp(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    peak = values.max(axis=axis, keepdims=True)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    return log(np.exp(values - peak).sum(axis=axis)) + peak.squeeze(axis)


def row_shares(weights: NDArray[Any]) -> Floats:
    """Each row over its sum. A row of zeros stays."""
    totals = weights.sum(axis=1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)


def entropy(probabilities: Floats) -> Floats:
    return -(probabilities * np.log(np.where(probabilities > 0, probabilities, 1.0))).sum(axis=-1)


def draw(probabilities: Floats, uniforms: Floats) -> Ints:
    """One index from each row of `probabilities` (n, k), by inverting its distribution function."""
    cumulative = probabilities.T.cumsum(axis=0)
    return (cumulative <= uniforms * cumulative[-1]).sum(axis=0)


def distinct(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """`np.unique` with its inverse, for keys in [0, bound). It avoids the sort where keys are dense."""
    if bound > 8 * keys.size + 4096:
        values, inverse = np.unique(keys, return_inverse=True)
        return values, inverse.reshape(keys.shape)
    present = np.zeros(bound, dtype=bool)
    present[keys] = True
    return np.flatnonzero(present), (present.cumsum() - 1)[keys]


def ragged_range(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The ranges [start, start + length) end to end, as (which range, value)."""
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts - (lengths.cumsum() - lengths))[owners]


def widened(array: NDArray[Any], length: int, axis: int = 0) -> NDArray[Any]:
    """`array` with room for `length` entries along `axis`. It doubles, so growing is cheap on average."""
    if array.shape[axis] >= length:
        return array
    shape = list(array.shape)
    shape[axis] = max(length, 2 * shape[axis])
    wider = np.zeros(shape, dtype=array.dtype)
    wider[tuple(slice(size) for size in array.shape)] = array
    return wider


def standard_error(samples: Floats, axis: int = 0) -> Floats:
    """The standard error of the mean; NaN for a single sample, or an infinite one."""
    count = samples.shape[axis]
    if count < 2:
        return samples.mean(axis=axis) * np.nan
    with np.errstate(invalid="ignore"):
        return samples.std(axis=axis, ddof=1) / np.sqrt(count)


def systematic_resample(weights: Floats, uniforms: Floats, count: int | None = None) -> Ints:
    """For each row of (n, J) weights, `count` ancestors, or else J, picked by one evenly spaced comb."""
    (rows, sources), count = weights.shape, count or weights.shape[1]
    cumulative = weights.cumsum(axis=1)
    teeth_below = np.ceil(cumulative / cumulative[:, -1:] * count - uniforms[:, None]).astype(np.int64)
    offspring = teeth_below.copy()
    offspring[:, 1:] -= teeth_below[:, :-1]
    return (np.arange(rows * sources) % sources).repeat(offspring.ravel()).reshape(rows, count)
