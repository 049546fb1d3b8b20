"""The API's functions for a task with many facts, as the settings and the analysis that the commands use."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.arrays import Seed, generator
from crtool.core.errors import Diagnostic, InputError
from crtool.core.memory import Memory
from crtool.core.parameters import THETA
from crtool.core.progress import Quiet
from crtool.finite.acting import Acting
from crtool.finite.policies import TrainedPolicy
from crtool.finite.simulation import Simulation, check_one_each
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.paradigms.facts.online import FactHypotheses
from crtool.paradigms.facts.task import FactTask
from crtool.paradigms.own_model import analysis_of
from crtool.settings import MODEL, PPO

Keys = dict[str, Any]


def with_personal_keys(task: Any, keys: Keys) -> Keys:
    """A keyword may name a parameter of the task's rule."""
    named = [one.name for one in task.rule.parameters] if isinstance(task, FactTask) and task.rule else []
    return {f"personal.{key}" if key in named else key: value for key, value in keys.items()}


def solver_keys(task: FactTask, solver: str, seed: int, store: Any, keys: Keys) -> Keys:
    """As config keys. Those that are not the rule's are the policy's, which a rule refuses."""
    keys = with_personal_keys(task, keys | ({"seed": seed} if seed else {}))
    found = {key if key.startswith("personal.") else f"policy.{key}": one for key, one in keys.items()}
    return found | {"store": store} | ({} if solver == PPO else {"policy": solver})


def load_policies(task: FactTask, memory: Memory, thetas: Sequence[float], keys: Keys) -> list[TrainedPolicy]:
    thetas = list(thetas)
    file = _analysis(task, memory, keys | {"memory.theta": thetas}).train_policies()
    origin = {key: file.config[key] for key in ("policy", "personal", "store")}
    origin["task"] = (file.task_fingerprint, file.task_shape)
    by_theta = {trained.theta: replace(trained, origin=origin) for trained in file.policies}
    return [by_theta[theta] for theta in thetas]


def load_hypotheses(task: FactTask, memory: Memory, keys: Keys) -> FactHypotheses:
    candidate = _analysis(task, memory, keys).default(None)
    return FactHypotheses(candidate.model, candidate.engine)


def simulate(
    task: FactTask,
    memory: Memory,
    thetas: Sequence[float],
    policies: Sequence[Any],
    steps: int,
    rng: Seed,
    acting: Acting,
) -> Simulation:
    check_one_each(thetas, policies)
    origin, *others = [dict(getattr(policy, "origin", None) or {}) for policy in policies] or [{}]
    if "task" not in origin or any(other != origin for other in others):
        raise InputError(
            "In a task with many facts, all policies must come from load_policies with the same keys."
        )
    fingerprint, shape = origin.pop("task")
    user = {key: one for key, one in vars(acting).items() if one != getattr(Acting, key)}
    keys = origin | {"user": user, "users": MODEL, "steps": steps, "memory.theta": list(thetas)}
    given = PolicyFile({}, fingerprint, shape, (), tuple(policies), np.zeros(0))
    analysis = _analysis(task, memory, keys, given)
    if idle := analysis.idle([], *analysis.user_keys):
        raise InputError(idle[0])
    file = analysis.simulate({THETA: (bounds := np.array(thetas, dtype=float))}, steps, generator(rng))
    config = {key: file.config[key] for key in ("policy", "user", "store")}
    return Simulation(file.steps, bounds, None, file.accepted, task, memory, config, file.parameters)


def _analysis(task: FactTask, memory: Memory, keys: Keys, policies: PolicyFile | None = None) -> Any:
    settings = settings_from(from_keywords(keys), task=task, memory=memory)
    return analysis_of(settings, task, simulated=True, listener=Warned(), policies=policies)


class Warned(Quiet):
    """Of all that is said, only a warning reaches a program."""

    def say(self, message: str) -> None:
        if isinstance(message, Diagnostic):
            warnings.warn(message, stacklevel=2)
