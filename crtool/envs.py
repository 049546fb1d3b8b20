"""The entry points of the registered Gymnasium environments. Their arguments may be names or objects."""

from typing import Any

from crtool.api import load_hypotheses, load_task
from crtool.assistance.gym import AssistEnv
from crtool.assistance.problem import Problem, Terms
from crtool.config.memories import named_memory
from crtool.inference.hypotheses import Hypotheses
from crtool.models.solved.methods import Method, Particles
from crtool.tasks.gym import TaskEnv
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.gym import RememberedEnv
from crtool.user.memory import Memory


def task_env(task: Task | str = "tmaze", render_mode: str | None = None) -> TaskEnv:
    return TaskEnv(_task(task), render_mode)


def remembered_env(
    task: Task | str = "tmaze",
    memory: Memory | str = "decay",
    theta: float = 0.0,
    render_mode: str | None = None,
) -> RememberedEnv:
    return RememberedEnv(_task(task), _memory(memory), theta, render_mode)


def assist_env(
    task: Task | str = "tmaze",
    memory: Memory | str = "decay",
    hypotheses: Hypotheses | None = None,
    method: Method | None = None,
    acting: Acting | None = None,
    render_mode: str | None = None,
    **terms: Any,
) -> AssistEnv:
    """Users act by the policies of `hypotheses`. `terms` are the costs, the threshold and the episodes."""
    task, memory, acting = _task(task), _memory(memory), acting or Acting()
    hypotheses = hypotheses or load_hypotheses(
        task, memory, temperatures=[acting.temperature], lapses=[acting.lapse]
    )
    return AssistEnv(
        Problem(task, memory, acting, hypotheses, method or Particles(), Terms(**terms)), render_mode
    )


def _task(task: Task | str) -> Task:
    return load_task(task) if isinstance(task, str) else task


def _memory(memory: Memory | str) -> Memory:
    return named_memory("memory", memory) if isinstance(memory, str) else memory


for _entry in (task_env, remembered_env, assist_env):
    _entry.metadata = TaskEnv.metadata  # type: ignore[union-attr]  # gymnasium.make reads the render modes here
