"""Delayed response, for a person."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Row
from crtool.finite.task import Task
from crtool.live.database import CORRECT, Turn
from crtool.live.procedure import Chance, Dealer, Json, Procedure, Turns, judged
from crtool.paradigms.delayed_response.adaptive import AdaptiveTrials
from crtool.paradigms.delayed_response.task import DELAYED_RESPONSE, Trials, delays_of, set_sizes_of
from crtool.settings import CHOSEN, Settings

CONTINUE = "continue"


class TrialProcedure(Procedure):
    """A trial is two turns, the cue and the choice, so that a reload in the delay cannot show the cue."""

    name = DELAYED_RESPONSE
    instructions = """\
# How to play

In each trial you will see one of these pictures for a moment. After a pause, pick the one that you saw.

- Tap your answer, or press the key written under it.
- If you have forgotten, guess.
- Please rely on your memory: take no notes, and keep no finger on the answer.
"""
    script = Path(__file__).with_name("page.js")
    takes = (CHOSEN,)
    task: Task

    def __init__(self, task: Task, settings: Settings, assistant: Assistant | None) -> None:
        super().__init__(task, settings, assistant)
        if set_sizes_of(task):
            raise InputError("A live trial shows one item, so leave out env.set_sizes.")
        self.chooser = settings.memory if settings.delays == CHOSEN else None  # whose bound is to be learned
        self.seconds = [delay * self.settings.seconds_per_step for delay in delays_of(task)]

    def length_in(self, task: Task) -> tuple[int, int]:
        return 40, 2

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

    @staticmethod
    def is_response(turn: Turn) -> bool:
        return turn.step > 0

    @staticmethod
    def record(task: Task, turns: Turns, shared: dict[str, Any]) -> Trials:
        timed, seconds = turns.column("is_timed", bool), turns.column("seconds", float)
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise InputError("a delay is negative or not finite.")
        return Trials(
            **shared | {"scored": timed},
            cues=turns.numbered("state", task.actions),
            delays=seconds,
            choices=np.where(timed, turns.numbered("action", task.actions), UNKNOWN),
            correct=(turns.column("outcome", object) == CORRECT) & timed,
            in_seconds=True,
        )

    @staticmethod
    def rows(task: Task, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn in turns:
            choice = turn.action if turn.is_timed else None
            row: Row = {"trial": turn.round, "cue": turn.state, "delay": turn.seconds, "choice": choice}
            yield row | {"planned_ms": turn.planned_ms, "measured_ms": turn.delay_ms}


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
        self._learn(turn := judged(turn))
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
