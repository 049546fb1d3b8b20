"""The composed config as plain data, and its checked translation into typed settings."""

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

_PACKAGE = Path(__file__).parent.parent
CONF = (
    _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
)  # a wheel, or a checkout
_DEFAULT_CHOICES = {"env": "tmaze", "memory": "decay", "policy": "ppo", "inference": "npf"}
_NEVER_INHERITED = ("memory.theta", "policy.device")
_TYPE_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}

T = TypeVar("T")


@cache
def shipped(name: str) -> dict[str, Any]:
    """One of our own config files, with the files of its group that it builds on."""
    path = CONF / f"{name}.yaml"
    own = yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    bases = [base for base in own.pop("defaults", []) if isinstance(base, str) and base != "_self_"]
    return {
        key: value for base in bases for key, value in shipped(f"{path.parent.name}/{base}").items()
    } | own


class Config:
    def __init__(self, values: dict[str, Any], overrides: Sequence[str] = ()) -> None:
        self.values = values
        self.overrides = list(overrides)
        keys = {override.partition("=")[0].lstrip("+~") for override in overrides}
        self._chosen = keys | {key for key in self._defaults() if self[key] != self._defaults()[key]}

    def __getitem__(self, key: str) -> Any:
        value: Any = self.values
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def get(self, key: str, kind: Any) -> Any:
        """A value, checked against a type such as `int | None` or `Sequence[float]`."""
        return convert(key, self[key], kind)

    def section(self, key: str, kind: type[T], ignore: Sequence[str] = ()) -> T:
        """A dataclass from the keys of a section."""
        values = {
            name: value for name, value in self.get(key, Mapping[str, Any]).items() if name not in ignore
        }
        fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
        refuse_unknown(key, values, [*fields, *ignore])
        for name, field in fields.items():
            if name not in values and field.default is field.default_factory is dataclasses.MISSING:
                raise InputError(f"{key}.{name} must be set.")
        return kind(
            **{name: convert(f"{key}.{name}", value, fields[name].type) for name, value in values.items()}
        )

    def is_chosen(self, key: str) -> bool:
        """Whether the user set this key or group, on the command line or in a config of their own."""
        return key in self._chosen

    def touches(self, group: str) -> bool:
        return any(key == group or key.startswith(f"{group}.") for key in self._chosen)

    def inherit(self, stored: dict[str, Any], groups: Sequence[str]) -> None:
        """Take these groups from a file's config, except for what the user chose."""
        for group in groups:
            if not isinstance(stored.get(group), dict):
                raise InputError(f"The file's config has no {group} section.")
            own, theirs = self.values[group], copy.deepcopy(stored[group])
            kept = {
                key: value
                for key, value in own.items()
                if self.is_chosen(f"{group}.{key}") or f"{group}.{key}" in _NEVER_INHERITED
            }
            if not (self.is_chosen(group) or self.is_chosen(f"{group}.name")):
                self.values[group] = theirs | kept
            elif group == "policy" and own.get("name") == theirs.get("name"):
                self.values[group] = own | theirs | kept
            elif group == "memory" and own.get("_target_", "") == theirs.get("_target_"):
                self.values[group] = theirs | own  # naming the class again keeps its arguments

    def stored(self) -> dict[str, Any]:
        return self.values | {"overrides": self.overrides}

    @staticmethod
    @cache
    def _defaults() -> dict[str, Any]:
        sections = {group: shipped(f"{group}/{choice}") for group, choice in _DEFAULT_CHOICES.items()}
        sections |= {"user": shipped("config")["user"], "memory": sections["memory"] | {"_target_": None}}
        return {
            f"{group}.{key}": value for group, values in sections.items() for key, value in values.items()
        }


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
        return [convert(key, item, arguments[0]) for item in (value if isinstance(value, list) else [value])]
    if origin is Mapping:
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a mapping, such as {{a: b}}, not {value!r}.")
        return {str(name): convert(f"{key}.{name}", item, arguments[1]) for name, item in value.items()}
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and (
        kind is str or (abs(value) < 1e18 and (kind is float or (kind is int and value == int(value))))
    ):
        return kind(value)
    if type(value) is kind and not is_number:
        return value
    quote = " Put it in quotes." if kind is str and isinstance(value, bool) else ""
    raise InputError(f"{key} must be {_TYPE_NAMES[kind]}, not {value!r}.{quote}")
