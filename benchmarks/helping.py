"""Both assistants and the θ-blind rules, on the paper's users and on strangers; and their training times."""

from collections.abc import Iterator
from pathlib import Path
from shutil import copytree, ignore_patterns
from tempfile import TemporaryDirectory

import numpy as np

import crtool
from benchmarks.measure import STORE, THETAS, Result, process
from crtool.assistance.assessment import NEVER, RULES, Strategy, learned, try_out
from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import AssistiveProblem, Bank
from crtool.paradigms.pomdp.habit.people import bank_of
from crtool.paradigms.pomdp.scripted import HELD_OUT

USERS_PER_THETA = 800
NEW_BANK = 1  # neither assistant trains on it


def net_return(
    problem: AssistiveProblem, strategy: Strategy, bank: Bank, watched: bool
) -> tuple[float, float]:
    """The mean, and its standard error."""
    returns = try_out(problem, strategy, bank, USERS_PER_THETA, np.random.default_rng(0), watched).returns
    return returns.mean(), np.sqrt(returns.var(axis=1).mean() / returns.size)


def contest(assistants: dict[str, Assistant]) -> Iterator[Result]:
    problem = assistants["ppo"].problem
    populations: dict[str, Bank] = {
        "the paper's users": crtool.load_policies(
            problem.task, problem.memory, THETAS, seed=NEW_BANK, store=STORE
        ),
        "strangers": bank_of(list(HELD_OUT), len(THETAS)),
    }
    for population, bank in populations.items():
        rules = {name: net_return(problem, rule, bank, False)[0] for name, rule in RULES.items()}
        best = max(rules, key=rules.__getitem__)
        yield Result(
            f"best rule on {population}", rules[best], f"It is {best}. Never helping: {rules[NEVER]:.3f}."
        )
        for name, assistant in assistants.items():
            mean, error = net_return(assistant.problem, learned(assistant), bank, True)
            floor = 0.0 if (name, population) == ("habit", "strangers") else -np.inf
            yield Result(
                f"  lead of policy={name}", mean - rules[best], f"{mean:.3f} ± {error:.3f}.", at_least=floor
            )


def run() -> Iterator[Result]:
    assistants, times = {}, {}
    with TemporaryDirectory() as name:
        # A store with the users' policies and no checkpoint, so that just the assistants are trained.
        task, folder = crtool.load_task("tmaze"), Path(name)
        for seed in (0, NEW_BANK):
            crtool.load_policies(task, crtool.Decay(), THETAS, seed=seed, store=STORE)
        copytree(STORE, folder / "store", ignore=ignore_patterns(".work"))
        for policy in ("ppo", "habit"):
            arguments = "train-assistant", f"policy={policy}", "store=store", "--output", f"{policy}.h5"
            times[policy], _ = process(folder, "-m", "crtool", *arguments)
            assistants[policy] = crtool.load_assistant(folder / f"{policy}.h5")
    detail = f"{times['habit']:.0f} s against {times['ppo']:.0f} s."
    yield Result(
        "time to train for people, over the paper's", times["habit"] / times["ppo"], detail, at_most=3
    )
    yield from contest(assistants)
