"""The tasks that come in trials, for a person: delayed response, and learning associations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtool.design.adaptive import AdaptiveTrials
from crtool.errors import check_range
from crtool.storage.study_database import CORRECT, WRONG, Turn
from crtool.studies.live_procedure import Chance, Dealer, Json, Procedure
from crtool.studies.live_settings import ServeSettings
from crtool.tasks.associations import AssociationTask, Schedule
from crtool.tasks.delayed_response import delays_of
from crtool.tasks.task import Task
from crtool.user.memory import Memory

CONTINUE = "continue"
MAX_SET_SIZE = 12  # the shapes that the page can draw
MAX_BLOCKS = 100


class TrialProcedure(Procedure):
    """A trial is two turns, the cue and the choice, so that a reload in the delay cannot show the cue."""

    name = "delayed_response"
    task: Task

    def __init__(self, task: Task, settings: ServeSettings, chooser: Memory | None) -> None:
        """With `chooser`, delays are chosen to learn the bound of that memory."""
        super().__init__(settings, rounds=40, practice=2)
        self.task, self.settings, self.chooser = task, settings, chooser
        self.seconds = [delay * settings.seconds_per_step for delay in delays_of(task)]

    def describe(self) -> Json:
        return {"options": self.task.actions}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions if turn.step else (CONTINUE,)

    def view(self, turn: Turn) -> Json:
        if turn.step:
            return {"delay_ms": turn.planned_ms}
        return {"cue": turn.shown, "cue_ms": 1000 * self.settings.cue_seconds}

    def steps(self, turn: Turn) -> int:
        return 2

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _TrialDealer(self, chance, turns)


class _TrialDealer:
    def __init__(self, procedure: TrialProcedure, chance: Chance, turns: Sequence[Turn]) -> None:
        self._procedure, self._chance = procedure, chance
        self._trials = (
            None
            if procedure.chooser is None
            else AdaptiveTrials(
                procedure.task,
                procedure.chooser,
                delays=procedure.seconds,
                delay_unit="s",
                precision=procedure.settings.precision,
                rng=chance(-1),
            )
        )
        for turn in turns:
            self._learn(turn)

    def opening(self) -> Turn:
        return self._cue(0, -self._procedure.practice)

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        if turn.step == 0:
            planned = round(1000 * self._delay(turn.round), 3)
            return turn, Turn(turn.turn + 1, turn.round, 1, turn.state, None, planned_ms=planned)
        self._learn(turn := _judged(turn))
        is_precise = self._trials is not None and turn.round >= 0 and self._trials.done
        is_last = is_precise or turn.round + 1 == self._procedure.rounds
        return turn, None if is_last else self._cue(turn.turn + 1, turn.round + 1)

    def _cue(self, number: int, trial: int) -> Turn:
        options = self._procedure.task.actions
        cue = options[self._chance(number).integers(len(options))]
        return Turn(number, trial, 0, cue, cue)

    def _delay(self, trial: int) -> float:
        """A fixed schedule takes all the delays, in a new order each time. Practice has the shortest."""
        seconds = self._procedure.seconds
        if trial < 0:
            return seconds[(trial + self._procedure.practice) % len(seconds)]
        if self._trials is not None:
            return self._trials.next_delay()
        place = trial % len(seconds)
        first_choice = 2 * (trial - place + self._procedure.practice) + 1
        return seconds[self._chance(first_choice).permutation(len(seconds))[place]]

    def _learn(self, turn: Turn) -> None:
        if self._trials is not None and turn.round >= 0 and turn.outcome and turn.is_timed:
            self._trials.record(turn.seconds, correct=turn.outcome == CORRECT)


class AssociationProcedure(Procedure):
    name = "associations"
    task: AssociationTask

    def __init__(self, task: AssociationTask, settings: ServeSettings) -> None:
        super().__init__(settings, rounds=len(task.set_sizes), practice=1)
        check_range("In a live study, env.set_sizes", max(task.set_sizes), 1, MAX_SET_SIZE)
        check_range("The number of blocks, with practice,", self.rounds + self.practice, 1, MAX_BLOCKS)
        self.task = task
        self.easy = replace(task, set_sizes=(2,), repetitions=min(task.repetitions, 3))

    def describe(self) -> Json:
        return {"options": self.task.actions}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions

    def view(self, turn: Turn) -> Json:
        return {"stimulus": int(str(turn.shown)), "set_size": turn.set_size}

    def steps(self, turn: Turn) -> int:
        return (turn.set_size or 0) * (self.easy if turn.round < 0 else self.task).repetitions

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _AssociationDealer(self, chance(-1))


class _AssociationDealer:
    def __init__(self, procedure: AssociationProcedure, rng: np.random.Generator) -> None:
        self._keys, task, easy = procedure.task.actions, procedure.task, procedure.easy
        cycles = -(-procedure.rounds // len(task.set_sizes))
        parts = [_rows(task.deal(cycles * task.round_length, rng), 0)]
        if procedure.practice:
            parts.insert(
                0, _rows(easy.deal(procedure.practice * easy.round_length, rng), -procedure.practice)
            )
        rows = np.concatenate(parts)
        self._rows = rows[rows[:, 0] < procedure.rounds].astype(np.int16)

    def opening(self) -> Turn:
        return self._trial(0)

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        return _judged(turn), self._trial(turn.turn + 1) if turn.turn + 1 < len(self._rows) else None

    def _trial(self, number: int) -> Turn:
        block, stimulus, key = self._rows[number].tolist()
        first, last = np.searchsorted(self._rows[:, 0], [block, block + 1]).tolist()
        size = int(self._rows[first:last, 1].max()) + 1
        return Turn(number, block, number - first, self._keys[key], str(stimulus), set_size=size)


def _rows(schedule: Schedule, first_block: int) -> np.ndarray:
    return np.column_stack([schedule.blocks + first_block, schedule.stimuli, schedule.answers])


def _judged(turn: Turn) -> Turn:
    right = turn.action == turn.state
    return turn._replace(reward=float(right), outcome=CORRECT if right else WRONG)
