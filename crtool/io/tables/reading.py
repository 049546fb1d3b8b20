"""Participants' records, from files or from a DataFrame, to a log."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record
from crtool.io.files import check_readable
from crtool.io.tables.columns import Columns, Part, Request, listed
from crtool.io.tables.foreign import Converter
from crtool.io.tables.formats import bare, sheets_of
from crtool.io.tables.gathering import Gathering, find_header
from crtool.io.tables.paths import expand, participants_of
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.sheets import MAX_FILE_BYTES, SOURCE, frame_sheet
from crtool.io.tables.table import Reading, Table

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]


MAX_TOTAL_BYTES = 5_000_000_000


def read_records(
    source: "Sequence[Path] | DataFrame", task: AnyTask, settings: TableSettings, *, default_options: bool
) -> tuple[AnyTask, Record, Reading]:
    """The task may come back changed, as by the options that a table shows to have been on offer."""
    paradigm = paradigm_of(task)
    request = Request(paradigm.layout(task, settings), settings)
    if isinstance(source, Sequence):
        columns = _of_files(expand(source), request)
    else:
        columns = _of_frame(source, request)
    return paradigm.read_table(Table(columns, settings, request.layout, task.actions), task, default_options)


def _of_frame(frame: "DataFrame", request: Request) -> Columns:
    sheet, header = find_header(SOURCE, [frame_sheet(frame)], request)
    if sheet is None or request.lacking(header):
        raise request.refusal(SOURCE, header)
    gathering = Gathering(SOURCE)
    gathering.add(Part(SOURCE, None), sheet, header, request.positions(header, SOURCE))
    return gathering.columns()


def with_content(paths: Sequence[Path]) -> list[Path]:
    """Checks the size of all before any is read. Among several, an aborted session's may be empty."""
    if not paths:
        raise InputError("No file was given.")
    filled = [path for path in paths if not (path.is_file() and path.stat().st_size == 0)]
    for path in filled or paths:
        check_readable(path, MAX_FILE_BYTES)
    if (size := sum(path.stat().st_size for path in filled)) > MAX_TOTAL_BYTES:
        raise InputError(f"The {len(paths):,} files have {size:,} bytes; the limit is {MAX_TOTAL_BYTES:,}.")
    return filled


def _of_files(paths: Sequence[Path], request: Request) -> Columns:
    settings, filled = request.settings, with_content(paths)
    gathering = Gathering(str(paths[0]) if len(paths) == 1 else f"The set of {len(paths):,} files")
    read: dict[Path, str | None] = {}
    strays: list[tuple[int, InputError]] = []  # each with the number of trial columns that it does have
    with Converter() as converter:
        for path, whose in zip(filled, participants_of(filled, settings.participant_pattern), strict=True):
            try:
                sheet, header = find_header(str(path), sheets_of(path, settings, converter), request)
            except InputError as error:
                advice = " If it is none of the data, give a pattern that leaves it out." * (len(paths) > 1)
                raise InputError(f"{error}{advice}") from error
            if sheet is None or request.lacking(header):
                form = f" ({sheet.form})" if sheet and not sheet.delimiter else ""
                found = request.found(header) & set(request.layout.names)
                strays.append((len(found), request.refusal(f"{path}{form}", header)))
            else:
                gathering.add(Part(str(path), whose), sheet, header, request.positions(header, str(path)))
                read[path] = whose
    if strays:
        found_most, refusal = max(strays, key=lambda stray: stray[0])
        if not read:
            raise refusal
        if found_most and settings.on_invalid == "error":
            raise InputError(
                f"{refusal}\n{len(read):,} other file(s) have them. Give only the files of this task."
            )
    if unread := [str(path) for path in paths if path not in read and path.name != "metadata.json"]:
        names = ", ".join(unread[:12]) + ", …" * (len(unread) > 12)
        gathering.warnings.append(f"Left out {len(unread):,} of the files, which lack the columns: {names}.")
    gathering.warnings += _mixtures(read, by_name=not gathering.has("participant"), request=request)
    return gathering.columns()


def _mixtures(read: dict[Path, str | None], by_name: bool, request: Request) -> list[str]:
    """What a folder may hold that should not be fitted together."""
    forms: dict[Path, Path] = {}
    namesakes: dict[tuple[str, str | None], Path] = {}
    warnings = {}
    for path, whose in read.items():
        if (other := forms.setdefault(bare(path).with_suffix(""), path)) != path:
            raise InputError(
                f"{other} and {path} seem to be one table in two forms, which would count each trial twice. "
                f"Give a pattern, such as '*{other.suffix}'."
            )
        other = namesakes.setdefault((path.name, whose), path)
        settings = request.settings
        if other != path and by_name and whose == bare(path).stem and not settings.participant_pattern:
            warnings["namesakes"] = (
                f"Files of one name, such as {other} and {path}, were read as one participant. "
                "If they are not, set data.participant_pattern."
            )
    tasks = {task[0] for path in read if (task := re.search(r"(?<=_task-)[^_.]+", path.name))}
    if len(tasks) > 1:
        warnings["tasks"] = f"The files are of several tasks, fitted as one: {listed(sorted(tasks))}."
    return list(warnings.values())
