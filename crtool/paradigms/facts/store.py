"""A task's learned policy, kept in the store under all that determines it."""

import copy
import hashlib
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.errors import Diagnostic, InputError, call_once, check_range
from crtool.core.memory import CUSTOM, Decay, Memory, memory_label, memory_name
from crtool.core.parameters import THETA, parameters_of
from crtool.core.progress import Listener
from crtool.finite.policies import TrainedPolicy
from crtool.io.code_identity import code_identity
from crtool.io.hdf5 import policy_file
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.policy_store import address_of, has_locks
from crtool.paradigms.facts.crowd import Crowd
from crtool.paradigms.facts.learned import MAX_INPUTS, Inputs
from crtool.paradigms.facts.minds import Minds
from crtool.paradigms.facts.task import FactTask
from crtool.settings import PPO, PolicySettings
from crtool.solvers.settings import UserTraining

# Where these keys are not set. An environment in Python is far slower to step than a finite task.
TRAINING = {"rounds": 300, "input_scale": 2.0, "learning_rate": 2e-3, "entropy_bonus": 0.2}
_OF_FINITE_TASKS = ("guess_margin", "checkpoint_every", "warm_start", "min_gain")
_WALKERS, _WALK = 4, 150


def random_walk(task: FactTask) -> Iterator[NDArray[Any]]:
    """What a few random users see, recall and earn. It shows what code cannot, such as a data file."""
    with closing(Crowd(task, Decay(), _WALKERS, rng := np.random.default_rng(0), recording=False)) as crowd:
        for _ in range(_WALK):
            yield from crowd.perceive({THETA: np.zeros(_WALKERS)})
            allowed = rng.integers(len(task.actions), size=_WALKERS)
            yield from crowd.move(allowed, np.arange(_WALKERS))


def fingerprint_of(task: FactTask) -> str:
    """A hash of all that a learned policy depends on."""
    if task.code is None or task.has_rule:
        return task.fingerprint or ""
    world = task.world
    with closing(call_once(world.make_env)) as env:
        code = code_identity(env, world.facts, world.view, task.slots, task.values)
    first, second = (hashlib.sha256(b"".join(map(np.ndarray.tobytes, random_walk(task)))) for _ in range(2))
    # An environment that ignores its seed would otherwise be trained for every command.
    return address_of(code, first.hexdigest() if first.digest() == second.digest() else None)


def _memory_identity(memory: Memory) -> Any:
    if memory_name(memory) != CUSTOM:
        return memory_label(memory)
    rng, digest, minds = np.random.default_rng(0), hashlib.sha256(), Minds(_WALKERS, 2, memory, 1, 64)
    points = {THETA: rng.random((1, 64))} | {
        one.name: one.draw((1, 64), rng) for one in parameters_of(memory)
    }
    for _ in range(_WALK):
        minds.advance(rng.integers(-1, 2, (1, _WALKERS)), points, rng)
        digest.update(minds.recalled().tobytes())
    return code_identity(memory), digest.hexdigest()


def training_of(policy: PolicySettings) -> UserTraining:
    if policy.name not in (None, PPO) or not isinstance(policy.solver, UserTraining):
        raise InputError(f"A task with many facts lists no states, so it has no policy={policy.name}.")
    changes: dict[str, Any] = {key: value for key, value in TRAINING.items() if key not in policy.keys}
    return replace(policy.solver, **changes)


def policy_keys(policy: PolicySettings) -> dict[str, Any]:
    """As a file records them."""
    keys = {key: value for key, value in asdict(training_of(policy)).items() if key not in _OF_FINITE_TASKS}
    return {"name": PPO, "seed": policy.seed or 0, **keys}


@dataclass(frozen=True, eq=False)
class StoredPolicy:
    task: FactTask
    memory: Memory
    policy: PolicySettings
    folder: Path
    listener: Listener

    def get(self) -> PolicyFile:
        """It is trained if it is missing. A lock lets one process of a sweep do so while the others wait."""
        from filelock import FileLock  # its import would show in every fit's time

        for key in sorted(set(_OF_FINITE_TASKS) & set(self.policy.keys)):
            self.listener.say(Diagnostic(f"The setting policy.{key} has no effect with many facts."))
        memory = copy.copy(self.memory)
        vars(memory).pop("_fixed_values", None)  # the network takes every value
        check_range("view + slots × values", size := Inputs(self.task, memory).size, 1, MAX_INPUTS)
        fingerprint, keys = fingerprint_of(self.task), policy_keys(self.policy)
        numbers = {key: float(value) for key, value in keys.items() if key != "name"}
        address = address_of(fingerprint, _memory_identity(memory), numbers, self.policy.device)
        path = self.folder / f"{memory_name(memory)}-all-{PPO}-{address}.h5"
        if not path.exists():
            self.task.check_has_code()
            (work := self.folder / ".work").mkdir(parents=True, exist_ok=True)
            with FileLock(work / f"{path.stem}.lock") if has_locks(work) else nullcontext():
                if not path.exists():
                    config = {"env": {"name": self.task.name}, "memory": {"name": memory_name(memory)}}
                    config |= {"policy": keys}
                    shape, trained = (size, len(self.task.actions)), self._train(memory)
                    policy_file.save(
                        path,
                        PolicyFile(config, fingerprint, shape, (path.stem,), (trained,), np.full(1, np.nan)),
                    )
        try:
            if (file := policy_file.load(path)).addresses != (path.stem,):
                raise InputError(f"{path} holds a policy made for another task, memory, seed or settings.")
        except InputError as error:
            raise InputError(f"{error} Delete it, and it will be trained again.") from error
        return file

    def _train(self, memory: Memory) -> TrainedPolicy:
        """Its return is the last of training, over all θ."""
        from threadpoolctl import threadpool_limits

        from crtool.paradigms.facts.ppo import train  # loads torch

        training, seed = training_of(self.policy), self.policy.seed or 0
        what = f"Training the {memory_name(memory)} policy for every θ, seed {seed}"
        # More threads only slow so small a network, and would change its rounding.
        with self.listener.working(what, training.rounds, announce=True) as progress, threadpool_limits(1):
            network, curve = train(self.task, memory, training, seed, self.policy.device, progress)
        known = curve[~np.isnan(curve[:, 1]), 1]
        return TrainedPolicy(0.0, network, float(known[-1]) if known.size else 0.0, 0.0, curve)
