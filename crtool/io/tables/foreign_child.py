"""The process that `foreign.Converter` starts. For each file that it is sent, it answers a line of JSON."""

import io
import json
import math
import os
import signal
import struct
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

MAX_MEMORY = 4_000_000_000
MAX_SECONDS = 60  # for one file
_COMPRESSED = 15  # the type of a MAT-file's element


def _xls(raw: bytes) -> dict[str, Any]:
    book = import_module("xlrd").open_workbook(file_contents=raw, ragged_rows=True)
    return {sheet.name: [sheet.row_values(row) for row in range(sheet.nrows)] for sheet in book.sheets()}


def _r(raw: bytes) -> dict[str, Any]:
    rdata = import_module("rdata")
    is_workspace = raw.startswith(b"RD")
    parsed = rdata.parser.parse_data(raw, extension=".rda" if is_workspace else ".rds")
    value = rdata.conversion.convert(parsed, default_encoding="utf-8")
    return value if is_workspace else {"data": value}


def _labelled(raw: bytes, name: str) -> dict[str, Any]:
    """Codes as they are stored, and their value labels beside them as `NAME.label`."""
    columns, about = getattr(import_module("pyreadstat"), f"read_{name}")(
        io.BytesIO(raw), output_format="dict"
    )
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
    """As JSON can hold it. What is missing, or is neither a number nor a text, is blank."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_ | int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return "" if not math.isfinite(value) else int(value) if value.is_integer() else float(str(value))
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
        return json.dumps(str(error)[:200].rstrip(".") or "it is damaged")
    return answer if len(answer) <= limit else json.dumps(f"it unpacks to over {limit:,} bytes, the limit")


def main(limit: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    alarm = getattr(signal, "alarm", lambda seconds: 0)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the libraries print their complaints
    while line := sys.stdin.buffer.readline():
        name, length = line.decode().split()
        raw = sys.stdin.buffer.read(int(length))
        alarm(MAX_SECONDS)
        answer = _answer(name, raw, limit)
        alarm(0)
        print(answer, file=answers, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
