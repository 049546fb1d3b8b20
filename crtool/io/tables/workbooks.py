"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crtool.core.errors import InputError
from crtool.io.tables.sheets import MAX_FILE_BYTES, RowSheet, Sheet, check_size


def xlsx_sheets(path: Path, raw: bytes) -> Iterator[Sheet]:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_FILE_BYTES:,}. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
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
            check_size(path, number, cells)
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
