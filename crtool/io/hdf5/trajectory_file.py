"""Trajectory files: simulated steps, and beside them the truth that inference must not use."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.parameters import Points
from crtool.core.records import Record
from crtool.io import hdf5
from crtool.io.hdf5.records import read_task, record_datasets, task_datasets

KIND = "trajectory"


@dataclass(frozen=True, eq=False)
class TrajectoryFile:
    config: hdf5.Config
    task: AnyTask
    steps: Record
    thetas: Floats | None  # (participants,)
    beliefs: Floats | None  # (rows, S)
    accepted: Bools  # (rows,)
    policies: tuple[str, ...]  # the address of each participant's policy
    assistant_thetas: Floats | None = None  # (Θ,)
    assistant_posterior: Floats | None = None  # (rows, Θ)
    kinds: tuple[str, ...] | None = None  # of scripted users
    parameters: Points = field(default_factory=dict)  # each user's, besides θ
    assistant_recall: Floats | None = None  # (rows, slots): with many facts, its belief before each hint
    assistant_costs: Floats | None = None  # (rows,), likewise


def datasets(file: TrajectoryFile) -> hdf5.Datasets:
    """All but the task."""
    extras = (
        "thetas",
        "beliefs",
        "accepted",
        "policies",
        "assistant_thetas",
        "assistant_posterior",
        "kinds",
        "assistant_recall",
        "assistant_costs",
    )
    named = {"parameter_names": list(file.parameters), "parameters": np.array(list(file.parameters.values()))}
    return (
        record_datasets(file.steps)
        | {name: getattr(file, name) for name in extras}
        | (named if file.parameters else {})
    )


def read(file: hdf5.Reader, task: AnyTask) -> TrajectoryFile:
    steps = paradigm_of(task).read_record(file, task)
    assisted = "assistant_posterior" in file
    names = file.texts("parameter_names", "parameters") if "parameters" in file else ()
    values = file.floats("parameters", len(names), "participants") if names else ()
    return TrajectoryFile(
        config=file.config,
        task=task,
        steps=steps,
        thetas=file.optional_floats("thetas", "participants"),
        beliefs=file.optional_floats("beliefs", "rows", getattr(task, "n_states", 0)),
        accepted=file.bools("accepted", "rows"),
        policies=file.texts("policies", "participants"),
        assistant_thetas=file.floats("assistant_thetas", "grid") if assisted else None,
        assistant_posterior=file.optional_floats("assistant_posterior", "rows", "grid"),
        kinds=file.texts("kinds", "participants") if "kinds" in file else None,
        parameters=dict(zip(names, values, strict=True)),
        assistant_recall=file.optional_floats("assistant_recall", "rows", getattr(task, "slots", 0)),
        assistant_costs=file.optional_floats("assistant_costs", "rows"),
    )


def save(path: Path, file: TrajectoryFile) -> None:
    hdf5.write(path, KIND, file.config, datasets(file) | hdf5.within("task", task_datasets(file.task)))


def load(path: Path) -> TrajectoryFile:
    with hdf5.reading(path, KIND) as file:
        return read(file, read_task(file.group("task")))
