"""Model people who act rationally on a faulty memory, infer their memory bound, and assist them.

The names in `__all__` are the public API. Importing crtool also registers its Gymnasium environments.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

from crtool.design.adaptive import AdaptiveTrials
from crtool.errors import InputError
from crtool.inference.hypotheses import infer
from crtool.inference.online import OnlineFilter
from crtool.models.solved.methods import Exact, Particles
from crtool.tasks.from_arrays import task_from_arrays
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.memory import Confusion, Decay, FadingMemory, Memory, PowerLaw, Retrieval, Sightings
from crtool.user.simulation import simulate
from crtool.version import __version__

if TYPE_CHECKING:
    from crtool.api import compare, fit, load, load_assistant, load_hypotheses, load_policies, load_task
    from crtool.result import Result

__all__ = [
    "Acting",
    "AdaptiveTrials",
    "Confusion",
    "Decay",
    "Exact",
    "FadingMemory",
    "InputError",
    "Memory",
    "OnlineFilter",
    "Particles",
    "PowerLaw",
    "Result",
    "Retrieval",
    "Sightings",
    "Task",
    "__version__",
    "compare",
    "fit",
    "infer",
    "load",
    "load_assistant",
    "load_hypotheses",
    "load_policies",
    "load_task",
    "simulate",
    "task_from_arrays",
]

register("crtool/Task-v0", "crtool.envs:task_env")
register("crtool/Remembered-v0", "crtool.envs:remembered_env")
register("crtool/Assist-v0", "crtool.envs:assist_env")


def __getattr__(name: str) -> Any:
    """The loaders bring in files and the terminal, so they are imported when first used."""
    if name in __all__:
        return getattr(import_module("crtool.api"), name)
    raise AttributeError(f"module 'crtool' has no attribute {name!r}")
