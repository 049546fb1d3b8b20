"""A task seen through a memory, as a Gymnasium environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from crtool.arrays import Floats
from crtool.errors import check_range
from crtool.tasks.gym import BaseEnv, StepResult
from crtool.tasks.task import Task
from crtool.user.belief_table import BeliefTable
from crtool.user.crowd import Crowd
from crtool.user.memory import Memory


class RememberedEnv(BaseEnv):
    """The observation is the biased belief. An episode's last action leaves it unchanged."""

    def __init__(self, task: Task, memory: Memory, theta: float, render_mode: str | None = None) -> None:
        super().__init__(task, task.n_actions, render_mode)
        check_range("theta", theta, 0, 1)
        self.observation_space = Box(0, 1, (task.n_states,), np.float32)
        self._memory, self._theta, self._table = memory, theta, BeliefTable(task)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._crowd = Crowd(self.task, self._memory, np.array([self._theta]), [self.np_random], self._table)
        self._worlds = self._crowd.worlds
        self._crowd.perceive()
        return self._belief(), self._info()

    def step(self, action: Any) -> StepResult:
        outcome = self._crowd.move(self._batch(action))
        if not outcome.ended[0]:
            self._crowd.perceive()
        return self._result(self._belief(), outcome)

    def _belief(self) -> Floats:
        return self._table[self._crowd.beliefs][0].astype(np.float32)
