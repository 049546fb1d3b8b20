"""What identifies a memory process: a built-in one's name, or the source and settings of the user's own."""

import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from crtool.errors import InputError
from crtool.tasks.task import Task
from crtool.user.crowd import Crowd
from crtool.user.memory import CUSTOM, Memory, fading, keep_chances, memory_name

_PROBE_USERS, _PROBE_STEPS = 101, 200


def memory_conduct(memory: Memory, task: Task) -> list[str]:
    """Of a class of the user's own, a hash of what it does in this task, at every θ that training passes.

    Source files cannot show all of that: a class may read a data file or a global, and the code that is
    running may be older than its file.
    """
    if memory_name(memory) != CUSTOM:
        return []
    thetas, digest = np.linspace(0, 1, _PROBE_USERS), hashlib.sha256()
    if (loses := fading(memory)) is not None:
        digest.update(keep_chances(loses, np.arange(task.step_limit)[:, None], thetas[None]).tobytes())
        return [digest.hexdigest()]
    crowd = Crowd(task, memory, thetas, [np.random.default_rng(0)])
    for _ in range(_PROBE_STEPS):
        crowd.perceive()
        digest.update(crowd.held.tobytes())
        crowd.move((crowd.action_uniforms * task.n_actions).astype(np.int64))
    return [digest.hexdigest()]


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
