"""Finding a sheet's header, and gathering the columns below it from one sheet after another."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.io.files import check_readable
from crtool.io.tables.columns import Column, Columns, Part, header_key, listed, plain
from crtool.io.tables.nested import values_in
from crtool.io.tables.request import Place, Request
from crtool.io.tables.roles import roles_of
from crtool.io.tables.sheets import MAX_FILE_BYTES, Chunk, Sheet, check_size

MAX_TOTAL_BYTES = 5_000_000_000
_MOST_REMARKS = 10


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


def find_header(
    source: str, sheets: Iterable[Sheet], request: Request, chosen: str | None = None
) -> tuple[Sheet | None, list[str]]:
    """The sheet and the header with the columns asked for; or else those that came nearest, if any."""
    found: list[tuple[Sheet, list[str]]] = []
    names, damage = [], None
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
        raise InputError(
            f"{source} has such a table on the sheets {where}. Name one, or list them, in data.sheet."
        )
    if found:
        return found[0]
    if damage and len(nearest[1]) <= 1:
        raise damage
    if chosen is not None and names and plain(chosen) not in map(plain, names):
        raise InputError(f"{source} has no sheet {chosen!r}. Its sheets: {listed(names)}.")
    if request.settings.header is not None and nearest[0] is None:
        raise InputError(f"{source} has no row with a cell for each name in data.header.")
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
        self._notes: dict[str, None] = {}
        self._warnings: list[str] = []
        self._headers: dict[str, None] = {}
        self._header_of: dict[str, str] = {}
        self._texts: dict[str, dict[str, int]] = {}
        self._codes: dict[str, list[tuple[int, Ints]]] = {}  # each with its first row
        self._parts: list[Part] = []
        self._rows: list[Ints] = []
        self._part_of: list[Ints] = []
        self._fingerprints: list[Ints] = []
        self._overlong: list[int] = []
        self._repeats = 0
        self.met: set[str] = set()  # the names that have been found, as a column or inside a cell

    def add(self, part: Part, sheet: Sheet, header: Sequence[str], places: Mapping[str, Place]) -> None:
        self._headers |= dict.fromkeys(cell.strip() for cell in header if cell.strip())
        self.met |= {name for name, place in places.items() if place.path is None}
        positions = sorted({position for place in places.values() for position in place.positions})
        runs = () if part.is_one_participant else sheet.runs
        for chunk in sheet.chunks(positions):
            check_size(self.source, self.count + len(chunk.numbers))
            for name, place in places.items():
                title = header[place.positions[0]].strip()
                cells = _cells(part.source, title, chunk, [positions.index(one) for one in place.positions])
                if place.path is not None:
                    title, cells = f"{title}.{place.path}", self._inside(name, cells, place.path)
                self._header_of.setdefault(name, title)
                known = self._texts.setdefault(name, {})
                codes = np.array([known.setdefault(cell, len(known)) for cell in cells], dtype=np.int32)
                self._codes.setdefault(name, []).append((self.count, codes))
            self._rows.append(np.array(chunk.numbers, dtype=np.int64))
            self._part_of.append(len(self._parts) + np.searchsorted(runs[1:], self._rows[-1], "right"))
            self._fingerprints.append(np.array(chunk.fingerprints, dtype=np.int64))
            self._overlong += [self.count + row for row in chunk.overlong]
            self.count += len(chunk.numbers)
            if self.count >= self.enough:
                break
        self._notes |= dict.fromkeys(sheet.notes)
        if sheet.unread_above > 1:
            self._warnings.append(
                f"{part.source} has {sheet.unread_above} rows above its header that look like data, and are "
                "not read."
            )
        self._repeats += sheet.repeats
        part = part._replace(delimiter=sheet.delimiter)
        names = [part.participant and f"{part.participant} #{n + 1}" for n in range(len(runs))]
        self._parts += [part._replace(participant=name) for name in names] if len(names) > 1 else [part]

    def _inside(self, name: str, cells: Sequence[str], path: str) -> list[str]:
        found, wanted = {}, header_key(path)
        for cell in set(cells):
            values = {header_key(key): value for key, value in values_in(cell).items()}
            if wanted in values:
                found[cell] = values[wanted]
                self.met.add(name)
        return [found.get(cell, "") for cell in cells]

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
        notes = _first_few(list(self._notes))
        if self._repeats:
            notes.append(f"Passed over {self._repeats:,} row(s) that repeat the header.")
        return Columns(
            source=self.source,
            named=named,
            rows=np.concatenate(self._rows),
            parts=self._parts,
            part_of=np.concatenate(self._part_of),
            overlong=overlong,
            fingerprints=np.concatenate(self._fingerprints),
            headers=list(self._headers),
            notes=notes,
            warnings=_first_few(self._warnings),
        )


def _cells(source: str, header: str, chunk: Chunk, columns: Sequence[int]) -> Sequence[str]:
    """Of columns with one header."""
    first, *others = (chunk.columns[column] for column in columns)
    for other in others:
        for number, one, another in zip(chunk.numbers, first, other, strict=True):
            if plain(one) != plain(another):
                raise InputError(
                    f"{source}: two columns are called {header!r}, and differ in row {number}. Rename one."
                )
    return first


def _first_few(remarks: list[str]) -> list[str]:
    more = len(remarks) - _MOST_REMARKS
    return (
        remarks if more <= 0 else [*remarks[:_MOST_REMARKS], f"There are {more:,} more remarks like these."]
    )
