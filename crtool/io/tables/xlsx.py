"""The worksheets of an xlsx workbook, with each cell as its user sees it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

from crtool.core.errors import InputError
from crtool.io.tables.foreign_child import UNREADABLE
from crtool.io.tables.sheets import MAX_FILE_BYTES, RowSheet, Sheet, check_size

_MAY_LACK_A_VALUE = re.compile(rb"(</(\w+:)?f>|<(\w+:)?f\b[^<>]*/>)(?!\s*<(\w+:)?v>[^<])")
_UNSAVED = (
    UNREADABLE + "a formula with no saved value. Open the workbook in Excel or LibreOffice, and save it."
)


def xlsx_sheets(path: Path, raw: bytes) -> Iterator[Sheet]:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if (unpacked := sum(member.file_size for member in archive.infolist())) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_FILE_BYTES:,}. Save it as CSV."
                )
            names = (name for name in archive.namelist() if "worksheets/" in name)
            lacks_values = any(_MAY_LACK_A_VALUE.search(archive.read(name)) for name in names)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            # openpyxl gives either the values or the formulas.
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True) if lacks_values else None
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser or a missing part does
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error
    for sheet in book.worksheets:
        rows = _rows(path, sheet, None if formulas is None else formulas[sheet.title])
        yield RowSheet(form="an xlsx workbook", rows=rows, name=sheet.title)


def _rows(path: Path, sheet: Any, formulas: Any) -> Iterator[list[str]]:
    def rows_of(one: Any) -> Any:
        one.reset_dimensions()  # the declared ones may be wrong, or absurd
        return one.iter_rows()

    cells = 0
    try:
        as_typed = repeat(()) if formulas is None else rows_of(formulas)
        for number, (row, typed) in enumerate(zip(rows_of(sheet), as_typed, strict=False)):
            cells += len(row)
            check_size(path, number, cells)
            texts = ["" if cell.value is None else _shown(cell) for cell in row]
            for place, cell in enumerate(typed):
                # A formula that gave an empty text is saved with the type of a text.
                if cell.data_type == "f" and row[place].value is None and row[place].data_type == "n":
                    texts[place] = _UNSAVED
            yield texts
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from error


def _shown(cell: Any) -> str:
    """7 in the format 000 is 007."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float) or not float(value).is_integer():
        return str(value)
    digits = cell.number_format if re.fullmatch("0+", cell.number_format) else ""
    return str(int(value)).zfill(len(digits))
