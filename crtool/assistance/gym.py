"""The assistive POMDP as a Gymnasium environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from crtool.assistance.problem import AssistedUsers, AssistiveProblem, Help, draw_members
from crtool.core.arrays import Floats
from crtool.finite.gym import BaseEnv, StepResult


class AssistEnv(BaseEnv):
    """One Gymnasium episode is one user, with all of their task episodes. The action is a kind of `Help`."""

    def __init__(self, problem: AssistiveProblem, render_mode: str | None = None) -> None:
        super().__init__(problem.task, len(Help), render_mode)
        self._problem = problem
        self._highs = np.ones(problem.n_features, dtype=np.float32)
        self._highs[-1] = max(1.0, problem.source.regrets.max())  # the expected regret is no probability
        self.observation_space = Box(np.zeros_like(self._highs), self._highs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        problem = self._problem
        member = draw_members(problem, 1, self.np_random)
        rng = np.random.default_rng(self.np_random.integers(2**63))
        self._users = AssistedUsers(problem, problem.hypotheses.policies, member, rng)
        self._worlds = self._users.crowd.worlds
        self._users.perceive()
        return self._features(), self._info()

    def step(self, action: Any) -> StepResult:
        rewards, given = self._users.step(self._batch(action))
        finished = bool(self._users.finished[0])
        if not finished:
            self._users.perceive()
        return self._features(), float(rewards[0]), finished, False, self._info() | {"help": int(given[0])}

    def _features(self) -> Floats:
        return self._users.features[0].astype(np.float32).clip(0, self._highs)  # sums may round past 1
