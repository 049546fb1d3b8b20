"""Trajectory files: simulated steps, and beside them the truth that inference must not use."""

from dataclasses import dataclass
from pathlib import Path

from crtool.arrays import Bools, Floats
from crtool.data.logs import Log
from crtool.storage import hdf5, parts
from crtool.tasks.kinds import AnyTask

KIND = "trajectory"


@dataclass(frozen=True, eq=False)
class TrajectoryFile:
    config: hdf5.Config
    task: AnyTask
    steps: Log
    thetas: Floats | None  # (participants,)
    beliefs: Floats | None  # (rows, S)
    accepted: Bools  # (rows,)
    policies: tuple[str, ...]  # the address of each participant's policy
    assistant_thetas: Floats | None = None  # (Θ,)
    assistant_posterior: Floats | None = None  # (rows, Θ)
    kinds: tuple[str, ...] | None = None  # of scripted users


def datasets(file: TrajectoryFile) -> hdf5.Datasets:
    """All but the task."""
    extras = ("thetas", "beliefs", "accepted", "policies", "assistant_thetas", "assistant_posterior", "kinds")
    return parts.log_datasets(file.steps) | {name: getattr(file, name) for name in extras}


def read(file: hdf5.Reader, task: AnyTask) -> TrajectoryFile:
    steps = parts.read_log(file, task)
    assisted = "assistant_posterior" in file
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
    )


def save(path: Path, file: TrajectoryFile) -> None:
    hdf5.write(path, KIND, file.config, datasets(file) | hdf5.within("task", parts.task_datasets(file.task)))


def load(path: Path) -> TrajectoryFile:
    with hdf5.reading(path, KIND) as file:
        return read(file, parts.read_any_task(file.group("task")))
