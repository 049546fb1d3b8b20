"""From participants' files, or from a DataFrame, to a record."""

import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record
from crtool.io.files import check_readable
from crtool.io.tables.columns import Column, Columns, Part, Request, listed, plain
from crtool.io.tables.foreign import Converter
from crtool.io.tables.formats import bare, sheets_of
from crtool.io.tables.paths import expand, participants_of
from crtool.io.tables.roles import roles_of
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.sheets import MAX_FILE_BYTES, SOURCE, Sheet, check_size, frame_sheet
from crtool.io.tables.table import Reading, Table

_TELLING_ROWS = 10  # fewer may be alike by chance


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
                advice = (
                    " If it is none of the data, give a pattern that leaves it out." if len(paths) > 1 else ""
                )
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
        names = ", ".join(unread[:12]) + (", …" if len(unread) > 12 else "")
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


def find_header(source: str, sheets: Iterable[Sheet], request: Request) -> tuple[Sheet | None, list[str]]:
    """The sheet and the header with the columns asked for; or else those that came nearest, if any."""
    found: list[tuple[Sheet, list[str]]] = []
    names, chosen, damage = [], request.settings.sheet, None
    best = (-1, 0.0)
    nearest: tuple[Sheet | None, list[str]] = (None, [])
    for sheet in sheets:
        names += [sheet.name] if sheet.name else []
        if chosen is not None and sheet.name is not None and plain(sheet.name) != plain(chosen):
            continue
        if sheet.inherits and any(str(sheet.name).startswith(f"{outer.name}.") for outer, _ in found):
            continue
        try:
            for row in sheet.headers():
                check_size(source, 0, columns=len(row) if sheet.delimiter != " " else 0)
                if not request.lacking(row):
                    if sheet.name is None:
                        return sheet, row
                    found.append((sheet, row))
                    break
                score = (len(request.found(row)), likeness(sheet, row))
                if score > best:
                    best, nearest = score, (sheet, row)
        except InputError as error:
            if sheet.delimiter is None:  # a text split by the wrong delimiter may well not parse
                raise
            damage = damage or error
    if len(found) > 1:
        where = listed([str(sheet.name) for sheet, _ in found])
        raise InputError(f"{source} has such a table on the sheets {where}. Choose one with data.sheet.")
    if found:
        return found[0]
    if damage and len(nearest[1]) <= 1:
        raise damage
    if chosen is not None and names and plain(chosen) not in map(plain, names):
        raise InputError(f"{source} has no sheet {chosen!r}. Its sheets: {listed(names)}.")
    if request.settings.header is not None and nearest[0] is None:
        raise InputError(f"{source} has no row with as many cells as data.header has names.")
    return nearest


def likeness(sheet: Sheet, row: Sequence[str]) -> float:
    """How much a row looks like a header: by its different words, and most by those that name a role."""
    words = {cell.strip() for cell in row if any(map(str.isalpha, cell[:3])) and len(cell) < 100}
    named = {role for word in words for role in roles_of(word)}
    if sheet.delimiter == " ":  # any title has spaces
        return 10 * len(named) - 25 if not any(set(word) & set(",;\t|") for word in words) else -100
    return (10 * len(named) + min(len(words), 9)) * (len(row) > 1)


class Gathering:
    """Columns that grow by a sheet at a time. A column that a sheet lacks is blank there."""

    def __init__(self, source: str) -> None:
        self.source, self.count = source, 0
        self.enough = math.inf  # a sheet is left soon after there are so many rows
        self._contents: dict[bytes, str] = {}
        self.notes: dict[str, None] = {}
        self.warnings: list[str] = []
        self._headers: dict[str, None] = {}
        self._header_of: dict[str, str] = {}
        self._texts: dict[str, dict[str, int]] = {}
        self._codes: dict[str, list[tuple[int, Ints]]] = {}  # each with its first row
        self._parts: list[Part] = []
        self._rows: list[Ints] = []
        self._part_of: list[Ints] = []
        self._overlong: list[int] = []
        self._repeats = 0

    def has(self, name: str) -> bool:
        return name in self._texts

    def add(self, part: Part, sheet: Sheet, header: Sequence[str], positions: Mapping[str, int]) -> None:
        first = self.count
        content = hashlib.sha256(b"" if "participant" in positions else part.source.encode())
        self._headers |= dict.fromkeys(cell.strip() for cell in header if cell.strip())
        self.notes |= {sheet.note: None} if sheet.note else {}
        for chunk in sheet.chunks(list(positions.values())):
            check_size(self.source, self.count + len(chunk.numbers))
            for (name, position), cells in zip(positions.items(), chunk.columns, strict=True):
                self._header_of.setdefault(name, header[position].strip())
                known = self._texts.setdefault(name, {})
                codes = np.array([known.setdefault(cell, len(known)) for cell in cells], dtype=np.int32)
                self._codes.setdefault(name, []).append((self.count, codes))
                content.update(codes.tobytes())
            self._rows.append(np.array(chunk.numbers, dtype=np.int64))
            self._part_of.append(len(self._parts) + np.searchsorted(sheet.runs[1:], self._rows[-1], "right"))
            self._overlong += [self.count + row for row in chunk.overlong]
            self.count += len(chunk.numbers)
            if self.count >= self.enough:
                break
        twin = self._contents.setdefault(content.digest(), part.source)
        if twin != part.source and self.count - first >= _TELLING_ROWS and len(self.warnings) < 10:
            self.warnings.append(f"{part.source} has the very rows of {twin}. If it is a copy, remove it.")
        self._repeats += sheet.repeats
        part = part._replace(delimiter=sheet.delimiter)
        names = [part.participant and f"{part.participant} #{n + 1}" for n in range(len(sheet.runs))]
        self._parts += [part._replace(participant=name) for name in names] if len(names) > 1 else [part]

    def columns(self) -> Columns:
        if not self.count:
            raise InputError(f"{self.source} has a header but no rows.")
        named = {}
        for name, known in self._texts.items():
            codes = np.full(self.count, -1, dtype=np.int32)
            for first, some in self._codes[name]:
                codes[first : first + len(some)] = some
            if (absent := codes < 0).any():
                codes[absent] = known.setdefault("", len(known))
            named[name] = Column(self._header_of[name], list(known), codes)
        overlong = np.zeros(self.count, dtype=bool)
        overlong[self._overlong] = True
        repeats = (
            [f"{self._repeats:,} rows that repeat the header were passed over."] if self._repeats > 0 else []
        )
        return Columns(
            source=self.source,
            named=named,
            rows=np.concatenate(self._rows),
            parts=self._parts,
            part_of=np.concatenate(self._part_of),
            overlong=overlong,
            headers=list(self._headers),
            notes=[*self.notes, *repeats],
            warnings=self.warnings,
        )
