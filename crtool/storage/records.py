"""Participants' records, from files or from a DataFrame, to a log."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from crtool.data.columns import Columns, Part, Request
from crtool.data.kinds import kind_of
from crtool.data.logs import Log
from crtool.data.table import Reading, Table
from crtool.data.table_settings import TableSettings
from crtool.errors import InputError
from crtool.storage import frames
from crtool.storage.formats import sheets_of
from crtool.storage.gathering import Gathering, find_header
from crtool.storage.paths import expand, is_table, participants_of
from crtool.tasks.task import Task

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

__all__ = ["expand", "is_table", "read_log"]


def read_log(
    source: "Sequence[Path] | DataFrame", task: Task, settings: TableSettings, *, default_options: bool
) -> tuple[Task, Log, Reading]:
    """The task returned has as many options as the trials had alternatives.

    `default_options` says that the user did not set `env.options`.
    """
    kind = kind_of(task)
    request = Request(kind.layout(task, settings), settings)
    columns = (
        _of_files(expand(source), request) if isinstance(source, Sequence) else _of_frame(source, request)
    )
    return kind.read(Table(columns, settings, request.layout, task.actions), task, default_options)


def _of_frame(frame: "DataFrame", request: Request) -> Columns:
    sheet, header = find_header(frames.SOURCE, [frames.frame_sheet(frame)], request)
    if sheet is None:
        raise request.refusal(frames.SOURCE, header)
    gathering = Gathering(frames.SOURCE)
    gathering.add(Part(frames.SOURCE, None), sheet, header, request.positions(header, frames.SOURCE))
    return gathering.columns()


def _of_files(paths: Sequence[Path], request: Request) -> Columns:
    if not paths:
        raise InputError("No file was given.")
    gathering = Gathering(str(paths[0]) if len(paths) == 1 else f"The set of {len(paths):,} files")
    for path, participant in zip(paths, participants_of(paths), strict=True):
        sheet, header = find_header(str(path), sheets_of(path, request.settings.encoding), request)
        if sheet is None:
            raise request.refusal(str(path), header)
        gathering.add(Part(str(path), participant), sheet, header, request.positions(header, str(path)))
    return gathering.columns()
