"""The config as plain data: what is set, and what a file adds to that."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from crtool.core.errors import InputError, unknown_key

NOT_SET = "auto"
_IDENTITIES = ("_target_", "kind", "name")  # the first that a group has says what it describes
_NEVER_INHERITED = {"memory": "theta", "policy": "device"}

Values = dict[str, Any]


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


def only_set(values: Any) -> Any:
    """Without the keys that are not set. A table's labels and a plug-in's arguments may be any word."""
    if not isinstance(values, dict) or "_target_" in values:
        return values
    kept = {key: value if key == "data" else only_set(value) for key, value in values.items()}
    return {
        key: value for key, value in kept.items() if value != NOT_SET and (value != {} or values[key] == {})
    }


def lookup(values: Any, key: str) -> Any:
    for part in key.split("."):
        values = values.get(part) if isinstance(values, Mapping) else None
    return values


def inherited(values: Values, stored: Mapping[str, Any], groups: Sequence[str]) -> Values:
    """What is not set in these groups comes from a file's config, unless another task or memory is named."""
    result = dict(values)
    for group in groups:
        if not isinstance(stored.get(group), dict):
            raise InputError(f"The file's config has no {group} section.")
        own = values[group]
        theirs = {key: value for key, value in stored[group].items() if key != _NEVER_INHERITED.get(group)}
        identity = next((key for key in _IDENTITIES if key in own and (group, key) != ("env", "name")), None)
        if identity is None or own[identity] == theirs.get(identity):
            result[group] = theirs | own
    return result


def merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(update, dict)):
        return update
    return base | {key: merged(base.get(key), value) for key, value in update.items()}


def dotted(values: Values, prefix: str = "") -> Values:
    """Each value under its whole key."""
    flat: Values = {}
    for key, value in values.items():
        flat |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def nested(parts: Sequence[str], value: Any) -> Any:
    """The value under the key that these parts spell."""
    for part in reversed(parts):
        value = {part: value}
    return value


def refuse_unknown(group: str, values: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in values if name not in known]:
        raise unknown_key(f"{group}.{unknown[0]}" if group else unknown[0], known)
