"""Pairs, for a person. A state has the `faces`, the cards that are `gone`, and the `open` one."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import check_range
from crtool.core.records import Row
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, Turn
from crtool.live.procedure import Json
from crtool.paradigms.facts.live import FactProcedure, hint_cells, table_of
from crtool.paradigms.facts.pairs.game import PAIRS, PairsSettings
from crtool.paradigms.facts.record import Step
from crtool.paradigms.facts.task import FactTask
from crtool.settings import Settings

MAX_DRAWN_CARDS = 72  # the page can draw 12 shapes, each with 3 markings
_PRACTICE = PairsSettings(cards=6, columns=3)


class PairsProcedure(FactProcedure):
    name = PAIRS
    script = Path(__file__).with_name("page.js")

    def __init__(self, task: FactTask, settings: Settings, assistant: Assistant | None) -> None:
        super().__init__(task, settings, assistant)
        if self.settings.pictures is None:
            check_range("Without serve.pictures, env.cards", task.slots, 4, MAX_DRAWN_CARDS)
        self._easy = task.design if task.slots <= _PRACTICE.cards else _PRACTICE
        self._tables = {
            key: table_of(design.drawn_at(), "Change env.columns or env.cards.")
            for key, design in (("positions", task.design), ("practice_positions", self._easy))
        }

    def length_in(self, task: FactTask) -> tuple[int, int]:
        return 4, 1

    def rules(self, say: Catalogue) -> Iterator[str]:
        yield from map(say, ("pairs_intro", "pairs_turn", "table_keys"))
        yield from self.hint_rules(say)

    @property
    def pictured(self) -> int:
        return self.task.slots // 2

    def describe(self) -> Json:
        return {"options": self.task.actions, **self._tables}

    def actions(self, turn: Turn) -> Sequence[str]:
        state = json.loads(turn.state)
        taken = {*state["gone"], state["open"]}
        return [str(card) for card in range(len(state["faces"])) if card not in taken]

    def view(self, turn: Turn) -> Json:
        state, hint = json.loads(turn.state), self.hint(turn)
        if hint and turn.memory_hint is not None:
            hint["face"] = state["faces"][turn.memory_hint]
        face = None if state["open"] is None else state["faces"][state["open"]]
        return {"gone": list(map(str, state["gone"])), "open": turn.shown, "cue": face, "hint": hint}

    def revealed(self, turn: Turn) -> Json:
        return {"face": _face(turn)}

    def begin(self, episode: int, rng: np.random.Generator) -> Json:
        cards = self._easy.cards if episode < 0 else self.task.slots
        return {"faces": (rng.permutation(cards) // 2).tolist(), "gone": [], "open": None}

    def play(self, state: Json, slot: int) -> tuple[float, str | None]:
        faces, first = state["faces"], state["open"]
        state["open"] = slot if first is None else None
        if first is not None and faces[first] == faces[slot]:
            state["gone"] += [first, slot]
        return -1.0, CORRECT if len(state["gone"]) == len(faces) else None

    def shown(self, state: Json) -> str | None:
        return None if state["open"] is None else str(state["open"])

    def witnessed(self, before: Turn | None, state: Json) -> tuple[Any, Any]:
        return before and _face(before), state["faces"]

    @staticmethod
    def replayed(task: FactTask, episode: Sequence[Turn]) -> list[Step]:
        return task.design.steps(task, [(task.actions.index(str(one.action)), _face(one)) for one in episode])

    @staticmethod
    def rows(task: FactTask, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn in turns:
            yield {"game": turn.round, "card": turn.action, "face": _face(turn), **hint_cells(task, turn)}


def _face(turn: Turn) -> int | None:
    return None if turn.action is None else json.loads(turn.state)["faces"][int(turn.action)]
