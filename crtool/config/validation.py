"""From plain data to the dataclasses of the settings, by pydantic, with errors in the config's own words."""

import dataclasses
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    with_config,
)
from typing_extensions import TypedDict

from crtool.core.errors import InputError, unknown_key

_LARGEST = 10**18
_WANTED = {
    "int": "a whole number",
    "less": "a whole number of at most 18 digits",
    "greater": "a whole number of at most 18 digits",
    "float": "a number",
    "finite": "a number",
    "string": "text",
    "bool": "true or false",
    "dict": "a mapping, such as {a: b}",
}
# YAML and Hydra read 1e3 as a real number and a label such as 7 as a whole one. Nothing else is converted.
_SCALARS: dict[Any, Any] = {
    int: Annotated[
        int,
        Field(strict=True, gt=-_LARGEST, lt=_LARGEST),
        BeforeValidator(lambda v: int(v) if type(v) is float and v.is_integer() else v),
    ],
    float: Annotated[float, Field(strict=True, allow_inf_nan=False)],
    str: Annotated[
        str, Field(strict=True), BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)
    ],
    bool: Annotated[bool, Field(strict=True)],
}


def validated(key: str, value: Any, kind: Any) -> Any:
    """`key` says where the value stands in the config."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        raise _refusal(key, kind, error.errors()[0]) from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(_schema(kind))


def _schema(kind: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever `X | None`
        return _schema(parts[0]) | None
    if origin is Sequence:  # one value may stand for a list of one
        listing = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
        return Annotated[types.GenericAlias(tuple, (_schema(parts[0]), ...)), listing]
    if origin is Mapping:
        return types.GenericAlias(dict, (Annotated[str, BeforeValidator(str)], _schema(parts[1])))
    if is_dataclass(kind):
        keys = {
            one.name: _schema(one.type) if is_required(one) else typing.NotRequired[_schema(one.type)]
            for one in fields(kind)
        }
        section = with_config(ConfigDict(extra="forbid"))(TypedDict("section", keys))  # type: ignore[operator]
        return Annotated[section, AfterValidator(lambda values: kind(**values))]  # type: ignore[operator]
    return _SCALARS.get(kind, kind)


def is_required(key: dataclasses.Field[Any]) -> bool:
    return key.default is key.default_factory is dataclasses.MISSING


def _refusal(key: str, kind: Any, problem: Any) -> InputError:
    path = [part for part in problem["loc"] if isinstance(part, str)]
    code = problem["type"]
    given = problem["input"]
    name = ".".join(filter(None, [key, *path]))
    if code == "value_error":  # from a dataclass's own checks
        return InputError(str(problem["ctx"]["error"]))
    if code == "missing":
        return InputError(f"{name} must be set.")
    if code == "extra_forbidden":
        for part in path[:-1]:
            kind = next(one.type for one in fields(kind) if one.name == part)
        return unknown_key(name, [one.name for one in fields(kind)])
    wanted = _WANTED.get(code.split("_")[0]) or problem.get("ctx", {}).get(
        "expected", "something else"
    ).replace("'", "")
    advice = " Put it in quotes." if wanted == "text" and isinstance(given, bool) else ""
    return InputError(f"{name} must be {wanted}, not {given!r}.{advice}")
