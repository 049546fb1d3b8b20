"""Stable-Baselines3's PPO as someone would set it up who wanted it fast.

Its environments are one native `VecEnv` on our batched simulator, which is far quicker than copies of the
Gymnasium one. Plain PPO settles on guessing, so it also gets our schedules for the entropy bonus and for θ.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from crtool import Memory, Task
from crtool.core.arrays import Floats
from crtool.finite.crowd import Crowd


@dataclass(frozen=True)
class Recipe:
    rounds: int  # over which the schedules run
    entropy_bonus: float = 0.3
    theta_until: float = 0.9
    envs: int = 128
    horizon: int = 16
    batch: int = 1024
    epochs: int = 4
    learning_rate: float = 1e-3
    gae_lambda: float = 0.9
    input_scale: float = 8.0


GUESSING = Recipe(1, entropy_bonus=0, theta_until=0, envs=64, batch=512, learning_rate=3e-3)
RECIPES = {  # under `decay`, the quickest found where guessing is not best; at 0.5, none reached our return
    0.0: Recipe(30, entropy_bonus=0.1, learning_rate=2e-3),
    0.1: Recipe(50, entropy_bonus=0.12, learning_rate=2e-3),
    0.2: Recipe(70, entropy_bonus=0.15, learning_rate=2e-3),
    0.3: Recipe(90, entropy_bonus=0.2, learning_rate=2e-3),
    0.4: Recipe(130, entropy_bonus=0.25, learning_rate=2e-3),
    0.5: Recipe(250, entropy_bonus=0.45, theta_until=0.82, envs=128, horizon=32),
}


class Users(VecEnv):
    render_mode = None

    def __init__(self, task: Task, memory: Memory, recipe: Recipe, seed: int) -> None:
        self.crowd = Crowd(task, memory, np.zeros(recipe.envs), [np.random.default_rng(seed)])
        self.scale = recipe.input_scale
        super().__init__(recipe.envs, Box(0, self.scale, (task.n_states,)), Discrete(task.n_actions))

    def reset(self) -> Any:
        self.crowd.perceive()
        return (self.crowd.table[self.crowd.beliefs] * self.scale).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        # As in our training, the time penalty goes into the discount: 0.99, the default, is about right.
        factors = self.crowd.worlds.task.time_factor(self.crowd.worlds.steps)
        self.rewards = self.crowd.move(actions).rewards / factors

    def step_wait(self) -> Any:
        return self.reset(), self.rewards, self.crowd.ended, [{}] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def _unused(self, *arguments: Any, **keywords: Any) -> Any:
        """The rest of the interface, which PPO does not call."""

    close = set_attr = env_method = env_is_wrapped = _unused


class Actor:
    """A model's policy in the form that crtool evaluates exactly."""

    def __init__(self, model: Any, input_scale: float) -> None:
        self.model, self.input_scale = model, input_scale

    def logits(self, beliefs: Floats) -> Floats:
        with torch.no_grad():
            chances = self.model.policy.get_distribution(torch.tensor(beliefs * self.input_scale))
        return chances.distribution.logits.numpy().astype(np.float64)


class Schedules(BaseCallback):
    """Also stops at the first round whose policy is good enough. Finding that out is not charged."""

    def __init__(
        self, users: Users, theta: float, recipe: Recipe, score: Callable[[Actor], float], goal: float
    ) -> None:
        super().__init__()
        self.users, self.theta, self.recipe, self.score, self.goal = users, theta, recipe, score, goal
        self.best, self.uncharged = -np.inf, 0.0

    def _on_rollout_start(self) -> None:
        recipe, start = self.recipe, time.process_time()
        self.best = max(self.best, self.score(Actor(self.model, recipe.input_scale)))
        self.uncharged += time.process_time() - start
        done = self.model.num_timesteps / (recipe.rounds * recipe.envs * recipe.horizon)
        self.model.ent_coef = recipe.entropy_bonus * max(0.0, 1 - done) ** 2  # type: ignore[attr-defined]
        self.users.crowd.thetas[:] = self.theta * (
            done / recipe.theta_until if done < recipe.theta_until else 1
        )

    def _on_step(self) -> bool:
        return self.best < self.goal


def model_of(envs: VecEnv, recipe: Recipe, seed: int = 0) -> PPO:
    return PPO(
        "MlpPolicy",
        envs,
        learning_rate=recipe.learning_rate,
        n_steps=recipe.horizon,
        batch_size=recipe.batch,
        n_epochs=recipe.epochs,
        gae_lambda=recipe.gae_lambda,
        seed=seed,
        device="cpu",
    )


def train(
    task: Task,
    memory: Memory,
    theta: float,
    recipe: Recipe,
    score: Callable[[Actor], float],
    goal: float,
    max_steps: int,
    seed: int = 0,
) -> tuple[float, int, float]:
    """The processor's seconds, the steps taken, and the best return."""
    start, users = time.process_time(), Users(task, memory, recipe, seed)
    model = model_of(users, recipe, seed)
    model.learn(max_steps, schedules := Schedules(users, theta, recipe, score, goal))
    return time.process_time() - start - schedules.uncharged, model.num_timesteps, schedules.best
