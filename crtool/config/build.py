"""From a composed config to typed settings, made once. A wrong key or value is refused before any work."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from crtool.assistance.problem import Terms
from crtool.config.memories import memory_from
from crtool.config.values import (
    Values,
    convert,
    inherited,
    lookup,
    only_set,
    refuse_unknown,
    section,
    shipped,
)
from crtool.data.table_settings import TableSettings
from crtool.errors import InputError
from crtool.models.solved.methods import Exact, Method, Particles
from crtool.solvers.settings import ExactSettings, UserTraining
from crtool.studies.settings import (
    CAUTIOUS,
    EXACT,
    HABIT,
    PPO,
    AssistantSettings,
    InferenceSettings,
    PolicySettings,
    Settings,
    UserSettings,
)
from crtool.tasks.associations import AssociationTask
from crtool.tasks.delayed_response import DelayedResponseSettings
from crtool.tasks.grid import GridSettings
from crtool.tasks.grid_map import corridor_map
from crtool.tasks.kinds import AnyTask, PomdpFile, TaskSettings
from crtool.user.memory import Memory, memory_name
from crtool.version import __version__

OF_USERS = ("env", "memory", "policy", "user")
"""The groups that a file of simulated users brings with it."""
_TASKS: dict[str, Any] = {
    "grid": GridSettings,
    "corridor": GridSettings,
    "delayed_response": DelayedResponseSettings,
    "associations": AssociationTask,
    "pomdp_file": PomdpFile,
}
_SOLVERS: dict[str, Any] = {
    PPO: UserTraining,
    EXACT: ExactSettings,
    HABIT: ExactSettings,
}  # habit's rivals in a comparison are exact
_METHODS: dict[str, Any] = {"npf": Particles, "exact": Exact}
_GROUPS = ("env", "memory", "policy", "user", "inference", "assistant", "data", "compare")


def settings_from(
    composed: Values,
    stored: Values | None = None,
    groups: Sequence[str] = OF_USERS,
    *,
    task: AnyTask | None = None,
    memory: Memory | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> Settings:
    """The `groups` of a file's `stored` config fill in what is not set. Objects take the place of theirs."""
    own = only_set(composed)
    for group in _GROUPS:
        own[group] = convert(group, own.get(group, {}), Mapping[str, Any])
    if own["policy"].get("name") == HABIT:  # it finds each person's slips for itself
        groups = [group for group in groups if group != "user"]
    values = own if stored is None else inherited(own, stored, groups)
    if (threshold := lookup(stored, "assistant.threshold")) is not None:  # at which its users took hints
        values["assistant"] = {"threshold": threshold} | values["assistant"]
    env = {"name": task.name} if task is not None else _with_default_task(values["env"])
    named = values["memory"] if "_target_" in values["memory"] else {"name": "decay"} | values["memory"]
    named = named if memory is None else {"name": memory_name(memory), "theta": named.get("theta")}
    refuse_unknown("compare", values["compare"], ["memories"])
    record: Values = {}
    settings = section(
        "",
        values,
        Settings,
        _GROUPS,
        record=record,
        env=task or task_settings(env),
        env_is_set=task is not None or bool(own["env"]),
        options_are_set="options" in env
        or (task is not None and task.actions != DelayedResponseSettings.options),
        named_memory=memory or memory_from(named, trusted="_target_" in own["memory"]),
        memory_is_set=memory is not None or bool({"name", "_target_"} & set(own["memory"])),
        thetas=convert("memory.theta", named.get("theta"), Sequence[float] | None),
        policy=policy_settings(values["policy"]),
        user=section("user", values["user"], UserSettings),
        inference=_inference(values["inference"]),
        assistant=_assistant(values["assistant"]),
        data=_data(values["data"]),
        memories=convert("compare.memories", values["compare"].get("memories"), Sequence[str] | None),
    )
    record |= _filled(values | {"env": env, "memory": named}, settings) | dict(provenance or {})
    return settings


def _with_default_task(env: Values) -> Values:
    if "kind" in env or {"name", "map", "cues"} <= set(env):
        return env
    tmaze = shipped("env/tmaze")
    return tmaze | env | {"cues": tmaze["cues"] | convert("env.cues", env.get("cues", {}), Mapping[str, Any])}


def task_settings(env: Values) -> TaskSettings | AnyTask:
    if (kind := env.get("kind") or "grid") not in tuple(_TASKS):
        raise InputError(f"env.kind must be one of {', '.join(_TASKS)}, not {kind!r}.")
    if kind == "corridor":
        env = env | {"map": corridor_map(convert("env.corridor", env.get("corridor"), int))}
    return section("env", env, _TASKS[kind], ["kind", "corridor"] if kind == "corridor" else ["kind"])


def policy_settings(values: Values) -> PolicySettings:
    name = convert("policy.name", values.get("name", PPO if values else None), str | None)
    if (name or PPO) not in _SOLVERS:
        raise InputError(f"policy.name must be one of {', '.join(_SOLVERS)}, not {name!r}.")
    if name == HABIT:
        refuse_unknown("policy", values, ["name", "device"])
    return PolicySettings(
        name=name,
        solver=section("policy", values, _SOLVERS[name or PPO], ["name", "seed", "device"]),
        seed=convert("policy.seed", values["seed"], int) if "seed" in values else None,
        device=convert("policy.device", values.get("device"), str | None) or "cpu",
    )


def _inference(values: Values) -> InferenceSettings:
    of_filter = {key: values[key] for key in ("name", "particles", "resample") if key in values}
    method: Method | None = None
    if of_filter:
        if (name := convert("inference.name", of_filter.get("name", "npf"), str)) not in _METHODS:
            raise InputError(f"inference.name must be npf or exact, not {name!r}.")
        method = section("inference", of_filter, _METHODS[name], ["name"])
    return section("inference", values, InferenceSettings, list(of_filter), method=method)


def _assistant(values: Values) -> AssistantSettings:
    of_terms = {key: values[key] for key in vars(Terms()) if key in values}
    return section(
        "assistant", values, AssistantSettings, list(of_terms), terms=section("assistant", of_terms, Terms)
    )


def _data(values: Values) -> TableSettings:
    known = shipped("data/default")
    for name in ("columns", "labels"):
        refuse_unknown(
            f"data.{name}", convert(f"data.{name}", values.get(name), Mapping[str, Any]), list(known[name])
        )
    return section("data", values, TableSettings)


def _filled(values: Values, settings: Settings) -> Values:
    """What a file records: every key, with the value that was used where none was set."""
    policy, method = settings.policy, settings.inference.method or Particles()
    env = asdict(settings.env) if isinstance(settings.env, TaskSettings) else {}
    defaults = {
        "env": env,
        "policy": {
            "name": policy.name or PPO,
            "seed": policy.seed or 0,
            "device": policy.device,
            **asdict(policy.solver),
        },
        "user": asdict(settings.user.acting),
        "inference": {"name": "exact" if isinstance(method, Exact) else "npf", **asdict(method)},
        "assistant": asdict(settings.assistant.terms),
    }
    filled = values | {
        group: keys | {k: v for k, v in values[group].items() if v is not None or k not in keys}
        for group, keys in defaults.items()
    }
    if policy.name == HABIT:
        filled |= settings.of_habit
    cautious = asdict(CAUTIOUS) | values["inference"].get("cautious", {})
    filled["inference"] |= {"thetas": settings.inference.thetas, "cautious": cautious}
    versions = {"crtool": __version__, "numpy": np.__version__, "Python": sys.version.split()[0]}
    return filled | {"steps": settings.length, "versions": versions}
