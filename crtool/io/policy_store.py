"""Trained policies, one file each, addressed by all that determines them.

A policy that is missing is trained and kept. A lock for each policy lets one process train it while the
others wait; training is deterministic and files are renamed into place, so the lock only saves work.
"""

import hashlib
import inspect
import json
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from crtool.core.errors import Diagnostic, InputError, check_range
from crtool.core.memory import CUSTOM, Memory, fading, keep_chances, memory_label, memory_name
from crtool.core.progress import QUIET, Listener
from crtool.finite.crowd import Crowd
from crtool.finite.policies import Network, TrainedPolicy
from crtool.finite.task import Task
from crtool.io.hdf5 import policy_file
from crtool.solvers.settings import FROM_SCRATCH, ExactSettings, UserTraining

SOLVER_VERSION = 1  # raise it when a solver's results change, so that old policies are not mixed with new
_LOCKS_AT_ONCE = 32
_OF_EXACT_RETURNS = ("guess_margin", "min_gain")

_PROBE_USERS, _PROBE_STEPS = 101, 200


def address_of(*facts: object) -> str:
    return hashlib.sha256(json.dumps([SOLVER_VERSION, *facts], sort_keys=True).encode()).hexdigest()[:16]


def has_locks(folder: Path) -> bool:
    """Many clusters' file systems have none. Two jobs may then train one policy, which only costs time."""
    if sys.platform == "win32":
        return True
    import fcntl

    with (folder / "probe.lock").open("a") as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (OSError, NotImplementedError):
            return False
    return True


class PolicyStore:
    def __init__(
        self,
        task: Task,
        memory: Memory,
        settings: UserTraining | ExactSettings,
        folder: Path,
        device: str = "cpu",
        listener: Listener = QUIET,
    ) -> None:
        self.task, self.memory, self.settings, self.folder = task, memory, settings, folder
        self.work_folder = folder / ".work"
        self._device, self._say = device, listener.say
        self._announce = partial(listener.working, announce=True)
        self._solver = "ppo" if isinstance(settings, UserTraining) else "exact"
        self._facts = [
            task.fingerprint,
            memory_identity(memory),
            {k: float(v) for k, v in asdict(settings).items() if v != FROM_SCRATCH.get(k)},
            *memory_conduct(memory, task),
            *([device] if device != "cpu" and self._solver == "ppo" else []),  # its rounding differs
        ]

    def path(self, theta: float, seed: int) -> Path:
        address = address_of(self._facts, f"{theta + 0.0:.12f}", seed if self._solver == "ppo" else None)
        return self.folder / f"{memory_name(self.memory)}-{theta + 0.0:g}-{self._solver}-{address}.h5"

    def check(self, thetas: Sequence[float]) -> None:
        """Refuse what the solver cannot do, before anything is trained."""
        missing = (
            [theta for theta in thetas if not self.path(theta, 0).exists()] if self._solver == "exact" else []
        )
        if missing:
            from crtool.solvers.exact.solver import solvable_chain  # loads SciPy

            for theta in {min(missing), min((theta for theta in missing if theta), default=0), max(missing)}:
                solvable_chain(self.task, self.memory, theta)

    def get(self, thetas: Sequence[float], seed: int) -> list[TrainedPolicy]:
        check_range("policy.seed", seed, 0)
        for theta in thetas:
            check_range("memory.theta", theta, 0, 1)
        self.check(thetas)
        paths = {self.path(theta, seed): float(theta) for theta in thetas}
        while missing := [theta for path, theta in paths.items() if not path.exists()]:
            self._make_some(missing, seed, self._start_for(missing, seed))
        origin = {"policy": self._keys(seed), "store": str(self.folder)}
        loaded = {path: replace(self._load(path), origin=origin) for path in paths}
        return [loaded[self.path(theta, seed)] for theta in thetas]

    def _load(self, path: Path) -> TrainedPolicy:
        try:
            file = policy_file.load(path)
            file.check_task(self.task, path)
            if file.addresses != (path.stem,):
                raise InputError(f"{path} holds a policy made for another memory, θ, seed or settings.")
        except InputError as error:
            raise InputError(f"{error} Delete it, and it will be trained again.") from error
        return file.policies[0]

    def _start_for(self, missing: list[float], seed: int) -> Network | None:
        """The network that these start from, which is itself a stored policy."""
        if not (isinstance(self.settings, UserTraining) and self.settings.warm_start and any(missing)):
            return None
        network = self.get([0.0], seed)[0].policy
        assert isinstance(network, Network)
        return network

    def _make_some(self, missing: list[float], seed: int, start: Network | None) -> None:
        """Train those that no other process is training; if there are none, wait for the first."""
        from filelock import FileLock, Timeout  # its import would show in every fit's time

        self.work_folder.mkdir(parents=True, exist_ok=True)
        if not has_locks(self.work_folder):
            self._make(missing, seed, start)
            return
        locks = {theta: FileLock(self._work_file(theta, seed, ".lock")) for theta in missing}
        with ExitStack() as held:
            mine: list[float] = []
            for theta in missing:
                try:
                    if len(mine) < _LOCKS_AT_ONCE:
                        held.enter_context(locks[theta].acquire(blocking=False))
                        mine.append(theta)
                except Timeout:
                    continue
            if not mine:
                with (
                    self._announce("Waiting for a policy that another process is training", 1),
                    locks[missing[0]],
                ):
                    return
            self._make(mine, seed, start)

    def _make(self, thetas: list[float], seed: int, start: Network | None) -> None:
        if missing := [theta for theta in thetas if not self.path(theta, seed).exists()]:
            for trained in self._train(missing, seed, start):
                self._save(trained, seed)

    def _train(self, thetas: list[float], seed: int, start: Network | None) -> Iterator[TrainedPolicy]:
        what = (
            f"{len(thetas)} missing {memory_name(self.memory)} {'policy' if len(thetas) == 1 else 'policies'}"
        )
        if isinstance(self.settings, ExactSettings):
            from crtool.solvers.exact.solver import solve_exactly  # loads SciPy

            with self._announce(f"Solving {what}", len(thetas)) as progress:
                for theta in thetas:
                    yield solve_exactly(self.task, self.memory, theta, self.settings)
                    progress(1)
            return
        from crtool.solvers.ppo.user_training import (
            policy_shape,  # loads Numba
            train_policies,  # loads Numba
        )

        self._warn_of_idle_keys(thetas)
        shape = policy_shape(self.task, self.settings)
        checkpoints = {t: self._work_file(t, seed) for t in thetas}
        resume = {t: found for t in thetas if (found := policy_file.load_checkpoint(checkpoints[t], shape))}
        verb = "Resuming the training of" if resume else "Training"
        rounds = (self.settings.for_warm_start() if start else self.settings).rounds
        if self.settings.warm_start and not start:
            what += ", for θ = 0, from which the others start"
        with self._announce(f"{verb} {what}, seed {seed}", len(thetas) * rounds) as progress:
            yield from train_policies(
                self.task,
                self.memory,
                thetas,
                self.settings,
                seed=seed,
                device=self._device,
                start=start,
                resume=resume,
                on_checkpoint=lambda theta, learner: policy_file.save_checkpoint(checkpoints[theta], learner),
                progress=progress,
            )

    def _warn_of_idle_keys(self, thetas: list[float]) -> None:
        from crtool.solvers.exact.chain import chain_if_exact  # loads SciPy

        chosen = [
            k for k in _OF_EXACT_RETURNS if getattr(self.settings, k) not in (0, getattr(UserTraining, k))
        ]
        if chosen and (idle := [f"{t:g}" for t in thetas if not chain_if_exact(self.task, self.memory, t)]):
            where = f"at θ = {', '.join(idle)}, where the return cannot be computed exactly"
            for key in chosen:
                self._say(Diagnostic(f"The setting policy.{key} has no effect {where}."))

    def _save(self, trained: TrainedPolicy, seed: int) -> None:
        path, task = self.path(trained.theta, seed), self.task
        config = {
            "env": {"name": task.name},
            "memory": {"name": memory_name(self.memory), "theta": trained.theta},
            "policy": self._keys(seed),
            "paradigm": task.paradigm,
        }
        shape = (task.n_states, task.n_actions)
        file = policy_file.PolicyFile(
            config, task.fingerprint, shape, (path.stem,), (trained,), np.full(1, np.nan)
        )
        policy_file.save(path, file)
        self._work_file(trained.theta, seed).unlink(missing_ok=True)

    def _keys(self, seed: int) -> dict[str, Any]:
        return {"name": self._solver, "seed": seed if self._solver == "ppo" else 0, **asdict(self.settings)}

    def _work_file(self, theta: float, seed: int, suffix: str = ".checkpoint") -> Path:
        return self.work_folder / (self.path(theta, seed).stem + suffix)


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
    if memory_name(memory) != CUSTOM:
        return memory_label(memory)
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
