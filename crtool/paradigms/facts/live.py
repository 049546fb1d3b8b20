"""What Pairs and a search share when a person plays: a table of things to open, and an assistant's hints."""

import json
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.records import Row
from crtool.finite.steps import NO_HINT
from crtool.live.catalogue import Catalogue
from crtool.live.database import TIMEOUT, Turn
from crtool.live.procedure import ASSISTANT, Chance, Dealer, Json, Procedure, Turns
from crtool.paradigms.facts.record import Episodes, Step, episode_fields, with_hints
from crtool.paradigms.facts.task import FactTask

MAX_ACROSS = 12  # things in a row or a column, which a finger can still tell apart on a phone


class FactProcedure(Procedure):
    """A turn's `state` is JSON. A missing answer changes nothing, and is no row of the record."""

    takes = (ASSISTANT,)
    task: FactTask

    @abstractmethod
    def begin(self, episode: int, rng: np.random.Generator) -> Json:
        """The state at its start."""

    @abstractmethod
    def play(self, state: Json, slot: int) -> tuple[float, str | None]:
        """Change the state. Gives the reward, and the outcome if the episode is over."""

    @abstractmethod
    def shown(self, state: Json) -> str | None:
        """The open card or the forced place."""

    def witnessed(self, before: Turn | None, state: Json) -> tuple[Any, Any]:
        """The observation and the true state, as an assistant takes them."""
        return None, None

    @staticmethod
    @abstractmethod
    def replayed(task: FactTask, episode: Sequence[Turn]) -> list[Step]: ...

    def hint_rules(self, say: Catalogue) -> Iterator[str]:
        if self.assistant is not None:
            yield say(f"{self.name}_reminders")
            if self.assistant.problem.suggests:
                yield say(f"{self.name}_suggestions")

    def hint(self, turn: Turn) -> Json | None:
        if turn.memory_hint is not None:
            return {"kind": "memory", self.task.slot_word: self.task.actions[turn.memory_hint]}
        return None if turn.action_hint is None else {"kind": "action", "action": turn.action_hint}

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _FactDealer(self, chance, turns)

    @staticmethod
    def is_response(turn: Turn) -> bool:
        return turn.is_scored

    @classmethod
    def record(cls, task: FactTask, turns: Turns, shared: dict[str, Any]) -> Episodes:
        def steps(episode: list[Turn]) -> list[Step]:
            helped = (
                step._replace(
                    reminded=() if turn.memory_hint is None else (turn.memory_hint,),
                    suggested=NO_HINT if turn.action_hint is None else task.actions.index(turn.action_hint),
                )
                for step, turn in zip(cls.replayed(task, episode), episode, strict=True)
            )
            return with_hints(list(helped))

        people = [
            [steps(list(episode)) for _, episode in groupby(turns[first:last], lambda turn: turn.round)]
            for first, last in pairwise(shared["offsets"])
        ]
        return Episodes(**shared | episode_fields(people))


def hint_cells(task: FactTask, turn: Turn) -> Row:
    reminded = None if turn.memory_hint is None else task.slot_names[turn.memory_hint]
    return {"action_hint": turn.action_hint, "memory_hint": reminded}


def table_of(positions: Floats | Ints, remedy: str) -> list[list[float]]:
    """Each thing's left and top, in units of its size, which is as large as lets no two overlap."""
    gaps = np.abs(positions[:, None] - positions).max(axis=2)[np.triu_indices(len(positions), 1)]
    corners = (positions - positions.min(axis=0)) / gaps.min()
    if (across := corners.max() + 1) > MAX_ACROSS + 1e-9:
        raise InputError(
            f"This layout is {across:.3g} things across, and a live study takes up to {MAX_ACROSS}. {remedy}"
        )
    return corners.round(3).tolist()


class _FactDealer:
    """The assistant neither helps nor watches in practice, which is no part of the record."""

    def __init__(self, procedure: FactProcedure, chance: Chance, turns: Sequence[Turn]) -> None:
        self._procedure, self._chance = procedure, chance
        self._helper = procedure.assistant.session(chance(-1)) if procedure.assistant else None
        for before, turn in zip([None, *turns], turns, strict=False):
            self._advised(before, turn)
            self._witness(turn)

    def opening(self) -> Turn:
        return self._episode(0, -self._procedure.practice)

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        procedure, state = self._procedure, json.loads(turn.state)
        self._witness(turn)
        slot = None if turn.action is None else procedure.task.actions.index(turn.action)
        reward, outcome = (0.0, None) if slot is None else procedure.play(state, slot)
        if outcome is None and turn.step + 1 == procedure.task.design.longest:
            outcome = TIMEOUT
        turn = turn._replace(reward=reward, outcome=outcome)
        if outcome is None:
            return turn, self._advised(turn, self._turn(turn.turn + 1, turn.round, turn.step + 1, state))
        is_last = turn.round + 1 == procedure.rounds
        return turn, None if is_last else self._episode(turn.turn + 1, turn.round + 1)

    def _episode(self, number: int, episode: int) -> Turn:
        state = self._procedure.begin(episode, self._chance(number))
        return self._advised(None, self._turn(number, episode, 0, state))

    def _turn(self, number: int, episode: int, step: int, state: Json) -> Turn:
        return Turn(
            number, episode, step, json.dumps(state, separators=(",", ":")), self._procedure.shown(state)
        )

    def _advised(self, before: Turn | None, turn: Turn) -> Turn:
        if self._helper is None or turn.round < 0:
            return turn
        if before is None or turn.step == 0:
            before = None
            self._helper.new_episode()
        elif before.action is None:  # the assistant still waits for that answer
            return turn._replace(action_hint=before.action_hint, memory_hint=before.memory_hint)
        hint = self._helper.advise(*self._procedure.witnessed(before, json.loads(turn.state)))
        if hint is None:
            return turn
        return turn._replace(memory_hint=hint.value) if hint.facts else turn._replace(action_hint=hint.label)

    def _witness(self, turn: Turn) -> None:
        if self._helper is not None and turn.round >= 0 and turn.action is not None:
            with warnings.catch_warnings(action="ignore"):  # people do what a model rules out
                self._helper.record(turn.action)
