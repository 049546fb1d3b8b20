"""From participants' files, or from a DataFrame, to a record."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Columns, Part, listed, listed_files
from crtool.io.tables.derived import completed
from crtool.io.tables.foreign import Converter
from crtool.io.tables.formats import bare, sheets_of
from crtool.io.tables.gathering import Gathering, find_header, with_content
from crtool.io.tables.participants import joined, participant_table
from crtool.io.tables.paths import expand, parts_of
from crtool.io.tables.request import Request
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.sheets import SOURCE, Sheet, frame_sheet
from crtool.io.tables.table import Table

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]


def read_records(
    source: "Sequence[Path] | DataFrame", task: AnyTask, settings: TableSettings, *, default_options: bool
) -> tuple[AnyTask, Record, Reading]:
    """The task may come back changed, as by the options that a table shows to have been on offer."""
    paradigm, files = paradigm_of(task), expand(source) if isinstance(source, Sequence) else None
    layout, people = paradigm.layout(task, settings), participant_table(files or (), settings)
    request = Request(layout, settings, set(people.named) - {"participant"} if people else ())
    if files is None:
        columns = _of_frame(source, request)
    else:
        theirs = people and os.path.realpath(people.source)  # a folder of trials may hold that table too
        columns = _of_files([file for file in files if os.path.realpath(file) != theirs] or files, request)
    columns = completed(columns, settings)
    if people is not None:
        columns = joined(columns, people, settings)
    return paradigm.read_table(Table(columns, settings, layout, task.actions), task, default_options)


def _of_frame(frame: "DataFrame", request: Request) -> Columns:
    sheet, header = find_header(SOURCE, [frame_sheet(frame)], request)
    if sheet is None or request.lacking(header):
        raise request.refusal(SOURCE, header)
    gathering = Gathering(SOURCE)
    gathering.add(Part(SOURCE, None), sheet, header, request.places(header))
    return _gathered(gathering, request)


def _gathered(gathering: Gathering, request: Request) -> Columns:
    """A header with a dot was taken to lead into JSON. Only now is it known whether any cell has that."""
    columns = gathering.columns()
    if unmet := [name for name in columns.named if name not in gathering.met]:
        raise request.refusal(columns.source, columns.headers, unmet)
    return columns


def _of_files(paths: Sequence[Path], request: Request) -> Columns:
    settings, filled = request.settings, with_content(paths)
    gathering = Gathering(str(paths[0]) if len(paths) == 1 else f"The set of {len(paths):,} files")
    read: dict[Path, str | None] = {}
    strays: list[tuple[int, InputError]] = []  # each with the number of trial columns that it does have
    with Converter() as converter:
        for path, part in zip(filled, parts_of(filled, settings.participant_pattern), strict=True):
            try:
                tables = list(_tables_of(path, part, request, converter))
            except InputError as error:
                advice = (
                    " If it is none of the data, give a pattern that leaves it out." if len(paths) > 1 else ""
                )
                raise InputError(f"{error}{advice}") from error
            for own, sheet, header in tables:
                if sheet is None or request.lacking(header):
                    form = f" ({sheet.form})" if sheet and not sheet.delimiter else ""
                    refusal = request.refusal(f"{own.source}{form}", header)
                    if len(tables) > 1:
                        raise refusal
                    strays.append((len(request.found(header) & set(request.layout.names)), refusal))
                else:
                    gathering.add(own, sheet, header, request.places(header))
                    read[path] = part.participant
    if strays:
        found_most, refusal = max(strays, key=lambda stray: stray[0])
        if not read:
            raise refusal
        if found_most and settings.on_invalid == "error":
            raise InputError(
                f"{refusal}\n{len(read):,} other file(s) have them. Give only the files of this task."
            )
    warnings = _mixtures(read, by_name="participant" not in gathering.met, request=request)
    if unread := [str(path) for path in paths if path not in read]:
        names = listed_files(unread)
        warnings.insert(0, f"Left out {len(unread):,} of the files, which lack the columns: {names}.")
    columns = _gathered(gathering, request)
    return replace(columns, warnings=[*columns.warnings, *warnings])


def _tables_of(
    path: Path, part: Part, request: Request, converter: Converter
) -> Iterator[tuple[Part, Sheet | None, list[str]]]:
    """Each of several listed sheets is like a file of its own, and its name may stand for its participant."""
    names, sheets = request.settings.sheets, sheets_of(path, request.settings, converter)
    if len(names) < 2:
        yield part, *find_header(str(path), sheets, request, *names)
        return
    every = list(sheets)
    if not any(sheet.name for sheet in every):
        raise InputError(f"{path} has no sheets, but data.sheet lists several.")
    for name in names:
        whose = (
            part.participant if part.is_one_participant else part.participant and f"{part.participant}/{name}"
        )
        own = Part(f"{path} ({name})", whose)
        yield own, *find_header(str(path), every, request, name)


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
