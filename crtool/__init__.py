"""Model people who act rationally on a faulty memory, infer their memory bound, and assist them.

The names in `__all__` are the public API. Importing crtool registers its paradigms and its environments.
"""

from crtool import startup  # noqa: F401  # isort: skip

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from crtool.assistance.hints import KindOfHelp
from crtool.core.description import Description
from crtool.core.errors import InputError
from crtool.core.memory import (
    Capacity,
    Confusion,
    Decay,
    FadingMemory,
    Memory,
    Plateau,
    PowerLaw,
    Retrieval,
    Sightings,
)
from crtool.core.model import Model
from crtool.core.paradigm import register
from crtool.core.parameters import Parameter
from crtool.finite.acting import Acting
from crtool.finite.task import Task, task_from_arrays
from crtool.inference.methods import Exact, Particles
from crtool.inference.online import OnlineFilter
from crtool.paradigms.delayed_response.adaptive import AdaptiveTrials
from crtool.paradigms.facts.task import task_from_gymnasium
from crtool.paradigms.pomdp.solved.model import infer
from crtool.version import __version__

if TYPE_CHECKING:
    from crtool.api import (
        compare,
        fit,
        load,
        load_assistant,
        load_hypotheses,
        load_policies,
        load_task,
        simulate,
        train_assistant,
    )
    from crtool.paradigms.own_paradigm import Paradigm
    from crtool.report.result import Result

__all__ = [
    "Acting",
    "AdaptiveTrials",
    "Capacity",
    "Confusion",
    "Decay",
    "Description",
    "Exact",
    "FadingMemory",
    "InputError",
    "KindOfHelp",
    "Memory",
    "Model",
    "OnlineFilter",
    "Paradigm",
    "Parameter",
    "Particles",
    "Plateau",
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
    "register",
    "simulate",
    "task_from_arrays",
    "task_from_gymnasium",
    "train_assistant",
]

# `inspect` offers a table to each in this order.
register("crtool.paradigms.pomdp.paradigm:Pomdp")
register("crtool.paradigms.facts.pairs.paradigm:Pairs")
register("crtool.paradigms.facts.search.paradigm:Search")
register("crtool.paradigms.associations.paradigm:Associations")
register("crtool.paradigms.delayed_response.paradigm:DelayedResponse")
register("crtool.paradigms.facts.paradigm:Facts")
register("crtool.paradigms.own_paradigm:Unregistered")

gymnasium.register("crtool/Task-v0", "crtool.envs:task_env")
gymnasium.register("crtool/Remembered-v0", "crtool.envs:remembered_env")
gymnasium.register("crtool/Assist-v0", "crtool.envs:assist_env")


def __getattr__(name: str) -> Any:
    """The loaders bring in files and the terminal, so they are imported when first used."""
    if name in __all__:
        return getattr(
            import_module("crtool.paradigms.own_paradigm" if name == "Paradigm" else "crtool.api"), name
        )
    raise AttributeError(f"module 'crtool' has no attribute {name!r}")
