"""A participant's table: finding its header, and holding its columns and what is wrong with its rows."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Ints
from crtool.errors import InputError, check_positive, check_range
from crtool.storage.sheets import Sheet, sheets_of

HEADER_SEARCH_ROWS = 50
_SHOWN_PROBLEMS = 8
_KEPT_PROBLEMS = 1_000
_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class TableSettings:
    columns: Mapping[str, str | None] = field(default_factory=dict)  # our name → the file's; None ignores it
    labels: Mapping[str, Mapping[str, str] | None] = field(default_factory=dict)  # by kind: the file's → ours
    participant: str | None = None  # the one participant of a file without that column
    seconds_per_step: float | None = None  # if set, delays are in seconds
    first_step: int = 0
    on_invalid: str = "error"  # or skip
    encoding: str | None = None
    decimal: str | None = None  # point or comma, where the numbers do not settle it
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.on_invalid not in ("error", "skip"):
            raise InputError(f"data.on_invalid must be error or skip, not {self.on_invalid}.")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"data.decimal must be point or comma, not {self.decimal}.")
        check_range("data.first_step", self.first_step, 0, 1)
        if self.seconds_per_step is not None:
            check_positive("data.seconds_per_step", self.seconds_per_step)

    def header_of(self, name: str) -> str | None:
        return self.columns.get(name, None if name == "group" else name)


class Problem(NamedTuple):
    row: int
    column: str
    problem: str

    def __str__(self) -> str:
        return f"Row {self.row}, column {self.column}: {self.problem}"


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct text is parsed once."""

    header: str
    texts: list[str]
    codes: Ints  # (rows,): an index into `texts`


def plain(text: str) -> str:
    """Without differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "").split())


def _header_key(text: str) -> str:
    return plain(text.replace("_", " ")).replace(" ", "")


class Table:
    def __init__(
        self, path: Path, settings: TableSettings, needs: Sequence[Sequence[str]], optional: Sequence[str]
    ) -> None:
        """`needs` lists sets of columns; the file must have all of one of them."""
        self.path, self.settings = path, settings
        self.notes: list[str] = []
        self.problems: list[Problem] = []
        self.problem_count = 0
        shared = [] if settings.participant is not None else ["participant"]
        names = list(dict.fromkeys([*shared, "group", *(name for need in needs for name in need), *optional]))
        named = [name for name in names if settings.header_of(name) not in (None, name) or name == "group"]
        required = [[*shared, *need, *(name for name in named if settings.header_of(name))] for need in needs]
        sheet, header_row, header = self._find_header(required)
        self.delimiter = sheet.delimiter
        self.notes += [sheet.note] if sheet.note else []
        if "group" in map(_header_key, header) and settings.header_of("group") is None:
            self.notes.append(
                "The column 'group' is not used. To fit each group, set data.columns.group=group."
            )
        self._read(sheet, header_row, header, self._positions(header, header_row, names))

    def flag(self, rows: Ints | Sequence[int], column: str, problem: str) -> None:
        """Mark rows, by index, as invalid. A row is only reported for its first problem."""
        rows = np.asarray(rows, dtype=np.int64)
        rows = rows[~self.invalid[rows]]
        self.invalid[rows] = True
        self.problem_count += len(rows)
        header = self.columns[column].header if column in self.columns else column
        room = max(0, _KEPT_PROBLEMS - len(self.problems))
        self.problems += [Problem(int(row), repr(header), problem) for row in self.rows[rows[:room]]]

    def settle(self, kept: Bools, unit: str) -> None:
        """Refuse a table with invalid rows, or under `on_invalid=skip` say what is left out."""
        self.problems.sort()
        shown = [str(problem) for problem in self.problems[:_SHOWN_PROBLEMS]]
        if (more := self.problem_count - len(shown)) > 0:
            shown.append(f"{more:,} more rows have a problem.")
        if self.problem_count and (self.settings.on_invalid == "error" or not kept.any()):
            remedy = (
                f"Mend the file, or set data.on_invalid=skip to leave such {unit} out." if kept.any() else ""
            )
            raise InputError(
                "\n".join([f"{self.path} has rows that cannot be used.", *shown, remedy]).strip()
            )
        self.notes += shown

    def _find_header(self, required: list[list[str]]) -> tuple[Sheet, int, list[str]]:
        found, nearest, names = [], (-1, 0, required[0], list[str]()), []
        for sheet in sheets_of(self.path, self.settings.encoding):
            names.append(sheet.name)
            if self.settings.sheet is not None and plain(sheet.name or "") != plain(self.settings.sheet):
                continue
            try:
                for number, row in enumerate(islice(sheet.rows, HEADER_SEARCH_ROWS), start=1):
                    keys = {_header_key(cell) for cell in row} - {""}
                    lacking = min(
                        ([n for n in need if self._key(n) not in keys] for need in required), key=len
                    )
                    if not lacking:
                        found.append((sheet, number, row))
                        break
                    score = sum(self._key(name) in keys for need in required for name in need)
                    nearest = max(nearest, (score, len(keys), lacking, row), key=lambda near: near[:2])
            except InputError:
                if sheet.name is not None:  # a text split by the wrong delimiter may well not parse
                    raise
        if self.settings.sheet is not None and nearest[0] < 0 and not found:
            raise InputError(
                f"{self.path} has no sheet {self.settings.sheet!r} with rows. Its sheets: {names}."
            )
        if not found:
            raise self._missing_columns(*nearest[2:])
        if len(found) > 1 and found[0][0].name is not None:
            sheets = ", ".join(repr(sheet.name) for sheet, _, _ in found)
            raise InputError(
                f"{self.path} has such a table on the sheets {sheets}. Choose one with data.sheet."
            )
        return found[0]

    def _key(self, name: str) -> str | None:
        header = self.settings.header_of(name)
        return None if header is None else _header_key(header)

    def _missing_columns(self, lacking: list[str], row: list[str]) -> InputError:
        lacking = list(dict.fromkeys(lacking))
        asked = [(name, self.settings.header_of(name)) for name in lacking]
        wanted = ", ".join(
            name if header in (name, None) else f"{name} ({header!r})" for name, header in asked
        )
        headers = ", ".join(repr(cell.strip()[:40]) for cell in row[:30] if cell.strip()) or "none"
        remedies = [f"If one of them holds it, name it, as in data.columns.{lacking[-1]}=HEADER."]
        if "participant" in lacking:
            remedies.append("For a file of one participant, set data.participant=NAME.")
        if "action" in lacking:
            remedies.append("A table of trials, with cue, delay and choice, needs env=delayed_response.")
        return InputError(
            f"{self.path} has no column for {wanted}. Its headers are: {headers}. {' '.join(remedies)}"
        )

    def _positions(self, header: list[str], header_row: int, names: list[str]) -> dict[str, int]:
        keys = [_header_key(cell) for cell in header]
        for name in names:
            if (key := self._key(name)) and keys.count(key) > 1:
                raise InputError(
                    f"{self.path}, row {header_row}: two columns are called {name!r}. Rename one."
                )
        return {name: keys.index(key) for name in names if (key := self._key(name)) and key in keys}

    def _read(self, sheet: Sheet, header_row: int, header: list[str], positions: dict[str, int]) -> None:
        width, texts = len(header), {name: dict[str, int]() for name in positions}
        codes: dict[str, list[Ints]] = {name: [] for name in positions}
        numbers, overlong, repeats = list[int](), [], 0
        numbered = enumerate(sheet.rows, start=header_row + 1)
        while chunk := list(islice(numbered, _CHUNK_ROWS)):
            rows = []
            for number, row in chunk:
                if row == header:
                    repeats += 1
                elif "".join(row).strip():
                    if sheet.delimiter and "".join(row[width:]).strip():
                        overlong.append(len(numbers))
                    numbers.append(number)
                    rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
            for name, position in positions.items():
                known = texts[name]
                codes[name].append(
                    np.array([known.setdefault(row[position], len(known)) for row in rows], dtype=np.int32)
                )
        if not numbers:
            raise InputError(f"{self.path} has a header but no rows.")
        self.rows = np.array(numbers)  # each row's number as a spreadsheet shows it
        self.invalid = np.zeros(len(numbers), dtype=bool)
        self.columns = {
            name: Column(header[position].strip(), list(texts[name]), np.concatenate(codes[name]))
            for name, position in positions.items()
        }
        self.flag(
            overlong,
            f"after {header[-1].strip()}",
            f"the row has more cells than the header. Quote any cell that holds {sheet.delimiter!r}.",
        )
        if repeats:
            self.notes.append(f"{repeats:,} rows that repeat the header were passed over.")
