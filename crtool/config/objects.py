"""The task, memory or model that a config names: one that crtool knows, or one of the user's own."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from crtool.config.validation import validated
from crtool.config.values import Values, refuse_unknown
from crtool.core.errors import InputError
from crtool.core.memory import CUSTOM, Memory, named_memory
from crtool.core.model import Model, model_name
from crtool.core.paradigm import check_is_task
from crtool.core.parameters import Parametrised, fixed_values, parameters_of

Owner = TypeVar("Owner", bound=Parametrised)


def memory_from(values: Values, own: Values, ready: Memory | None) -> Memory | str:
    """`own` is what the user set, and not a file.

    A class that only a file names is not imported, and its name is returned instead. Like θ, the value of a
    named parameter is never taken from a file.
    """
    if ready is None and "_target_" in values:
        target = validated("memory._target_", values["_target_"], str)
        keys = {key: value for key, value in values.items() if key not in ("theta", "name")}
        return instantiated("memory", keys, Memory, fixing=own) if "_target_" in own else target
    if ready is None and (name := validated("memory.name", values["name"], str)) == CUSTOM:
        return CUSTOM
    return _fixed("memory", ready or named_memory("memory.name", name), own, ("name", "theta"))


def model_from(key: str, value: Any, known: Sequence[Model]) -> Model | str | None:
    """`known` are those of the paradigm that are `Model`s. Any other name is left to its analysis."""
    if isinstance(value, Model):
        return value
    if not isinstance(value, dict | str | None):
        raise InputError(f"{key} must be a name or an instance of crtool.Model, not {value!r}.")
    keys = value if isinstance(value, dict) else {"name": value}
    if "_target_" in keys:
        return instantiated(key, keys, Model, fixing=keys)
    name = keys.get("name")
    if model := next((one for one in known if name in (None, model_name(one))), None):
        return _fixed(key, model, keys, ("name",))
    refuse_unknown(key, keys, ["name"])
    return validated(key, name, str | None)


def compared_memory(value: Any) -> Memory | str:
    if isinstance(value, dict) and "_target_" in value:
        return instantiated("compare.memories", value, Memory, fixing=value)
    if not isinstance(value, Memory | str):
        raise InputError(f"compare.memories must list names or instances of crtool.Memory, not {value!r}.")
    return value


def described(value: Any) -> Any:
    """With each object as the keys that would name it."""
    if isinstance(value, Parametrised):
        return {"_target_": f"{type(value).__module__}.{type(value).__qualname__}", **fixed_values(value)}
    if isinstance(value, dict):
        return {key: described(item) for key, item in value.items()}
    return [described(item) for item in value] if isinstance(value, list | tuple) else value


def instantiated(key: str, values: Values, base: Any, fixing: Values) -> Any:
    """A key that names a parameter fixes it, if `fixing` has it. The rest go to the constructor."""
    with _imported(key, values["_target_"]) as kind:
        if base not in getattr(kind, "__mro__", ()):
            raise TypeError(f"it is not a subclass of crtool.{base.__name__}")
        named = [parameter.name for parameter in parameters_of(kind)]
        made = kind(**{key: value for key, value in values.items() if key not in ("_target_", *named)})
    return _fixed(key, made, {name: fixing[name] for name in named if name in fixing}, ())


@dataclass(frozen=True)
class CustomTask:
    """The keys of `env=custom`."""

    target: str
    arguments: Values
    is_named: bool  # by the user, and not only by a file

    def build(self) -> Any:
        if not self.is_named:
            raise InputError(
                f"This file was made with the task {self.target!r}, and crtool never imports what a file "
                "names. If you trust that code, name it yourself: env=custom env._target_=..."
            )
        with _imported("env", self.target) as found:
            if not callable(found) and self.arguments:
                raise TypeError(f"it is no function, so it cannot take env.{next(iter(self.arguments))}")
            task = found(**self.arguments) if callable(found) else found
            check_is_task(task)
        return task


@contextmanager
def _imported(key: str, target: Any) -> Iterator[Any]:
    """Whatever goes wrong in the block is blamed on the target."""
    module, _, name = str(target).rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    # Python takes a bytecode file for current if the source has the same size and second. None is written.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield getattr(import_module(module), name)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"{key}._target_={target} cannot be used: {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.dont_write_bytecode = writing


def _fixed(key: str, owner: Owner, values: Values, others: Sequence[str]) -> Owner:
    named = [parameter.name for parameter in parameters_of(owner)]
    refuse_unknown(key, values, [*named, *others])
    fixed = {
        name: validated(f"{key}.{name}", values[name], float)
        for name in named
        if values.get(name) not in (None, "free")
    }
    return Parametrised.fix(owner, **fixed) if fixed else owner
