"""One table in a file, as text: either rows among which to find the header, or columns with names."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

from crtool.core.errors import InputError
from crtool.io.tables.columns import header_key

MAX_FILE_BYTES = 150_000_000  # also once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
HEADER_SEARCH_ROWS = 50
_CHUNK_ROWS = 2_000
SOURCE = "The DataFrame"
_NUMBER = re.compile(r"[-+]?[0-9.,]+")


def check_size(source: object, rows: int, cells: int = 0, columns: int = 0) -> None:
    sizes = (("rows", rows, MAX_ROWS), ("cells", cells, MAX_CELLS), ("columns", columns, MAX_COLUMNS))
    for what, count, limit in sizes:
        if count > limit:
            raise InputError(f"{source} has over {limit:,} {what}, the limit.")


class Chunk(NamedTuple):
    numbers: Sequence[int]  # of the rows, as the file's user sees them
    columns: Sequence[Sequence[str]]
    fingerprints: Sequence[int]  # of the whole rows
    overlong: Sequence[int] = ()  # rows, by their place in the chunk, with more cells than the header


@dataclass(kw_only=True)
class Sheet:
    form: str  # such as "JSON"
    name: str | None = None  # where a file can hold several tables
    inherits: bool = False  # it has the columns of the table that it lies in
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    runs: Sequence[int] = ()  # where the file is several results one after another: the first row of each
    repeats: int = 0  # rows so far that repeat the header
    unread_above: int = 0  # rows above the header that are as full as a table's

    def headers(self) -> Iterator[list[str]]:
        """Each row that may be the header."""
        raise NotImplementedError

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """These columns of the rows below the header that was drawn last."""
        raise NotImplementedError


@dataclass(kw_only=True)
class RowSheet(Sheet):
    rows: Iterator[list[str]]  # every row from the first, the empty ones too
    given_header: Sequence[str] | None = None  # for rows that have none
    _top: list[list[str]] = field(default_factory=list)

    def headers(self) -> Iterator[list[str]]:
        for number in range(HEADER_SEARCH_ROWS):
            if number == len(self._top):
                if (row := next(self.rows, None)) is None:
                    return
                self._top.append(row)
            self._above, self._header = number + 1, self._top[number]
            if self.given_header is None:
                yield self._header
            elif self._fits(self.given_header):
                spare = len(self._header) - len(self.given_header)
                if spare > (self._header[-1] == ""):
                    self.notes.append(f"data.header leaves the last {spare} column(s) unnamed and unread.")
                self._above, self._header = 0, [*self.given_header, *[""] * spare]
                yield self._header

    def _fits(self, names: Sequence[str]) -> bool:
        """With cells to spare, the row may have been split at the wrong mark, which then shows in them."""
        spare = len(self._header) - len(names)
        if spare > (self._header[-1:] == [""]):
            return not any(re.search(r"[;\t|]|[0-9] +[0-9]", cell) for cell in self._header[: len(names)])
        return spare >= 0

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Where files were joined end to end the header recurs, perhaps with its columns in another order."""
        header, width, needed = self._header, len(self._header), max(positions, default=0) + 1
        names = set(header) - {""}
        titles = self._top[: max(self._above - 1, 0)]
        self.unread_above = sum(len(set(row) - {""}) > max(2, len(names) / 2) for row in titles)
        numbered, order = enumerate(chain(self._top[self._above :], self.rows), start=self._above + 1), None
        while batch := list(islice(numbered, _CHUNK_ROWS)):
            numbers, rows, fingerprints, overlong = list[int](), [], [], []
            for number, row in batch:
                if not names.isdisjoint(row) and (again := _as_header(row, header, positions)):
                    self.repeats += 1
                    width, order = len(row), None if again == list(range(len(header))) else again
                elif "".join(row).strip():
                    if len(row) > width and self.delimiter and "".join(row[width:]).strip():
                        overlong.append(len(numbers))
                    fingerprints.append(hash(tuple(row)))
                    if order is not None:
                        row = [row[place] if 0 <= place < len(row) else "" for place in order]
                    elif len(row) < needed:
                        row = row + [""] * (needed - len(row))
                    numbers.append(number)
                    rows.append(row)
            columns = [[row[place] for row in rows] for place in positions]
            yield Chunk(numbers, columns, fingerprints, overlong)


def _as_header(row: list[str], header: Sequence[str], positions: Sequence[int]) -> list[int] | None:
    """If the row is a header too: where it has each column of the first, or -1."""
    row = [row[0].lstrip("\ufeff"), *row[1:]]
    if row == header:
        return list(range(len(header)))
    names, filled = set(header) - {""}, [cell for cell in row if cell]
    shared = names.intersection(row)
    has_those_read = len(positions) > 1 and all(header[place] in shared for place in positions)
    if len(shared) < 2 or not (has_those_read or 2 * len(shared) > len(names)):
        return None
    if not has_those_read and len(set(filled)) < len(filled):
        return None
    if any(_NUMBER.fullmatch(cell.strip()) for cell in set(filled) - names):
        return None
    loosely = {header_key(cell): place for place, cell in enumerate(row)}
    return [row.index(name) if name in shared else loosely.get(header_key(name), -1) for name in header]


@dataclass(kw_only=True)
class ColumnSheet(Sheet):
    """Only the columns that are asked for are turned into text."""

    header: list[str]
    length: int
    column: Callable[[int], Sequence[str]]
    fingerprints: Callable[[], Sequence[int]]

    def headers(self) -> Iterator[list[str]]:
        yield self.header

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        columns = [self.column(position) for position in positions]
        yield Chunk(range(1, self.length + 1), columns, self.fingerprints())


def frame_sheet(frame: Any) -> Sheet:
    if not all(hasattr(frame, name) for name in ("columns", "iloc", "index")):
        raise InputError(f"The data must be a path, paths or a pandas DataFrame, not {type(frame).__name__}.")
    check_size(SOURCE, len(frame))
    levels = [place for place, name in enumerate(frame.index.names) if name not in (None, *frame.columns)]
    names = [*frame.columns, *(frame.index.names[place] for place in levels)]

    def column(position: int) -> list[str]:
        beyond = position - len(frame.columns)
        values = frame.iloc[:, position] if beyond < 0 else frame.index.get_level_values(levels[beyond])
        cells = zip(
            values.to_numpy(object if values.dtype.kind == "m" else None), values.isna().tolist(), strict=True
        )
        return ["" if absent else text(value) for value, absent in cells]

    def text(value: Any) -> str:
        return json.dumps(value, default=str, skipkeys=True) if isinstance(value, dict) else str(value)

    def fingerprints() -> Any:
        from pandas.util import hash_pandas_object  # pandas is loaded by now

        try:
            hashes = hash_pandas_object(frame, index=bool(levels))
        except TypeError:  # some cells are lists
            hashes = hash_pandas_object(frame.astype(str), index=bool(levels))
        return hashes.to_numpy().view("int64")

    header = [".".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in names]
    return ColumnSheet(
        form="a DataFrame", header=header, length=len(frame), column=column, fingerprints=fingerprints
    )
