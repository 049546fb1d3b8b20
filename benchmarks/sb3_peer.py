"""Stable-Baselines3's PPO as someone would set it up who wanted it fast.

Its environments are one native `VecEnv` on our batched simulators, which is far quicker than copies of a
Gymnasium one. Plain PPO settles on guessing, so it also gets our schedules for the entropy bonus and for θ,
and our warm start.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from crtool.core.arrays import Floats


@dataclass(frozen=True)
class Recipe:
    rounds: int  # over which the schedules run
    entropy_bonus: float = 0.3
    last_bonus: float = 0.0
    theta_until: float = 0.9
    envs: int = 128
    horizon: int = 16
    batch: int = 1024
    epochs: int = 4
    learning_rate: float = 1e-3
    gae_lambda: float = 0.9
    after: float | None = None  # the θ whose policy it starts from
    softening: float = 0.3  # on the logits of that policy


class Users(VecEnv):
    """A subclass has `reset`, which gives the inputs, and a `crowd` that knows whose episode has ended."""

    render_mode = None
    crowd: Any
    rewards: Floats

    def __init__(self, envs: int, inputs: int, actions: int) -> None:
        self.theta = 0.0
        super().__init__(envs, Box(-np.inf, np.inf, (inputs,)), Discrete(actions))

    def step_wait(self) -> Any:
        ended = self.crowd.ended.copy()
        return self.reset(), self.rewards, ended, [{}] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def _unused(self, *arguments: Any, **keywords: Any) -> Any:
        """The rest of the interface, which PPO does not call."""

    close = set_attr = env_method = env_is_wrapped = _unused


Rule = Callable[[PPO, int], bool]
"""Whether to stop, given the rounds that are done."""


class Schedules(BaseCallback):
    """Also asks before each round whether to stop. Finding that out is not charged."""

    def __init__(self, users: Users, theta: float, recipe: Recipe, should_stop: Rule) -> None:
        super().__init__()
        self.users, self.theta, self.recipe, self.should_stop = users, theta, recipe, should_stop
        self.stopping, self.uncharged = False, 0.0

    def _on_rollout_start(self) -> None:
        recipe, start, model = self.recipe, time.process_time(), self.model
        assert isinstance(model, PPO)
        rounds = model.num_timesteps // (recipe.envs * recipe.horizon)
        self.stopping = self.should_stop(model, rounds)
        self.uncharged += time.process_time() - start
        done = rounds / recipe.rounds
        model.ent_coef = max(recipe.last_bonus, recipe.entropy_bonus * max(0.0, 1 - done) ** 2)
        self.users.theta = self.theta * (done / recipe.theta_until if done < recipe.theta_until else 1)

    def _on_step(self) -> bool:
        return not self.stopping


def model_of(envs: VecEnv, recipe: Recipe) -> PPO:
    return PPO(
        "MlpPolicy",
        envs,
        learning_rate=recipe.learning_rate,
        n_steps=recipe.horizon,
        batch_size=recipe.batch,
        n_epochs=recipe.epochs,
        gae_lambda=recipe.gae_lambda,
        seed=0,
        device="cpu",
    )


def logits_of(model: PPO, inputs: Floats) -> Floats:
    with torch.no_grad():
        chances: Any = model.policy.get_distribution(torch.tensor(inputs))
    return chances.distribution.logits.numpy().astype(np.float64)


class Trained(NamedTuple):
    model: PPO
    seconds: float  # the processor's


def train(
    make: Callable[[int], Users],
    theta: float,
    recipe: Recipe,
    should_stop: Rule,
    steps: int,
    earlier: Mapping[float, PPO],
) -> Trained:
    """For at most so many steps. `earlier` has the models so far, by θ."""
    start = time.process_time()
    model = model_of(users := make(recipe.envs), recipe)
    if recipe.after is not None:
        model.policy.load_state_dict(earlier[recipe.after].policy.state_dict())
        with torch.no_grad():
            for part in model.policy.action_net.parameters():
                part *= recipe.softening
    model.learn(steps, schedules := Schedules(users, theta, recipe, should_stop))
    return Trained(model, time.process_time() - start - schedules.uncharged)
