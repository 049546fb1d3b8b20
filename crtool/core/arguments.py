"""The public API's arguments are checked against their annotations, so that a wrong one is an InputError."""

import inspect
import os
import reprlib
import types
import typing
from collections.abc import Callable, Iterable, Sequence, Sized
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from crtool.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Made = TypeVar("Made")
_ACCEPTED: dict[Any, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    bool: (Integral | np.bool_, "True or False"),
    str: (str, "text"),
    Path: (os.PathLike, "a path"),
    type(None): (type(None), "None"),
}


class _CallError(InputError, TypeError):
    """An argument is missing or unknown, which Python's own functions call a TypeError."""


def checked(function: Function) -> Function:
    signature, name = inspect.signature(function), function.__qualname__.removesuffix(".__init__")

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            given = signature.bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise _CallError(f"{name}: {error}.") from None
        for key, value in given.items():
            if wanted := _wanted(value, signature.parameters[key].annotation):
                raise InputError(f"{name}: {key} must be {wanted}, not {reprlib.repr(value)}.")
        return function(*arguments, **keywords)

    return typing.cast(Function, call)


def checked_class(kind: type[Made]) -> type[Made]:
    kind.__init__ = checked(kind.__init__)  # type: ignore[method-assign]
    return kind


def _wanted(value: Any, kind: Any) -> str | None:
    """What the value should have been, if it is not that."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (types.UnionType, typing.Union):
        options = [_wanted(value, part) for part in parts]
        return " or ".join(dict.fromkeys(map(str, options))) if all(options) else None
    if origin in (Sequence, Iterable):
        if isinstance(value, str) or not np.iterable(value):
            return "a list"
        wrong = (_wanted(item, parts[0]) for item in (value if isinstance(value, Sized) else ()))
        return next((f"a list in which each item is {wanted}" for wanted in wrong if wanted), None)
    if kind in _ACCEPTED:
        number = value[()] if isinstance(value, np.ndarray) else value
        return None if isinstance(number, _ACCEPTED[kind][0]) else _ACCEPTED[kind][1]
    if origin is None and isinstance(kind, type) and kind.__module__.startswith("crtool."):
        return None if isinstance(value, kind) else f"an instance of {kind.__name__}"
    return None
