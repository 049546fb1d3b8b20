"""From a composed config to typed settings, made once. A wrong key or value is refused before any work."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from crtool.config.objects import CustomTask, compared_memory, described, memory_from, model_from
from crtool.config.schema import (
    DEFAULT_MEMORY,
    DEFAULT_TASK,
    SOLVERS,
    assistant_defaults,
    choice,
    common_defaults,
    config_groups,
    defaults_of,
    policy_defaults,
    sections,
    task_kinds,
    unset_config,
)
from crtool.config.validation import validated
from crtool.config.values import (
    NOT_SET,
    Values,
    dotted,
    inherited,
    lookup,
    merged,
    only_set,
    plain,
    refuse_unknown,
)
from crtool.core.errors import InputError
from crtool.core.memory import CUSTOM, MEMORIES, Memory, memory_name
from crtool.core.model import Model
from crtool.core.paradigm import AnyTask, BaseParadigm, paradigm_of, paradigms
from crtool.core.parameters import fixed_values, parameters_of
from crtool.finite.acting import Acting
from crtool.inference.methods import Particles
from crtool.settings import (
    CAUTIOUS,
    EXACT,
    HABIT,
    NPF,
    PPO,
    SOLVED,
    CompareSettings,
    Keys,
    PolicySettings,
    Settings,
)
from crtool.version import __version__

OF_USERS = ("env", "memory", "policy", "user")
"""The groups that a file of simulated users brings with it."""


def settings_from(
    composed: Values,
    stored: Mapping[str, Any] | None = None,
    inheriting: Sequence[str] = OF_USERS,
    *,
    task: AnyTask | None = None,
    memory: Memory | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> Settings:
    """These groups of a file's `stored` config fill in what is not set. Objects take the place of theirs."""
    own = only_set(composed)
    for group in (*config_groups(), "user", "compare"):
        own[group] = validated(group, own.get(group, {}), Mapping[str, Any])
    inheriting = _follow_model(own, memory, stored, inheriting)
    unset = dotted(unset_config())
    given = [key for key, value in dotted(own).items() if value is not None and value != unset.get(key)]
    given += [
        key for key, ready in {"env": task, "memory.name": memory}.items() if ready and key not in given
    ]

    values = own if stored is None else inherited(own, stored, inheriting)
    if (threshold := lookup(stored, "assistant.threshold")) is not None:  # at which its users took hints
        values["assistant"] = {"threshold": threshold} | values["assistant"]
    values = merged(defaults := common_defaults(), values)
    for name in ("columns", "labels"):
        refuse_unknown(
            f"data.{name}",
            validated(f"data.{name}", values["data"][name], Mapping[str, Any]),
            defaults["data"][name],
        )
    values["env"] = {"name": task.name} if task else _with_default_task(values["env"])
    if memory is not None:
        values["memory"] = {"name": memory_name(memory), "theta": values["memory"].get("theta")}
    elif "_target_" in values["memory"]:
        values["memory"].pop("name", None)
    else:
        values["memory"] = {"name": DEFAULT_MEMORY} | values["memory"]

    env, extras = task or task_settings(values["env"], is_named="_target_" in own["env"]), sections()
    keys = validated(
        "", {key: one for key, one in values.items() if key not in ("env", "memory", "policy", *extras)}, Keys
    )
    models: Sequence[Model] = ()
    if not isinstance(env, CustomTask):
        models = (paradigm_of(task) if task else paradigm_with(values["env"].get("kind"))).models
    compare = CompareSettings(
        keys.compare.memories and [compared_memory(one) for one in keys.compare.memories],
        keys.compare.models
        and [
            one if isinstance(one, str) else model_from("compare.models", one, models)
            for one in keys.compare.models
        ],
    )
    config: Values = {}
    settings = Settings(
        **vars(keys) | {"model": model_from("model", keys.model, models), "compare": compare},
        config=config,
        given=given,
        env=env,
        named_memory=memory_from(values["memory"], own["memory"], memory),
        thetas=validated("memory.theta", values["memory"].get("theta"), Sequence[float] | None),
        policy=policy_settings(values["policy"]),
        sections={name: validated(name, values[name], kind) for name, kind in extras.items()},
    )
    config |= _as_stored(values, settings) | dict(provenance or {})
    return settings


def _follow_model(own: Values, memory: Memory | None, stored: Any, inheriting: Sequence[str]) -> list[str]:
    """Set the memory and the policy that a model's name implies. Gives the groups still inherited."""
    name = model.get("name") if isinstance(model := own.get("model"), dict) else model
    if isinstance(name, str):
        implied = {"memory": next((one for one in MEMORIES if f"_{name}".endswith(f"_{one}")), None)}
        implied["policy"] = HABIT if name.startswith(HABIT) else None
        chosen = {group: own[group].get("name") for group in implied}
        if memory or "_target_" in own["memory"]:
            chosen["memory"] = memory_name(memory) if memory else CUSTOM
        for group, value in implied.items():
            if (value and chosen[group] not in (None, value)) or (name == SOLVED and chosen[group] == HABIT):
                raise InputError(
                    f"model={name} and {group}={chosen[group]} contradict each other. Set one of them."
                )
            own[group] |= {"name": value} if value else {}
        if not implied["policy"] and lookup(stored, "policy.name") == HABIT:
            return [group for group in inheriting if group not in ("policy", "user")]
    # The habit model finds each person's slips for itself.
    return [group for group in inheriting if group != "user" or own["policy"].get("name") != HABIT]


def _with_default_task(env: Values) -> Values:
    if "_target_" in env:
        return {"kind": CUSTOM} | {key: value for key, value in env.items() if value != NOT_SET}
    if "kind" in env or {"name", "map", "cues"} <= set(env):
        return {"kind": choice("env", DEFAULT_TASK)["kind"]} | env
    return merged(choice("env", DEFAULT_TASK), env)


def paradigm_with(kind: Any) -> BaseParadigm:
    if (paradigm := next((one for one in paradigms() if kind in tuple(one.tasks)), None)) is None:
        raise InputError(f"env.kind must be one of {', '.join(task_kinds())}, not {kind!r}.")
    return paradigm


def task_settings(env: Values, is_named: bool = True) -> Any:
    keys = {key: value for key, value in env.items() if key != "kind"}
    if env.get("kind") != CUSTOM:
        return validated("env", keys, paradigm_with(env.get("kind")).tasks[env["kind"]])
    if "_target_" not in keys:
        raise InputError("env._target_ must be set.")
    return CustomTask(validated("env._target_", keys.pop("_target_"), str), keys, is_named)


def policy_settings(values: Values) -> PolicySettings:
    name = validated("policy.name", values.get("name"), Literal["ppo", "exact", "habit"] | None)
    keys = {key: value for key, value in values.items() if key not in ("name", "seed", "device")}
    return PolicySettings(
        name=name,
        solver=validated("policy", {} if name == HABIT else keys, SOLVERS[name or PPO]),
        seed=validated("policy.seed", values.get("seed"), int | None),
        device=validated("policy.device", values.get("device"), str | None) or PolicySettings.device,
        keys=tuple(keys),
    )


def with_defaults(values: Values) -> Values:
    """Every key that is not set gets the value that the paper's model then uses."""
    values = merged({group: {} for group in ("env", "memory", "policy", "inference")}, only_set(values))
    env, policy = _with_default_task(values["env"]), values["policy"].get("name") or PPO
    method = (
        {"name": EXACT} if values["inference"].get("name") == EXACT else {"name": NPF, **asdict(Particles())}
    )
    defaults = {
        "memory": {} if "_target_" in values["memory"] else {"name": DEFAULT_MEMORY},
        "policy": policy_defaults(policy) if policy in tuple(SOLVERS) else {},
        "user": asdict(Acting()),
        "inference": method | {"cautious": plain(asdict(CAUTIOUS))},
        "assistant": assistant_defaults(),
    }
    kind = task_kinds().get(str(env.get("kind")))
    return _filled(values, defaults) | {"env": (defaults_of(kind) if kind else {}) | env}


def _filled(values: Any, defaults: Any) -> Any:
    if not (isinstance(values, dict) and isinstance(defaults, dict)):
        return defaults if values is None else values
    return {key: _filled(values.get(key), defaults.get(key)) for key in defaults | values}


def _as_stored(values: Values, settings: Settings) -> Values:
    """What a file records: every key, with the value that was used where none was set."""
    config = with_defaults(values) | (settings.of_habit if settings.policy.name == HABIT else {})
    # A task that was made in Python has only its name.
    is_ours = values["env"].get("kind", CUSTOM) != CUSTOM
    config["env"] = config["env"] | plain(vars(settings.env)) if is_ours else values["env"]
    if not isinstance(memory := settings.named_memory, str):
        named = [parameter.name for parameter in parameters_of(memory)]
        config["memory"] = {
            key: one for key, one in config["memory"].items() if key not in named
        } | fixed_values(memory)
    versions = {"crtool": __version__, "numpy": np.__version__, "Python": sys.version.split()[0]}
    return described(config | {"model": settings.model, "steps": settings.length, "versions": versions})
