"""A table on its way to a record: the rows that count, and what is wrong with them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError
from crtool.io.tables.columns import INSPECT, KEEP, Column, Columns, Layout, listed
from crtool.io.tables.derived import spread
from crtool.io.tables.foreign_child import UNREADABLE
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.values import (
    MISSING,
    SILENCES,
    among,
    label_key,
    placeholders_as_labels,
    placeholders_marked_right,
)

_SHOWN_PROBLEMS = 8
_KEPT_PROBLEMS = 1_000


class RowProblem(NamedTuple):
    file: str
    row: int
    column: str
    problem: str


def _refuse_unreadable(read: Columns, columns: Sequence[Column], rows: Bools) -> None:
    """A cell that holds something, but nothing that can be had from the file, must not pass for a blank."""
    for column in columns:
        codes = [code for code, text in enumerate(column.texts) if text.startswith(UNREADABLE)]
        if codes and (found := np.flatnonzero(rows & np.isin(column.codes, codes))).size:
            place = f"{read.parts[read.part_of[found[0]]].source}, row {read.rows[found[0]]}"
            cause = column.texts[column.codes[found[0]]].removeprefix(UNREADABLE)
            raise InputError(f"{place}, column {column.header!r} holds {cause}")


class Table:
    def __init__(
        self, read: Columns, settings: TableSettings, layout: Layout, labels: Sequence[str] = ()
    ) -> None:
        """`labels` are the task's own, which never mean that something is missing."""
        self.source, self.settings, self.headers = read.source, settings, read.headers
        self.notes, self.warnings = list(read.notes), list(read.warnings)
        listed_missing = set(map(label_key, settings.missing or ()))
        self.missing_words = MISSING | SILENCES | listed_missing
        self.own_labels = set(map(label_key, labels)) - {""}
        if twice := [word for word in settings.missing or () if label_key(word) in self.own_labels]:
            raise InputError(f"data.missing lists {listed(twice)}, which the task has as a response.")
        self.filters: dict[str, int] = {}  # by the header in data.keep: the rows that it is the first to drop
        wanted = self._wanted(read)
        _refuse_unreadable(read, list(read.named.values()), wanted)
        if layout.open_labels and "choice" in read.named:
            self._adopt_labels(read.take(wanted).named, listed_missing)
        mapped = [str(theirs) for mapping in settings.labels.values() for theirs in mapping or ()]
        nothing = MISSING - self.own_labels - set(map(label_key, mapped)) | {""}
        empty = ~read.overlong
        for name in set(layout.names) & set(read.named) - set(settings.carry or ()) - set(layout.context):
            empty &= among(read.named[name], nothing)
        self.unwanted = read.take(~wanted & ~empty)  # to check that data.keep does not select by outcome
        self.whole, self.used = read, wanted & ~empty  # the other attributes are of the used rows
        used = spread(read, self.used).take(self.used)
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

    @property
    def problems(self) -> list[RowProblem]:
        return [one for _, one in self._problems]

    def _adopt_labels(self, columns: Mapping[str, Column], listed_missing: set[str]) -> None:
        """What elsewhere stands for no answer may be one of this table's options."""
        if "cue" in columns:
            options, reason = columns["cue"], "it is a cue that gets other options for an answer"
            marks = placeholders_as_labels(options, columns["choice"])
            self.own_labels |= set(map(label_key, options.texts)) & SILENCES - listed_missing
        else:
            options, reason = columns["choice"], "some such answers are marked right"
            marks = placeholders_marked_right(options, columns["correct"])
        marks -= self.own_labels | listed_missing
        if marks and len(set(map(label_key, options.texts)) - MISSING) > 1:
            self.warnings.append(
                f"{listed(sorted(marks))} is read as an option, since {reason}. If it stands for nothing, "
                "list it in data.missing."
            )
        self.own_labels |= marks

    def _wanted(self, read: Columns) -> Bools:
        wanted = np.ones(len(read.rows), dtype=bool)
        for header, values in self.settings.kept.items():
            column = read.named[KEEP + header]
            _refuse_unreadable(read, [column], wanted)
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
            kept = among(column, set[str]().union(*spellings))
            self.filters[column.header] = int((wanted & ~kept).sum())
            wanted &= kept
        return wanted

    def erase(self, name: str, rows: Bools) -> None:
        """Blanks these cells of a column, so that whatever they hold is not read."""
        column = self.columns[name]
        codes = np.where(rows, len(column.texts), column.codes)
        self.columns = {**self.columns, name: Column(column.header, [*column.texts, ""], codes)}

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
        examples = self.problems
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
