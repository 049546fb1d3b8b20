"""A maze for a person, with an assistant's hints if there is one."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.errors import InputError
from crtool.core.records import Hint, Row
from crtool.finite.sparse import SparseRows
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, TIMEOUT, WRONG, Turn
from crtool.live.procedure import ASSISTANT, Chance, Dealer, Json, Procedure, Turns
from crtool.paradigms.pomdp.maze import OPEN, WALL
from crtool.settings import Settings

STAY = "stay"  # what a missing answer comes to


class MazeProcedure(Procedure):
    name = "grid"
    script = Path(__file__).with_name("page.js")
    takes = (ASSISTANT,)
    task: Task

    def __init__(self, task: Task, settings: Settings, assistant: Assistant | None) -> None:
        if task.floor is None:
            raise InputError(f"{task.name} cannot be drawn. Serve a maze, delayed_response or associations.")
        if task.forgets_actions:
            raise InputError("env.forget_actions is part of the model, so set it when you fit the study.")
        super().__init__(task, settings, assistant)
        self.floor = task.floor
        self.numbers = {label: state for state, label in enumerate(task.states)}
        self.targets = task.state_fields["target"]
        self._cued = dict(zip(task.observations, task.forgettable.tolist(), strict=True))
        self._goals = {(x, y): (mark, name) for x, y, mark, name in self.floor.marks if mark not in "SC"}

    def length_in(self, task: Task) -> tuple[int, int]:
        return 20, 2

    def rules(self, say: Catalogue) -> Iterator[str]:
        task = self.task
        at_goals = [
            state for state, (x, y) in enumerate(self.floor.positions.tolist()) if (x, y) in self._goals
        ]
        yield from map(say, ("maze_intro", "maze_sight", "maze_keys"))
        yield say("maze_wrong_ends" if task.terminal[at_goals].all() else "maze_wrong_goes_on")
        yield say("maze_limit", moves=task.step_limit)
        if (np.diff(task.transitions.offsets) > 1).any():
            yield say("maze_slip")
        if self.assistant:
            yield from map(say, ("maze_reminders", "maze_suggestions"))

    @property
    def pictured(self) -> Sequence[str]:
        return list(dict(self._goals.values()).values())

    def describe(self) -> Json:
        cells = np.where(self.floor.walls, WALL, OPEN)
        for x, y, symbol, _ in self.floor.marks:
            cells[y, x] = symbol
        return {"map": ["".join(line) for line in cells], "goals": dict(self._goals.values())}

    def actions(self, turn: Turn) -> Sequence[str]:
        return self.task.actions

    def view(self, turn: Turn) -> Json:
        seen, target = str(turn.shown), self.targets[self.numbers[turn.state]]
        square = seen.removesuffix(f":{target}") if self._cued[seen] else seen
        side = int(len(square) ** 0.5)  # a goal's symbol may be the very `/` that joins the lines
        hint = None
        if turn.action_hint is not None:
            hint = {"kind": "action", "action": turn.action_hint}
        elif turn.memory_hint is not None:
            hint = {"kind": "memory", "cue": target}
        cells = [square[first : first + side] for first in range(0, len(square), side + 1)]
        return {"cells": cells, "cue": target if self._cued[seen] else None, "hint": hint}

    def is_won(self, state: int) -> bool:
        x, y = self.floor.positions[state].tolist()
        return self._goals[x, y][1] == self.targets[state]

    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer:
        return _MazeDealer(self, chance, turns)

    @staticmethod
    def record(task: Task, turns: Turns, shared: dict[str, Any]) -> Steps:
        return Steps(
            **shared,
            episode=turns.column("round"),
            step=turns.column("step"),
            observations=turns.numbered("shown", task.observations),
            actions=turns.numbered("action", task.actions, missing=task.actions.index(STAY)),
            states=turns.numbered("state", task.states),
            rewards=turns.column("reward", float),
            ended=turns.column("outcome", bool),
            action_hints=turns.numbered("action_hint", task.actions, missing=NO_HINT),
            memory_hints=np.nan_to_num(turns.column("memory_hint", float), nan=NO_HINT).astype(np.int64),
        )

    @staticmethod
    def rows(task: Task, turns: Sequence[Turn]) -> Iterator[Row]:
        for turn, state in zip(turns, Turns(turns).numbered("state", task.states), strict=True):
            row: Row = {"episode": turn.round, "step": turn.step}
            row |= {name: labels[state] for name, labels in task.state_fields.items()}
            row |= {"action": turn.action, "reward": round(turn.reward or 0, 10)}
            yield row | {"action_hint": turn.action_hint, "memory_hint": turn.memory_hint}


class _MazeDealer:
    """The assistant neither helps nor watches in practice, which is no part of the record."""

    def __init__(self, procedure: MazeProcedure, chance: Chance, turns: Sequence[Turn]) -> None:
        self._procedure, self._task, self._chance = procedure, procedure.task, chance
        self._helper = procedure.assistant.session(chance(-1)) if procedure.assistant else None
        for turn in turns:
            self._advise(turn)
            self._witness(turn)

    def opening(self) -> Turn:
        return self._episode(0, -self._procedure.practice, _Lazy(self._chance, 0))

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        task, number = self._task, turn.turn + 1
        rng = _Lazy(self._chance, number)
        self._witness(turn)
        action = task.actions.index(turn.action or STAY)
        move = _drawn(task.transitions, self._procedure.numbers[turn.state] * task.n_actions + action, rng)
        state = int(task.transitions.columns[move])
        turn = turn._replace(reward=float(task.rewards[move] * task.time_factor(turn.step)))
        if task.terminal[state]:
            turn = turn._replace(outcome=CORRECT if self._procedure.is_won(state) else WRONG)
        elif turn.step + 1 == task.step_limit:
            turn = turn._replace(outcome=TIMEOUT)
        else:
            return turn, self._arrive(number, turn.round, turn.step + 1, state, action, rng)
        is_last = turn.round + 1 == self._procedure.rounds
        return turn, None if is_last else self._episode(number, turn.round + 1, rng)

    def _episode(self, number: int, episode: int, rng: "_Lazy") -> Turn:
        state = int(rng.generator.choice(self._task.n_states, p=self._task.start))
        return self._arrive(number, episode, 0, state, self._task.no_action, rng)

    def _arrive(self, number: int, episode: int, step: int, state: int, action: int, rng: "_Lazy") -> Turn:
        task = self._task
        seen = task.emissions.columns[_drawn(task.emissions, action * task.n_states + state, rng)]
        turn = Turn(number, episode, step, task.states[state], task.observations[seen])
        if (hint := self._advise(turn)) is None:
            return turn
        return turn._replace(action_hint=hint.label if hint.kind == "action" else None, memory_hint=hint.step)

    def _advise(self, turn: Turn) -> Hint | None:
        if self._helper is None or turn.round < 0:
            return None
        if turn.step == 0:
            self._helper.new_episode()
        return self._helper.advise(str(turn.shown), self._procedure.numbers[turn.state])

    def _witness(self, turn: Turn) -> None:
        if self._helper is not None and turn.round >= 0 and turn.is_answered:
            with warnings.catch_warnings(action="ignore"):  # people do what a model rules out
                self._helper.record(turn.action or STAY)


@dataclass
class _Lazy:
    """Most moves are certain, and seeding a generator costs more than the rest of one."""

    chance: Chance
    turn: int

    @cached_property
    def generator(self) -> np.random.Generator:
        return self.chance(self.turn)


def _drawn(table: SparseRows, row: int, rng: _Lazy) -> int:
    if table.offsets[row + 1] - (first := int(table.offsets[row])) == 1:
        return first
    return int(table.sample(np.array([row]), rng.generator.random(1))[0])
