"""One table in a file, as text: either rows among which to find the header, or columns with names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from crtool.errors import InputError

MAX_FILE_BYTES = 150_000_000  # also once unpacked
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
HEADER_SEARCH_ROWS = 50
_CHUNK_ROWS = 5_000


def check_size(source: object, rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has over {MAX_ROWS:,} rows, the limit.")
    if cells > MAX_CELLS:
        raise InputError(f"{source} has over {MAX_CELLS:,} cells, the limit.")


class Chunk(NamedTuple):
    numbers: Sequence[int]  # of the rows, as the file's user sees them
    columns: list[Sequence[str]]
    overlong: Sequence[int] = ()  # rows, by their place in the chunk, with more cells than the header


@dataclass(kw_only=True)
class Sheet:
    form: str  # such as "JSON"
    name: str | None = None  # where a file can hold several tables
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

    def headers(self) -> Iterator[list[str]]:
        for number, row in enumerate(islice(self.rows, HEADER_SEARCH_ROWS), start=1):
            self._number, self._header = number, row
            yield row

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        header, width = self._header, len(self._header)
        numbered = enumerate(self.rows, start=self._number + 1)
        while batch := list(islice(numbered, _CHUNK_ROWS)):
            numbers, rows, overlong = list[int](), [], []
            for number, row in batch:
                if row[1:] == header[1:] and row and row[0].lstrip("\ufeff") == header[0]:
                    self.repeats += 1
                elif "".join(row).strip():
                    if self.delimiter and "".join(row[width:]).strip():
                        overlong.append(len(numbers))
                    numbers.append(number)
                    rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
            yield Chunk(numbers, [[row[position] for row in rows] for position in positions], overlong)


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
