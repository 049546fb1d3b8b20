"""A task as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from crtool.arrays import Ints
from crtool.errors import InputError
from crtool.tasks.render import as_pixels, as_text
from crtool.tasks.task import Task
from crtool.tasks.world import Outcome, Worlds

StepResult = tuple[Any, float, bool, bool, dict[str, Any]]


class BaseEnv(gymnasium.Env[Any, Any]):
    """What crtool's environments share: one world, drawn alike, with its state in `info`."""

    metadata = {"render_modes": ["rgb_array", "ansi"], "render_fps": 4}  # noqa: RUF012  (Gymnasium's own declaration)

    def __init__(self, task: Task, n_actions: int, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be rgb_array or ansi, not {render_mode!r}.")
        self.task = task
        self.render_mode = render_mode
        self.action_space = Discrete(n_actions)
        self._worlds = Worlds(task, 1)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return (as_text if self.render_mode == "ansi" else as_pixels)(self.task, int(self._worlds.states[0]))

    def _batch(self, action: Any) -> Ints:
        if not self.action_space.contains(action):
            raise InputError(f"{action!r} is not in the action space, {self.action_space}.")
        return np.array([int(action)])

    def _info(self) -> dict[str, Any]:
        return {"state": int(self._worlds.states[0])}

    def _result(self, observation: Any, outcome: Outcome) -> StepResult:
        return (
            observation,
            float(outcome.rewards[0]),
            bool(outcome.terminated[0]),
            bool(outcome.truncated[0]),
            self._info(),
        )


class TaskEnv(BaseEnv):
    """The raw task. The observation is a number: `task.observations` names it."""

    def __init__(self, task: Task, render_mode: str | None = None) -> None:
        super().__init__(task, task.n_actions, render_mode)
        self.observation_space = Discrete(task.n_observations)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self._worlds.restart(np.array([True]), self.np_random.random(1))
        return self._observe(), self._info()

    def step(self, action: Any) -> StepResult:
        outcome = self._worlds.move(self._batch(action), self.np_random.random(1))
        return self._result(self._observe(), outcome)

    def _observe(self) -> int:
        return int(self._worlds.observe(self.np_random.random(1))[0])
