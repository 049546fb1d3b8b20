"""The Python API's face on the studies."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from crtool.arrays import Seed, generator
from crtool.assistance.assistant import Assistant
from crtool.config.build import policy_settings, settings_from, task_settings
from crtool.config.keywords import chosen, composed, plain
from crtool.config.values import only_set
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses, listed_grid
from crtool.result import Result
from crtool.solvers.trained import TrainedPolicy
from crtool.storage import assistant_file
from crtool.storage.paths import expand
from crtool.storage.policy_store import DEFAULT_FOLDER, PolicyStore
from crtool.studies import compare as comparing
from crtool.studies import fit as fitting
from crtool.studies.context import task_of
from crtool.studies.observed import Observed, observe, stored_config
from crtool.studies.results import Results
from crtool.studies.settings import HABIT, THETAS, Settings
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task
from crtool.user.memory import Memory

_TASKS = ("tmaze", "corridor", "lost_phone", "grid", "delayed_response", "associations", "pomdp_file")


def fit(
    source: Any,
    task: AnyTask | str | None = None,
    memory: Memory | str | None = None,
    *,
    rng: Seed = 0,
    **keys: Any,
) -> Result:
    """What `crtool infer` does, to a DataFrame, a path or several paths. `keys` are config keys."""
    return _study(fitting.fit, source, task, memory, rng, keys)


def compare(
    source: Any,
    task: AnyTask | str | None = None,
    memory: Memory | str | None = None,
    *,
    rng: Seed = 0,
    **keys: Any,
) -> Result:
    """What `crtool compare` does. It takes what `fit` takes."""
    return _study(comparing.compare, source, task, memory, rng, keys)


def load(path: str | os.PathLike[str]) -> Result:
    """Any of crtool's HDF5 files."""
    return Result(Results.load([Path(path)]))


def _study(
    study: Callable[[Observed, Settings], Any],
    source: Any,
    task: Any,
    memory: Any,
    rng: Seed,
    keys: dict[str, Any],
) -> Result:
    paths: list[Path] = []
    if not hasattr(source, "columns"):
        listed = [source] if isinstance(source, str | os.PathLike) else source
        if not (isinstance(listed, Sequence) and all(isinstance(path, str | os.PathLike) for path in listed)):
            raise InputError(
                f"The data must be a DataFrame, a path or a list of paths, not {type(source).__name__}."
                + " Join several DataFrames with pandas.concat." * isinstance(source, Sequence)
            )
        source = paths = expand(map(Path, listed))
    # A whole number is the command's `seed`. Anything else gives one, so that the result can be repeated.
    is_seed = isinstance(rng, Integral) and 0 <= int(rng) < 2**53
    keys = {"seed": plain(rng) if is_seed else int(generator(rng).integers(2**53))} | keys
    ready: dict[str, Any] = {
        "env": (task, AnyTask, "a task, as from crtool.load_task"),
        "memory": (memory, Memory, "a crtool.Memory"),
    }
    for key, (value, kind, what) in ready.items():
        if isinstance(value, str | dict):
            keys[key] = value
        elif not (value is None or isinstance(value, kind)):
            raise InputError(f"Give {what}, or the name of one, not {value!r}.")
    task, memory = (value if isinstance(value, kind) else None for value, kind, _ in ready.values())
    data = repr([str(path) for path in paths]) if paths else "frame"
    objects = "".join(f", {key}={key}" for key, value in {"task": task, "memory": memory}.items() if value)
    call = f"crtool.{study.__name__}({data}{objects}, **{plain(keys)!r})"
    settings = settings_from(
        composed(keys), stored_config(source), task=task, memory=memory, provenance={"call": call}
    )
    return Result(replace(Results.of(study(observe(source, settings), settings)), sources=paths))


def load_task(env: str = "tmaze", /, **keys: Any) -> Any:
    """A task by the name of its config, with any of that config's keys changed."""
    if env not in _TASKS:
        raise InputError(f"There is no task {env!r}. The tasks are {', '.join(_TASKS)}.")
    return task_of(task_settings(only_set(chosen("env", env)) | plain(keys)))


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
    policy = policy_settings({"name": solver, **plain(keys)})
    if solver == HABIT:
        raise InputError("The habit model has no policies. Use crtool.fit, or the solver ppo or exact.")
    return PolicyStore(task, memory, policy.solver, Path(store), policy.device).get(list(thetas), seed)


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
    store: str | Path = DEFAULT_FOLDER,
    **keys: Any,
) -> Hypotheses:
    """What a filter weighs: every combination of the lists, with the policies from the store."""
    grid = listed_grid(list(thetas), temperatures, lapses, policy_seeds, prior)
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
