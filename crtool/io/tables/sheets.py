"""One table in a file, as text: either rows among which to find the header, or columns with names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

from crtool.core.errors import InputError

MAX_FILE_BYTES = 150_000_000  # also once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
HEADER_SEARCH_ROWS = 50
_CHUNK_ROWS = 2_000
SOURCE = "The DataFrame"


def check_size(source: object, rows: int, cells: int = 0, columns: int = 0) -> None:
    sizes = (("rows", rows, MAX_ROWS), ("cells", cells, MAX_CELLS), ("columns", columns, MAX_COLUMNS))
    for what, count, limit in sizes:
        if count > limit:
            raise InputError(f"{source} has over {limit:,} {what}, the limit.")


class Chunk(NamedTuple):
    numbers: Sequence[int]  # of the rows, as the file's user sees them
    columns: Sequence[Sequence[str]]
    overlong: Sequence[int] = ()  # rows, by their place in the chunk, with more cells than the header


@dataclass(kw_only=True)
class Sheet:
    form: str  # such as "JSON"
    name: str | None = None  # where a file can hold several tables
    inherits: bool = False  # it has the columns of the table that it lies in
    delimiter: str | None = None
    note: str | None = None
    runs: Sequence[int] = ()  # where the file is several results one after another: the first row of each
    repeats: int = 0  # rows so far that repeat the header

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
            elif len(self.given_header) in (
                len(self._header),
                len(self._header) - (self._header[-1:] == [""]),
            ):
                self._above, self._header = 0, list(self.given_header)
                yield self._header

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        header, width, needed = self._header, len(self._header), max(positions, default=0) + 1
        repeated = (header, ["\ufeff" + header[0], *header[1:]])  # as where files were joined end to end
        numbered = enumerate(chain(self._top[self._above :], self.rows), start=self._above + 1)
        while batch := list(islice(numbered, _CHUNK_ROWS)):
            numbers, rows, overlong = list[int](), [], []
            for number, row in batch:
                if row in repeated:
                    self.repeats += 1
                elif "".join(row).strip():
                    if len(row) < needed:
                        row = row + [""] * (needed - len(row))
                    elif len(row) > width and self.delimiter and "".join(row[width:]).strip():
                        overlong.append(len(numbers))
                    numbers.append(number)
                    rows.append(row)
            columns = [[row[place] for row in rows] for place in positions]
            yield Chunk(numbers, columns, overlong)


@dataclass(kw_only=True)
class ColumnSheet(Sheet):
    """Only the columns that are asked for are turned into text."""

    header: list[str]
    length: int
    column: Callable[[int], Sequence[str]]

    def headers(self) -> Iterator[list[str]]:
        yield self.header

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        yield Chunk(range(1, self.length + 1), [self.column(position) for position in positions])


def frame_sheet(frame: Any) -> Sheet:
    if not all(hasattr(frame, name) for name in ("columns", "iloc", "index")):
        raise InputError(f"The data must be a path, paths or a pandas DataFrame, not {type(frame).__name__}.")
    check_size(SOURCE, len(frame))
    levels = [place for place, name in enumerate(frame.index.names) if name not in (None, *frame.columns)]
    names = [*frame.columns, *(frame.index.names[place] for place in levels)]

    def column(position: int) -> list[str]:
        beyond = position - len(frame.columns)
        values = frame.iloc[:, position] if beyond < 0 else frame.index.get_level_values(levels[beyond])
        if values.dtype.kind == "m":
            raise InputError(
                f"The column {names[position]!r} holds timedeltas. Give its .dt.total_seconds(), "
                "with data.delay_unit=s."
            )
        cells = zip(values.to_numpy(), values.isna().tolist(), strict=True)
        return ["" if absent else str(value) for value, absent in cells]

    header = [".".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in names]
    return ColumnSheet(form="a DataFrame", header=header, length=len(frame), column=column)
