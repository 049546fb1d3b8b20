"""Whether the chains have converged.

Many short chains start from each of four places. Those of one start, laid end to end, are what is stored and
reported as a chain, which makes R-hat the nested one: it asks whether the starts are forgotten.
"""

import numpy as np

from crtool.core.arrays import Floats
from crtool.inference.hierarchical.scales import score_of

STARTS = 4  # chain j has the start j mod 4


def by_start(draws: Floats, chains: int) -> Floats:
    """(STARTS, n, ...), from draws on a last axis that runs over sweeps, and within each over the chains."""
    order = np.arange(draws.shape[-1]).reshape(-1, chains // STARTS, STARTS).T.reshape(STARTS, -1)
    return np.moveaxis(draws, -1, 0)[order]


def r_hat(traces: Floats, chains: int) -> float:
    """The highest over the rows. It is split, rank-normalised and folded, as ArviZ's is."""
    draws, highest = by_start(traces[np.ptp(traces, axis=1) > 1e-9], chains), 0.0
    half = draws.shape[1] // 2
    for row in np.moveaxis(np.concatenate([draws[:, :half], draws[:, -half:]]), -1, 0):
        for values in (row, np.abs(row - np.median(row))):
            _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
            ranks = ties.cumsum() - (ties - 1) / 2
            scores = score_of((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)
            within = max(scores.var(axis=1, ddof=1).mean(), 1e-12)
            highest = max(highest, np.sqrt((half - 1) / half + scores.mean(axis=1).var(ddof=1) / within))
    return float(highest or 1.0)


def effective_draws(traces: Floats, chains: int) -> float:
    """The least over the rows, from how far the means of chains, or of their halves, disagree.

    Halves show a drift that all chains share, but alone they would count a stuck chain twice. It is ∞ if no
    row varies.
    """
    sweeps = traces.shape[1] // chains // 2
    halves = traces[:, : 2 * sweeps * chains].reshape(len(traces), 2, sweeps, chains)
    halves = halves[np.ptp(traces, axis=1) > 1e-9]
    if not len(halves):
        return np.inf
    means = halves.mean(axis=2)
    between = np.maximum(means.var(axis=(1, 2), ddof=1) / 2, means.mean(axis=1).var(axis=1, ddof=1))
    return float(min(traces.shape[1], chains / (between / halves.var(axis=(1, 2, 3))).max()))
