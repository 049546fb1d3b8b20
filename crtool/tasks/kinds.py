"""The kinds of task, and of the settings that describe one."""

from collections.abc import Sequence
from dataclasses import dataclass

from crtool.tasks.associations import AssociationTask
from crtool.tasks.delayed_response import DelayedResponseSettings
from crtool.tasks.grid import GridSettings
from crtool.tasks.task import Task


@dataclass(frozen=True)
class PomdpFile:
    path: str
    forgettable: Sequence[str] | None = None
    step_limit: int = 100


AnyTask = Task | AssociationTask
TaskSettings = GridSettings | DelayedResponseSettings | PomdpFile
