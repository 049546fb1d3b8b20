"""Many copies of a task, stepped together. The caller brings the random numbers."""

from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.tasks.sparse import SparseRows
from crtool.tasks.task import Task


class Outcome(NamedTuple):
    rewards: Floats
    terminated: Bools
    truncated: Bools

    @property
    def ended(self) -> Bools:
        return self.terminated | self.truncated


class Worlds:
    def __init__(self, task: Task, count: int) -> None:
        self.task = task
        self.states = np.zeros(count, dtype=np.int64)
        self.steps = np.zeros(count, dtype=np.int64)
        self.last_actions = np.zeros(count, dtype=np.int64)
        self._start = SparseRows.from_dense(task.start[None])

    def restart(self, which: Bools, uniforms: Floats) -> None:
        chosen = uniforms[which]
        self.states[which] = self._start.columns[self._start.sample(np.zeros(len(chosen), int), chosen)]
        self.steps[which] = 0
        self.last_actions[which] = self.task.no_action

    def observe(self, uniforms: Floats) -> Ints:
        emissions = self.task.emissions
        rows = self.last_actions * self.task.n_states + self.states
        return emissions.columns[emissions.sample(rows, uniforms)]

    def move(self, actions: Ints, uniforms: Floats) -> Outcome:
        task = self.task
        entries = task.transitions.sample(self.states * task.n_actions + actions, uniforms)
        rewards = task.rewards[entries] * task.time_factor(self.steps)
        self.states = task.transitions.columns[entries].astype(np.int64)
        self.steps = self.steps + 1
        self.last_actions = actions.astype(np.int64)
        terminated = task.terminal[self.states]
        return Outcome(rewards, terminated, ~terminated & (self.steps >= task.step_limit))
