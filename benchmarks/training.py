"""Our PPO against Stable-Baselines3's default PPO on our own Gymnasium environment, on one core each."""

import time
from collections.abc import Iterator

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

import crtool
from benchmarks.measure import THETAS, Result
from crtool.arrays import Floats
from crtool.solvers.chain import chain_of
from crtool.solvers.settings import UserTraining
from crtool.solvers.user_training import train_policies

THETA = 0.2
THEIR_STEPS = 20_480


class Theirs:
    def __init__(self, model: PPO) -> None:
        self.model = model

    def logits(self, beliefs: Floats) -> Floats:
        with torch.no_grad():
            return (
                self.model.policy.get_distribution(torch.tensor(beliefs))
                .distribution.logits.numpy()
                .astype(np.float64)
            )


def run() -> Iterator[Result]:
    task, memory, settings = crtool.load_task("tmaze"), crtool.Decay(), UserTraining()
    torch.set_num_threads(1)
    model = PPO("MlpPolicy", gymnasium.make("crtool/Remembered-v0", theta=THETA), seed=0, device="cpu")
    start = time.perf_counter()
    model.learn(THEIR_STEPS)
    their_rate = THEIR_STEPS / (time.perf_counter() - start)
    their_return = chain_of(task, memory, THETA).return_of(Theirs(model))

    for thetas, target in ((THETAS, 300), ([THETA], -np.inf)):
        start = time.perf_counter()
        policies = list(train_policies(task, memory, thetas, settings))
        elapsed = time.perf_counter() - start
        rate = len(thetas) * settings.rounds * settings.envs * settings.horizon / elapsed
        detail = (
            f"{rate:,.0f} against {their_rate:,.0f} steps/s, in {elapsed:.0f} s. Return at θ = {THETA}: "
            f"{policies[thetas.index(THETA)].mean_return:.3f} against {their_return:.3f} "
            f"after {THEIR_STEPS:,} steps."
        )
        yield Result(f"speed-up, {len(thetas)} θ at once", rate / their_rate, detail, at_least=target)
