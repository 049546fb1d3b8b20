"""Policy files, and the checkpoints of a training that has not finished."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.finite.policies import TrainedPolicy
from crtool.finite.task import Task
from crtool.io import hdf5
from crtool.io.hdf5.records import policy_datasets, read_policy
from crtool.solvers.ppo.learner import Learner, Shape

KIND, CHECKPOINT = "policy", "checkpoint"


@dataclass(frozen=True, eq=False)
class PolicyFile:
    """One policy, as in the store, or all that a `train-cr` asked for."""

    config: hdf5.Config
    task_fingerprint: str
    task_shape: tuple[int, int]  # states or a network's inputs, and actions
    addresses: tuple[str, ...]  # each policy's name in the store
    policies: tuple[TrainedPolicy, ...]
    best_returns: Floats  # NaN where not computed

    def check_task(self, task: Task, path: Path | str) -> None:
        if (self.task_fingerprint, self.task_shape) != (task.fingerprint, (task.n_states, task.n_actions)):
            raise InputError(f"{path} holds a policy made for another task than this {task.name}.")


def save(path: Path, file: PolicyFile) -> None:
    datasets: hdf5.Datasets = {
        "task_fingerprint": [file.task_fingerprint],
        "task_shape": np.array(file.task_shape),
        "addresses": file.addresses,
        "thetas": np.array([trained.theta for trained in file.policies], dtype=float),
        "returns": np.array([trained.mean_return for trained in file.policies]),
        "return_ses": np.array([trained.return_se for trained in file.policies]),
        "best_returns": file.best_returns,
    }
    for index, trained in enumerate(file.policies):
        datasets |= hdf5.within(
            f"policies/{index}",
            (policy_datasets(trained.policy) if trained.policy else {"is_rule": True})
            | {"curve": trained.curve},
        )
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> PolicyFile:
    with hdf5.reading(path, KIND) as file:
        n_states, n_actions = file.ints("task_shape", 2).tolist()
        columns = (file.floats(name, "policies").tolist() for name in ("thetas", "returns", "return_ses"))
        policies = []
        for index, (theta, mean, error) in enumerate(zip(*columns, strict=True)):
            group = file.group(f"policies/{index}")
            curve = group.floats("curve", "rounds", 2, finite=False)
            policy = None if "is_rule" in group else read_policy(group, n_states, n_actions)
            policies.append(TrainedPolicy(theta, policy, mean, error, curve))
        if not policies:
            raise file.refusal("thetas", "is empty")
        return PolicyFile(
            config=file.config,
            task_fingerprint=file.texts("task_fingerprint", 1)[0],
            task_shape=(n_states, n_actions),
            addresses=file.texts("addresses", "policies"),
            policies=tuple(policies),
            best_returns=file.floats("best_returns", "policies", finite=False),
        )


def save_checkpoint(path: Path, learner: Learner) -> None:
    hdf5.write(path, CHECKPOINT, {}, dict(vars(learner)), compress=False)


def load_checkpoint(path: Path, shape: Shape) -> Learner | None:
    """None if there is none."""
    if not path.exists():
        return None
    size = sum(shape.sizes)
    try:
        with hdf5.reading(path, CHECKPOINT) as file:
            return Learner(
                parameters=file.floats("parameters", 2, size),
                momentum=file.floats("momentum", 2, size),
                variance=file.floats("variance", 2, size),
                returns=file.floats("returns", "rounds", finite=False),
                best_actor=file.floats("best_actor", size),
                best_score=float(file.floats("best_score", finite=False)),
            )
    except InputError as error:
        raise InputError(f"{error} Delete it to train from the start.") from error
