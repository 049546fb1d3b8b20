"""The T-maze's bank of policies, against Stable-Baselines3 tuned for each θ, on our simulator.

Both sides stop by our rule: once the schedules have ended, at the first check that finds too small a gain in
the exact return. Times are the processor's, on one core. Ours is `crtool train-cr` with an empty store.
"""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

import crtool
from benchmarks import sb3_peer
from benchmarks.clock import cold_and_cached, cost
from benchmarks.measure import THETAS, Result, process
from benchmarks.sb3_peer import Recipe
from crtool.core.arrays import Floats
from crtool.finite.crowd import Crowd
from crtool.solvers.exact.chain import Chain, chain_of
from crtool.solvers.settings import UserTraining

SETTINGS = UserTraining()
ROUND = SETTINGS.envs * SETTINGS.horizon
TOLERANCE = 0.01  # the peer has solved a θ if it ends no further below our return
CHECK_EVERY = 5  # of the peer's rounds, which lets it stop far sooner than we do
SAMPLE_STEPS = 10_240  # over which a rate is measured

_guessing = partial(Recipe, 1, entropy_bonus=0, theta_until=0, envs=64, batch=512, learning_rate=3e-3)
GUESSING = _guessing(after=0.6, softening=1)  # for the rest
RECIPES = {  # the quickest found
    0.0: Recipe(30, entropy_bonus=0.1, learning_rate=2e-3),
    0.1: Recipe(10, entropy_bonus=0.1, learning_rate=2e-3, after=0),
    0.2: Recipe(15, entropy_bonus=0.1, learning_rate=2e-3, after=0),
    0.3: Recipe(30, entropy_bonus=0.3, learning_rate=2e-3, after=0),
    0.4: Recipe(60, entropy_bonus=0.1, learning_rate=2e-3, after=0),
    0.5: Recipe(120, entropy_bonus=0.1, learning_rate=2e-3, after=0),  # none reached our return here
    0.6: _guessing(),
}


class MazeUsers(sb3_peer.Users):
    def __init__(self, task: crtool.Task, envs: int) -> None:
        self.crowd = Crowd(task, crtool.Decay(), np.zeros(envs), [np.random.default_rng(0)])
        super().__init__(envs, task.n_states, task.n_actions)

    def reset(self) -> Any:
        self.crowd.thetas[:] = self.theta
        self.crowd.perceive()
        return (self.crowd.table[self.crowd.beliefs] * SETTINGS.input_scale).astype(np.float32)

    def step_async(self, actions: Any) -> None:
        # As in our training, the time penalty goes into the discount: 0.99, the default, is about right.
        factors = self.crowd.worlds.task.time_factor(self.crowd.worlds.steps)
        self.rewards = self.crowd.move(actions).rewards / factors


class Convergence:
    """Our stopping rule. It is also the peer's policy, in the form that crtool evaluates exactly."""

    def __init__(self, chain: Chain, recipe: Recipe) -> None:
        self.chain, self.recipe, self.best = chain, recipe, -np.inf

    def __call__(self, model: PPO, rounds: int) -> bool:
        if rounds % CHECK_EVERY:
            return False
        self.model, before = model, self.best
        self.best = max(before, self.chain.return_of(self))
        return rounds >= self.recipe.rounds and self.best - before < SETTINGS.min_gain

    def logits(self, beliefs: Floats) -> Floats:
        return sb3_peer.logits_of(self.model, beliefs * SETTINGS.input_scale)


def peer(
    task: crtool.Task, theta: float, recipe: Recipe, earlier: dict[float, PPO]
) -> tuple[sb3_peer.Trained, float]:
    """Its training, and its best return."""
    rule = Convergence(chain_of(task, crtool.Decay(), theta), recipe)
    trained = sb3_peer.train(partial(MazeUsers, task), theta, recipe, rule, SETTINGS.rounds * ROUND, earlier)
    return trained, rule.best


def run() -> Iterator[Result]:
    task, earlier = crtool.load_task("tmaze"), dict[float, PPO]()
    torch.set_num_threads(1)
    with TemporaryDirectory() as name:
        folder = Path(name)
        bank = crtool.load_policies(task, crtool.Decay(), THETAS, store=folder / "bank")
        total, solved = cost(lambda: process(folder, "-c", "import stable_baselines3, crtool")), []
        for ours in bank:
            theirs, reached = peer(task, ours.theta, RECIPES.get(ours.theta, GUESSING), earlier)
            earlier[ours.theta] = theirs.model
            if reached >= ours.mean_return - TOLERANCE:
                total, solved = total + theirs.seconds, [*solved, ours]
            steps = theirs.model.num_timesteps
            detail = f"Ours is {ours.mean_return:.3f}. It took {steps:,} steps and {theirs.seconds:.1f} s."
            yield Result(f"the tuned peer's return at θ = {ours.theta}", reached, detail)
        keys = ("train-cr", "best=false", f"memory.theta={[ours.theta for ours in solved]}")
        cold, cached = cold_and_cached(
            lambda: process(folder, "-m", "crtool", *keys, f"store='{mkdtemp(dir=folder)}'")
        )
    detail = f"{cached:.1f} s against {total:.1f} s, on the {len(solved)} θ that it solves."
    yield Result("times faster to the same return", total / cached, detail, at_least=5, guard=2.5)
    yield Result("the same on our first run, which compiles", total / cold, f"{cold:.1f} s.")

    plain = PPO("MlpPolicy", gymnasium.make("crtool/Remembered-v0", theta=0.2), seed=0, device="cpu")
    start = time.process_time()
    theirs_a_second = plain.learn(SAMPLE_STEPS).num_timesteps / (time.process_time() - start)
    steps = sum(len(ours.curve) for ours in solved) * ROUND
    ratio, first = (steps / seconds / theirs_a_second for seconds in (cached, cold))
    detail = f"{steps / cached:,.0f} against {theirs_a_second:,.0f}."
    yield Result("steps a second, over its defaults with one environment", ratio, detail)
    yield Result("the same on our first run", first, at_least=1000, guard=500)
