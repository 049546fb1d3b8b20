"""Python keywords as a config, composed from the shipped files as Hydra would compose a command line."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from crtool.config.values import CONF, Values, refuse_unknown, shipped
from crtool.errors import InputError

_SHORT_FOR = (
    "data",
    "compare",
    "inference",
    "user",
)  # groups whose keys may be given without the group's name


def plain(value: Any) -> Any:
    """As YAML would have it: lists for tuples, ranges and arrays, and text for paths."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return (
        [plain(item) for item in value]
        if isinstance(value, Iterable) and not isinstance(value, str)
        else value
    )


def chosen(group: str, name: Any) -> Values:
    offered = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    if name not in offered:
        raise InputError(f"There is no {group} {name!r}. Choose one of {', '.join(offered)}.")
    return {key: value for key, value in shipped(f"{group}/{name}").items() if value != "???"}


def composed(keys: Mapping[str, Any]) -> Values:
    """A key is a config key, a group with a choice or a dict of its keys, or a dotted path."""
    values = shipped("config")
    del values["hydra"]
    short = {key: group for group in reversed(_SHORT_FOR) for key in values[group] if key != "name"}
    keys = plain(keys)
    for key, value in list(keys.items()):
        name = value.get("name") if isinstance(value, dict) else value
        if key in values and (CONF / key).is_dir() and name is not None:
            values[key] = chosen(key, name)
            keys[key] = value if isinstance(value, dict) else {}
    for key, value in keys.items():
        first, *rest = key.split(".")
        refuse_unknown("", {first: None}, [*values, *short])
        for part in reversed([*([] if first in values else [short[first]]), first, *rest]):
            value = {part: value}
        values = _merged(values, value)
    return values


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    return base | {key: _merged(base.get(key), value) for key, value in update.items()}
