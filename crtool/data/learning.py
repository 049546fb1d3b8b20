"""The record of people learning associations: a row for each trial, in order."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Ints
from crtool.data.logs import Log
from crtool.tasks.associations import MAX_REPETITIONS


class Prompt(NamedTuple):
    stimuli: Ints
    set_sizes: Ints
    fresh: Bools  # a block begins


class Feedback(NamedTuple):
    keys: Ints
    correct: Bools
    scored: Bools


@dataclass(frozen=True, eq=False, kw_only=True)
class Learning(Log):
    """A block's rows are consecutive. What is derived from them assumes that blocks are taken whole."""

    blocks: Ints  # a number that changes from each of a participant's blocks to the next
    stimuli: Ints  # a number, from 0, that tells a block's stimuli apart
    choices: Ints  # an index into the task's actions; UNKNOWN where not `scored`
    correct: Bools  # the feedback; False where not `scored`

    @property
    def responses(self) -> Ints:
        return self.choices

    def shown(self, rows: Ints) -> Prompt:
        return Prompt(self.stimuli[rows], self.set_sizes[rows], self.opens_block[rows])

    def answered(self, rows: Ints, scored: Bools) -> Feedback:
        return Feedback(self.choices[rows], self.correct[rows], scored)

    @property
    def successes(self) -> Bools:
        return self.correct

    @cached_property
    def opens_block(self) -> Bools:
        return (np.diff(self.blocks, prepend=-1) != 0) | (np.diff(self.owners, prepend=-1) != 0)

    @cached_property
    def block_of(self) -> Ints:
        """Each row's block, numbered through the whole log."""
        return self.opens_block.cumsum() - 1

    @cached_property
    def item_of(self) -> Ints:
        """Each row's item, a stimulus in one block, numbered through the whole log in order of block."""
        keys = self.block_of * (self.stimuli.max(initial=0) + 1) + self.stimuli
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def set_sizes(self) -> Ints:
        """The number of stimuli in each row's block."""
        first_rows = np.unique(self.item_of, return_index=True)[1]
        return np.bincount(self.block_of[first_rows])[self.block_of]

    def earlier(self, marked: Bools) -> Ints:
        """For each row, how many earlier rows of its item are marked."""
        order = np.argsort(self.item_of, kind="stable")
        items, before = self.item_of[order], marked[order].cumsum() - marked[order]
        counts = np.empty(len(order), dtype=np.int64)
        counts[order] = before - before[np.searchsorted(items, items)]
        return counts

    def latest(self, marked: Bools, within: Ints) -> Ints:
        """For each row, the last earlier row that is marked and has the same `within`; −1 if none is."""
        order = np.argsort(within, kind="stable")
        places = np.maximum.accumulate(np.where(marked[order], np.arange(len(order)), -1))
        places = np.append(-1, places)[:-1]
        rows = np.empty(len(order), dtype=np.int64)
        rows[order] = np.where(places >= np.searchsorted(within[order], within[order]), order[places], -1)
        return rows

    @property
    def past_repetitions(self) -> Bools:
        """Each item's first row past the limit of showings."""
        return self.earlier(np.ones_like(self.scored)) == MAX_REPETITIONS

    def contradictions(self, keys: int) -> Bools:
        """Each item's first row after which no key can be its right one."""
        impossible = np.ones_like(self.scored)
        for key in range(keys):
            against = self.scored & ((self.choices == key) != self.correct)
            impossible &= self.earlier(against) + against > 0
        return impossible & (self.earlier(impossible) == 0)

    def right_keys(self, keys: int, rng: np.random.Generator) -> Ints:
        """Each row's right key. Where the feedback never showed it, one of those not ruled out is drawn."""
        merit = rng.random((self.item_of.max(initial=0) + 1, keys))
        merit[self.item_of[self.scored], self.choices[self.scored]] = np.where(
            self.correct[self.scored], 2, -1
        )
        return merit.argmax(axis=1)[self.item_of]
