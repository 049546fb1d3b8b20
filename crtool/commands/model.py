"""From the config to the model's objects."""

import inspect
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.problem import Terms
from crtool.commands import terminal
from crtool.commands.config import Config, refuse_unknown, shipped
from crtool.errors import InputError, check_range
from crtool.inference.hypotheses import Grid, Hypotheses
from crtool.inference.methods import Exact, Method, Particles
from crtool.solvers.settings import AssistantTraining, ExactSettings, UserTraining
from crtool.storage.files import read_text
from crtool.storage.policy_store import PolicyStore
from crtool.storage.table import TableSettings
from crtool.tasks import limits
from crtool.tasks.delayed_response import DelayedResponseSettings, delayed_response_task
from crtool.tasks.grid import GridSettings, grid_task
from crtool.tasks.grid_map import corridor_map
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.memory import MEMORIES, Memory

TASK_KINDS = ("grid", "corridor", "delayed_response", "pomdp_file")
MAX_POINTS = 10_001


@dataclass(frozen=True)
class _PomdpFile:
    path: str
    forgettable: Sequence[str] | None = None
    step_limit: int = 100


def check(config: Config) -> None:
    """Refuse a wrong key or value before any work is done, whether or not this command reads it."""
    refuse_unknown(
        "", config.values, [*shipped("config"), "env", "memory", "policy", "inference", "assistant", "data"]
    )
    for key, kind in {"beliefs": bool, "best": bool, "store": str, "policy.device": str | None}.items():
        config.get(key, kind)
    for key, low in {"seed": 0, "steps": 1, "participants": 1, "policy.seed": 0}.items():
        if (value := config.get(key, int | None if key == "participants" else int)) is not None:
            check_range(key, value, low)
    for build in (
        acting,
        grid,
        method,
        policy_settings,
        terms,
        assistant_training,
        table_settings,
        memory_thetas,
    ):
        build(config)
    for section in ("inference.cautious", "compare", "data.columns", "data.labels"):
        group, _, name = section.partition(".")
        known = shipped({"inference": "inference/grid", "data": "data/default"}.get(group, "config"))
        refuse_unknown(section, config.get(section, Mapping[str, Any]), list(known[name or group]))


def task(config: Config) -> Task:
    kind = config["env.kind"] or "grid"
    if kind not in TASK_KINDS:
        raise InputError(f"env.kind must be one of {', '.join(TASK_KINDS)}, not {kind!r}.")
    if kind == "delayed_response":
        return delayed_response_task(config.section("env", DelayedResponseSettings, ["kind"]))
    if kind == "pomdp_file":
        return _pomdp_task(config.section("env", _PomdpFile, ["kind"]))
    if kind == "corridor":
        config.values["env"]["map"] = corridor_map(config.get("env.corridor", int))
    return grid_task(
        config.section("env", GridSettings, ["kind", "corridor"] if kind == "corridor" else ["kind"])
    )


def _pomdp_task(settings: _PomdpFile) -> Task:
    from crtool.tasks.pomdp import pomdp_task

    path = Path(settings.path)
    text, _ = read_text(path, limits.MAX_FILE_BYTES)
    try:
        return pomdp_task(
            text, name=path.stem, forgettable=settings.forgettable, step_limit=settings.step_limit
        )
    except InputError as error:
        raise InputError(f"{path}, {error}") from error


def memory(config: Config) -> Memory:
    section = config.get("memory", Mapping[str, Any])
    if "_target_" in section:
        if not config.is_chosen("memory._target_"):  # so it came from a file
            raise InputError(
                f"This file was made with the memory {section['_target_']!r}, and crtool never imports "
                "what a file names. If you trust that class, name it yourself: "
                "memory=custom memory._target_=..."
            )
        arguments = {key: value for key, value in section.items() if key not in ("_target_", "theta", "name")}
        return _own_memory(config.get("memory._target_", str), arguments)
    refuse_unknown("memory", section, ["name", "theta"])
    return named_memory("memory.name", config.get("memory.name", str))


def named_memory(key: str, name: str) -> Memory:
    if name not in MEMORIES:
        raise InputError(f"{key} must be one of {', '.join(MEMORIES)}, not {name!r}.")
    return MEMORIES[name]()


def _own_memory(target: str, arguments: dict[str, Any]) -> Memory:
    module, _, name = target.rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    # Python takes a bytecode file for current if the source has the same size and second. None is written.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        kind = getattr(import_module(module), name)
        if not (inspect.isclass(kind) and issubclass(kind, Memory)):
            raise TypeError("it is not a subclass of crtool.Memory")
        return kind(**arguments)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"memory._target_={target} cannot be used: {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.dont_write_bytecode = writing


def memory_thetas(config: Config) -> list[float] | None:
    thetas = config.get("memory.theta", Sequence[float] | None)
    if thetas == []:
        raise InputError("memory.theta is an empty list.")
    for theta in thetas or ():
        check_range("memory.theta", theta, 0, 1)
    return thetas


def acting(config: Config) -> Acting:
    return config.section("user", Acting)


def policy_settings(config: Config) -> UserTraining | ExactSettings:
    kinds: dict[str, Any] = {"ppo": UserTraining, "exact": ExactSettings}
    if (name := config.get("policy.name", str)) not in kinds:
        raise InputError(f"policy.name must be ppo or exact, not {name!r}.")
    return config.section("policy", kinds[name], ["name", "seed", "device"])


def device(config: Config) -> str:
    """A device other than the processor is checked at once, even if nothing needs training."""
    if (name := config.get("policy.device", str | None) or "cpu") != "cpu":
        from crtool.solvers.ppo import find_device

        find_device(name)
    return name


def store(config: Config, task: Task, memory: Memory) -> PolicyStore:
    announce = partial(terminal.working, announce=True)
    return PolicyStore(
        task, memory, policy_settings(config), Path(config.get("store", str)), device(config), announce
    )


def grid(config: Config, *, cautious: bool = False) -> Grid:
    """With `cautious`, what the user has not set is averaged over."""

    def listed(name: str, single: str, kind: Any) -> list[Any]:
        if (values := config.get(f"inference.{name}", kind | None)) is not None:
            return values
        return config.get(
            f"inference.cautious.{name}" if cautious and not config.is_chosen(single) else single, kind
        )

    thetas = config.get("inference.thetas", Sequence[float])
    if thetas and (points := config.get("inference.points", int | None)) is not None:
        if len(thetas) > 2 and config.is_chosen("inference.thetas"):
            raise InputError("With inference.points, give inference.thetas only its two ends.")
        check_range("inference.points", points, 2, MAX_POINTS)
        thetas = np.linspace(thetas[0], thetas[-1], points).round(12).tolist()
    seeds = listed("policy_seeds", "policy.seed", Sequence[int])
    return Grid(
        thetas=thetas,
        temperatures=listed("temperatures", "user.temperature", Sequence[float]),
        lapses=listed("lapses", "user.lapse", Sequence[float]),
        policy_seeds=seeds[:1] if config["policy.name"] == "exact" else seeds,
        prior=config.get("inference.prior", Sequence[float] | None),
    )


def hypotheses(config: Config, store: PolicyStore, grid: Grid) -> Hypotheses:
    return Hypotheses(grid, [store.get(grid.thetas, seed) for seed in grid.policy_seeds], acting(config))


def method(config: Config) -> Method:
    kinds: dict[str, Any] = {"npf": Particles, "exact": Exact}
    if (name := config.get("inference.name", str)) not in kinds:
        raise InputError(f"inference.name must be npf or exact, not {name!r}.")
    return config.section("inference", kinds[name], list(shipped("inference/grid")))


def best_method(config: Config, task: Task, memory: Memory, particles: int | None = None) -> Method:
    """The filter that the user chose; if they chose none, the exact one wherever it can be used."""
    from crtool.solvers.chain import allows_exact  # loads SciPy

    if any(
        config.is_chosen(key)
        for key in ("inference", "inference.name", "inference.particles", "inference.resample")
    ):
        return method(config)
    if allows_exact(task, memory):
        return Exact()
    return method(config) if particles is None else Particles(particles)


def terms(config: Config) -> Terms:
    for key, low in {"particles": 1, "test_users": 2}.items():
        check_range(f"assistant.{key}", config.get(f"assistant.{key}", int), low, 100_000)
    return config.section("assistant", Terms, ["particles", "test_users", "held_out_seed", "ppo"])


def assistant_training(config: Config) -> AssistantTraining:
    return config.section("assistant.ppo", AssistantTraining)


def table_settings(config: Config) -> TableSettings:
    return config.section("data", TableSettings)
