"""Every column of some files, read without knowing what any of them holds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crtool.core.errors import InputError
from crtool.io.tables.columns import Column, Columns, header_key, listed, plain
from crtool.io.tables.foreign import Converter
from crtool.io.tables.formats import sheets_of
from crtool.io.tables.gathering import Gathering, likeness, with_content
from crtool.io.tables.nested import values_in
from crtool.io.tables.paths import parts_of
from crtool.io.tables.request import Place
from crtool.io.tables.roles import roles_of
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.sheets import Sheet, check_size

ENOUGH_ROWS = 100_000
MOST_COLUMNS = 300  # of one file; those whose headers suggest a role come first
_MOST_INNER = 30  # values of one column's objects
_ENOUGH_CELLS = 5_000_000
_ANSWER_ROLES = {"cue", "choice", "correct", "action"}


class Survey(NamedTuple):
    columns: Columns  # by header
    forms: Counter[str]  # how the files were read
    sheet: str | None  # the table that was chosen, where a file has several
    rivals: list[str]  # or, if several have such columns, their names
    whole: bool  # or else only the first rows


class _Found(NamedTuple):
    sheet: Sheet
    header: list[str]
    row: int
    among: list[str]  # the names of the file's tables
    headers: dict[str, list[set[str]]]  # by those names: the keys in each row that may be a header

    @property
    def rivals(self) -> list[str]:
        """The tables that have its columns with a role too, apart from those that only inherit them."""
        keys = {header_key(cell) for cell in self.header if roles_of(cell)}
        alike = [name for name, rows in self.headers.items() if keys and any(keys <= row for row in rows)]
        return [name for name in alike if not any(name.startswith(f"{outer}.") for outer in alike)]


def survey(paths: Sequence[Path], settings: TableSettings) -> Survey:
    gathering = Gathering(str(paths[0]) if len(paths) == 1 else f"The set of {len(paths):,} files")
    forms, chosen, filled = Counter[str](), None, with_content(paths)
    spellings: dict[str, str] = {}
    rivals: list[str] = []
    with Converter() as converter:
        for path, part in zip(filled, parts_of(filled, None), strict=True):
            if (found := _likeliest(path, sheets_of(path, settings, converter), settings.sheet)) is None:
                forms["holding no table with a header"] += 1
                continue
            sheet, header = found.sheet, found.header
            where = f", on the sheet {sheet.name!r} of {listed(found.among)}" if len(found.among) > 1 else ""
            forms[
                sheet.form + where + (f", with the header in row {found.row}" if found.row > 1 else "")
            ] += 1
            chosen = chosen or (sheet.name if where else None)
            rivals = max(rivals, found.rivals, key=len)
            places = [place for place, cell in enumerate(header) if header_key(cell)]
            places = sorted(sorted(places, key=lambda place: not roles_of(header[place]))[:MOST_COLUMNS])
            positions: dict[str, Place] = {}
            for place in places:
                name = spellings.setdefault(header_key(header[place]), header[place].strip())
                positions.setdefault(header[place].strip() if name in positions else name, Place([place]))
            gathering.enough = min(ENOUGH_ROWS, _ENOUGH_CELLS // len(spellings))
            gathering.add(part, sheet, header, positions)
            if gathering.count >= gathering.enough:
                break
    if not spellings:
        raise InputError(
            f"{gathering.source} holds no table with a header. If it has only numbers, name the first "
            'columns for `infer`, as in "data.header=[participant,cue,delay,choice]".'
        )
    return Survey(
        _with_inner(gathering.columns()),
        forms,
        chosen,
        rivals if len(rivals) > 1 else [],
        gathering.count < gathering.enough,
    )


def _with_inner(read: Columns) -> Columns:
    """With a column for each value of the JSON objects that cells hold."""
    named = dict(read.named)
    for column in read.named.values():
        inside = [values_in(text) for text in column.texts]
        for key in islice({key: None for values in inside for key in values}, _MOST_INNER):
            texts, codes = np.unique([values.get(key, "")[:200] for values in inside], return_inverse=True)
            header = f"{column.header}.{key}"
            named.setdefault(header, Column(header, texts.tolist(), codes[column.codes]))
    return replace(read, named=dict(islice(named.items(), len(read.named) + MOST_COLUMNS)))


def _likeliest(path: Path, sheets: Iterable[Sheet], chosen: str | None) -> _Found | None:
    """The sheet and row that look most like a table's header, left ready to be read from there."""
    best, names, damage = (0.0, 0), list[str](), None
    found: _Found | None = None
    headers: dict[str, list[set[str]]] = {}
    for sheet in sheets:
        names += [sheet.name] if sheet.name else []
        if chosen is not None and names and plain(sheet.name or "") != plain(chosen):
            continue
        try:
            for number, row in enumerate(sheet.headers(), start=1):
                check_size(path, 0, columns=len(row) if sheet.delimiter != " " else 0)
                if sheet.name is not None:
                    headers.setdefault(sheet.name, []).append(set(map(header_key, row)))
                length = getattr(sheet, "length", 0)
                score = (likeness(sheet, row) + (sheet.inherits and length > 1) * 25, length)
                if score > best and score[0] > 0:
                    best, found = score, _Found(sheet, row, number, names, headers)
        except InputError as error:
            if sheet.delimiter is None:
                raise
            damage = damage or error
        if found and found.sheet.inherits and chosen is None and best[1] > 1:
            roles = {role for cell in found.header for role in roles_of(cell)}
            if roles & _ANSWER_ROLES and sheet.name is None:
                break
    if found is None and damage:
        raise damage
    if found is None and chosen is not None and names:
        raise InputError(f"{path} has no table on a sheet {chosen!r}. Its sheets: {listed(names)}.")
    if found is not None:
        list(islice(found.sheet.headers(), found.row))
    return found
