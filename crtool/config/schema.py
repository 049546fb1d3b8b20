"""The config's keys and defaults, read off the settings and the paradigms, and the choices in `conf`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import yaml

from crtool.assistance.hints import Terms
from crtool.config.validation import is_required
from crtool.config.values import NOT_SET, Values, merged, nested, plain, refuse_unknown
from crtool.core.errors import InputError
from crtool.core.paradigm import FROM_DATA, paradigms
from crtool.io.tables.settings import UNNAMED_BY_DEFAULT
from crtool.settings import EXACT, HABIT, PPO, AssistantSettings, Keys, PolicySettings
from crtool.solvers.settings import ExactSettings, UserTraining

_PACKAGE = Path(__file__).parent.parent
# In a wheel, or in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
DEFAULT_TASK, DEFAULT_MEMORY = "tmaze", "decay"
SOLVERS: dict[str, Any] = {PPO: UserTraining, EXACT: ExactSettings, HABIT: ExactSettings}


def defaults_of(kind: Any) -> Values:
    """Of a dataclass. A key that must be set is Hydra's `???`."""

    def default(key: dataclasses.Field[Any]) -> Any:
        if is_required(key):
            return "???"
        value = key.default_factory() if callable(key.default_factory) else key.default
        return plain(asdict(value) if is_dataclass(value) and not isinstance(value, type) else value)

    return {key.name: default(key) for key in fields(kind)}


def task_kinds() -> dict[str, type]:
    return {kind: keys for paradigm in paradigms() for kind, keys in paradigm.tasks.items()}


def sections() -> dict[str, type]:
    return {name: keys for paradigm in paradigms() for name, keys in paradigm.sections.items()}


def common_defaults() -> Values:
    """Of every key but those of `env`, `memory` and `policy`."""
    values = defaults_of(Keys) | {name: defaults_of(keys) for name, keys in sections().items()}
    columns = [
        "participant",
        *UNNAMED_BY_DEFAULT,
        *(name for one in paradigms() for name in one.column_names),
    ]
    values["data"]["columns"] = {name: None if name in UNNAMED_BY_DEFAULT else name for name in columns}
    values["data"]["labels"] = {name: None for one in paradigms() for name in one.label_names}
    return values


def policy_defaults(name: str) -> Values:
    return {"name": name} | (
        {} if name == HABIT else {"seed": 0, "device": PolicySettings.device} | defaults_of(SOLVERS[name])
    )


def assistant_defaults() -> Values:
    """Of the keys that a file or a task may decide."""
    every = defaults_of(AssistantSettings)
    return {key: every[key] for key in (*defaults_of(Terms), "test_users", "ppo")}


def unset_config() -> Values:
    """With nothing set. A key that a file may decide is `auto`, so that any value counts as set."""
    values = common_defaults() | {
        "env": _unset(choice("env", DEFAULT_TASK)),
        "memory": choice("memory", NOT_SET),
    }
    values["assistant"] |= _unset(assistant_defaults())
    return values | {"user": _unset(values["user"]), "policy": _unset(policy_defaults(PPO))}


def _unset(values: Values) -> Values:
    return {key: _unset(value) if isinstance(value, dict) else NOT_SET for key, value in values.items()}


def choices(group: str) -> list[str]:
    files = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    made = {
        "env": [NOT_SET, *task_kinds()],
        "policy": [NOT_SET, *SOLVERS],
        "memory": [],
        "inference": [NOT_SET],
    }
    return list(dict.fromkeys([*files, *made.get(group, ["default"])]))


def choice(group: str, name: Any) -> Values:
    """What `group=name` sets."""
    if name not in choices(group):
        raise InputError(f"There is no {group} {name!r}. Choose one of {', '.join(choices(group))}.")
    if (path := CONF / group / f"{name}.yaml").is_file():
        if group == "env" and name in task_kinds():
            raise InputError(f"A paradigm cannot be called {name}: a built-in task has that name.")
        own = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)) or {}
        return choice(group, own.pop("defaults")[0]) | own if "defaults" in own else own
    if name in (NOT_SET, "default"):
        return unset_config()[group] if group in ("env", "policy") else {}
    if group == "policy":
        return _unset(policy_defaults(name)) | {"name": name}
    keys = task_kinds()[name]
    return (
        {"kind": name}
        | defaults_of(keys)
        | {one.name: NOT_SET for one in fields(keys) if one.metadata.get(FROM_DATA)}
    )


def config_groups() -> list[str]:
    return ["env", "memory", "policy", "inference", "smc", "assistant", "data", "power", "serve", *sections()]


def from_keywords(keys: Mapping[str, Any]) -> Values:
    """A keyword is a config key, a dotted path, or a group with a choice or a dict of its keys."""
    known, values = unset_config(), Values()
    short = {
        key: group
        for group in ("user", "inference", "compare", "data")
        for key in known[group]
        if key != "name"
    }
    keys = plain(keys)
    for group in config_groups():
        value = keys.get(group)
        if (name := value.get("name") if isinstance(value, dict) else value) is not None:
            values[group] = {key: one for key, one in choice(group, name).items() if one != "???"}
            keys[group] = value if isinstance(value, dict) else {}
    for key, value in keys.items():
        first, *rest = key.split(".")
        refuse_unknown("", [first], [*known, *short])
        values = merged(values, nested([*([] if first in known else [short[first]]), first, *rest], value))
    return values
