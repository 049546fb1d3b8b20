"""Our PPO against Stable-Baselines3's: its defaults for steps a second, and tuned for the same return.

Times are the processor's, on one core. Ours is a fresh `crtool train-cr` with an empty store.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import crtool
from benchmarks import sb3_peer
from benchmarks.clock import cost
from benchmarks.measure import THETAS, Result, process
from crtool.solvers.exact.chain import chain_of
from crtool.solvers.settings import UserTraining

THETA, ENV = 0.2, "crtool/Remembered-v0"
SAMPLE_STEPS = 10_240  # over which a rate is measured
TOLERANCE = 0.01  # the peer may stop this far below our return
SETTINGS = UserTraining()
STEPS = SETTINGS.rounds * SETTINGS.envs * SETTINGS.horizon  # ours for each θ, and the most that the peer gets


def ours(folder: Path, store: str) -> float:
    """The first call in a folder also compiles."""
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "compiled")):
        return cost(lambda: process(folder, "-m", "crtool", "train-cr", "best=false", f"store={store}"))


def rate_of(model: PPO) -> float:
    start = time.process_time()
    model.learn(SAMPLE_STEPS)
    return model.num_timesteps / (time.process_time() - start)


def run() -> Iterator[Result]:
    task, memory = crtool.load_task("tmaze"), crtool.Decay()
    torch.set_num_threads(1)
    with TemporaryDirectory() as name:
        cold, warm = ours(folder := Path(name), "first"), ours(folder, "second")
        bank = crtool.load_policies(task, memory, THETAS, store=folder / "first")
        starting = cost(lambda: process(folder, "-c", "import stable_baselines3, crtool"))

    default = rate_of(PPO("MlpPolicy", gymnasium.make(ENV, theta=THETA), seed=0, device="cpu"))
    for what, seconds, target in (("and compilation ", cold, {"at_least": 1000}), ("", warm, {})):
        rate = len(THETAS) * STEPS / seconds
        detail = f"{rate:,.0f} against {default:,.0f}; {seconds:.1f} s for the bank."
        yield Result(
            f"steps a second over its defaults, start-up {what}included", rate / default, detail, **target
        )

    total, steps, failures = starting, 0, ""
    for trained in bank:
        theta, goal = trained.theta, trained.mean_return - TOLERANCE
        recipe, chain = sb3_peer.RECIPES.get(theta, sb3_peer.GUESSING), chain_of(task, memory, theta)
        seconds, taken, reached = sb3_peer.train(task, memory, theta, recipe, chain.return_of, goal, STEPS)
        if reached >= goal:
            total, steps = total + seconds, steps + taken
        else:  # a better recipe might have been quick, so only what it finished is charged
            failures += f" That leaves out {seconds:.0f} s at θ = {theta}, where it fell short."
        detail = f"Ours is {trained.mean_return:.3f}. It took {taken:,} steps and {seconds:.1f} s."
        yield Result(f"the tuned peer's return at θ = {theta}", reached, detail)
    detail = f"{cold:.1f} s against {total:.0f} s.{failures}"
    yield Result(
        "times faster to the same return, compilation included", total / cold, detail, at_least=50, guard=0.8
    )
    yield Result("the same with its compiled code cached", total / warm, f"{warm:.1f} s.")

    recipe = sb3_peer.RECIPES[THETA]
    copies = make_vec_env(lambda: gymnasium.make(ENV, theta=THETA), recipe.envs, seed=0)
    rate = rate_of(sb3_peer.model_of(copies, recipe))
    detail = f"Extrapolated: the same {steps:,} steps at the {rate:,.0f} a second that it runs there."
    yield Result("the same, were it on `make_vec_env` copies", (starting + steps / rate) / cold, detail)
