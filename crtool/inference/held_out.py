"""The likelihood of blocks that a fit did not see."""

from dataclasses import replace

import numpy as np

from crtool.arrays import Bools, Floats, Progress, log, log_sum_exp, no_progress
from crtool.data.learning import Learning
from crtool.inference.smc import SmcEngine
from crtool.models.model import Model


def held_out_blocks(
    model: Model[Learning],
    engine: SmcEngine,
    data: Learning,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Floats:
    """(participants,): each block is predicted from the other half of its participant's blocks."""
    # Blocks go to the two halves by turns in order of set size, so that each half has every size.
    firsts = np.flatnonzero(data.opens_block)
    owners = data.owners[firsts]
    ranks = (np.argsort(np.lexsort((data.set_sizes[firsts], owners))) - np.searchsorted(owners, owners))[
        data.block_of
    ]
    totals = np.zeros(len(data.participants))
    for half in range(2):
        fitted = replace(engine, peaks=False).fit(model, _only(data, ranks % 2 != half), rng, None, progress)
        for rank in range(half, ranks.max() + 1, 2):
            unseen = model.log_likelihoods(_only(data, ranks == rank), fitted.points, rng)
            totals += log_sum_exp(unseen + log(fitted.weights))
    return totals


def _only(data: Learning, chosen: Bools) -> Learning:
    """Everyone stays, even with no row."""
    offsets = np.append(0, data.count(chosen).cumsum())
    return data.take(np.flatnonzero(chosen), offsets, np.arange(len(data.participants)))
