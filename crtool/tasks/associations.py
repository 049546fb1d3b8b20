"""Learning associations: in a block, each of n stimuli has one right key.

A trial shows a stimulus, takes a key, and says right or wrong. Each block has stimuli of its own. The
task is no `Task`: eight stimuli and four keys would make 65,536 states, and its models need none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from crtool.arrays import Ints
from crtool.errors import InputError, check_range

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
    name: str = "associations"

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

    def _order(self, size: int, rng: np.random.Generator) -> Ints:
        """Shuffled two showings of each stimulus at a time: lags vary, and no stimulus falls far behind."""
        showings = np.tile(np.arange(size), self.repetitions)
        stretches = np.arange(len(showings)) // (2 * size)
        return showings[np.lexsort((rng.random(len(showings)), stretches))]
