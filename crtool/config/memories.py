"""The memory that a config names: a built-in one, or a class of the user's own."""

import inspect
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from crtool.config.values import Values, convert, refuse_unknown
from crtool.errors import InputError
from crtool.user.memory import MEMORIES, Memory


def memory_from(values: Values, *, trusted: bool) -> Memory | str:
    """A class that only a file names is not imported, and its name is returned instead."""
    if "_target_" not in values:
        refuse_unknown("memory", values, ["name", "theta"])
        name = convert("memory.name", values["name"], str)
        return name if name == "custom" else named_memory("memory.name", name)
    target = convert("memory._target_", values["_target_"], str)
    arguments = {key: value for key, value in values.items() if key not in ("_target_", "theta", "name")}
    return _own_memory(target, arguments) if trusted else target


def named_memory(key: str, name: str) -> Memory:
    if name not in MEMORIES:
        raise InputError(f"{key} must be one of {', '.join(MEMORIES)}, not {name!r}.")
    return MEMORIES[name]()


def _own_memory(target: str, arguments: dict[str, Any]) -> Memory:
    module, _, name = target.rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    # Python takes a bytecode file for current if the source has the same size and second. None is written.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        kind = getattr(import_module(module), name)
        if not (inspect.isclass(kind) and issubclass(kind, Memory)):
            raise TypeError("it is not a subclass of crtool.Memory")
        return kind(**arguments)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"memory._target_={target} cannot be used: {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.dont_write_bytecode = writing
