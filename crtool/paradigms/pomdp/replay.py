"""Replaying a recorded episode through its task, to check it and to derive what the record leaves out.

A forward pass keeps the moves that agree with the rows so far, and a backward pass keeps those that also
agree with the later rows. So the final reward can settle the target, and the next cell a missing action.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtool.core.records import UNKNOWN
from crtool.finite.task import Task

REWARD_TOLERANCE = 0.0051  # rewards are often saved with two decimals
_CACHE = 20_000

Moves = frozenset[int]  # entries of the task's transitions
States = frozenset[int]


class RecordedStep(NamedTuple):
    """What a row says. UNKNOWN, or None, stands for a blank."""

    place: tuple[int, ...]  # the value of each of the task's state fields
    observation: int
    action: int
    reward: float | None


class Derived(NamedTuple):
    state: int
    observation: int
    action: int  # UNKNOWN if it is missing and the actions that fit differ in effect
    reward: float  # before the time penalty; NaN if it cannot be told
    terminal: bool


class MismatchError(Exception):
    def __init__(self, step: int, column: str, problem: str) -> None:
        super().__init__(problem)
        self.step, self.column = step, column


class Replay:
    def __init__(self, task: Task, fields: Sequence[Sequence[int]]) -> None:
        """`fields` holds, for each state field, the value of each state."""
        self._task, self._fields = task, fields
        self._origins, self._actions = (
            part.tolist() for part in np.divmod(task.transitions.rows, task.n_actions)
        )
        self._targets = task.transitions.columns.tolist()
        self._starts = np.flatnonzero(task.start).tolist()
        # Episodes repeat the same few situations, so each is worked out once.
        self._leave, self._arrive = lru_cache(_CACHE)(self._leaving), lru_cache(_CACHE)(self._arriving)
        self._derive, self._seen = lru_cache(_CACHE)(self._deriving), lru_cache(_CACHE)(self._observations)

    def run(self, records: Sequence[RecordedStep], until_end: bool) -> list[Derived]:
        """The records are one episode. With `until_end` they may go on, and it stops where that ends."""
        task = self._task
        entered: list[Moves | None] = []  # the moves into each step
        left: Moves | None = None
        for step, record in enumerate(records):
            if left is not None and (step == task.step_limit or self._derive(left, None, None)[0].terminal):
                if until_end:
                    break
                raise MismatchError(step, "step", "the episode had already ended. Start a new episode here.")
            moves, here = self._arrive(left, record.place, record.observation)
            if not here:
                raise self._unreachable(step, left, record)
            entered.append(moves)
            left = self._leave(here, record.action, record.reward, step if record.reward else 0)
            if not left:
                raise MismatchError(step, "reward", f"the task does not pay {record.reward:g} for this step.")

        assert left is not None
        derived, later = [], None
        for step in reversed(range(len(entered))):
            row, later = self._derive(left, later, entered[step])
            if records[step].observation != UNKNOWN:
                row = row._replace(observation=records[step].observation)
            derived.append(row)
            left = entered[step] or frozenset()
        derived.reverse()
        if (
            unseen := next((i for i, row in enumerate(derived) if row.observation == UNKNOWN), None)
        ) is not None:
            needed = " and ".join(task.state_fields) or "observation"
            column = list(task.state_fields)[-1] if task.state_fields else "observation"
            raise MismatchError(unseen, column, f"what was seen here cannot be derived. Give {needed}.")
        return derived

    def _arriving(
        self, left: Moves | None, place: tuple[int, ...], observation: int
    ) -> tuple[Moves | None, States]:
        def fits(state: int, action: int) -> bool:
            placed = all(
                value in (UNKNOWN, field[state]) for value, field in zip(place, self._fields, strict=True)
            )
            return (
                placed
                and not self._task.terminal[state]
                and observation in (UNKNOWN, *self._seen(action, state))
            )

        if left is None:
            return None, frozenset(state for state in self._starts if fits(state, self._task.no_action))
        moves = frozenset(move for move in left if fits(self._targets[move], self._actions[move]))
        return moves, frozenset(self._targets[move] for move in moves)

    def _leaving(self, here: States, action: int, reward: float | None, step: int) -> Moves:
        task = self._task
        actions = np.arange(task.n_actions) if action == UNKNOWN else np.array([action])
        _, moves = task.transitions.entries(
            (np.array(sorted(here))[:, None] * task.n_actions + actions).ravel()
        )
        if reward is not None:
            moves = moves[np.abs(task.rewards[moves] * task.time_factor(step) - reward) <= REWARD_TOLERANCE]
        return frozenset(moves.tolist())

    def _deriving(self, left: Moves, later: States | None, entered: Moves | None) -> tuple[Derived, States]:
        """A row, from the moves out of it that lead to `later`; and the states that it can be in."""
        task = self._task
        moves = [move for move in left if later is None or self._targets[move] in later]
        states = frozenset(self._origins[move] for move in moves)
        ways = [(task.no_action, state) for state in states]
        if entered is not None:
            ways = [
                (self._actions[move], self._targets[move])
                for move in entered
                if self._targets[move] in states
            ]
        actions = sorted({self._actions[move] for move in moves})
        alike = (
            later is None
            or len(actions) == 1
            or len({self._effect(states, action) for action in actions}) == 1
        )
        rewards = {float(task.rewards[move]) for move in moves}
        row = Derived(
            state=_only(states),
            observation=_only(frozenset(seen for way in ways for seen in self._seen(*way))),
            action=actions[0] if alike else UNKNOWN,
            reward=rewards.pop() if len(rewards) == 1 else np.nan,
            terminal=all(task.terminal[self._targets[move]] for move in moves),
        )
        return row, states

    def _effect(self, states: States, action: int) -> tuple[object, ...]:
        task = self._task
        _, moves = task.transitions.entries(np.array(sorted(states)) * task.n_actions + action)
        _, seen = task.emissions.entries(action * task.n_states + task.transitions.columns[moves])
        tables = ((task.transitions, moves), (task.emissions, seen))
        return tuple(
            part[entries].tobytes() for table, entries in tables for part in (table.columns, table.values)
        )

    def _observations(self, action: int, state: int) -> tuple[int, ...]:
        emissions, row = self._task.emissions, action * self._task.n_states + state
        return tuple(emissions.columns[emissions.offsets[row] : emissions.offsets[row + 1]].tolist())

    def _unreachable(self, step: int, left: Moves | None, record: RecordedStep) -> MismatchError:
        """Blame the first column that, with those before it, leaves no state."""
        starts = ", ".join(self._task.states[state] for state in self._starts[:6]) + (
            ", …" if len(self._starts) > 6 else ""
        )
        problem = (
            f"an episode cannot start like this. It can start in {starts}."
            if left is None
            else (
                "this cannot follow from the row before and its action. "
                "Check for a missing row or a wrong action."
            )
        )
        for count, name in enumerate(self._task.state_fields, start=1):
            place = record.place[:count] + (UNKNOWN,) * (len(record.place) - count)
            if not self._arrive(left, place, UNKNOWN)[1]:
                return MismatchError(step, name, problem)
        return MismatchError(step, "observation", problem)


def _only(values: frozenset[int]) -> int:
    return next(iter(values)) if len(values) == 1 else UNKNOWN
