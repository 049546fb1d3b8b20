"""Assistant files. One holds all that its assistant needs: the task, any user policies and the network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from crtool.assistance.assessment import LEARNED, OVER, Assessment
from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import NEVER
from crtool.assistance.finite import HABIT_FILTER
from crtool.assistance.hints import BUILT_IN, Help, KindOfHelp, Terms
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.memory import MEMORIES, Memory
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.finite.acting import Acting
from crtool.finite.policies import LookupPolicy, Network
from crtool.finite.task import Task
from crtool.inference.grid import Grid, seeds_of
from crtool.inference.methods import MAX_PARTICLES, Exact, Method, Particles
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
    task: AnyTask
    memory: str  # its identity
    acting: Acting
    grid: Grid
    banks: list[list[Network | LookupPolicy]]  # for people none, and with many facts any learned policy
    method: Method | str  # where it is no filter of the paper's model, its name
    terms: Terms
    network: Network
    curve: Floats
    assessment: Assessment
    example: TrajectoryFile  # a user of each θ under this assistant's help
    own_kinds: tuple[str, ...] = ()  # the names of the researcher's kinds of help
    details: hdf5.Config = field(default_factory=dict)  # with many facts: further fields of its problem

    def assistant(
        self, memory: Memory | None = None, task: AnyTask | None = None, own_kinds: Sequence[KindOfHelp] = ()
    ) -> Assistant:
        """The researcher's own code must be passed in: a file never names code to run."""
        if memory is None and self.memory not in MEMORIES:
            raise InputError(
                "This assistant was trained with a memory class of your own, or with a fixed parameter. "
                "Name that memory again."
            )
        if memory is not None and memory_identity(memory) != self.memory:
            raise InputError(
                "This assistant was trained with another memory, or with other values of its parameters, "
                "or its class has been edited since."
            )
        if sorted(kind.name for kind in own_kinds) != sorted(self.own_kinds):
            raise InputError(
                f"This assistant's own kinds of help are {list(self.own_kinds)}. Give just those again, in "
                "Python, as load_assistant(path, helps=[...])."
            )
        ordered = sorted(own_kinds, key=lambda kind: self.own_kinds.index(kind.name))
        problem = paradigm_of(self.task).assistive_problem(
            self, task, memory or MEMORIES[self.memory](), terms=self.terms, own_kinds=ordered
        )
        if (len(self.network.weights[0]), len(self.network.biases[-1])) != (
            problem.n_features,
            problem.n_options,
        ):
            raise InputError("This assistant's network does not fit its task, so the file is damaged.")
        return Assistant(problem, self.network)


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
        "filter": [method] if file.details else None,
        "details": hdf5.as_json(file.details or None),
        "own_kinds": file.own_kinds or None,
    }
    groups = {
        "task": task_datasets(file.task),
        "grid": list_datasets(file.grid),
        "network": policy_datasets(file.network),
        "assessment": vars(file.assessment) | {"rules": hdf5.as_json(file.assessment.rules)},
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
        n_thetas, particles = len(grid.thetas), int(file.ints("particles"))
        _, action_cost, memory_cost = file.floats("costs", len(Help)).tolist()
        for_people = "for_people" in file and bool(file.bools("for_people"))
        method: Method | str = Particles(particles, bool(file.bools("resample"))) if particles else Exact()
        details: hdf5.Config = {}
        if isinstance(task, Task):
            method = HABIT_FILTER if for_people else method
            banks = [
                [
                    read_policy(file.group(f"policies/{b}/{i}"), task.n_states, task.n_actions)
                    for i in range(n_thetas)
                ]
                for b in range(0 if for_people else len(seeds_of(grid)))
            ]
        else:
            method, details = file.texts("filter", 1)[0], _read_details(file)
            is_learned = not getattr(task, "has_rule", True)
            banks = (
                [[read_network(file.group("policies/0/0"), "inputs", len(task.actions))]]
                if is_learned
                else []
            )
        return AssistantFile(
            config=file.config,
            task=task,
            memory=file.texts("memory", 1)[0],
            acting=Acting(float(file.floats("temperature")), float(file.floats("lapse"))),
            grid=grid,
            banks=banks,
            method=method,
            terms=Terms(
                action_cost, memory_cost, float(file.floats("threshold")), int(file.ints("episodes"))
            ),
            network=read_network(file.group("network"), "features", "options"),
            curve=file.floats("curve", "rounds", 2, finite=False),
            assessment=_read_assessment(file.group("assessment"), n_thetas),
            example=trajectory_file.read(file.group("example"), task),
            own_kinds=file.texts("own_kinds", "own kinds") if "own_kinds" in file else (),
            details=details,
        )


def _read_details(file: hdf5.Reader) -> hdf5.Config:
    match details := file.optional_json("details") or {}:
        case {"fixed": dict(fixed), "particles": int(particles), "has_action_hints": bool(), **rest}:
            if (
                not rest
                and 0 < particles <= MAX_PARTICLES
                and all(type(one) is float for one in fixed.values())
            ):
                return details
    raise file.refusal("details", "must give fixed, particles and has_action_hints")


def _read_assessment(file: hdf5.Reader, n_thetas: int) -> Assessment:
    names = file.texts("names", "names")
    if not {LEARNED, NEVER} <= set(names):
        raise file.refusal("names", f"lacks {LEARNED} or {NEVER}")
    kinds = file.texts("kinds", "kinds") if "kinds" in file else BUILT_IN
    if kinds[: len(Help)] != BUILT_IN:
        raise file.refusal("kinds", f"does not begin with {', '.join(BUILT_IN)}")
    return Assessment(
        thetas=file.floats("thetas", n_thetas),
        prior=file.floats("prior", n_thetas),
        names=names,
        returns=file.floats("returns", "names", n_thetas),
        errors=file.floats("errors", "names", n_thetas, finite=False),
        clairvoyant=file.floats("clairvoyant", n_thetas, finite=False),
        given=file.floats("given", n_thetas, len(kinds)),
        timing=file.floats("timing", len(kinds), "steps left"),
        examples=file.ints("examples", n_thetas, "users", "steps", 2, low=OVER).astype(np.int8),
        unexplained=int(file.ints("unexplained")),
        paired_errors=file.optional_floats("paired_errors", "names", n_thetas),
        kinds=kinds,
        rules=file.optional_json("rules") or {},
    )
