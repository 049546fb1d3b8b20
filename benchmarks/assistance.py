"""Assisted steps a second: the batched problem against one user and a literal filter."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import crtool
from benchmarks.literal import LiteralFilter, LiteralModel
from benchmarks.measure import STORE, THETAS, Result, seconds
from crtool.assistance.finite import FiniteProblem
from crtool.assistance.hints import Help, Terms
from crtool.assistance.problem import AssistedUsers
from crtool.core.arrays import softmax
from crtool.envs import TaskEnv

PARTICLES, USERS, STEPS = 50, 256, 100
HELP = (0.9, 0.05, 0.05)  # the chance of each kind


def batched(problem: FiniteProblem, rng: np.random.Generator) -> None:
    population = problem.trained_on
    users = AssistedUsers(problem, population.bank, population.drawn(USERS, rng), rng)
    for _ in range(STEPS):
        users.perceive()
        users.step(users.watcher.choice(rng.choice(len(Help), USERS, p=HELP)))
        if (finished := users.finished).any():
            users.replace(finished, population.drawn(finished.sum(), rng))


def literal(problem: FiniteProblem, rng: np.random.Generator) -> None:
    bank, model = problem.hypotheses.banks[0], LiteralModel(problem.task, rng)
    filter_ = LiteralFilter(model, THETAS, bank, PARTICLES, temperature=1.0)
    env, ended = TaskEnv(problem.task), True
    for _ in range(STEPS):
        if ended:
            observation, info = env.reset(seed=int(rng.integers(2**31)))
            filter_.new_episode()
            memory, sightings = [], []
        memory = model.remember(memory, observation, 0.3)
        if problem.task.forgettable[observation]:
            sightings.append((len(memory) - 1, observation))
        kind, restored = rng.choice(len(Help), p=HELP), None
        if kind == Help.MEMORY and sightings:
            restored = sightings[rng.integers(len(sightings))]
            memory[restored[0]] = restored[1]
        chances = softmax(bank[3].logits(model.belief(memory, filter_.actions)[None])[0])
        action = (
            problem.source.best_actions[info["state"]]
            if kind == Help.ACTION
            else rng.choice(len(chances), p=chances)
        )
        filter_.update(observation, action, restored, advised=kind == Help.ACTION)
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated


def run() -> Iterator[Result]:
    task, memory, rng = crtool.load_task("tmaze"), crtool.Decay(), np.random.default_rng(0)
    hypotheses = crtool.load_hypotheses(task, memory, store=STORE)
    for method in (crtool.Exact(), crtool.Particles(PARTICLES)):
        problem = FiniteProblem(
            task=task,
            memory=memory,
            terms=Terms(),
            acting=crtool.Acting(),
            hypotheses=hypotheses,
            method=method,
        )
        slow, fast = (
            STEPS / seconds(partial(literal, problem, rng)),
            USERS * STEPS / seconds(partial(batched, problem, rng)),
        )
        yield Result(
            f"speed-up with {method}", fast / slow, f"{fast:,.0f} against {slow:,.0f} steps/s.", at_least=100
        )
