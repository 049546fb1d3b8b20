"""A search, for a person. A state has the places that were `visited`, and those still to be `forced`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.records import Row
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, Turn
from crtool.live.procedure import Json
from crtool.paradigms.facts.live import FactProcedure, hint_cells, table_of
from crtool.paradigms.facts.record import Step
from crtool.paradigms.facts.search.maze import SEARCH
from crtool.paradigms.facts.task import FactTask
from crtool.settings import Settings


class SearchProcedure(FactProcedure):
    name = SEARCH
    script = Path(__file__).with_name("page.js")
    dealt_by = ("forced", "visits")

    def __init__(self, task: FactTask, settings: Settings, assistant: Assistant | None) -> None:
        super().__init__(task, settings, assistant)
        self._positions = table_of(
            task.design.drawn_at(), "Use fewer places, or spread env.positions evenly."
        )

    def length_in(self, task: FactTask) -> tuple[int, int]:
        return 12, 1

    def rules(self, say: Catalogue) -> Iterator[str]:
        yield say("search_intro")
        if forced := self.task.design.forced:
            yield say("search_forced", boxes=forced)
        yield say("search_limit", tries=self.task.design.longest)
        yield say("table_keys")
        yield from self.hint_rules(say)

    def remarks(self) -> Sequence[str]:
        if self.task.design.forced:
            return ()
        half = self.task.slots // 2
        return [f"Someone who takes the places in order needs no memory. env.forced={half} prevents that."]

    @property
    def pictured(self) -> Sequence[str]:
        return self.task.actions

    def describe(self) -> Json:
        return {"options": self.task.actions, "positions": self._positions}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions if turn.shown is None else (turn.shown,)

    def view(self, turn: Turn) -> Json:
        found = len(json.loads(turn.state)["visited"])
        return {"forced": turn.shown, "found": found, "hint": self.hint(turn)}

    def begin(self, episode: int, rng: np.random.Generator) -> Json:
        return {"visited": [], "forced": rng.permutation(self.task.slots)[: self.task.design.forced].tolist()}

    def play(self, state: Json, slot: int) -> tuple[float, str | None]:
        if slot in state["visited"]:
            return -1.0, None
        state["visited"].append(slot)
        del state["forced"][:1]
        return 1.0, CORRECT if len(state["visited"]) == self.task.slots else None

    def shown(self, state: Json) -> str | None:
        return self.task.actions[state["forced"][0]] if state["forced"] else None

    @staticmethod
    def replayed(task: FactTask, episode: Sequence[Turn]) -> list[Step]:
        visits = [(task.actions.index(str(turn.action)), turn.shown is not None) for turn in episode]
        return task.design.steps(task, visits)

    @staticmethod
    def rows(task: FactTask, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn in turns:
            row: Row = {"trial": turn.round, "choice": turn.action, "forced": int(turn.shown is not None)}
            yield row | hint_cells(task, turn)
