"""What identifies a memory process: a built-in one's name, or the source and settings of the user's own."""

import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from types import ModuleType

from crtool.errors import InputError
from crtool.user.memory import MEMORIES, Memory

CUSTOM = "custom"


def memory_name(memory: Memory) -> str:
    return next((name for name, kind in MEMORIES.items() if type(memory) is kind), CUSTOM)


def memory_identity(memory: Memory) -> str:
    """Editing the class, or a module beside it that it uses, gives another identity."""
    if (name := memory_name(memory)) != CUSTOM:
        return name
    kind = type(memory)
    digest = hashlib.sha256(kind.__qualname__.encode())
    try:
        for source in sorted(path.read_bytes() for path in _source_files(kind)):
            digest.update(source)
        digest.update(pickle.dumps(sorted(vars(memory).items()), protocol=4))  # only hashed, never loaded
    except (OSError, TypeError, AttributeError, pickle.PicklingError) as error:
        raise InputError(
            f"To store policies for {kind.__name__}, define it in a .py file "
            f"and give it plain attributes ({error})."
        ) from error
    return digest.hexdigest()


def _source_files(kind: type) -> set[Path]:
    own = [
        base
        for base in kind.__mro__
        if base.__module__.partition(".")[0] not in ("crtool", "abc", "builtins")
    ]
    pending = [sys.modules[base.__module__] for base in own]
    files = {Path(inspect.getfile(module)) for module in pending}
    folders = {path.parent for path in files}
    while pending:
        for value in list(vars(pending.pop()).values()):
            module = (
                value if isinstance(value, ModuleType) else sys.modules.get(getattr(value, "__module__", ""))
            )
            path = Path(getattr(module, "__file__", None) or "/")
            if module is not None and path.parent in folders and path not in files:
                files.add(path)
                pending.append(module)
    return files
