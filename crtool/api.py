"""The Python API's face on the workflows."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from crtool.assistance.assistant import Assistant
from crtool.config.build import OF_USERS, policy_settings, settings_from, task_settings
from crtool.config.objects import described
from crtool.config.schema import choices, from_keywords
from crtool.config.values import NOT_SET, only_set, plain
from crtool.core.arguments import checked
from crtool.core.arrays import Seed, generator
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.model import Model
from crtool.core.parameters import Parametrised, parameters_of
from crtool.finite.policies import TrainedPolicy
from crtool.finite.simulation import Simulation
from crtool.finite.task import Task
from crtool.inference.grid import listed_grid
from crtool.io.hdf5 import assistant_file
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.policy_store import PolicyStore
from crtool.io.tables.paths import expand
from crtool.paradigms.pomdp.solved.model import Hypotheses
from crtool.report.kinds import Results
from crtool.report.result import Result
from crtool.settings import HABIT, STORE, STRANGERS, THETAS, Settings, built
from crtool.workflows import compare as comparing
from crtool.workflows import fit as fitting
from crtool.workflows.observed import Observed, observe, stored_config


@checked
def fit(source: Any, task: Any = None, memory: Any = None, *, rng: Seed = 0, **keys: Any) -> Result:
    """What `crtool infer` does, to a DataFrame, paths or a simulation. `keys` are config keys."""
    return _of_data(fitting.fit, source, task, memory, rng, keys)


@checked
def compare(source: Any, task: Any = None, memory: Any = None, *, rng: Seed = 0, **keys: Any) -> Result:
    """What `crtool compare` does. It takes what `fit` takes."""
    return _of_data(comparing.compare, source, task, memory, rng, keys)


@checked
def load(path: str | Path) -> Result:
    """Any of crtool's HDF5 files."""
    return Result(Results.load([Path(path)]))


def _of_data(
    workflow: Callable[[Observed, Settings], Any],
    source: Any,
    task: Any,
    memory: Any,
    rng: Seed,
    keys: dict[str, Any],
) -> Result:
    # A whole number is the command's `seed`. Anything else gives one, so that the result can be repeated.
    is_seed = isinstance(rng, Integral) and 0 <= int(rng) < 2**53
    keys = {"seed": plain(rng) if is_seed else int(generator(rng).integers(2**53))} | keys
    if isinstance(task, str | dict):
        keys["env"], task = task, None
    elif not (task is None or (hasattr(task, "paradigm") and hasattr(task, "actions"))):
        raise InputError(f"Give a task, as from crtool.load_task, or the name of one, not {task!r}.")
    if isinstance(memory, str | dict):
        keys["memory"], memory = memory, None
    elif not (memory is None or isinstance(memory, Memory)):
        raise InputError(f"Give a crtool.Memory, or the name of one, not {memory!r}.")
    objects = "".join(f", {key}={key}" for key, value in {"task": task, "memory": memory}.items() if value)
    typed = f"{objects}, **{described(plain(keys))!r}"

    paths: list[Path] = []
    if isinstance(source, Simulation):
        task = task or (None if "env" in keys else source.task)
        memory = memory or (None if "memory" in keys else source.memory)
        # Users with policies of their own are fitted as people.
        stored: Any = source.config or {"users": STRANGERS}
        keys, data = {"store": stored.get("store", STORE)} | keys, "simulation"
        addresses = ("",) * len(source.thetas)
        source = TrajectoryFile(
            stored, source.task, source.steps, source.thetas, source.beliefs, source.accepted, addresses
        )
    else:
        if not hasattr(source, "columns"):
            source = paths = expand(_paths(source))
        stored, data = stored_config(source), repr([str(path) for path in paths]) if paths else "frame"
    if isinstance(keys.get("model"), Model):
        keys["model"] = _with_values("model", keys["model"], keys)
    memory = memory and _with_values("memory", memory, keys)
    inheriting = [group for group in OF_USERS if paths or group in (stored or ())]
    provenance = {"call": f"crtool.{workflow.__name__}({data}{typed})"}
    settings = settings_from(
        from_keywords(keys), stored, inheriting, task=task, memory=memory, provenance=provenance
    )
    return Result(replace(Results.of(workflow(observe(source, settings), settings)), sources=paths))


def _paths(source: Any) -> list[Path]:
    listed = [source] if isinstance(source, str | os.PathLike) else source
    if not (isinstance(listed, Sequence) and all(isinstance(path, str | os.PathLike) for path in listed)):
        advice = " Join several DataFrames with pandas.concat." if isinstance(source, Sequence) else ""
        raise InputError(
            f"The data must be a DataFrame, a path, a list of paths or what crtool.simulate returns, not "
            f"{type(source).__name__}.{advice}"
        )
    return list(map(Path, listed))


def _with_values(group: str, owner: Any, keys: dict[str, Any]) -> Any:
    """A keyword that names one of its parameters fixes that, and leaves `keys`."""
    names = [parameter.name for parameter in parameters_of(owner)]
    values = {name: keys.pop(key) for name in names for key in (name, f"{group}.{name}") if key in keys}
    return Parametrised.fix(owner, **values) if values else owner


@checked
def load_task(env: str = "tmaze", /, **keys: Any) -> Any:
    """A task by the name of its config, with any of that config's keys changed."""
    if env not in (names := [name for name in choices("env") if name != NOT_SET]):
        raise InputError(f"There is no task {env!r}. The tasks are {', '.join(names)}.")
    return built(task_settings(only_set(from_keywords({"env": env})["env"]) | plain(keys)))


@checked
def load_policies(
    task: Task,
    memory: Memory,
    thetas: Sequence[float],
    *,
    solver: str = "ppo",
    seed: int = 0,
    store: str | Path = STORE,
    **keys: Any,
) -> list[TrainedPolicy]:
    """A policy for each θ from the store, which trains any it lacks. `keys` are the solver's config keys."""
    policy = policy_settings({"name": solver, **plain(keys)})
    if solver == HABIT:
        raise InputError("The habit model has no policies. Use crtool.fit, or the solver ppo or exact.")
    return PolicyStore(task, memory, policy.solver, Path(store), policy.device).get(list(thetas), seed)


@checked
def load_hypotheses(
    task: Task,
    memory: Memory,
    thetas: Sequence[float] = THETAS,
    *,
    temperatures: Sequence[float] = (1.0,),
    lapses: Sequence[float] = (0.0,),
    policy_seeds: Sequence[int] = (0,),
    prior: Sequence[float] | None = None,
    solver: str = "ppo",
    store: str | Path = STORE,
    **keys: Any,
) -> Hypotheses:
    """What a filter weighs: every combination of the lists, with the policies from the store."""
    grid = listed_grid(thetas := list(thetas), temperatures, lapses, policy_seeds, prior)
    return Hypotheses(
        grid,
        [
            load_policies(task, memory, thetas, solver=solver, seed=seed, store=store, **keys)
            for seed in policy_seeds
        ],
    )


@checked
def load_assistant(path: str | Path, memory: Memory | None = None) -> Assistant:
    """Pass `memory` if the assistant was trained with a class of your own."""
    return assistant_file.load(Path(path)).assistant(memory)
