"""The task of learning associations, and its record. In a block, each of n stimuli has one right key.

A trial shows a stimulus, takes a key, and says right or wrong. Each block has stimuli of its own. The
task is no `Task`: eight stimuli and four keys would make 65,536 states, and its models need none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError, check_range
from crtool.core.records import UNKNOWN, Record, simulated_fields

ASSOCIATIONS = "associations"
MAX_KEYS = 10
MAX_SET_SIZE = 100
MAX_REPETITIONS = 100  # of one stimulus in one block


@dataclass(frozen=True, eq=False)
class Schedule:
    """What one person will be shown: a row for each trial, in order."""

    blocks: Ints  # from 0
    stimuli: Ints  # from 0 in each block
    answers: Ints  # the right key, an index into the task's actions


@dataclass(frozen=True)
class AssociationTask:
    """`set_sizes` and `repetitions` describe the blocks that are dealt. A table brings its own."""

    options: Sequence[str] = ("1", "2", "3")
    set_sizes: Sequence[int] = (2, 3, 4, 5, 6)
    repetitions: int = 10
    name: str = ASSOCIATIONS
    paradigm: ClassVar[str] = ASSOCIATIONS

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", tuple(map(str, self.options)))
        object.__setattr__(self, "set_sizes", tuple(self.set_sizes))
        check_range("The number of env.options", len(self.options), 2, MAX_KEYS)
        if len({" ".join(option.casefold().split()) for option in self.options} - {""}) < len(self.options):
            raise InputError("env.options must be labels that differ by more than case and spaces.")
        check_range("The number of env.set_sizes", len(self.set_sizes), 1)
        for size in self.set_sizes:
            check_range("env.set_sizes", size, 1, MAX_SET_SIZE)
        check_range("env.repetitions", self.repetitions, 1, MAX_REPETITIONS)

    @property
    def actions(self) -> tuple[str, ...]:
        return tuple(self.options)

    @property
    def n_actions(self) -> int:
        return len(self.options)

    @property
    def round_length(self) -> int:
        """The trials in one block of each set size."""
        return sum(self.set_sizes) * self.repetitions

    @property
    def default_steps(self) -> int:
        return 2 * self.round_length

    def deal(self, trials: int, rng: np.random.Generator) -> Schedule:
        """Blocks for so many trials, the last cut short. Each round has every set size, in a random order."""
        check_range("The number of trials", trials, 1)
        parts, dealt = list[tuple[Ints, Ints, Ints]](), 0
        sizes = (size for _ in count() for size in rng.permutation(self.set_sizes).tolist())
        while dealt < trials:
            stimuli = self._order(size := next(sizes), rng)
            # Keys are drawn independently, so that one stimulus's key says nothing of another's.
            answers = rng.integers(self.n_actions, size=size)[stimuli]
            parts.append((np.full(len(stimuli), len(parts)), stimuli, answers))
            dealt += len(stimuli)
        return Schedule(*(np.concatenate(column)[:trials] for column in zip(*parts, strict=True)))

    def dealt_trials(self, users: int, length: int, rng: np.random.Generator) -> "AssociationTrials":
        """Every choice is right."""
        blocks, stimuli, answers = map(
            np.concatenate, zip(*(vars(self.deal(length, rng)).values() for _ in range(users)), strict=True)
        )
        shared = simulated_fields(users, length)
        shared["participants"] = tuple(str(user + 1) for user in range(users))
        right = np.ones(len(blocks), dtype=bool)
        return AssociationTrials(
            **shared, blocks=blocks, stimuli=stimuli, choices=answers, correct=right, answers=answers
        )

    def _order(self, size: int, rng: np.random.Generator) -> Ints:
        """Shuffled two showings of each stimulus at a time: lags vary, and no stimulus falls far behind."""
        showings = np.tile(np.arange(size), self.repetitions)
        stretches = np.arange(len(showings)) // (2 * size)
        return showings[np.lexsort((rng.random(len(showings)), stretches))]


class Feedback(NamedTuple):
    keys: Ints
    correct: Bools
    scored: Bools


@dataclass(frozen=True, eq=False, kw_only=True)
class AssociationTrials(Record):
    """A block's rows are consecutive. What is derived from them assumes that blocks are taken whole."""

    blocks: Ints  # a number that changes from each of a participant's blocks to the next
    stimuli: Ints  # a number, from 0, that tells a block's stimuli apart
    choices: Ints  # an index into the task's actions; UNKNOWN where not `scored`
    correct: Bools  # the feedback; False where not `scored`
    answers: Ints | None = None  # each row's right key, where the trials are `posed`

    @property
    def responses(self) -> Ints:
        return self.choices

    @property
    def successes(self) -> Bools:
        return self.correct

    def posed(self, task: AssociationTask, rng: np.random.Generator) -> Self:
        return replace(self, answers=self.right_keys(task.n_actions, rng))

    def answering(self, responses: NDArray[Any]) -> Self:
        choices = np.where(self.scored, responses, UNKNOWN)
        return replace(self, choices=choices, correct=choices == self.answers)

    @cached_property
    def opens_block(self) -> Bools:
        return (np.diff(self.blocks, prepend=-1) != 0) | (np.diff(self.owners, prepend=-1) != 0)

    @cached_property
    def block_of(self) -> Ints:
        """Each row's block, numbered through the whole record."""
        return self.opens_block.cumsum() - 1

    @cached_property
    def item_of(self) -> Ints:
        """Each row's item, a stimulus in one block, numbered through the whole record in order of block."""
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
