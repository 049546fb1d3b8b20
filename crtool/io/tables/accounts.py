"""What became of each row of a table, by participant and file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import Diagnostic
from crtool.core.records import UNKNOWN, Record, Row
from crtool.io.tables.cells import name_key
from crtool.io.tables.columns import Columns, listed, listed_files
from crtool.io.tables.copies import copy_warnings
from crtool.io.tables.derived import whose
from crtool.io.tables.table import Table
from crtool.io.tables.values import BLANK, among, label_key

SEVERAL_FILES = "several_files"  # the code of a note
FATES = ("scored", "missing", "filtered", "invalid", "unscored")
SCORED, MISSING, FILTERED, INVALID, UNSCORED = range(len(FATES))  # the last is for a forced or hinted action


@dataclass(frozen=True)
class Reading:
    """How a table became a record."""

    rows: int
    missing: int  # responses that are not scored
    left_out: int  # invalid rows, and those that go with them
    problems: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)  # reasons to distrust the result
    passed_over: int = 0  # rows that are no trials, or that data.keep does not keep
    files: int = 1
    accounts: list[Row] = field(default_factory=list)  # for each file and participant

    @property
    def counts(self) -> dict[str, Any]:
        """The JSON's `data`."""
        return {name: value for name, value in vars(self).items() if name != "notes"}


def account(table: Table, record: Record, owners: Ints, names: Sequence[str], fates: Ints) -> Reading:
    """`owners` and `fates` are of the table's used rows."""
    all_fates = np.full(len(table.used), FILTERED)
    all_fates[table.used] = fates
    all_owners, all_names = _of_all_rows(table, owners, list(names))
    accounts = _accounts(table, all_owners, all_names, all_fates)
    _, missing, filtered, invalid, _ = np.bincount(all_fates, minlength=len(FATES)).tolist()
    files = f" of {table.files:,} files" if table.files > 1 else ""
    notes = [
        f"Read {_rows(len(all_fates))}{files}: {missing:,} with a missing response, not scored; "
        f"{invalid:,} left out.",
        *_filtering(table, filtered),
        *table.notes,
        *_spanning(table, accounts),
    ]
    warnings = [*table.warnings, *copy_warnings(table, owners, names), *_losses(accounts, record)]
    problems = [one._asdict() for one in table.problems]
    return Reading(
        len(all_fates), missing, invalid, problems, notes, warnings, filtered, table.files, accounts
    )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' if count != 1 else ''}"


def _filtering(table: Table, filtered: int) -> Iterator[str]:
    by_keep, reasons = sum(table.filters.values()), []
    if by_keep:
        each = ", then ".join(f"{count:,} by {header!r}" for header, count in table.filters.items())
        reasons.append(f"{_rows(by_keep)} that data.keep does not keep ({each})")
    if filtered > by_keep:
        reasons.append(f"{_rows(filtered - by_keep)} with nothing in any column that is read")
    if reasons:
        yield f"Passed over {' and '.join(reasons)}."


def _of_all_rows(table: Table, owners: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """With the rows that are filtered out, which may be of further participants."""
    every = np.full(len(table.used), UNKNOWN)
    every[table.used] = owners
    if not table.used.all() and (rows := ~table.used & ~_closing_lines(table.whole)).any():
        others = whose(table.whole, table.settings).take(rows)
        places = {name_key(name): place for place, name in enumerate(names)}
        for text in others.texts:
            if label_key(text) not in BLANK and places.setdefault(name_key(text), len(names)) == len(names):
                names.append(text.strip()[:200])
        found = [places.get(name_key(text), UNKNOWN) for text in others.texts]
        every[rows] = np.array(found)[others.codes]
    return every, names


def _closing_lines(read: Columns) -> Bools:
    """Such as Gorilla's END OF FILE, which would pass for a participant: a last row with that cell alone."""
    closing = np.diff(read.part_of, append=-1) != 0
    if (column := read.named.get("participant")) is None:
        return np.zeros_like(closing)
    closing &= np.diff(read.part_of, prepend=-1) == 0
    for other in read.named.values():
        closing &= other is column or among(other, BLANK)
    return closing & np.isin(column.codes, column.codes[~closing], invert=True)


def _accounts(table: Table, owners: Ints, names: Sequence[str], fates: Ints) -> list[Row]:
    """A row that names nobody has no participant. A file with no rows has an account too."""
    file_of, files = table.whole.files
    size = len(names) + 1
    keys = file_of * size + owners % size
    rowless = np.setdiff1d(np.arange(len(files)), file_of) * size + len(names)
    present = np.union1d(keys, rowless)
    places = np.searchsorted(present, keys) * len(FATES) + fates
    counts = np.bincount(places, minlength=len(present) * len(FATES)).reshape(-1, len(FATES))
    shown, people = FATES if counts[:, UNSCORED].any() else FATES[:UNSCORED], [*names, None]
    return [
        {"file": files[key // size], "participant": people[key % size], "rows": sum(mine)}
        | dict(zip(shown, mine, strict=False))
        for key, mine in zip(present.tolist(), counts.tolist(), strict=True)
    ]


def _spanning(table: Table, accounts: list[Any]) -> Iterator[str]:
    """Numbers may begin again in each folder, and a program's default may never have been changed."""
    files: dict[str, list[str]] = {}
    for one in accounts:
        files.setdefault(one["participant"], []).extend([one["file"]] if one["scored"] else [])
    spanning = [name for name, own in files.items() if name is not None and len(own) > 1]
    if spanning and "participant" in table.whole.named:
        first, second, *_ = files[spanning[0]]
        yield Diagnostic(
            f"{len(spanning):,} participant(s) have trials in several files, as {spanning[0]!r} has in "
            f"{first} and {second}. If those are different people, let the paths name them: set "
            "data.columns.participant=null, and perhaps data.participant_pattern.",
            SEVERAL_FILES,
        )


def _losses(accounts: list[Any], record: Record) -> Iterator[Diagnostic]:
    fitted = set(record.participants)
    lost = dict.fromkeys(one["participant"] for one in accounts if one["participant"] not in fitted)
    if people := [name for name in lost if name is not None]:
        yield Diagnostic(
            f"{len(people):,} participant(s) lost every row, as filtered out or invalid, and are not in the "
            f"result: {listed(people, 20)}.",
            "participant_lost",
        )
    # Someone who never answers stays in the result, with a warning of their own.
    silent = {
        name
        for name, count in zip(record.participants, record.count(record.scored), strict=True)
        if not count
    }
    shown = Counter[str]()
    for one in accounts:
        shown[one["file"]] += one["scored"] + (one["participant"] in silent)
    if files := [file for file, count in shown.items() if not count]:
        yield Diagnostic(
            f"No row is scored in {len(files):,} of the files: {listed_files(files)}.", "file_lost"
        )
    if (single := int((record.lengths == 1).sum())) > max(1, len(fitted) / 2):
        yield Diagnostic(
            f"{single:,} of the {len(fitted):,} participants have one {record.unit} each. If that is not the "
            "design, check data.columns.participant, or data.participant_pattern where files name them.",
            "one_trial_each",
        )
