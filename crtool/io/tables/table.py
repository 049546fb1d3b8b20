"""A table on its way to a record: the rows that count, what is wrong with them, and the account of it all."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError
from crtool.io.tables.columns import COVARIATE, INSPECT, KEEP, Column, Columns, Layout, listed, plain
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.writing import unescaped

BLANK = frozenset(("", "na", "n/a", "#n/a", "nan", "<na>", "#null!", "#div/0!", "#ref!", "#value!"))
MISSING = BLANK | {"none", "null", "undefined", "[]"}
WHOLE_AS_REAL = re.compile(r"(-?[0-9]+)[.,]0+")
_LIST_OF_ONE = re.compile(r"""\[u?(['"])([^'"]+)\1\]""")  # as PsychoPy saves a key or a click
_SHOWN_PROBLEMS = 8
_KEPT_PROBLEMS = 1_000


def label_key(text: str) -> str:
    """What two spellings of one label share."""
    key = plain(unescaped(text.strip()))
    key = one[2] if (one := _LIST_OF_ONE.fullmatch(key)) else key
    return whole[1] if (whole := WHOLE_AS_REAL.fullmatch(key)) else key


def among(column: Column, keys: set[str] | frozenset[str]) -> Bools:
    return np.array([label_key(text) in keys for text in column.texts], dtype=bool)[column.codes]


def carried(column: Column, part_of: Ints) -> Column:
    """With each blank filled from the last row above it, in the same file, that has a value."""
    stops = ~among(column, MISSING) | (np.diff(part_of, prepend=-1) != 0)
    sources = np.maximum.accumulate(np.where(stops, np.arange(len(stops)), 0))
    return replace(column, codes=column.codes[sources])


def _spread(read: Columns, trials: Bools) -> Columns:
    """A file may give its participant, or their age, only in a row that is no trial. Its trials get that."""
    named = dict(read.named)
    for name, column in read.named.items():
        if (name in ("participant", "group") or name.startswith(COVARIATE)) and not trials.all():
            given = ~among(column, MISSING)
            parts, codes = np.unique([read.part_of[given], column.codes[given]], axis=1)
            lone = (np.bincount(parts)[parts] == 1) & ~np.isin(parts, read.part_of[given & trials])
            of_part = np.full(len(read.parts), -1)
            of_part[parts[lone]] = codes[lone]
            spread = of_part[read.part_of]
            named[name] = replace(column, codes=np.where(spread < 0, column.codes, spread))
    return replace(read, named=named)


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

    @property
    def counts(self) -> dict[str, Any]:
        """The JSON's `data`."""
        return {name: value for name, value in vars(self).items() if name != "notes"}


class RowProblem(NamedTuple):
    file: str
    row: int
    column: str
    problem: str


class Table:
    def __init__(
        self, read: Columns, settings: TableSettings, layout: Layout, labels: Sequence[str] = ()
    ) -> None:
        """`labels` are the task's own, which never mean that something is missing."""
        self.source, self.settings, self.headers = read.source, settings, read.headers
        self.notes, self.warnings = list(read.notes), list(read.warnings)
        self.missing_words = MISSING | set(map(label_key, settings.missing or ()))
        self.own_labels = set(map(label_key, labels)) - {""}
        if twice := [word for word in settings.missing or () if label_key(word) in self.own_labels]:
            raise InputError(f"data.missing lists {listed(twice)}, which the task has as a response.")
        mapped = [str(theirs) for mapping in settings.labels.values() for theirs in mapping or ()]
        nothing = MISSING - self.own_labels - set(map(label_key, mapped)) | {""}
        empty = ~read.overlong
        carry = set(settings.carry or ())
        if absent := sorted(carry - set(read.named)):
            raise InputError(f"data.carry takes names from data.columns that are read, not {listed(absent)}.")
        filled = {name: carried(read.named[name], read.part_of) for name in carry}
        read = replace(read, named={**read.named, **filled})
        for name in set(layout.names) & set(read.named) - carry - set(layout.context):
            empty &= among(read.named[name], nothing)
        wanted = self._wanted(read)
        self.unwanted = read.take(~wanted & ~empty)  # to check that data.keep does not select by outcome
        self._counts = {"that data.keep does not keep": int((~wanted).sum())}
        self._counts["with nothing in any column that is read"] = int((wanted & empty).sum())
        used = _spread(read, wanted & ~empty).take(wanted & ~empty)
        if not len(used.rows):
            which = "that data.keep keeps " if settings.kept else ""
            raise InputError(
                f"{self.source} has no row {which}with a value for {', '.join(layout.needs[0])}."
            )
        self.columns, self.rows, self.parts, self.part_of = used.named, used.rows, used.parts, used.part_of
        self.files = len({part.source for part in self.parts})
        self.invalid = np.zeros(len(self.rows), dtype=bool)
        self.faulty: set[str] = set()  # the columns with a problem
        self._problems: list[tuple[int, RowProblem]] = []
        self.flag(
            np.flatnonzero(used.overlong),
            "after the last",
            "the row has more cells than the header. Quote any cell that holds the delimiter.",
        )

    def _wanted(self, read: Columns) -> Bools:
        wanted = np.ones(len(read.rows), dtype=bool)
        for header, values in self.settings.kept.items():
            column = read.named[KEEP + header]
            present = set(map(label_key, column.texts))
            spellings = [
                MISSING if label_key(value) in ("", "null") else {label_key(value)} for value in values
            ]
            if absent := [value for value, keys in zip(values, spellings, strict=True) if not keys & present]:
                problem = (
                    f"data.keep asks for {listed(absent)} in the column {column.header!r} of {self.source}, "
                    f"which holds only {listed(column.texts)}."
                )
                if len(absent) == len(values):
                    raise InputError(problem)
                self.warnings.append(problem)
            wanted &= among(column, set[str]().union(*spellings))
        return wanted

    def place(self, row: int, column: str) -> str:
        """Of a cell, for a message."""
        header = self.columns[column].header
        return f"{self.parts[self.part_of[row]].source}, row {self.rows[row]}, column {header!r}"

    def flag(self, rows: Ints | Sequence[int], column: str, problem: str) -> None:
        """Mark rows, by index, as invalid. A row is only reported for its first problem."""
        rows = np.asarray(rows, dtype=np.int64)
        rows = rows[~self.invalid[rows]]
        self.invalid[rows] = True
        if len(rows):
            self.faulty.add(column)
        header = repr(self.columns[column].header if column in self.columns else column)
        for row in rows[: max(0, _KEPT_PROBLEMS - len(self._problems))].tolist():
            source = self.parts[self.part_of[row]].source
            self._problems.append((row, RowProblem(source, int(self.rows[row]), header, problem)))

    def settle(self, kept: Bools, unit: str, remedy: str | None = None) -> None:
        """Refuse a table with invalid rows, or under `on_invalid=skip` say what is left out.

        Give a `remedy` where leaving the rows out would bias the result: it is suggested instead.
        """
        self._problems.sort()
        firsts = {(one.column, one.problem): one for _, one in reversed(self._problems)}
        examples = [one for _, one in self._problems]
        if len(examples) > _SHOWN_PROBLEMS:  # show different ones
            examples = [one for one in examples if firsts[one.column, one.problem] is one]
        shown = [
            f"{f'{file}, row' if self.files > 1 else 'Row'} {row}, column {column}: {problem}"
            for file, row, column, problem in examples[:_SHOWN_PROBLEMS]
        ]
        if (more := int(self.invalid.sum()) - len(shown)) > 0:
            shown.append(f"{more:,} more rows have a problem.")
        if shown and (self.settings.on_invalid == "error" or not kept.any()):
            if remedy is None and kept.any():
                remedy = f"Mend the file, or set data.on_invalid=skip to leave such {unit} out."
            lines = [f"{self.source} has rows that cannot be used.", *shown, remedy, INSPECT]
            raise InputError("\n".join(filter(None, lines)))
        self.notes += shown

    def account(self, kept: Bools, missing: int) -> Reading:
        left_out, passed_over = int((~kept).sum()), sum(self._counts.values())
        rows, files = len(kept) + passed_over, (f" of {self.files:,} files" if self.files > 1 else "")
        notes = [
            f"Read {rows:,} row{'s' if rows != 1 else ''}{files}: {missing:,} with a missing response, "
            f"not scored; {left_out:,} left out."
        ]
        if passed_over:
            reasons = " and ".join(
                f"{count:,} row{'s' if count > 1 else ''} {why}"
                for why, count in self._counts.items()
                if count
            )
            notes.append(f"Passed over {reasons}.")
        problems = [one._asdict() for _, one in self._problems]
        return Reading(
            rows, missing, left_out, problems, notes + self.notes, self.warnings, passed_over, self.files
        )
