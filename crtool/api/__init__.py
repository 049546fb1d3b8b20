"""The Python API's face on the workflows."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium

from crtool.api import many_facts
from crtool.api.assistants import TrainedAssistant
from crtool.assistance.hints import KindOfHelp
from crtool.config.build import OF_USERS, policy_settings, settings_from, task_settings
from crtool.config.objects import described
from crtool.config.schema import choices, from_keywords, unset_config
from crtool.config.values import NOT_SET, only_set, plain
from crtool.core.arguments import checked
from crtool.core.arrays import Seed, generator
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.model import Model
from crtool.core.paradigm import check_is_task
from crtool.core.parameters import Parametrised, parameters_of
from crtool.core.progress import Progress, no_progress
from crtool.finite import simulation
from crtool.finite.acting import Acting
from crtool.finite.effect import why_no_effect
from crtool.finite.policies import Policy, TrainedPolicy
from crtool.finite.simulation import Adviser, Simulation
from crtool.finite.task import Task
from crtool.inference.grid import listed_grid
from crtool.io.hdf5 import assistant_file
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.policy_store import PolicyStore
from crtool.io.tables.paths import expand
from crtool.paradigms.analysis import no_effect
from crtool.paradigms.facts.task import FactTask
from crtool.paradigms.pomdp.solved.model import Hypotheses
from crtool.report.kinds import Results
from crtool.report.result import Result
from crtool.settings import HABIT, STORE, STRANGERS, THETAS, Settings, built
from crtool.workflows import compare as comparing
from crtool.workflows import fit as fitting
from crtool.workflows.observed import Observed, observe, stored_config
from crtool.workflows.simulate import train_assessed_assistant

_UNWARMED, _NO_LAPSE = (1.0,), (0.0,)


@checked
def fit(source: Any, task: Any = None, memory: Any = None, *, rng: Seed = 0, **keys: Any) -> Result:
    """Estimate each participant's parameters and compare groups, exactly as `crtool infer` does.

    Args:
        source: A DataFrame, a path, a list of paths, or what `simulate` returns.
        task: A task, or the name of one. One of crtool's own files brings its task.
        memory: A memory, or the name of one.
        rng: The source of randomness. A whole number is the command's `seed`.
        **keys: Any config keys. A group of keys takes a choice or a dict, as in `policy="exact"` or
            `user={"lapse": 0.1}`. The keys of `data`, `inference`, `user` and `compare` can also stand alone,
            as in `delay_unit="ms"`. `model`, `models` and `memories` take objects as well as names, and a
            keyword that names one of their parameters fixes it.
    """
    return _of_data(fitting.fit, source, task, memory, rng, keys)


@checked
def compare(source: Any, task: Any = None, memory: Any = None, *, rng: Seed = 0, **keys: Any) -> Result:
    """Compare candidate models, exactly as `crtool compare` does. It takes the arguments of `fit`."""
    return _of_data(comparing.compare, source, task, memory, rng, keys)


@checked
def load(path: str | Path) -> Result:
    """Open any of crtool's HDF5 files."""
    return Result(Results.load([Path(path)]))


def _objects_and_keys(
    task: Any, memory: Any, rng: Seed, keys: dict[str, Any]
) -> tuple[Any, Any, dict[str, Any], str]:
    """A task or a memory that is given by name becomes a key. The text repeats these arguments."""
    keys = {"seed": _seed(rng)} | keys
    if isinstance(task, str | dict):
        keys["env"], task = task, None
    elif task is not None:
        check_is_task(task)
    if isinstance(memory, str | dict):
        keys["memory"], memory = memory, None
    elif not (memory is None or isinstance(memory, Memory)):
        raise InputError(f"Give a crtool.Memory, or the name of one, not {memory!r}.")
    objects = "".join(f", {key}={key}" for key, value in {"task": task, "memory": memory}.items() if value)
    return task, memory, keys, f"{objects}, **{described(plain(keys))!r}"


def _of_data(
    workflow: Callable[[Observed, Settings], Any],
    source: Any,
    task: Any,
    memory: Any,
    rng: Seed,
    keys: dict[str, Any],
) -> Result:
    task, memory, keys, typed = _objects_and_keys(task, memory, rng, keys)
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
    keys = many_facts.with_personal_keys(task, keys)
    inheriting = [group for group in OF_USERS if paths or group in (stored or ())]
    provenance = {"call": f"crtool.{workflow.__name__}({data}{typed})"}
    settings = settings_from(
        from_keywords(keys), stored, inheriting, task=task, memory=memory, provenance=provenance
    )
    return Result(replace(Results.of(workflow(observe(source, settings), settings)), sources=paths))


def _seed(rng: Seed) -> int:
    """A whole number is the command's `seed`. Anything else gives one, so that the result can be repeated."""
    is_seed = isinstance(rng, Integral) and 0 <= int(rng) < 2**53
    return plain(rng) if is_seed else int(generator(rng).integers(2**53))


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
    """Make a built-in task by its name, with any of its `env` keys changed.

    `load_task("grid", map=..., cues=...)` makes a maze of your own.
    """
    if env not in (names := [name for name in choices("env") if name != NOT_SET]):
        raise InputError(f"There is no task {env!r}. The tasks are {', '.join(names)}.")
    return built(task_settings(only_set(from_keywords({"env": env})["env"]) | plain(keys)))


@checked
def load_policies(
    task: Any,
    memory: Memory,
    thetas: Sequence[float],
    *,
    solver: str = "ppo",
    seed: int = 0,
    store: str | Path = STORE,
    **keys: Any,
) -> list[TrainedPolicy]:
    """Get a policy for each θ from the policy store, which trains any that it lacks.

    Each policy has its `theta`, its `mean_return` and a method `logits(beliefs)`.

    Args:
        task: A finite task, search, Pairs or a task from Gymnasium.
        memory: The users' memory.
        thetas: The memory bounds.
        solver: `ppo` or `exact`.
        seed: The seed of the bank of policies.
        store: The folder of the policy store.
        **keys: The solver's config keys. Where users act by a rule, a keyword fixes one of its parameters.
    """
    if _has_many_facts(task, "load_policies"):
        return many_facts.load_policies(
            task, memory, thetas, many_facts.solver_keys(task, solver, seed, store, keys)
        )
    if reason := why_no_effect(task):
        warnings.warn(no_effect(task.name, reason), stacklevel=3)
    policy = policy_settings({"name": solver, **plain(keys)})
    if solver == HABIT:
        raise InputError("The habit model has no policies. Use crtool.fit, or the solver ppo or exact.")
    return PolicyStore(task, memory, policy.solver, Path(store), policy.device).get(list(thetas), seed)


@checked
def load_hypotheses(
    task: Any,
    memory: Memory,
    thetas: Sequence[float] = THETAS,
    *,
    temperatures: Sequence[float] = _UNWARMED,
    lapses: Sequence[float] = _NO_LAPSE,
    policy_seeds: Sequence[int] = (0,),
    prior: Sequence[float] | None = None,
    solver: str = "ppo",
    store: str | Path = STORE,
    **keys: Any,
) -> Any:
    """Get the hypotheses that `infer` and `OnlineFilter` weigh, with their policies from the store.

    There is one for every combination of the lists, and `prior` gives a weight to each θ. In a task with many
    facts, θ is continuous unless you give `thetas`. The other arguments are those of `load_policies`.
    """
    if _has_many_facts(task, "load_hypotheses"):
        if len(policy_seeds) != 1:
            raise InputError("A task with many facts has one policy, so give one of policy_seeds.")
        lists = {"thetas": thetas, "temperatures": temperatures, "lapses": lapses, "prior": prior}
        unset = (THETAS, _UNWARMED, _NO_LAPSE, None)
        chosen = {f"inference.{key}": one for key, one in lists.items() if not any(one is u for u in unset)}
        return many_facts.load_hypotheses(
            task, memory, chosen | many_facts.solver_keys(task, solver, policy_seeds[0], store, keys)
        )
    grid = listed_grid(thetas := list(thetas), temperatures, lapses, policy_seeds, prior)
    return Hypotheses(
        grid,
        [
            load_policies(task, memory, thetas, solver=solver, seed=seed, store=store, **keys)
            for seed in policy_seeds
        ],
    )


@checked
def simulate(
    task: Any,
    memory: Memory,
    thetas: Sequence[float],
    policies: Sequence[Policy],
    *,
    steps: int,
    rng: Seed,
    acting: Acting | None = None,
    adviser: Adviser | None = None,
    beliefs: bool = True,
    progress: Progress = no_progress,
) -> Simulation:
    """Simulate one user for each of `thetas`, who acts by the matching one of `policies`.

    The result can be passed to `fit`. It has the users' `thetas`, and their `steps`, whose arrays are those
    of a trajectory file. In a finite task it also has the `beliefs` behind the actions, and in a task with
    many facts the users' other `parameters`.
    """
    if not _has_many_facts(task, "simulate"):
        return simulation.simulate(
            task, memory, thetas, policies, steps, rng, acting, adviser, beliefs, progress
        )
    if adviser is not None:
        raise InputError(
            "An adviser serves only a finite task. Use an assistant's session, or simulate --assistant."
        )
    users = many_facts.simulate(task, memory, thetas, policies, steps, rng, acting or Acting())
    progress(len(users.accepted))
    return users


def _has_many_facts(task: Any, caller: str) -> bool:
    if isinstance(task, gymnasium.Env):
        check_is_task(task)
    if not isinstance(task, Task | FactTask):
        raise InputError(f"{caller}: task must be an instance of Task, or have many facts, not {task!r}.")
    return isinstance(task, FactTask)


@checked
def train_assistant(
    task: Any, memory: Any = None, *, helps: Sequence[KindOfHelp] = (), rng: Seed = 0, **keys: Any
) -> TrainedAssistant:
    """Train an assistant and test it against baselines, exactly as `crtool train-assistant` does.

    `helps` adds kinds of help of your own. `keys` are config keys, and those of `assistant` need no prefix.
    """
    own = unset_config()["assistant"]
    keys = {f"assistant.{key}" if key.partition(".")[0] in own else key: one for key, one in keys.items()}
    if any(callable(keys.get(f"assistant.{kind}_cost")) for kind in ("action", "memory")):
        raise InputError("For a cost that is a function, pass helps=[crtool.KindOfHelp('memory', cost)].")
    task, memory, keys, typed = _objects_and_keys(task, memory, rng, keys)
    memory = memory and _with_values("memory", memory, keys)
    provenance = {
        "call": f"crtool.train_assistant({typed.removeprefix(', ')}{', helps=helps' if helps else ''})"
    }
    settings = settings_from(
        from_keywords(many_facts.with_personal_keys(task, keys)),
        task=task,
        memory=memory,
        provenance=provenance,
    )
    file = train_assessed_assistant(settings, many_facts.Warned(), tuple(helps))
    return _trained(file, settings.memory, settings.task, helps)


@checked
def load_assistant(
    path: str | Path, memory: Memory | None = None, *, task: Any = None, helps: Sequence[KindOfHelp] = ()
) -> TrainedAssistant:
    """Open a saved assistant.

    A file holds no code, so pass any memory class, Gymnasium task or kinds of help of your own again.
    """
    if task is not None:
        check_is_task(task)
    return _trained(assistant_file.load(Path(path)), memory, task, helps)


def _trained(
    file: assistant_file.AssistantFile, memory: Memory | None, task: Any, helps: Sequence[KindOfHelp]
) -> TrainedAssistant:
    assistant = file.assistant(memory, task, tuple(helps))
    return TrainedAssistant(assistant.problem, assistant.network, Result(Results.of(file)))
