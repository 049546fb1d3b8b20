"""Errors that the caller can mend, which the command line prints without a traceback; and diagnostics."""

import difflib
import math
import traceback
from collections.abc import Callable, Collection
from typing import Any, Self


class InputError(ValueError):
    """A setting, file or argument is wrong. The message names it."""


class NotExactError(InputError):
    """An exact method was asked of a task or a memory that does not allow it."""


class Diagnostic(str):
    """A warning. It prints as its sentence, and programs go by its `code`."""

    code: str

    def __new__(cls, text: str, code: str = "other") -> Self:
        diagnostic = super().__new__(cls, text)
        diagnostic.code = code
        return diagnostic


def check_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a value outside [low, high], NaN and infinity."""
    if not (low <= value <= high and abs(value) != math.inf):
        if high == math.inf:
            bounds = "a finite number" if low == -math.inf else f"at least {low:,}"
        else:
            bounds = f"between {low:,} and {high:,}"
        raise InputError(f"{name} must be {bounds}, not {value}.")


def check_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be above 0, not {value}.")


def call_own(method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call the user's own code, which may raise anything, with arrays of many cases."""
    return _call(method, ", which is given whole arrays,", arguments, keywords)


def call_once(method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Likewise, with a single case."""
    return _call(method, "", arguments, keywords)


def _call(method: Callable[..., Any], remark: str, arguments: Any, keywords: Any) -> Any:
    try:
        return method(*arguments, **keywords)
    except InputError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = "" if place.filename == __file__ else f" at {place.filename}, line {place.lineno}"
        name = getattr(getattr(method, "func", method), "__qualname__", type(method).__name__)
        raise InputError(f"{name}{remark} failed{where}: {type(error).__name__}: {error}") from error


def unknown_key(key: str, known: Collection[str]) -> InputError:
    nearest = difflib.get_close_matches(key.rpartition(".")[2], known, n=1)
    return InputError(f"{key} is no config key." + "".join(f" Did you mean {near}?" for near in nearest))
