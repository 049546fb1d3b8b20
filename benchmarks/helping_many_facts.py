"""The assistants for Pairs and search, with the defaults, on kinds of player that they never met."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium
import numpy as np

import crtool
from benchmarks.helping import leads, trained, training_time
from benchmarks.measure import Result
from crtool.assistance.assessment import LEARNED, TOLD_THETA, TRACKED_RECALL, TUNED_RULE, assess, strategies
from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import NEVER, family
from crtool.assistance.problem import AssistedUsers, Population
from crtool.assistance.trials import Strategy
from crtool.inference.marginal import Marginal
from crtool.io.hdf5 import assistant_file

SEED = 11  # nothing was tuned on it
STRATA = 30
USERS = {"pairs": 60, "search": 300}  # in each stratum of θ
FOLLOWED = 600  # users whose θ is inferred
THETAS = np.geomspace(0.02, 0.5, 2 * STRATA + 1)[1::2]  # log-uniform
GOOD_MEMORIES = np.linspace(0, 0.03, 7)


def held_out(assistant: Assistant, thetas: np.ndarray) -> Population:
    bank = [kind for kind in assistant.problem.task.design.held_out for _ in thetas]
    return Population(thetas, np.full(len(thetas), 1 / len(thetas)), bank)


def ways_of(path: Path) -> tuple[Assistant, dict[str, Strategy]]:
    """With the rules that the command tuned."""
    file = assistant_file.load(path)
    problem = (assistant := file.assistant()).problem
    fixed, tracked = (
        next(rule for rule in family(problem, name == TRACKED_RECALL) if rule.in_words(problem) == words)
        for name, words in file.assessment.rules.items()
    )
    return assistant, strategies(assistant, fixed, tracked)


def contest(env: str, path: Path) -> Iterator[Result]:
    assistant, ways = ways_of(path)
    found = assess(assistant.problem, ways, held_out(assistant, THETAS), USERS[env], SEED)
    found = replace(found, rules=assistant_file.load(path).assessment.rules)
    yield from leads(env, found, NEVER, TUNED_RULE, TRACKED_RECALL, TOLD_THETA)
    fixed, tracked = found.lead(TUNED_RULE), found.lead(TRACKED_RECALL)
    if env == "pairs":
        saved = fixed.difference / -found.overall(TUNED_RULE)[0]
        yield Result("pairs, share saved against the best fixed rule", saved, at_least=0.05)
        yield Result(
            "pairs, standard errors ahead of the threshold", tracked.difference / tracked.error, at_least=-2
        )
    else:
        yield Result(
            "search, standard errors ahead of the best fixed rule", fixed.difference / fixed.error, at_least=3
        )

    both = {name: ways[name] for name in (LEARNED, NEVER)}
    good = assess(assistant.problem, both, held_out(assistant, GOOD_MEMORIES), 5 * USERS[env], SEED)
    lead, size = good.lead(NEVER), abs(good.overall(NEVER)[0])
    what = f"{env}, loss at θ ≤ .03 against never helping"
    yield Result(what, -lead.difference / size, f"± {lead.error / size:.2g}.", at_most=0.02)
    yield calibration(env, assistant)


def calibration(env: str, assistant: Assistant) -> Result:
    problem, population, rng = assistant.problem, held_out(assistant, THETAS), np.random.default_rng(SEED)
    users = AssistedUsers(problem, population.bank, cast := population.drawn(FOLLOWED, rng), rng)
    posteriors = np.zeros((FOLLOWED, len(problem.thetas)))
    while users.going.any():
        users.perceive()
        users.step(assistant.choose(users.watcher))
        posteriors[users.going] = users.watcher.tracker.theta_posterior()[users.going]
        users.going = ~users.finished
    found = Marginal.of(problem.thetas, posteriors, problem.theta_edges)
    holds = (found.interval[:, 0] <= cast.thetas) & (cast.thetas <= found.interval[:, 1])
    error = np.abs(np.log(found.mean / cast.thetas)).mean()
    return Result(
        f"{env}, coverage of a session's interval",
        holds.mean(),
        f"Error in log θ: {error:.2f}.",
        at_least=0.85,
        at_most=0.95,
    )


def advice_time(path: Path) -> float:
    """The median seconds of `advise` and `record`, for a user who acts at random."""
    assistant, rng, times = crtool.load_assistant(path), np.random.default_rng(0), []
    task, session = assistant.problem.task, assistant.session(rng)
    env = gymnasium.make("crtool/Task-v0") if task.name == "tmaze" else task.world.make_env()
    while len(times) < 2_000:
        session.new_episode()
        (observation, info), done = env.reset(seed=len(times)), False
        while not done:
            start = time.perf_counter()
            session.advise(observation, info.get("state", getattr(env, "faces", None)))
            took = time.perf_counter() - start
            allowed = (
                task.rule.available(observation[None])[0] if task.name == "pairs" else [1] * len(task.actions)
            )
            action, start = rng.choice(np.flatnonzero(allowed)), time.perf_counter()
            session.record(action)
            times.append(took + time.perf_counter() - start)
            observation, _, terminated, truncated, info = env.step(action)
            done = terminated or truncated
    return float(np.median(times))


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        maze = trained(Path(name), policy="habit")
        for env in USERS:
            ours = trained(Path(name), env=env)
            yield training_time(f"{env}, time to train over the T-maze's", ours, maze)
            times = [(advice_time(ours.path), advice_time(maze.path)) for _ in range(5)]
            own, theirs = np.min(times, axis=0)
            detail = f"{1e3 * own:.2f} ms against {1e3 * theirs:.2f} ms."
            yield Result(f"{env}, time to advise over the T-maze's", own / theirs, detail, at_most=2)
            yield from contest(env, ours.path)
