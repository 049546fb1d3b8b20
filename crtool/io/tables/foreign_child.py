"""The process that `foreign.Converter` starts. For each file that it is sent, it answers a line of JSON."""

import io
import json
import math
import os
import re
import signal
import struct
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from importlib import import_module
from typing import Any

import numpy as np

MAX_MEMORY = 4_000_000_000
MAX_SECONDS = 60  # of processor time for one file, so that a busy machine makes no difference
UNREADABLE = "\ufffc"  # begins a cell that says what it holds, since the value cannot be had
_ELAPSED = re.compile(r"(?i)\[(h+|m+|s+)\]")  # in the format of a time that may pass 24 hours
_LAST_DAY = 2_950_000  # of Excel's calendar
_COMPRESSED = 15  # the type of a MAT-file's element


def _xls(raw: bytes) -> dict[str, Any]:
    xlrd = import_module("xlrd")
    book = xlrd.open_workbook(file_contents=raw, ragged_rows=True)
    elapsed = {key for key, style in book.format_map.items() if _ELAPSED.search(style.format_str or "")}
    if elapsed := elapsed & {style.format_key for style in book.xf_list}:  # only now is a cell's style needed
        book = xlrd.open_workbook(file_contents=raw, ragged_rows=True, formatting_info=True)

    def typed(cell: Any) -> Any:
        """Errors are stored as small numbers, and times as days."""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype not in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
            return cell.value
        is_elapsed = bool(elapsed) and book.xf_list[cell.xf_index].format_key in elapsed
        if cell.ctype == xlrd.XL_CELL_NUMBER and not is_elapsed:
            return cell.value
        if not 0 <= cell.value < _LAST_DAY:
            return "###"  # as Excel shows it
        if is_elapsed or cell.value < 1:
            return timedelta(milliseconds=round(cell.value * 86_400_000))
        return xlrd.xldate_as_datetime(cell.value, book.datemode)

    return {sheet.name: [list(map(typed, row)) for row in sheet.get_rows()] for sheet in book.sheets()}


def _r(raw: bytes) -> dict[str, Any]:
    rdata = import_module("rdata")

    class WithoutFunctions(rdata.conversion.SimpleConverter):  # type: ignore[name-defined]
        def _convert_next(self, data: Any) -> Any:
            is_function = hasattr(data, "info") and data.info.type == rdata.parser.RObjectType.CLO
            return None if is_function else super()._convert_next(data)

    is_workspace = raw.startswith(b"RD")
    parsed = rdata.parser.parse_data(raw, extension=".rda" if is_workspace else ".rds")
    value = WithoutFunctions(default_encoding="utf-8").convert(parsed)
    return value if is_workspace else {"data": value}


def _labelled(raw: bytes, name: str) -> dict[str, Any]:
    """Codes as they are stored, and their value labels beside them as `NAME.label`."""
    read = getattr(import_module("pyreadstat"), f"read_{name}")
    columns, about = read(io.BytesIO(raw), output_format="dict")
    if times := [
        column
        for column, cells in columns.items()
        if re.match("[DM]?TIME", about.original_variable_types.get(column) or "")
        or any(isinstance(one, time) for one in cells)
    ]:
        # The library leaves some as numbers, and makes times of day of others, which begin again after 24 h.
        stored, _ = read(io.BytesIO(raw), output_format="dict", disable_datetime_conversion=True)
        unit = timedelta(milliseconds=1) if name == "dta" else timedelta(seconds=1)
        for column in times:
            columns[column] = [
                one * unit if one is not None and math.isfinite(one) else None for one in stored[column]
            ]
    for column, labels in about.variable_value_labels.items():
        columns[f"{column}.label"] = [labels.get(code, code) for code in columns[column]]
    return {"data": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]}


def _mat(raw: bytes, limit: int) -> dict[str, Any]:
    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError("it is of version 7.3, and only those saved with -v7 are read")
    at, size = 128, 0
    while raw.startswith(b"MATLAB") and at + 8 <= len(raw):
        kind, length = struct.unpack_from("<II" if raw[126:128] == b"IM" else ">II", raw, at)
        element, at = raw[at + 8 : at + 8 + length], at + 8 + length
        size += len(zlib.decompressobj().decompress(element, limit + 1)) if kind == _COMPRESSED else length
        if size > limit:
            raise ValueError(f"it unpacks to over {limit:,} bytes, the limit")
    variables = import_module("scipy.io").loadmat(io.BytesIO(raw), simplify_cells=True)
    plain = {name: value for name, value in variables.items() if not name.startswith("__") and name != "None"}
    if "None" in variables and not any(isinstance(one, dict | list | np.ndarray) for one in plain.values()):
        raise ValueError("it holds a table or another object that only MATLAB can open")
    return plain


def _plain(value: Any) -> Any:
    """As JSON can hold it. What is missing is blank."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_ | int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return "" if not math.isfinite(value) else int(value) if value.is_integer() else float(str(value))
    if isinstance(value, timedelta | date):
        return str(value) if value == value else ""  # pandas's NaT differs from itself
    if type(value).__name__ == "MatlabOpaque":
        return UNREADABLE + (
            "a MATLAB string, categorical, duration or other object that only MATLAB can open. Convert it "
            "with cellstr or seconds, and save it again."
        )
    if hasattr(value, "columns"):  # a DataFrame
        return [_plain(row) for row in value.astype(object).to_dict("records")]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "_fieldnames"):  # a MATLAB struct in a matrix
        return {name: _plain(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value)):
        return [_plain(item) for item in (value if isinstance(value, list | tuple) else np.asanyarray(value))]
    return ""


def _answer(name: str, raw: bytes, limit: int) -> str:
    try:
        readers = {"xls": _xls, "r": _r, "mat": lambda raw: _mat(raw, limit)}
        answer = json.dumps(_plain(readers[name](raw) if name in readers else _labelled(raw, name)))
    except MemoryError:
        return json.dumps("it is damaged, or takes too much memory")
    except Exception as error:  # the libraries raise whatever a damaged file leads them to
        return json.dumps(
            str(error)[:200].rstrip(".") or "it is damaged, or holds an object of an unknown kind"
        )
    return answer if len(answer) <= limit else json.dumps(f"it unpacks to over {limit:,} bytes, the limit")


def main(limit: int, seconds: float) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the libraries print their complaints
    while line := sys.stdin.buffer.readline():
        name, length = line.decode().split()
        raw = sys.stdin.buffer.read(int(length))
        if hasattr(signal, "setitimer"):
            signal.setitimer(signal.ITIMER_PROF, seconds)  # SIGPROF ends the process
        print(_answer(name, raw, limit), file=answers, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
