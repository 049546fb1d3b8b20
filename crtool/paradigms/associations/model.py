"""What the models of learning associations share. Blocks are independent given the parameters.

The compiled likelihoods read a record as `Items`: one item's trials after another's.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from crtool.core.arrays import Floats, Ints, draw
from crtool.core.model import BoundModel
from crtool.core.parameters import Points, count_points
from crtool.core.progress import Progress, no_progress
from crtool.core.records import UNKNOWN
from crtool.paradigms.associations.task import AssociationTask, AssociationTrials, Feedback

LANES = 64  # the points that a kernel takes at a time
# The columns of `Items.trials`.
SIZE = 0  # the block's set size
SHOWING = 1  # the item's earlier answers
TIME = 2  # the block's earlier trials
ANSWERED = 3  # the block's earlier trials that had an answer
KEY = 4
CORRECT = 5
LAST_KEY = 6  # the last pressed in the block, or UNKNOWN
AFTER_WIN = 7  # that press was right, and for another stimulus


class SimulatedLearners(ABC):
    """Simulated people, each in one block, a trial at a time. Arrays have an entry for each."""

    @abstractmethod
    def chances(self, stimuli: Ints) -> Floats:
        """(players, keys)."""

    @abstractmethod
    def learn(self, stimuli: Ints, feedback: Feedback) -> None: ...


@dataclass(frozen=True)
class AssociationModel(BoundModel, ABC):
    task: AssociationTask

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """Its parameters, in the order in which its kernel takes them."""

    @abstractmethod
    def _kernel(self, trials: Ints, most_states: int, points: Floats) -> Floats:
        """Log-likelihoods of one participant's `Items`, at (chunks, parameters, LANES) points."""

    @abstractmethod
    def _learners(
        self, points: Points, set_sizes: Ints, length: int, rng: np.random.Generator
    ) -> SimulatedLearners: ...

    def completed(self, points: Points) -> Points:
        """With the parameters that follow from others."""
        return points

    def check(self, data: AssociationTrials) -> None:
        """Refuse a record that is too costly."""

    def log_likelihoods(
        self,
        data: AssociationTrials,
        points: Points,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> Floats:
        """The points may be (H,), or (participants, H)."""
        self.check(data)
        items, points = items_of(data), self.completed(points)
        totals = np.zeros((len(data.participants), count := count_points(points)))
        columns = [np.broadcast_to(points[name], totals.shape) for name in self.names]
        lanes = np.arange(-(-count // LANES) * LANES).clip(max=count - 1).reshape(-1, LANES)
        for person, length in enumerate(data.lengths.tolist()):
            mine = slice(*items.offsets[person : person + 2])
            if mine.start < mine.stop:
                chunks = np.stack([column[person][lanes] for column in columns], axis=1, dtype=float)
                found = self._kernel(items.trials[mine], int(items.states[mine].max()), chunks)
                totals[person] = found.ravel()[:count]
            progress(length)
        return totals

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> AssociationTrials:
        return self.replay(self.task.dealt_trials(count_points(points), length, rng), points, rng)

    def replay(self, data: AssociationTrials, points: Points, rng: np.random.Generator) -> AssociationTrials:
        """Each participant's trials, answered anew by a user at that participant's point.

        Missed trials are missed again. A right key that the record leaves in doubt is drawn.
        """
        answers, points = data.right_keys(self.task.n_actions, rng), self.completed(points)
        firsts, choices = np.flatnonzero(data.opens_block), np.full(len(answers), UNKNOWN)
        lengths, owners = np.bincount(data.block_of), data.owners[firsts]
        stimuli = data.item_of - np.minimum.reduceat(data.item_of, firsts)[data.block_of]
        columns = {name: np.broadcast_to(points[name], len(data.participants)) for name in self.names}
        classes = np.ceil(np.log2(lengths))  # blocks of a like length are played side by side
        for blocks in (np.flatnonzero(classes == value) for value in np.unique(classes)):
            theirs = {name: column[owners[blocks]] for name, column in columns.items()}
            longest = int(lengths[blocks].max())
            learners = self._learners(theirs, data.set_sizes[firsts[blocks]], longest, rng)
            for now in range(longest):
                rows = firsts[blocks] + np.minimum(now, lengths[blocks] - 1)
                scored = data.scored[rows] & (now < lengths[blocks])
                keys = draw(learners.chances(stimuli[rows]), rng.random(len(rows)))
                learners.learn(stimuli[rows], Feedback(keys, keys == answers[rows], scored))
                choices[rows[scored]] = keys[scored]
        return replace(data, choices=choices, correct=choices == answers, answers=None)


@dataclass(frozen=True, eq=False)
class Items:
    trials: Ints  # the scored rows, in order of participant, set size, item and time
    offsets: Ints  # (participants + 1,)
    rows: Ints  # where each stands in the record
    states: Ints  # after each: the product, over keys, of one more than the item's presses


_KNOWN: WeakKeyDictionary[AssociationTrials, Items] = WeakKeyDictionary()


def items_of(data: AssociationTrials) -> Items:
    """Worked out once for each record, since a sampler asks again and again."""
    if (items := _KNOWN.get(data)) is None:
        items = _KNOWN[data] = _arranged(data)
    return items


def _arranged(data: AssociationTrials) -> Items:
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
