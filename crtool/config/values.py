"""The config as plain data: what is set, what a file adds to that, and checked conversion to types."""

import copy
import dataclasses
import difflib
import types
import typing
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import yaml

from crtool.errors import InputError

NOT_SET = "auto"
_PACKAGE = Path(__file__).parent.parent
CONF = (
    _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
)  # a wheel, or a checkout
_IDENTITIES = ("kind", "_target_", "name")  # the first that a group has says what it describes
_NEVER_INHERITED = {"memory": "theta", "policy": "device"}
_TYPE_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}

Values = dict[str, Any]
T = TypeVar("T")


@cache
def _load(name: str) -> Values:
    return yaml.load((CONF / f"{name}.yaml").read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def shipped(name: str) -> Values:
    """One of our own config files, with those that it builds on."""
    own, built = copy.deepcopy(_load(name)), Values()
    for base in own.pop("defaults", []):
        if isinstance(base, dict):
            built |= {
                group: shipped(f"{group}/{choice}") for group, choice in base.items() if " " not in group
            }
        elif base != "_self_":
            built |= shipped(f"{Path(name).parent}/{base}")
    return built | own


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


def inherited(values: Values, stored: Values, groups: Sequence[str]) -> Values:
    """What is not set in these groups comes from a file's config, unless another task or memory is named."""
    merged = dict(values)
    for group in groups:
        if not isinstance(stored.get(group), dict):
            raise InputError(f"The file's config has no {group} section.")
        own = convert(group, values.get(group), Mapping[str, Any])
        theirs = {key: value for key, value in stored[group].items() if key != _NEVER_INHERITED.get(group)}
        identity = next((key for key in _IDENTITIES if key in own and (group, key) != ("env", "name")), None)
        if identity is None or own[identity] == theirs.get(identity):
            merged[group] = theirs | own
    return merged


def section(key: str, values: Any, kind: type[T], ignore: Sequence[str] = (), /, **made: Any) -> T:
    """A dataclass from the keys of a section. `made` are fields that are ready as they are."""
    given = {
        name: value for name, value in convert(key, values, Mapping[str, Any]).items() if name not in ignore
    }
    fields = {field.name: field for field in dataclasses.fields(kind) if field.name not in made}  # type: ignore[arg-type]
    refuse_unknown(key, given, [*fields, *ignore])
    prefix = key and f"{key}."
    for name, field in fields.items():
        if name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{name} must be set.")
    return kind(
        **made, **{name: convert(prefix + name, value, fields[name].type) for name, value in given.items()}
    )


def refuse_unknown(prefix: str, values: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in values:
        if name not in known:
            guess = "".join(
                f" Did you mean {near}?" for near in difflib.get_close_matches(str(name), known, n=1)
            )
            raise InputError(f"{prefix + '.' if prefix else ''}{name} is no config key.{guess}")


def convert(key: str, value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin in (types.UnionType, typing.Union):  # only ever `X | None`
        return None if value is None else convert(key, value, arguments[0])
    if origin is Sequence:
        return tuple(
            convert(key, item, arguments[0]) for item in (value if isinstance(value, list) else [value])
        )
    if origin is Mapping:
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a mapping, such as {{a: b}}, not {value!r}.")
        return {str(name): convert(f"{key}.{name}", item, arguments[1]) for name, item in value.items()}
    if dataclasses.is_dataclass(kind):
        return section(key, value, kind)  # type: ignore[arg-type]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and (
        kind is str or (abs(value) < 1e18 and (kind is float or (kind is int and value == int(value))))
    ):
        return kind(value)
    if type(value) is kind and not is_number:
        return value
    quote = " Put it in quotes." if kind is str and isinstance(value, bool) else ""
    raise InputError(f"{key} must be {_TYPE_NAMES[kind]}, not {value!r}.{quote}")
