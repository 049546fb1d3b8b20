"""The data of a fit, from wherever they are: a table, a DataFrame, a live study or simulated users."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.progress import QUIET, Listener
from crtool.core.records import Record
from crtool.io import hdf5
from crtool.io.hdf5 import trajectory_file
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables.paths import is_table
from crtool.live.database import is_study_database, read_config
from crtool.live.records import read_study_database
from crtool.live.setup import changed_keys
from crtool.settings import STRANGERS, Settings

Source = Any
"""A sequence of paths, a DataFrame, or a `TrajectoryFile`."""


@dataclass(frozen=True, eq=False)
class Observed:
    task: AnyTask
    record: Record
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
    if settings.data.timeouts == "wrong" and (isinstance(source, TrajectoryFile) or own_file(source)):
        raise InputError(
            "data.timeouts=wrong is for tables, and this is one of crtool's own files. Leave it out."
        )
    if isinstance(source, TrajectoryFile):
        return _simulation(source, "The simulation", settings)
    if (path := own_file(source)) is not None:
        return (
            _live_study(path, settings)
            if is_study_database(path)
            else _simulation(trajectory_file.load(path), path, settings)
        )
    from crtool.io.tables.reading import read_records  # a fit of simulated users starts sooner without it

    with listener.working("Reading the table", None):
        task, record, reading = read_records(
            source, settings.task, settings.data, default_options=not settings.sets("env.options")
        )
    return Observed(task, record, reading.notes, reading.warnings, reading.counts)


def _live_study(path: Path, settings: Settings) -> Observed:
    live = read_study_database(path, settings.data.kept)
    if settings.sets("env") and changed_keys(live.config, settings.config, ["env"]):
        raise InputError(f"{path} holds its own task, {live.task.name}. Leave out the env keys.")
    if live.record is None or not live.record.scored.any():
        where = "in the sessions that data.keep keeps" if settings.data.kept else "yet"
        raise InputError(f"{path} has no response {where}, apart from practice.")
    return Observed(live.task, live.record, live.reading.notes, live.reading.warnings, live.reading.counts)


def _simulation(file: TrajectoryFile, source: object, settings: Settings) -> Observed:
    task = settings.task if settings.sets("env") else file.task
    if any(
        getattr(task, name, None) != getattr(file.task, name, None) for name in ("observations", "actions")
    ):
        raise InputError(
            f"{source} was recorded in a task with other observations or actions than this {task.name}."
        )
    file = paradigm_of(file.task).recorded(file, task)
    return Observed(task, file.steps, truth=file, simulated=file.config.get("users") != STRANGERS)
