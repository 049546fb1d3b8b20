"""From sheets to named columns: finding each one's header, and joining the rows of all."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.io.tables.columns import Column, Columns, Part, Request, listed, plain
from crtool.io.tables.roles import roles_of
from crtool.io.tables.sheets import Sheet, check_size

_TELLING_ROWS = 10  # fewer may be alike by chance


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
        first, content = (
            self.count,
            hashlib.sha256(b"" if "participant" in positions else part.source.encode()),
        )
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
        repeats = [f"{self._repeats:,} rows that repeat the header were passed over."] * (self._repeats > 0)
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
