"""Policies for 11 θ in MiniGrid's MemoryS7, against Stable-Baselines3 tuned for each θ, to the same return.

No return is exact here, so our training runs to its end. The peer is told our return, and stops once a test
finds it near that. Its tests are not charged. Times are the processor's, on one core.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO

import crtool
from benchmarks import sb3_peer
from benchmarks.clock import cost
from benchmarks.measure import THETAS, Result, process
from benchmarks.sb3_peer import Recipe
from crtool.core.arrays import Floats, draw, softmax
from crtool.core.parameters import THETA
from crtool.paradigms.facts.crowd import Crowd
from crtool.paradigms.facts.learned import Inputs
from examples.memory_s7 import task as make_task

ROOT = Path(__file__).parent.parent
TASK, MEMORY = make_task(), crtool.Decay()
ENCODE, INPUT_SCALE = Inputs(TASK, MEMORY), 2.0
TOLERANCE = 0.02  # about the standard error of one of the peer's tests
OUR_EPISODES, ITS_EPISODES, TESTERS = 2_000, 400, 100
LONGEST = 100  # steps in an episode, on average, after which a test gives up; good policies take up to 50
CHECK_EVERY, MOST_STEPS = 10, 200_000

_small = partial(Recipe, last_bonus=0.01, envs=64, batch=256, epochs=6, learning_rate=2e-3)
_guessing = partial(_small, 1, entropy_bonus=0, theta_until=0)
GUESSING = _guessing(after=0.5, softening=1)  # for the rest
RECIPES = {  # the quickest found
    0.0: _small(120, entropy_bonus=0.2, learning_rate=3e-3),
    0.1: _small(20, entropy_bonus=0.1, after=0),
    0.2: _small(40, entropy_bonus=0.15, after=0.1),
    0.3: _small(90, entropy_bonus=0.15, after=0.2),
    0.4: _small(60, entropy_bonus=0.15, after=0.3),
    0.5: _guessing(),
}


class GridUsers(sb3_peer.Users):
    def __init__(self, envs: int) -> None:
        self.crowd = Crowd(TASK, MEMORY, envs, np.random.default_rng(0), recording=False)
        super().__init__(envs, ENCODE.size - 1, len(TASK.actions))

    def reset(self) -> Any:
        """Our network's inputs, without the θ at their end."""
        points = {THETA: np.full(self.num_envs, self.theta)}
        return ENCODE(*self.crowd.perceive(points), points)[:, :-1] * INPUT_SCALE

    def step_async(self, actions: Any) -> None:
        self.rewards = self.crowd.move(actions, np.arange(self.num_envs)).rewards


def mean_return(logits: Callable[[Floats], Floats], theta: float, episodes: int, seed: int) -> float:
    """Each user plays equally many episodes, so that short ones are not favoured."""
    rng, total = np.random.default_rng(seed), 0.0
    left, points = np.full(TESTERS, episodes // TESTERS), {THETA: np.full(TESTERS, theta)}
    with closing(Crowd(TASK, MEMORY, TESTERS, rng, recording=False)) as crowd:
        for _ in range(LONGEST * episodes // TESTERS):
            if not (going := np.flatnonzero(left)).size:
                break
            chances = softmax(logits(ENCODE(*crowd.perceive(points, left > 0), points)[going]))
            total += crowd.move(draw(chances, rng.random(len(going))), going).rewards.sum()
            left[going] -= crowd.ended[going]
    return total / episodes


class Matching:
    """Stops the peer at the first test after its schedules in which it reaches the goal."""

    def __init__(self, theta: float, recipe: Recipe, goal: float) -> None:
        self.theta, self.recipe, self.goal, self.reached = theta, recipe, goal, -np.inf

    def __call__(self, model: PPO, rounds: int) -> bool:
        def logits(inputs: Floats) -> Floats:
            return sb3_peer.logits_of(model, inputs[:, :-1] * INPUT_SCALE)

        if rounds >= self.recipe.rounds and rounds % CHECK_EVERY == 0:
            self.reached = mean_return(logits, self.theta, ITS_EPISODES, rounds)
        return self.reached >= self.goal


def peer(
    theta: float, recipe: Recipe, goal: float, earlier: dict[float, PPO]
) -> tuple[sb3_peer.Trained, float]:
    rule = Matching(theta, recipe, goal)
    return sb3_peer.train(GridUsers, theta, recipe, rule, MOST_STEPS, earlier), rule.reached


def run() -> Iterator[Result]:
    torch.set_num_threads(1)
    with TemporaryDirectory() as folder:
        store = Path(folder) / "policies"
        keys = ("env=custom", "env._target_=examples.memory_s7.task", f"store='{store}'")
        output = ("--output", f"{folder}/bank.h5", f"hydra.run.dir='{folder}/run'")
        ours = cost(lambda: process(ROOT, "-m", "crtool", "train-cr", *keys, *output))
        network: Any = crtool.load_policies(TASK, MEMORY, [0.0], store=store)[0].policy
    total = cost(lambda: process(ROOT, "-c", "import stable_baselines3, crtool, minigrid"))
    earlier, solved = dict[float, PPO](), 0
    for theta in THETAS:
        goal = mean_return(network.logits, theta, OUR_EPISODES, 0) - TOLERANCE
        theirs, reached = peer(theta, RECIPES.get(theta, GUESSING), goal, earlier)
        earlier[theta] = theirs.model
        if reached >= goal:  # a better recipe might have been quick, so only what it finished is charged
            total, solved = total + theirs.seconds, solved + 1
        steps = theirs.model.num_timesteps
        detail = f"Ours is {goal + TOLERANCE:.2f}. It took {steps:,} steps and {theirs.seconds:.1f} s."
        yield Result(f"the tuned peer's return at θ = {theta}", reached, detail)
    detail = f"{ours:.0f} s for all θ, against {total:.0f} s for the {solved} that it solves."
    yield Result("times faster to the same return", total / ours, detail, at_least=5, guard=0.35)
