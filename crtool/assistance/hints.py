"""The three kinds of help, and the rules that give each its content."""

from enum import IntEnum

import numpy as np

from crtool.arrays import Bools, Ints
from crtool.data.logs import NO_HINT
from crtool.solvers.values import action_values
from crtool.tasks.task import Task
from crtool.user.histories import Histories
from crtool.user.simulation import Hints


class Help(IntEnum):
    NOTHING = 0
    ACTION = 1
    MEMORY = 2


def kinds_of(hints: Hints) -> Ints:
    return (hints.actions != NO_HINT) * int(Help.ACTION) + (hints.memories != NO_HINT) * int(Help.MEMORY)


class HintSource:
    def __init__(self, task: Task) -> None:
        self.task = task
        q_values = action_values(task)
        self.best_actions = q_values.argmax(axis=1)
        self.regrets = (q_values.max(axis=1, keepdims=True) - q_values) / task.reward_scale  # (S, A)

    def last_decisions(self) -> Bools:
        """(S,): where an action can end the episode; in a task without an end, where most is at stake."""
        task = self.task
        ending = task.transitions.row_sums(task.terminal[task.transitions.columns] * 1.0)
        stakes = (ending.reshape(task.n_states, -1) if task.terminal.any() else self.regrets).max(axis=1)
        return stakes >= stakes.max() / 2

    def hints(self, kinds: Ints, states: Ints, histories: Histories, rng: np.random.Generator) -> Hints:
        """A memory hint draws one of the episode's sightings. With none to draw, no hint is given."""
        memories = np.full(len(kinds), NO_HINT)
        if (asked := np.flatnonzero(kinds == Help.MEMORY.value)).size:
            so_far = histories.sighted[asked].cumsum(axis=1)
            drawn = (so_far <= (rng.random(len(asked)) * so_far[:, -1])[:, None]).sum(axis=1)
            memories[asked] = np.where(so_far[:, -1] > 0, drawn, NO_HINT)
        return Hints(np.where(kinds == Help.ACTION.value, self.best_actions[states], NO_HINT), memories)
