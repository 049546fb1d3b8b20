"""The parts of the Python API that join the model to configs and files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from crtool.assistance.assistant import Assistant
from crtool.commands import model
from crtool.commands.config import Config, shipped
from crtool.errors import InputError
from crtool.inference.hypotheses import Grid, Hypotheses
from crtool.solvers.trained import TrainedPolicy
from crtool.storage import assistant_file
from crtool.storage.policy_store import DEFAULT_FOLDER, PolicyStore
from crtool.tasks.task import Task
from crtool.user.memory import Memory

_TASKS = ("tmaze", "corridor", "lost_phone", "grid", "delayed_response", "pomdp_file")
_THETAS = tuple(step / 10 for step in range(11))


def load_task(env: str = "tmaze", /, **keys: Any) -> Task:
    """A task by the name of its config, with any of that config's keys changed."""
    if env not in _TASKS:
        raise InputError(f"There is no task {env!r}. The tasks are {', '.join(_TASKS)}.")
    values = {key: value for key, value in (shipped(f"env/{env}") | keys).items() if value != "???"}
    return model.task(Config({"env": values}))


def load_policies(
    task: Task,
    memory: Memory,
    thetas: Sequence[float],
    *,
    solver: str = "ppo",
    seed: int = 0,
    store: str | Path = DEFAULT_FOLDER,
    **keys: Any,
) -> list[TrainedPolicy]:
    """A policy for each θ from the store, which trains any it lacks. `keys` are the solver's config keys."""
    settings = model.policy_settings(Config({"policy": {"name": solver, **keys}}))
    return PolicyStore(task, memory, settings, Path(store), keys.get("device", "cpu")).get(list(thetas), seed)


def load_hypotheses(
    task: Task,
    memory: Memory,
    thetas: Sequence[float] = _THETAS,
    *,
    temperatures: Sequence[float] = (1.0,),
    lapses: Sequence[float] = (0.0,),
    policy_seeds: Sequence[int] = (0,),
    prior: Sequence[float] | None = None,
    solver: str = "ppo",
    store: str | Path = DEFAULT_FOLDER,
    **keys: Any,
) -> Hypotheses:
    """What a filter weighs: every combination of the lists, with the policies from the store."""
    grid = Grid(list(thetas), temperatures, lapses, policy_seeds, prior)
    return Hypotheses(
        grid,
        [
            load_policies(task, memory, thetas, solver=solver, seed=seed, store=store, **keys)
            for seed in policy_seeds
        ],
    )


def load_assistant(path: str | Path, memory: Memory | None = None) -> Assistant:
    """Pass `memory` if the assistant was trained with a class of your own."""
    return assistant_file.load(Path(path)).assistant(memory)
