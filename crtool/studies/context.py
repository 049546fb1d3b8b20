"""What every study starts from: its task, its policy store, and someone to tell how far it is."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Protocol

from crtool.arrays import Progress, no_progress
from crtool.errors import InputError
from crtool.models.solved.methods import Exact, Method, Particles
from crtool.storage.files import read_text
from crtool.storage.policy_store import PolicyStore
from crtool.studies.settings import HABIT, Settings
from crtool.tasks import limits
from crtool.tasks.delayed_response import DelayedResponseSettings, delayed_response_task
from crtool.tasks.grid import GridSettings, grid_task
from crtool.tasks.kinds import AnyTask, PomdpFile, TaskSettings
from crtool.tasks.task import Task
from crtool.user.memory import Memory


class Listener(Protocol):
    def say(self, message: str) -> None: ...

    def working(
        self, description: str, total: int | None, *, announce: bool = False
    ) -> AbstractContextManager[Progress]:
        """With `announce`, the work is worth a line even where no bar can be shown."""


class _Quiet:
    def say(self, message: str) -> None:
        pass

    def working(
        self, description: str, total: int | None, *, announce: bool = False
    ) -> AbstractContextManager[Progress]:
        return nullcontext(no_progress)


QUIET: Listener = _Quiet()


def task_of(env: TaskSettings | AnyTask) -> AnyTask:
    if isinstance(env, GridSettings):
        return grid_task(env)
    if isinstance(env, DelayedResponseSettings):
        return delayed_response_task(env)
    return _pomdp_task(env) if isinstance(env, PomdpFile) else env


def pomdp_of(env: TaskSettings | AnyTask) -> Task:
    """For work that needs states, such as training a policy."""
    if not isinstance(task := task_of(env), Task):
        raise InputError(f"The task {task.name} has no policy to train, and no hint to give.")
    return task


def _pomdp_task(settings: PomdpFile) -> Task:
    from crtool.tasks.pomdp import pomdp_task

    path = Path(settings.path)
    text, _ = read_text(path, limits.MAX_FILE_BYTES)
    try:
        return pomdp_task(
            text, name=path.stem, forgettable=settings.forgettable, step_limit=settings.step_limit
        )
    except InputError as error:
        raise InputError(f"{path}, {error}") from error


def store_of(settings: Settings, task: Task, memory: Memory, listener: Listener) -> PolicyStore:
    """A device other than the processor is checked at once, even if nothing needs training."""
    if settings.policy.name == HABIT:
        raise InputError("policy=habit has no policy to train or to act by. Use policy=ppo or policy=exact.")
    if (device := settings.policy.device) != "cpu":
        from crtool.solvers.descent_torch import find_device

        find_device(device)
    announce = partial(listener.working, announce=True)
    return PolicyStore(task, memory, settings.policy.solver, Path(settings.store), device, announce)


def best_method(settings: Settings, task: Task, memory: Memory, otherwise: Particles) -> Method:
    """The filter that is set; if none is, the exact one wherever it can be used."""
    from crtool.solvers.chain import allows_exact  # loads SciPy

    return settings.inference.method or (Exact() if allows_exact(task, memory) else otherwise)
