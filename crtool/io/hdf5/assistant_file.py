"""Assistant files. One holds all that its assistant needs: the task, any user policies and the network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.assistance.assessment import LEARNED, NEVER, OVER, Assessment
from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import HABIT_FILTER, AssistiveProblem, Help, Terms, count_features
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.memory import MEMORIES, Memory
from crtool.core.paradigm import paradigm_of
from crtool.finite.acting import Acting
from crtool.finite.policies import LookupPolicy, Network
from crtool.finite.task import Task
from crtool.inference.grid import Grid, seeds_of
from crtool.inference.methods import Exact, Method, Particles
from crtool.io import hdf5
from crtool.io.hdf5 import trajectory_file
from crtool.io.hdf5.points import list_datasets, read_lists
from crtool.io.hdf5.records import policy_datasets, read_network, read_policy, read_task, task_datasets
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.policy_store import memory_identity

KIND = "assistant"


@dataclass(frozen=True, eq=False)
class AssistantFile:
    config: hdf5.Config
    task: Task
    memory: str  # its identity
    acting: Acting
    grid: Grid
    banks: list[list[Network | LookupPolicy]]  # none, if it is for people
    method: Method | str  # for people, HABIT_FILTER
    terms: Terms
    network: Network
    curve: Floats
    assessment: Assessment
    example: TrajectoryFile  # a user of each θ under this assistant's help

    def assistant(self, memory: Memory | None = None) -> Assistant:
        """A memory of the user's own must be passed in: a file never names code to run."""
        if memory is None and self.memory not in MEMORIES:
            raise InputError(
                "This assistant was trained with a memory class of your own. Name that memory again."
            )
        if memory is not None and memory_identity(memory) != self.memory:
            raise InputError(
                "This assistant was trained with another memory, or its class has been edited since."
            )
        followed = paradigm_of(self.task).user_model(self.grid, self.banks)
        method = None if isinstance(self.method, str) else self.method
        memory = memory or MEMORIES[self.memory]()
        return Assistant(
            AssistiveProblem(self.task, memory, self.acting, followed, method, self.terms), self.network
        )


def save(path: Path, file: AssistantFile) -> None:
    method = file.method
    datasets = {
        "memory": [file.memory],
        "temperature": float(file.acting.temperature),
        "lapse": float(file.acting.lapse),
        "particles": method.particles if isinstance(method, Particles) else 0,
        "resample": isinstance(method, Particles) and method.resample,
        "costs": file.terms.costs,
        "threshold": float(file.terms.threshold),
        "episodes": file.terms.episodes,
        "curve": file.curve,
        "for_people": method == HABIT_FILTER,
    }
    groups = {
        "task": task_datasets(file.task),
        "grid": list_datasets(file.grid),
        "network": policy_datasets(file.network),
        "assessment": vars(file.assessment),
        "example": trajectory_file.datasets(file.example),
    }
    for bank, policies in enumerate(file.banks):
        groups |= {
            f"policies/{bank}/{index}": policy_datasets(policy) for index, policy in enumerate(policies)
        }
    for name, group in groups.items():
        datasets |= hdf5.within(name, group)
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> AssistantFile:
    with hdf5.reading(path, KIND) as file:
        task, grid = read_task(file.group("task")), read_lists(file.group("grid"))
        if not isinstance(task, Task):
            raise file.refusal("task/states", "is missing")
        n_thetas, particles = len(grid.thetas), int(file.ints("particles"))
        _, action_cost, memory_cost = file.floats("costs", len(Help)).tolist()
        for_people = "for_people" in file and bool(file.bools("for_people"))
        method = Particles(particles, bool(file.bools("resample"))) if particles else Exact()
        return AssistantFile(
            config=file.config,
            task=task,
            memory=file.texts("memory", 1)[0],
            acting=Acting(float(file.floats("temperature")), float(file.floats("lapse"))),
            grid=grid,
            banks=[
                [
                    read_policy(file.group(f"policies/{b}/{i}"), task.n_states, task.n_actions)
                    for i in range(n_thetas)
                ]
                for b in range(0 if for_people else len(seeds_of(grid)))
            ],
            method=HABIT_FILTER if for_people else method,
            terms=Terms(
                action_cost, memory_cost, float(file.floats("threshold")), int(file.ints("episodes"))
            ),
            network=read_network(
                file.group("network"), count_features(task, n_thetas, for_people), len(Help)
            ),
            curve=file.floats("curve", "rounds", 2, finite=False),
            assessment=_read_assessment(file.group("assessment"), n_thetas),
            example=trajectory_file.read(file.group("example"), task),
        )


def _read_assessment(file: hdf5.Reader, n_thetas: int) -> Assessment:
    names = file.texts("names", "names")
    if not {LEARNED, NEVER} <= set(names):
        raise file.refusal("names", f"lacks {LEARNED} or {NEVER}")
    return Assessment(
        thetas=file.floats("thetas", n_thetas),
        prior=file.floats("prior", n_thetas),
        names=names,
        returns=file.floats("returns", "names", n_thetas),
        errors=file.floats("errors", "names", n_thetas, finite=False),
        clairvoyant=file.floats("clairvoyant", n_thetas, finite=False),
        given=file.floats("given", n_thetas, len(Help)),
        timing=file.floats("timing", len(Help), "steps left"),
        examples=file.ints("examples", n_thetas, "users", "steps", 2, low=OVER).astype(np.int8),
        unexplained=int(file.ints("unexplained")),
    )
