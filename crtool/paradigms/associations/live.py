"""Learning associations, for a person."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import check_range
from crtool.core.records import Row
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, Turn
from crtool.live.procedure import Chance, Dealer, Json, Procedure, Turns, judged
from crtool.paradigms.associations.task import ASSOCIATIONS, AssociationTask, AssociationTrials, Schedule
from crtool.settings import Settings

MAX_SHAPES = 12  # the shapes that the page can draw
MAX_BLOCKS = 100


class AssociationProcedure(Procedure):
    name = ASSOCIATIONS
    script = Path(__file__).with_name("page.js")
    dealt_by = ("set_sizes", "repetitions")
    task: AssociationTask

    def __init__(self, task: AssociationTask, settings: Settings, assistant: Assistant | None) -> None:
        super().__init__(task, settings, assistant)
        check_range("In a live study, env.set_sizes", max(task.set_sizes), 1, MAX_SHAPES)
        check_range("The number of blocks, with practice,", self.rounds + self.practice, 1, MAX_BLOCKS)
        self.easy = replace(task, set_sizes=(2,), repetitions=min(task.repetitions, 3))

    def length_in(self, task: AssociationTask) -> tuple[int, int]:
        return len(task.set_sizes), 1

    def rules(self, say: Catalogue) -> Iterator[str]:
        return map(
            say, ("associations_intro", "associations_answer", "associations_keys", "associations_blocks")
        )

    @property
    def pictured(self) -> int:
        return (self.rounds + self.practice) * self._largest

    @property
    def _largest(self) -> int:
        return max(*self.task.set_sizes, *self.easy.set_sizes)

    def describe(self) -> Json:
        return {"options": self.task.actions, "rounds": self.rounds, "largest_set_size": self._largest}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions

    def view(self, turn: Turn) -> Json:
        return {"stimulus": int(str(turn.shown)), "set_size": turn.set_size}

    def steps(self, turn: Turn) -> int:
        return (turn.set_size or 0) * (self.easy if turn.round < 0 else self.task).repetitions

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _AssociationDealer(self, chance(-1))

    @staticmethod
    def record(task: AssociationTask, turns: Turns, shared: dict[str, Any]) -> AssociationTrials:
        choices, correct = turns.numbered("action", task.actions), turns.column("outcome", object) == CORRECT
        blocks, stimuli = turns.column("round"), turns.column("shown")
        return AssociationTrials(**shared, blocks=blocks, stimuli=stimuli, choices=choices, correct=correct)

    @staticmethod
    def rows(task: AssociationTask, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn in turns:
            row: Row = {"block": turn.round, "stimulus": turn.shown, "choice": turn.action}
            yield row | {
                "correct": None if turn.action is None else int(turn.outcome == CORRECT),
                "right_key": turn.state,
            }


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
        return judged(turn), self._trial(turn.turn + 1) if turn.turn + 1 < len(self._rows) else None

    def _trial(self, number: int) -> Turn:
        block, stimulus, key = self._rows[number].tolist()
        first, last = np.searchsorted(self._rows[:, 0], [block, block + 1]).tolist()
        size = int(self._rows[first:last, 1].max()) + 1
        return Turn(number, block, number - first, self._keys[key], str(stimulus), set_size=size)


def _rows(schedule: Schedule, first_block: int) -> np.ndarray:
    return np.column_stack([schedule.blocks + first_block, schedule.stimuli, schedule.answers])
