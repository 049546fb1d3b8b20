"""The tables in a file, however it was saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crtool.errors import InputError
from crtool.storage.files import GUESSED_ENCODING, check_readable, read_text
from crtool.storage.sheets import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS, RowSheet, Sheet, check_size

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def sheets_of(path: Path, encoding: str | None) -> Iterator[Sheet]:
    if path.suffix.lower() == ".xlsx":
        yield from xlsx_sheets(path)
        return
    text, used = read_text(path, MAX_FILE_BYTES, encoding)
    check_size(path, max(text.count("\n"), text.count("\r")) - 1)
    note = None
    if encoding is None and used == GUESSED_ENCODING:
        note = "The file is not Unicode and was read as Windows-1252. If names look wrong, set data.encoding."
    encoded = text.rstrip("\x1a").encode()
    for delimiter in ",;\t|":
        yield RowSheet(form="text", rows=_text_rows(path, encoded, delimiter), delimiter=delimiter, note=note)


def _text_rows(path: Path, encoded: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(encoded), encoding="utf-8", newline="")
    reader, last_line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 0
    try:
        for row in reader:
            last_line = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {last_line + 1}: {error}. Check its quotation marks.") from error


def xlsx_sheets(path: Path) -> Iterator[Sheet]:
    import openpyxl  # slow to import

    check_readable(path, MAX_FILE_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_FILE_BYTES:,}. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser or a missing part does
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error
    for sheet in book.worksheets:
        yield RowSheet(form="an xlsx workbook", rows=_worksheet_rows(path, sheet), name=sheet.title)


def _worksheet_rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the declared ones may be wrong, or absurd
    cells = 0
    try:
        for number, row in enumerate(sheet.iter_rows()):
            cells += len(row)
            if number > MAX_ROWS or cells > MAX_CELLS:
                raise InputError(f"{path} has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells, the limits.")
            yield ["" if cell.value is None else _shown(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error


def _shown(cell: Any) -> str:
    """A cell as its user sees it: 7 in the format 000 is 007."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float) or not float(value).is_integer():
        return str(value)
    digits = cell.number_format if re.fullmatch("0+", cell.number_format) else ""
    return str(int(value)).zfill(len(digits))
