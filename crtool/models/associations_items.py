"""A record of learning as the compiled likelihoods read it: one item's trials after another's."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from crtool.arrays import Ints
from crtool.data.learning import Learning
from crtool.data.logs import UNKNOWN

# The columns of `Items.trials`.
SIZE = 0  # the block's set size
SHOWING = 1  # the item's earlier answers
TIME = 2  # the block's earlier trials
ANSWERED = 3  # the block's earlier trials that had an answer
KEY = 4
CORRECT = 5
LAST_KEY = 6  # the last pressed in the block, or UNKNOWN
AFTER_WIN = 7  # that press was right, and for another stimulus


@dataclass(frozen=True, eq=False)
class Items:
    trials: Ints  # the scored rows, in order of participant, set size, item and time
    offsets: Ints  # (participants + 1,)
    rows: Ints  # where each stands in the log
    states: Ints  # after each: the product, over keys, of one more than the item's presses


_KNOWN: WeakKeyDictionary[Learning, Items] = WeakKeyDictionary()


def items_of(data: Learning) -> Items:
    """Worked out once for each log, since a sampler asks again and again."""
    if (items := _KNOWN.get(data)) is None:
        items = _KNOWN[data] = _arranged(data)
    return items


def _arranged(data: Learning) -> Items:
    starts = np.flatnonzero(data.opens_block)[data.block_of]
    answered, last = data.scored.cumsum() - data.scored, data.latest(data.scored, data.block_of)
    columns = [
        data.set_sizes,
        data.earlier(data.scored),
        np.arange(len(starts)) - starts,
        answered - answered[starts],
        data.choices,
        data.correct,
        np.where(last >= 0, data.choices[last], UNKNOWN),
        (last >= 0) & data.correct[last] & (data.stimuli[last] != data.stimuli),
    ]
    states = np.ones(len(starts), dtype=np.int64)
    for key in np.unique(data.choices[data.scored]):
        pressed = data.scored & (data.choices == key)
        states *= 1 + data.earlier(pressed) + pressed
    rows = np.lexsort((data.item_of, data.set_sizes, data.owners))
    rows = rows[data.scored[rows]]
    trials = np.stack(columns, axis=1).astype(np.int64)[rows]
    return Items(trials, np.append(0, data.count(data.scored).cumsum()), rows, states[rows])
