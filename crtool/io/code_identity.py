"""A hash of a researcher's code as it is running, so that an edit never meets a policy trained before it."""

import dis
import hashlib
import re
import sys
import sysconfig
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype, Path)
# What Python and Gymnasium fill in by themselves, some of it only when first used.
_BOOKKEEPING = re.compile(
    r"__(dict|weakref|module|doc|firstlineno|slotnames|annotations)__|_abc_impl|_np_random\w*"
)
_DEEPEST = 12  # in objects within objects


def code_identity(*objects: Any) -> str:
    """It follows functions to their constants, closures and globals, and objects to their classes and fields.

    Installed code counts by its file. What differs between two runs only makes a policy be trained again.
    """
    return _Walk().digest(objects, 0)


class _Walk:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holding an object keeps its id from being reused

    def digest(self, value: Any, depth: int) -> str:
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            parts = self._parts(value, depth)
            self._known[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any, depth: int) -> Any:
        def of(*parts: Any) -> list[str]:
            return [self.digest(part, depth) for part in parts]

        if isinstance(value, np.ndarray):
            return value.shape, of(value.tolist()) if value.dtype.hasobject else (
                str(value.dtype),
                value.tobytes(),
            )
        if isinstance(value, Mapping):
            return [of(*pair) for pair in value.items()]
        if isinstance(value, list | tuple | Set):
            return sorted(of(*value)) if isinstance(value, Set) else of(*value)
        if isinstance(value, partial):
            return of(value.func, value.args, value.keywords)
        if isinstance(value, MethodType):
            return of(value.__func__, value.__self__)
        if isinstance(value, property | staticmethod | classmethod):
            return of(value.fget if isinstance(value, property) else value.__func__)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, of(value.co_consts)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
            if installed := _installed(value.__module__):
                # It may wrap the researcher's code, but its other state, such as a cache, is its own affair.
                return value.__qualname__, installed, of(*(one for one in cells if _is_own_or_plain(one)))
            return of(value.__code__, value.__defaults__, value.__kwdefaults__, cells, _globals_of(value))
        if isinstance(value, type):
            if installed := _installed(value.__module__):
                return value.__qualname__, installed, of(*value.__bases__)
            return of(value.__bases__, _without_bookkeeping(vars(value)))
        fields = getattr(value, "__dict__", {}) if depth < _DEEPEST else {}
        return of(type(value), getattr(value, "__name__", None)), self.digest(
            _without_bookkeeping(fields), depth + 1
        )


def _is_own_or_plain(value: Any) -> bool:
    return isinstance(value, _PLAIN) or (
        callable(value) and not _installed(getattr(value, "__module__", None))
    )


def _without_bookkeeping(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if not _BOOKKEEPING.fullmatch(name)}


def _is_filled(cell: Any) -> bool:
    with suppress(ValueError):
        return cell.cell_contents is not cell
    return False


def _globals_of(function: FunctionType) -> list[tuple[str, Any]]:
    """Those that it reads, and the attributes that it names of the researcher's own modules among them."""
    read, named, codes = set[str](), set[str](), [function.__code__]
    for code in codes:
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        named |= set(code.co_names)
        read |= {
            one.argval for one in dis.get_instructions(code) if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        }
    found, modules = (
        [(name, function.__globals__[name]) for name in sorted(read & set(function.__globals__))],
        [],
    )
    for _, value in found:
        if isinstance(value, ModuleType) and not _installed(value.__name__) and value not in modules:
            modules.append(value)
            found += [(name, vars(value)[name]) for name in sorted(named & set(vars(value)))]
    return found


@cache
def _installed(module: str | None) -> str | None:
    """What stands for a module that is not the researcher's own."""
    package = str(module).partition(".")[0]
    if package == "crtool" or (package in sys.stdlib_module_names and package != "__main__"):
        return package
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file.startswith(_INSTALLED) else None
