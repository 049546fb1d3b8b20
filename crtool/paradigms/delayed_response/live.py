"""Delayed response, for a person."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError, check_range
from crtool.core.records import UNKNOWN, Row
from crtool.finite.task import Task
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, Turn
from crtool.live.procedure import (
    CHOSEN_DELAYS,
    FILLER,
    SHUFFLE,
    Chance,
    Dealer,
    Json,
    Procedure,
    Turns,
    judged,
)
from crtool.paradigms.delayed_response.adaptive import AdaptiveTrials
from crtool.paradigms.delayed_response.task import DELAYED_RESPONSE, Trials, delays_of, set_sizes_of
from crtool.settings import CHOSEN, Settings

CONTINUE = "continue"
MAX_ITEMS = 12  # so many fit on a phone


class TrialProcedure(Procedure):
    """A trial is two turns, the cue and the choice, so that a reload in the delay cannot show the cue."""

    name = DELAYED_RESPONSE
    script = Path(__file__).with_name("page.js")
    takes = (CHOSEN_DELAYS, SHUFFLE, FILLER)
    dealt_by = ("delays", "set_sizes")
    task: Task

    def __init__(self, task: Task, settings: Settings, assistant: Assistant | None) -> None:
        super().__init__(task, settings, assistant)
        self.set_sizes, self.shuffles = list(set_sizes_of(task) or [1]), self.settings.shuffle is not False
        check_range("In a live study, env.set_sizes", max(self.set_sizes), 1, MAX_ITEMS)
        if settings.delays == CHOSEN and len(set(self.set_sizes)) > 1:
            raise InputError("delays=chosen chooses for one set size, so give env.set_sizes only one.")
        self.chooser = settings.memory if settings.delays == CHOSEN else None  # whose bound is to be learned
        self.seconds = [delay * self.settings.seconds_per_step for delay in delays_of(task)]

    def length_in(self, task: Task) -> tuple[int, int]:
        return 40, 2

    def rules(self, say: Catalogue) -> Iterator[str]:
        yield say("trial_intro_set" if max(self.set_sizes) > 1 else "trial_intro")
        yield say("trial_answer")
        if self.shuffles:
            yield say("trial_shuffled")
        if self.settings.filler:
            yield say("trial_filler")
        yield say("trial_stay")

    @property
    def pictured(self) -> Sequence[str]:
        return self.task.actions

    def describe(self) -> Json:
        return {"options": self.task.actions, "shuffle": self.shuffles, "filler": self.settings.filler}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions if turn.step else (CONTINUE,)

    def view(self, turn: Turn) -> Json:
        layout = json.loads(turn.layout or "{}")
        items = layout.pop("items", None)
        if turn.step:
            return {"delay_ms": turn.planned_ms} | layout | ({"set_size": turn.set_size} if items else {})
        return {"cue": items or turn.shown, "cue_ms": 1000 * self.settings.cue_seconds}

    def lead_seconds(self, turn: Turn) -> float:
        return self.settings.cue_seconds

    def steps(self, turn: Turn) -> int:
        return 2

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _TrialDealer(self, chance, turns)

    @staticmethod
    def is_response(turn: Turn) -> bool:
        return turn.step > 0

    @staticmethod
    def record(task: Task, turns: Turns, shared: dict[str, Any]) -> Trials:
        scored, seconds = shared["scored"], turns.column("seconds", float)
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise InputError("a delay is negative or not finite.")
        return Trials(
            **shared,
            cues=turns.numbered("state", task.actions),
            delays=seconds,
            choices=np.where(scored, turns.numbered("action", task.actions), UNKNOWN),
            correct=(turns.column("outcome", object) == CORRECT) & scored,
            in_seconds=True,
            set_sizes=np.array([turn.set_size or 1 for turn in turns])
            if any(one.set_size for one in turns)
            else None,
        )

    @staticmethod
    def rows(task: Task, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn in turns:
            choice = turn.action if turn.is_scored else None
            row: Row = {"trial": turn.round, "cue": turn.state, "delay": turn.seconds, "choice": choice}
            row |= {"planned_ms": turn.planned_ms, "measured_ms": turn.delay_ms}
            row |= {"set_size": turn.set_size or 1, "interrupted": int(turn.interrupted)}
            yield row | {"filler_answers": turn.filler_answers, "filler_correct": turn.filler_correct}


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
            trials = self._trials if turn.round >= 0 else None
            seconds = trials.next_delay() if trials else self._scheduled(turn.round)[0]
            choice = Turn(
                turn.turn + 1, turn.round, 1, turn.state, None, turn.set_size, round(1000 * seconds, 3)
            )
            return turn, choice._replace(layout=turn.layout)
        self._learn(turn := judged(turn))
        is_precise = self._trials is not None and turn.round >= 0 and self._trials.done
        is_last = is_precise or turn.round + 1 == self._procedure.rounds
        return turn, None if is_last else self._cue(turn.turn + 1, turn.round + 1)

    def _cue(self, number: int, trial: int) -> Turn:
        """The items are drawn independently, so that a guess is right by the same chance at any set size."""
        procedure, rng, layout = self._procedure, self._chance(number), Json()
        options, size = procedure.task.actions, self._scheduled(trial)[1]
        cue = options[rng.integers(len(options))]
        if procedure.shuffles:
            layout["options"] = [options[place] for place in rng.permutation(len(options))]
        if max(procedure.set_sizes) > 1:
            layout["items"] = [options[place] for place in rng.integers(len(options), size=size)]
            layout["probe"] = int(rng.integers(size))
            layout["items"][layout["probe"]] = cue
        set_size = size if set_sizes_of(procedure.task) else None
        return Turn(number, trial, 0, cue, cue, set_size, layout=json.dumps(layout) if layout else None)

    def _scheduled(self, trial: int) -> tuple[float, int]:
        """Every delay with every set size, in a new order each time. Practice has the easiest."""
        procedure = self._procedure
        cells = [(seconds, size) for size in sorted(procedure.set_sizes) for seconds in procedure.seconds]
        if trial < 0:
            return cells[(trial + procedure.practice) % len(cells)]
        place = trial % len(cells)
        first_choice = 2 * (trial - place + procedure.practice) + 1
        return cells[self._chance(first_choice).permutation(len(cells))[place]]

    def _learn(self, turn: Turn) -> None:
        if self._trials is not None and turn.round >= 0 and turn.outcome and turn.is_scored:
            self._trials.record(turn.seconds, correct=turn.outcome == CORRECT)
