"""A table with a row for each participant, such as BIDS's `participants.tsv`, joined to the trials."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from crtool.core.errors import InputError
from crtool.io.tables.cells import name_key
from crtool.io.tables.columns import COVARIATE, LOOKALIKE, Column, Columns, Layout, Part, listed
from crtool.io.tables.derived import completed, whose
from crtool.io.tables.foreign import Converter
from crtool.io.tables.formats import sheets_of
from crtool.io.tables.gathering import Gathering, find_header
from crtool.io.tables.paths import bids_participants
from crtool.io.tables.request import Request
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.values import BLANK, MISSING, among, label_key

_OF_PEOPLE = ("participant", "group", "covariates")


class _Request(Request):
    """For a column that names the participants, and any of those that the settings ask for."""

    def __init__(self, settings: TableSettings) -> None:
        columns = {name: settings.columns[name] for name in settings.columns if name in _OF_PEOPLE}
        columns["participant"] = columns.get("participant") or "participant"
        super().__init__(Layout([()]), TableSettings(columns, keep=settings.keep, encoding=settings.encoding))
        self.traits = [name for name in self.headers if name == "group" or name.startswith(COVARIATE)]

    def lacking(self, header: Sequence[str]) -> list[str]:
        found = self.found(header) | ({"participant"} if self.lookalike(header) is not None else set())
        lacking = [] if "participant" in found else ["participant"]
        return lacking + ([] if found & set(self.traits) else self.traits)


def participant_table(files: Sequence[Path], settings: TableSettings) -> Columns | None:
    """The one that `data.participants` names, or else that of the BIDS data set which holds the files."""
    if settings.participants is not None:
        return _read(Path(os.path.expanduser(settings.participants)), settings)  # noqa: PTH111
    if (path := bids_participants(files)) is not None:
        # Nobody named it. A column that it might have given is then asked of the trials' files.
        with suppress(InputError):
            return _read(path, settings)
    return None


def _read(path: Path, settings: TableSettings) -> Columns:
    request, gathering = _Request(settings), Gathering(str(path))
    with Converter() as converter:
        sheet, header = find_header(str(path), sheets_of(path, request.settings, converter), request)
        if sheet is None or request.lacking(header):
            wanted = listed([request.headers[name] for name in request.traits]) or "data.keep"
            raise InputError(
                f"{path} needs a column called {request.headers['participant']!r} or 'participant_id', and "
                f"one for {wanted}. Its headers are: {listed(header, 30)}."
            )
        places = request.places(header)
        if LOOKALIKE in places:
            places["participant"] = places.pop(LOOKALIKE)
        gathering.add(Part(str(path), None), sheet, header, places)
    people = completed(gathering.columns(), request.settings)
    if people.overlong.any():
        raise InputError(f"{path}, row {people.rows[people.overlong][0]} has more cells than the header.")
    return people


def joined(read: Columns, people: Columns, settings: TableSettings) -> Columns:
    """With those of its columns that the trials' files lack."""
    given = [name for name in people.named if name != "participant"]
    taken = [name for name in given if name not in read.named]
    if not taken:
        others = [header for header in people.headers if header != people.named["participant"].header]
        said = f"{people.source} is not used. " + (
            "The trials' files have the columns that are asked for."
            if given
            else f"To use {listed(others)}, set data.columns.group or data.columns.covariates."
        )
        if settings.participants is not None:
            raise InputError(said)
        return replace(read, notes=[*read.notes, said]) if others else read
    owners, rows, names = whose(read, settings), _rows_by_name(people, taken), people.named["participant"]
    keys = [name_key(text) for text in owners.texts]
    keys = [key if key in rows else f"sub-{key}" for key in keys]  # BIDS's prefix, which a column may lack
    row_of = np.array([rows.get(key, -1) for key in keys])
    present = [
        code for code in np.unique(owners.codes).tolist() if label_key(owners.texts[code]) not in BLANK
    ]
    gaps = {"row": [code for code in present if row_of[code] < 0]}
    for name in taken:
        blank = among(people.named[name], BLANK)
        gaps[repr(people.named[name].header)] = [
            code for code in present if row_of[code] >= 0 and blank[row_of[code]]
        ]
    lacks = [
        f"{people.source} has no {what} for {listed([owners.texts[code] for code in codes])}."
        for what, codes in gaps.items()
        if codes
    ]
    if lacks and not settings.kept and settings.on_invalid == "error":
        raise InputError(f"{lacks[0]} Its column {names.header!r} lists {listed(names.texts)}.")
    notes = [f"{people.source} gives {listed([people.named[name].header for name in taken])}.", *lacks]
    if spare := sorted(set(rows.values()) - set(row_of[present].tolist())):
        notes.append(f"No trials were found of {listed([names.texts[names.codes[row]] for row in spare])}.")
    named = dict(read.named)
    for name in taken:
        column = people.named[name]
        codes = np.append(column.codes, len(column.texts))[row_of][owners.codes]
        named[name] = Column(column.header, [*column.texts, ""], codes).take(np.ones(len(codes), dtype=bool))
    return replace(read, named=named, notes=[*read.notes, *people.notes, *notes])


def _rows_by_name(people: Columns, taken: Sequence[str]) -> dict[str, int]:
    """A participant may be listed twice, if alike."""

    def cell(name: str, row: int) -> str:
        key = label_key(people.named[name].texts[people.named[name].codes[row]])
        return "" if key in MISSING else key

    rows, names = dict[str, int](), people.named["participant"]
    for row, code in enumerate(names.codes.tolist()):
        if label_key(text := names.texts[code]) not in BLANK:
            first = rows.setdefault(name_key(text), row)
            if unlike := [name for name in taken if cell(name, first) != cell(name, row)]:
                raise InputError(
                    f"{people.source} has {text.strip()!r} in rows {people.rows[first]} and "
                    f"{people.rows[row]}, which differ in {people.named[unlike[0]].header!r}. Keep one."
                )
    return rows
