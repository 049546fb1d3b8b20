"""Errors that the caller can mend. The command line prints them without a traceback and exits 2."""

import math


class InputError(ValueError):
    """A setting, file or argument is wrong. The message names it."""


class NotExactError(InputError):
    """An exact method was asked of a task or a memory that does not allow it."""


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
