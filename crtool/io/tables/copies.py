"""Rows that seem to be read twice: a copied file, a save that was repeated, or a join that doubled them."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import Diagnostic
from crtool.io.tables.table import Table

READ_TWICE = "read_twice"  # the warnings' code
_TELLING_ROWS = 10  # fewer may be alike by chance
_TELLING_KINDS = 8  # of different rows, among them
_MOST_WARNINGS = 10
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def copy_warnings(table: Table, owners: Ints, names: Sequence[str]) -> list[Diagnostic]:
    """A row's fingerprint covers the columns that are not read too, so a trial's number or time counts."""
    prints, copied = table.whole.fingerprints[table.used], np.zeros(len(owners), dtype=bool)
    said = list(_copied_files(table, owners, prints, copied))
    rows = np.flatnonzero(~copied & (owners >= 0))
    rows = rows[np.argsort(owners[rows], kind="stable")]

    def place(row: int) -> str:
        return f"row {table.rows[row]} of {table.parts[table.part_of[row]].source}"

    for mine in np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1):
        if len(mine) >= 2 * _TELLING_ROWS and len(said) < _MOST_WARNINGS:
            who = f"Participant {names[owners[mine[0]]]!r}"
            if _is_doubled(prints[mine]):
                said.append(f"{who} has every row twice in succession, from {place(mine[0])}.")
            elif repeat := _longest_repeat(prints[mine]):
                first, second, length = repeat
                said.append(
                    f"{who} has the same {length:,} rows twice: from {place(mine[first])}, and from "
                    f"{place(mine[second])}."
                )
    return [Diagnostic(f"{one} If that is a copy, remove it.", READ_TWICE) for one in said[:_MOST_WARNINGS]]


def _copied_files(table: Table, owners: Ints, prints: Ints, copied: Bools) -> Iterator[str]:
    """Those with an earlier file's trials and participants, or with all of its cells. Marks their rows."""
    file_of, files = table.whole.files
    file_of, seen = file_of[table.used], dict[bytes, str]()
    for rows in np.split(np.arange(len(file_of)), np.flatnonzero(np.diff(file_of)) + 1):
        if len(files) > 1 and len(rows) >= _TELLING_ROWS:
            cells = (column.codes[rows] for name, column in table.columns.items() if name != "participant")
            contents = [np.stack([owners[rows], *cells])]
            contents += [prints[rows]] if len(np.unique(prints[rows])) >= _TELLING_KINDS else []
            file = files[file_of[rows[0]]]
            twins = [seen.setdefault(hashlib.sha256(one.tobytes()).digest(), file) for one in contents]
            if twins := [twin for twin in twins if twin != file]:
                copied[rows] = True
                yield f"{file} has the very rows of {twins[0]}."


def _is_doubled(prints: Ints) -> bool:
    return np.array_equal(prints[::2], prints[1::2]) and len(np.unique(prints)) >= _TELLING_KINDS


def _longest_repeat(prints: Ints) -> tuple[int, int, int] | None:
    """Where a stretch of rows begins, where it begins again, and its length; if that is beyond chance."""
    if len(np.unique(prints)) > len(prints) - _TELLING_ROWS:
        return None
    count = len(prints) - _TELLING_ROWS + 1
    windows = np.zeros(count, dtype=np.uint64)
    for offset in range(_TELLING_ROWS):
        windows = windows * _MIXER + prints[offset : offset + count].view(np.uint64)
    _, firsts, kinds = np.unique(windows, return_index=True, return_inverse=True)
    lags = np.arange(count) - firsts[kinds]
    starts = np.flatnonzero(np.diff(lags, prepend=-1))
    lengths = np.diff(starts, append=count) + _TELLING_ROWS - 1
    best = np.minimum(lengths, lags[starts]).argmax()
    start, length = int(starts[best]), int(min(lengths[best], lags[starts[best]]))
    different = len(np.unique(prints[start : start + length]))
    # Where rows have few cells, a good player's recur. They do not for a third of a record, nor all unlike.
    is_much = 3 * length >= len(prints) and different >= _TELLING_KINDS and length >= _TELLING_ROWS
    return (start - int(lags[start]), start, length) if is_much or different == length >= 20 else None
