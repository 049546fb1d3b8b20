"""What the models of learning associations share. Blocks are independent given the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from crtool.arrays import Floats, Ints, Progress, draw, no_progress
from crtool.data.learning import Feedback, Learning, Prompt
from crtool.data.logs import UNKNOWN
from crtool.models.associations_items import items_of
from crtool.models.model import Batch, Model, Points, count_points
from crtool.tasks.associations import AssociationTask

LANES = 64  # the points that a kernel takes at a time


class Players(ABC):
    """Simulated people, each in one block, a trial at a time. Arrays have an entry for each."""

    @abstractmethod
    def chances(self, stimuli: Ints) -> Floats:
        """(players, keys)."""

    @abstractmethod
    def learn(self, stimuli: Ints, feedback: Feedback) -> None: ...


@dataclass(frozen=True)
class LearningModel(Model[Learning]):
    task: AssociationTask
    names: ClassVar[tuple[str, ...]]  # its parameters

    @property
    def method(self) -> str:
        return "its exact likelihood"

    @abstractmethod
    def _kernel(self, trials: Ints, most_states: int, points: Floats) -> Floats:
        """Log-likelihoods of one participant's `Items`, at (chunks, parameters, LANES) points."""

    @abstractmethod
    def _players(self, points: Points, set_sizes: Ints, length: int, rng: np.random.Generator) -> Players: ...

    def completed(self, points: Points) -> Points:
        """With the parameters that follow from others."""
        return points

    def check(self, data: Learning) -> None:
        """Refuse a record that is too costly."""

    def log_likelihoods(
        self, data: Learning, points: Points, rng: np.random.Generator, progress: Progress = no_progress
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

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        return _Rereading(self, points, users, rng)

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> Learning:
        users = count_points(points)
        schedules = [self.task.deal(length, rng) for _ in range(users)]
        blocks, stimuli, answers = (
            np.concatenate([getattr(schedule, name) for schedule in schedules])
            for name in ("blocks", "stimuli", "answers")
        )
        shown = Learning(
            participants=tuple(str(user + 1) for user in range(users)),
            offsets=np.arange(users + 1) * length,
            scored=np.ones(len(blocks), dtype=bool),
            source_rows=np.arange(len(blocks)) + 2,
            blocks=blocks,
            stimuli=stimuli,
            choices=answers,
            correct=np.ones(len(blocks), dtype=bool),
        )
        return self.replay(shown, points, rng)

    def replay(self, data: Learning, points: Points, rng: np.random.Generator) -> Learning:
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
            players = self._players(theirs, data.set_sizes[firsts[blocks]], longest, rng)
            for now in range(longest):
                rows = firsts[blocks] + np.minimum(now, lengths[blocks] - 1)
                scored = data.scored[rows] & (now < lengths[blocks])
                keys = draw(players.chances(stimuli[rows]), rng.random(len(rows)))
                players.learn(stimuli[rows], Feedback(keys, keys == answers[rows], scored))
                choices[rows[scored]] = keys[scored]
        return replace(data, choices=choices, correct=choices == answers)


class _Rereading(Batch):
    """A response's chance is a ratio of two likelihoods of its block so far."""

    def __init__(self, model: LearningModel, points: Points, users: int, rng: np.random.Generator) -> None:
        self._model, self._points, self._rng = model, points, rng
        self._blocks: list[list[tuple[int, int, bool]]] = [[] for _ in range(users)]  # stimulus, key, correct

    def see(self, shown: Prompt) -> None:
        self._shown = shown
        for user in np.flatnonzero(shown.fresh):
            self._blocks[user] = []
        before = self._with(UNKNOWN)
        after = np.stack([self._with(key) for key in range(self._model.task.n_actions)], axis=-1)
        self._chances = np.exp(after - np.where(np.isneginf(before), 0.0, before)[..., None])

    def predict(self, weights: Floats) -> Floats:
        return np.einsum("uh,uhk->uk", weights, self._chances)

    def condition(self, answered: Feedback) -> Floats:
        keys = np.where(answered.scored, answered.keys, UNKNOWN)
        for block, *trial in zip(self._blocks, self._shown.stimuli, keys, answered.correct, strict=True):
            block.append(tuple(trial))
        return np.where(answered.scored[:, None], self._chances[np.arange(len(keys)), :, keys], 1.0)

    def _with(self, key: int) -> Floats:
        """(U, H) log-likelihoods, had this key been pressed now."""
        blocks = []
        for block, stimulus, size in zip(
            self._blocks, self._shown.stimuli, self._shown.set_sizes, strict=True
        ):
            seen = {stimulus, *(trial[0] for trial in block)}
            # Unanswered trials at the end stand for the stimuli still to come, which count in the set size.
            to_come = [(max(seen) + 1 + extra, UNKNOWN, False) for extra in range(size - len(seen))]
            blocks.append([*block, (stimulus, key, False), *to_come])
        stimuli, keys, correct = np.concatenate(blocks).T
        data = Learning(
            participants=("",) * len(blocks),
            offsets=np.cumsum([0, *map(len, blocks)]),
            scored=keys != UNKNOWN,
            source_rows=np.zeros_like(keys),
            blocks=np.zeros_like(keys),
            stimuli=stimuli,
            choices=keys,
            correct=(correct == 1) & (keys != UNKNOWN),
        )
        return self._model.log_likelihoods(data, self._points, self._rng)
