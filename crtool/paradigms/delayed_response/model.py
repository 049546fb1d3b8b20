"""Delayed-response trials, in closed form.

A trial has one sighting, and only its choice is informative. The user chooses the cue that they hold,
guesses if they hold none, and lapses. With r the chance that the true cue is held at the choice, they choose
it from memory with the chance m = (1 − lapse)·r. If they guess evenly among K options, the chance of a right
choice is m + (1 − m)/K. No policy or temperature enters.

The parameters are `lapse` and the memory's. In real time, a built-in memory has `half_life` for `theta`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, log
from crtool.core.memory import Memory
from crtool.core.model import Batch, BoundModel
from crtool.core.parameters import HALF_LIFE, Points, count_points
from crtool.core.progress import Progress, no_progress
from crtool.core.records import UNKNOWN
from crtool.finite.task import Task
from crtool.inference.grid import Grid
from crtool.paradigms.delayed_response.curves import RECALL_SAMPLES, Remembering, is_closed, remembering
from crtool.paradigms.delayed_response.guessing import Guessing, summed_over_guesses
from crtool.paradigms.delayed_response.task import Choice, Probe, Trials, dealt_trials

_BLOCK_CELLS, _CACHE_CELLS = 1_000_000, 100_000
# Past so many delays × points, a smooth curve's log-likelihood is interpolated between delays this far apart
# in the logarithm. That is off by about 0.0001 a trial.
_EXACT_CELLS, _NODE_SPACING = 10_000_000, 0.03
_NO_WRONG_CHOICE = (
    "no hypothesis allows a wrong choice. Allow for slips, such as with inference.lapses=[0.01,0.1]."
)


class _Tally(NamedTuple):
    """The scored trials, by kind: a delay and a set size. A trial may be shared between two kinds."""

    delays: NDArray[Any]  # of each kind
    set_sizes: Ints
    rows: Ints  # of each entry, in order
    kinds: Ints
    shares: Floats


@dataclass(frozen=True, eq=False)
class TrialModel(BoundModel):
    task: Task
    memory: Memory
    delays: Sequence[float]  # a simulated trial draws its delay from these, and none is longer than they
    in_seconds: bool = False
    guessing: Guessing | None = None  # None: evenly

    @property
    def method(self) -> str:
        curve = (
            "closed form"
            if self.in_seconds or is_closed(self.memory)
            else f"{RECALL_SAMPLES:,} simulated trials"
        )
        return f"{curve}, with Laplace's method for the guesses" if self.guessing else curve

    @property
    def filter_is_exact(self) -> bool:
        return self.guessing is None

    def remembering(self, points: Points, rng: np.random.Generator) -> Remembering:
        return remembering(self.task, self.memory, points, None if self.in_seconds else max(self.delays), rng)

    def accuracy(self, remembers: Floats) -> Floats:
        """If guesses are even."""
        return remembers + (1 - remembers) / self.task.n_actions

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        return (_BiasedSubjects if self.guessing else _Subjects)(self, self.remembering(points, rng))

    def simulate(
        self, points: Points, length: int, rng: np.random.Generator, set_sizes: Sequence[int] | None = None
    ) -> Trials:
        users, options, choices = count_points(points), self.task.n_actions, np.array(self.delays)
        drawn = rng.integers(len(choices), size=(users, length))
        cues, sizes = rng.integers(options, size=users * length), np.array(set_sizes or [1])
        loads = rng.integers(len(sizes), size=drawn.shape)
        every = self.remembering(points, rng)(np.tile(choices, len(sizes)), sizes.repeat(len(choices)))
        chances = np.take_along_axis(self.accuracy(every).T, loads * len(choices) + drawn, axis=1).ravel()
        record = self.record(cues, choices[drawn], rng.random(len(cues)) < chances, rng)
        return replace(record, set_sizes=sizes[loads].ravel()) if set_sizes else record

    def record(self, cues: Ints, delays: NDArray[Any], correct: Bools, rng: np.random.Generator) -> Trials:
        """Of users with (users, length) delays. Each wrong choice is one of the other options."""
        options = self.task.n_actions
        choices = (cues + ~correct * rng.integers(1, options, size=len(cues))) % options
        return dealt_trials(cues, delays, self.in_seconds).answering(choices)

    def log_likelihoods(
        self, data: Trials, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        """The counts of each answer to each kind of trial are sufficient."""
        remembers = self.remembering(points, rng)
        people = len(data.participants)
        options = self.task.n_actions
        totals, tally = np.zeros((people, count_points(points))), _tally(data, points)
        answers, owners = 2 * tally.kinds + data.correct[tally.rows], data.owners[tally.rows]
        block = max(1, _BLOCK_CELLS // max(totals.shape))
        for first in range(0, len(tally.delays), block):
            chances = remembers(tally.delays[first : first + block], tally.set_sizes[first : first + block])
            if self.guessing:  # the rest is summed over the guesses below
                both = np.stack([(1 - chances).clip(0), np.ones_like(chances)])
            else:
                both = choice_chances(self.accuracy(chances), options)
            scores = log(both).swapaxes(0, 1).reshape(2 * len(chances), -1)
            mine = (answers >= 2 * first) & (answers < 2 * first + len(scores))
            cells = owners[mine] * len(scores) + answers[mine] - 2 * first
            counts = np.bincount(cells, tally.shares[mine], people * len(scores)).reshape(people, -1)
            ruled_out = np.isneginf(scores)
            totals += counts @ np.where(ruled_out, 0.0, scores)
            if ruled_out.any():
                totals[counts @ ruled_out > 0] = -np.inf
        if self.guessing:
            totals -= np.log(options) * data.count(data.scored & (data.choices == UNKNOWN))[:, None]
            for person, _, summed, _ in self._over_guesses(data, remembers, tally):
                totals[person] += summed
        progress(len(data.scored))
        return totals

    def log_predictive(self, data: Trials, grid: Grid, rng: np.random.Generator) -> Floats:
        """Of each choice, given the participant's earlier ones, if guesses are even.

        The engine finds the same by following the record, but takes a logarithm at every point to do so.
        """
        remembers, prior = self.remembering(grid.points, rng), np.exp(grid.log_prior)
        chances, kinds = np.ones(len(data.scored)), data.delays + 1j * data.loads
        for person in range(len(data.participants)):
            rows, weights = data.offsets[person] + np.flatnonzero(data.scored[data.rows_of(person)]), prior
            for block in np.array_split(rows, 1 + len(rows) * grid.size // _BLOCK_CELLS):
                _, firsts, which = np.unique(kinds[block], return_index=True, return_inverse=True)
                right = self.accuracy(remembers(data.delays[block[firsts]], data.loads[block[firsts]]))
                table = choice_chances(right, self.task.n_actions)
                for row, correct, kind in zip(block, data.correct[block].astype(int), which, strict=True):
                    chances[row] = chance = weights @ table[correct, kind]
                    if chance == 0:
                        raise data.refusal(int(row), _NO_WRONG_CHOICE)
                    weights = weights * table[correct, kind] * (1 / chance)
        return np.log(chances)

    def guess_rates(self, data: Trials, draws: Points, rng: np.random.Generator) -> Floats:
        """(participants, conditions, options), averaged over (participants, n) draws. NaN without trials."""
        rates = np.full((len(data.participants), data.n_levels, self.task.n_actions), np.nan)
        remembers, own = self._for_each(draws, rng)
        for person, condition, _, found in self._over_guesses(data, remembers, _tally(data, {}), own):
            rates[person, condition] = found.mean(axis=1)
        return rates

    def answer_again(
        self, data: Trials, draws: Points, rates: Floats | None, rng: np.random.Generator
    ) -> Ints:
        """(n, rows): choices for `posed` trials, under (participants, n) draws and these `guess_rates`."""
        (remembers, own), options = self._for_each(draws, rng), self.task.n_actions
        choices = rng.integers(options, size=(own.shape[1], len(data.scored)), dtype=np.int16)
        for person in range(len(own)):
            rows = data.rows_of(person)
            chances = remembers(data.delays[rows], data.loads[rows], own[person]).T
            if rates is not None:
                bounds = rates[person, data.levels[rows], :-1].cumsum(axis=1)
                choices[:, rows] = (rng.random((*chances.shape, 1)) > bounds).sum(axis=2)
            choices[:, rows] = np.where(
                rng.random(chances.shape) < chances, data.cues[rows], choices[:, rows]
            )
        return choices

    def _for_each(self, draws: Points, rng: np.random.Generator) -> tuple[Remembering, Ints]:
        """At everyone's draws, with the places of each participant's own."""
        shape = next(iter(draws.values())).shape
        points = {name: values.ravel() for name, values in draws.items()}
        return self.remembering(points, rng), np.arange(np.prod(shape)).reshape(shape)

    def _over_guesses(
        self, data: Trials, remembers: Remembering, tally: _Tally, own: Ints | None = None
    ) -> Iterator[tuple[int, int, Floats, Floats]]:
        """Each participant and condition, with `summed_over_guesses` at all points or at their `own`."""
        assert self.guessing is not None
        (errors, priors), options = self.guessing.priors(data), self.task.n_actions
        starts, units = np.searchsorted(tally.rows, data.offsets), np.unique(data.unit_of[data.scored])
        for person, condition in (divmod(unit, errors.shape[1]) for unit in units.tolist()):
            mine = slice(starts[person], starts[person + 1])
            rows = tally.rows[mine]
            right = data.correct[rows] & (data.levels[rows] == condition)
            cells, which = np.unique(
                (tally.kinds[mine] * options + data.cues[rows])[right], return_inverse=True
            )
            kinds, cues = np.divmod(cells, options)
            counts = np.bincount(which, tally.shares[mine][right]) * 1.0
            points = np.arange(len(remembers.which)) if own is None else own[person]
            blocks = np.array_split(points, min(len(points), 1 + len(cells) * len(points) // _CACHE_CELLS))
            parts = [
                summed_over_guesses(
                    remembers(tally.delays[kinds], tally.set_sizes[kinds], block).clip(0),
                    cues,
                    counts,
                    errors[person, condition],
                    priors[person, condition],
                )
                for block in blocks
            ]
            summed, rates = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
            yield person, condition, summed, rates


def _tally(data: Trials, points: Points) -> _Tally:
    rows = np.flatnonzero(data.scored)
    delays, shares = data.delays[rows], np.ones(len(rows))
    if HALF_LIFE in points and len(np.unique(delays)) * count_points(points) > _EXACT_CELLS:
        nodes, past = np.divmod(np.log(np.where(delays > 0, delays, 1)) / _NODE_SPACING, 1)
        around = np.exp(_NODE_SPACING * (nodes[:, None] + [0, 1])) * (delays > 0)[:, None]
        rows, delays, shares = rows.repeat(2), around.ravel(), np.column_stack([1 - past, past]).ravel()
    times, time_of = np.unique(delays, return_inverse=True)
    sizes, size_of = np.unique(data.loads[rows], return_inverse=True)
    pairs, kinds = np.unique(time_of * len(sizes) + size_of, return_inverse=True)
    return _Tally(times[pairs // max(len(sizes), 1)], sizes[pairs % max(len(sizes), 1)], rows, kinds, shares)


def choice_chances(right: Floats, options: int) -> Floats:
    """(2, ...): with even guesses, the chance of one particular wrong choice, and of the right one."""
    return np.stack([np.maximum(1 - right, 0) / (options - 1), right])


class _Subjects(Batch):
    """Trials are independent, so all that is kept is the one at hand."""

    def __init__(self, model: TrialModel, remembers: Remembering) -> None:
        self._model, self._remembers, self._options = model, remembers, model.task.n_actions

    def see(self, shown: Probe) -> None:
        self._shown, self._chances = shown, self._remembers(shown.delays, shown.set_sizes)

    def predict(self, weights: Floats) -> Floats:
        remembers = (self._chances * weights).sum(axis=1, keepdims=True)
        wrong, right = choice_chances(self._model.accuracy(remembers), self._options)
        return np.where(np.arange(self._options) == self._shown.cues.clip(0)[:, None], right, wrong)

    def condition(self, answered: Choice) -> Floats:
        chances = (1 - self._chances).clip(0) / self._options + self._chances * answered.correct[:, None]
        chances[~answered.scored] = 1.0
        return chances

    def objection(self, answered: Choice, user: int) -> str:
        return _NO_WRONG_CHOICE


class _BiasedSubjects(_Subjects):
    """Row by row, guesses follow Pólya's urn, to which each choice adds its chance of having been a guess."""

    def __init__(self, model: TrialModel, remembers: Remembering) -> None:
        super().__init__(model, remembers)
        self._urns: dict[tuple[int, int], Floats] = {}  # (options, H), by user and condition

    def see(self, shown: Probe) -> None:
        super().see(shown)
        for key in (keys := list(enumerate(shown.conditions.tolist()))):
            if key not in self._urns:
                self._urns[key] = np.ones((self._options, self._chances.shape[1]))
        self._at_hand = [self._urns[key] for key in keys]

    def predict(self, weights: Floats) -> Floats:
        guessed = (1 - self._chances) * weights
        chances = np.array(
            [urn / urn.sum(axis=0) @ own for urn, own in zip(self._at_hand, guessed, strict=True)]
        )
        chances[np.arange(len(chances)), self._shown.cues] += (self._chances * weights).sum(axis=1)
        return chances

    def condition(self, answered: Choice) -> Floats:
        chances = super().condition(answered)
        for user in np.flatnonzero(answered.scored & (answered.choices != UNKNOWN)).tolist():
            urn, choice, remembers = self._at_hand[user], answered.choices[user], self._chances[user].clip(0)
            guessed = (1 - remembers) * urn[choice] / urn.sum(axis=0)
            chances[user] = guessed + remembers * answered.correct[user]
            urn[choice] += guessed / chances[user] if answered.correct[user] else 1
        return chances
