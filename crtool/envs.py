"""The entry points of the registered Gymnasium environments. Their arguments may be names or objects."""

from typing import Any

from crtool.api import load_hypotheses, load_task
from crtool.assistance.gym import AssistEnv
from crtool.assistance.problem import AssistiveProblem, Terms
from crtool.core.arguments import checked
from crtool.core.errors import InputError
from crtool.core.memory import Memory, named_memory
from crtool.finite.acting import Acting
from crtool.finite.gym import RememberedEnv, TaskEnv
from crtool.finite.task import Task
from crtool.inference.methods import Method, Particles
from crtool.paradigms.pomdp.solved.model import Hypotheses


@checked
def task_env(task: Task | str = "tmaze", render_mode: str | None = None) -> TaskEnv:
    return TaskEnv(_task(task), render_mode)


@checked
def remembered_env(
    task: Task | str = "tmaze",
    memory: Memory | str = "decay",
    theta: float = 0.0,
    render_mode: str | None = None,
) -> RememberedEnv:
    return RememberedEnv(_task(task), _memory(memory), theta, render_mode)


@checked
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
        AssistiveProblem(task, memory, acting, hypotheses, method or Particles(), Terms(**terms)), render_mode
    )


def _task(task: Task | str) -> Task:
    if not isinstance(found := load_task(task) if isinstance(task, str) else task, Task):
        raise InputError(f"{task} is no finite POMDP, so it has no Gymnasium environment.")
    return found


def _memory(memory: Memory | str) -> Memory:
    return named_memory("memory", memory) if isinstance(memory, str) else memory


for _entry in (task_env, remembered_env, assist_env):
    _entry.metadata = TaskEnv.metadata  # type: ignore[union-attr]  # gymnasium.make reads the render modes here
