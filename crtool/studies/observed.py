"""The data of a fit, from wherever they are: a table, a DataFrame, or a file of simulated users."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from crtool.data.logs import UNKNOWN, Log, Steps, trials_of
from crtool.errors import InputError
from crtool.storage import hdf5, trajectory_file
from crtool.storage.json_text import to_json
from crtool.storage.paths import is_table
from crtool.storage.study_database import is_study_database
from crtool.storage.study_database_log import read_config, read_study_database
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.studies.context import QUIET, Listener, task_of
from crtool.studies.settings import STRANGERS, Settings
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task

Source = Any
"""A sequence of paths, or a DataFrame."""


@dataclass(frozen=True, eq=False)
class Observed:
    task: AnyTask
    log: Log
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # that concern everyone
    reading: dict[str, Any] | None = None  # how a table was read
    truth: TrajectoryFile | None = None  # only figures use it
    simulated: bool = False  # by the model that the settings describe


def own_file(source: Source) -> Path | None:
    """The source, if it is one of crtool's own files, which bring their settings with them."""
    if (
        isinstance(source, Sequence)
        and len(source) == 1
        and (is_study_database(source[0]) or not is_table(source[0]))
    ):
        return source[0]
    return None


def stored_config(source: Source) -> hdf5.Config | None:
    if (path := own_file(source)) is None:
        return None
    if is_study_database(path):  # people played it, so no policy of the model's comes with it
        return read_config(path) | {"policy": {}, "user": {}}
    return hdf5.config_of(path, trajectory_file.KIND)


def observe(source: Source, settings: Settings, listener: Listener = QUIET) -> Observed:
    if (path := own_file(source)) is not None:
        return (_live_study if is_study_database(path) else _simulation)(path, settings)
    from crtool.storage.records import read_log  # a fit of simulated users starts sooner without it

    asked: Any = task_of(settings.env)
    with listener.working("Reading the table", None):
        task, log, reading = read_log(
            source, asked, settings.data, default_options=not settings.options_are_set
        )
    counts = {name: value for name, value in vars(reading).items() if name != "notes"}
    return Observed(task, log, reading.notes, reading.warnings, counts)


def _live_study(path: Path, settings: Settings) -> Observed:
    record = read_study_database(path)
    if settings.env_is_set and to_json(settings.record["env"]) != to_json(record.config["env"]):
        raise InputError(f"{path} holds its own task, {record.task.name}. Leave out the env keys.")
    if not record.log.scored.any():
        raise InputError(f"{path} has no response yet, apart from practice.")
    counts = {name: value for name, value in vars(record.reading).items() if name != "notes"}
    return Observed(record.task, record.log, record.reading.notes, record.reading.warnings, counts)


def _simulation(path: Path, settings: Settings) -> Observed:
    file = trajectory_file.load(path)
    task, log = task_of(settings.env) if settings.env_is_set else file.task, file.steps
    if any(
        getattr(task, name, None) != getattr(file.task, name, None) for name in ("observations", "actions")
    ):
        raise InputError(
            f"{path} was recorded in a task with other observations or actions than this {task.name}."
        )
    if isinstance(log, Steps) and isinstance(task, Task) and isinstance(file.task, Task):
        recorded = file.task
        if recorded.is_trial and not log.assisted:
            log, file = trials_of(log, recorded), replace(file, beliefs=None)
        elif task.states != recorded.states:
            log, file = replace(log, states=np.full_like(log.states, UNKNOWN)), replace(file, beliefs=None)
    return Observed(task, log, truth=file, simulated=file.config.get("users") != STRANGERS)
