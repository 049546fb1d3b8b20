"""Tables in nested values, as JSON, MATLAB and R hold them.

The top-level objects are the first table. Further ones lie inside them: a list of objects, a matrix, or
lists of one length side by side. Their rows also have the plain values of the objects around them.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crtool.core.errors import InputError
from crtool.io.tables.columns import NUMBER_IN_LIST
from crtool.io.tables.foreign_child import UNREADABLE
from crtool.io.tables.sheets import ColumnSheet, Sheet, check_size

MAX_DEPTH = 32
MAX_CONTAINERS = 10_000_000  # objects and arrays, which take many times their text's size
MAX_TABLES = 200  # that are looked at in one file
_LONGEST_INDEXED = 12  # a longer list is a trace or a table, and its items get no columns
_LONGEST_LISTED = 1_000
_BETWEEN = re.compile(r"[\s,\ufeff\x1e]*")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)  # as written


class _Listed(str):
    """A list of several values, as text. A key that only ever has such lists is no column, but holds one."""


class NestedRow(NamedTuple):
    layers: list[dict[str, str]]  # its own cells, and then those of each record around it
    whole: dict[str, Any]  # with what is nested in it
    run: int = 0  # which of the file's results it belongs to
    place: dict[str, str] | None = None  # its number in its list, which the rows inside it get as a column


def json_sheets(path: Path, text: str, form: str = "JSON") -> Iterator[Sheet]:
    """One value, or several one after another, as JSON lines and JATOS have them."""
    if text.count("{") + text.count("[") > MAX_CONTAINERS:
        raise InputError(f"{path} has over {MAX_CONTAINERS:,} objects and arrays, the limit.")
    check_size(path, 0, text.count(","))
    values, lines, at = [], list[int](), 0
    try:
        while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
            lines.append(lines[-1] + ("\n" in gap[0]) if lines else 0)
            value, at = _DECODER.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is damaged JSON. Line {error.lineno}, column {error.colno}: {error.msg}."
        ) from error
    except RecursionError as error:
        raise _too_deep(path) from error
    if len(values) == 1 and _all_are(values[0], list) and any(_all_are(one, dict) for one in values[0]):
        values = values[0]  # an array of results
    # Each array is a result, unless it was appended to another on a line of JATOS's, or holds a lone trial.
    is_appended = len(lines) > 1 and (
        lines[-1] > 0 or all(isinstance(one, list) and len(one) == 1 for one in values)
    )
    runs = lines if is_appended else range(len(values))
    results = [value if isinstance(value, list) else [value] for value in values]
    check_size(path, sum(map(len, results)))
    records = []
    for number, value, result in zip(runs, values, results, strict=True):
        run = number if isinstance(value, list) else -1
        records += [NestedRow([_flat(path, one)], one, run) for one in result if isinstance(one, dict)]
    if not records:
        raise InputError(f"{path} is {form} with no object in it, so no value has a name.")
    yield record_sheet(path, form, records)
    tables = [("", [record._replace(run=number) for number, record in enumerate(records)])]
    for name, outer in tables:
        for inner, rows in _tables_in(path, name, outer).items():
            if len(tables) > MAX_TABLES:
                return
            tables.append((inner, rows))
            yield record_sheet(path, form, rows, inner)


def record_sheet(path: Path, form: str, records: Sequence[NestedRow], name: str | None = None) -> Sheet:
    layers = {id(layer): layer for record in records for layer in record.layers}
    header = list(
        {
            key: None
            for layer in layers.values()
            for key, cell in layer.items()
            if not isinstance(cell, _Listed)
        }
    )

    def column(position: int) -> list[str]:
        key = header[position]
        return [next((layer[key] for layer in record.layers if key in layer), "") for record in records]

    def fingerprints() -> list[int]:
        of_layer = {key: hash(tuple(layer.items())) for key, layer in layers.items()}
        return [hash(tuple(of_layer[id(layer)] for layer in record.layers)) for record in records]

    runs = [row + 1 for row, record in enumerate(records) if not row or record.run != records[row - 1].run]
    return ColumnSheet(
        form=form,
        name=name,
        inherits=True,
        header=header,
        length=len(records),
        column=column,
        fingerprints=fingerprints,
        runs=runs,
    )


def values_in(cell: str) -> dict[str, str]:
    """Of a cell that holds a JSON object, as jsPsych writes a survey's answers to CSV."""
    try:
        return _flat(Path(), _DECODER.decode(cell)) if cell.lstrip().startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested too deeply; the limit is {MAX_DEPTH} levels.")


def _all_are(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _flat(path: Path, value: Any, prefix: str = "", depth: int = 1) -> dict[str, str]:
    """Plain values by their dotted names. A list of one value is that value."""
    if depth > MAX_DEPTH:
        raise _too_deep(path)
    cells = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        name = f"{prefix}{key}"
        if isinstance(item, str):
            cells[name] = item
        elif not isinstance(item, dict | list):
            cells[name] = "" if item is None else json.dumps(item)
        else:
            if isinstance(item, dict) or len(item) <= _LONGEST_INDEXED:
                cells |= _flat(path, item, f"{name}.", depth + 1)
            if isinstance(item, list) and item and not isinstance(item[0], dict | list):
                cells[name] = cells.pop(f"{name}.0") if len(item) == 1 else _as_list(item)
    return cells


def _as_list(items: list[Any]) -> _Listed:
    plain = (None if isinstance(item, dict | list) else item for item in items[:_LONGEST_LISTED])
    return _Listed(json.dumps(list(plain), ensure_ascii=False))


def _tables_in(path: Path, name: str, records: list[NestedRow]) -> dict[str, list[NestedRow]]:
    tables: dict[str, list[NestedRow]] = {}
    for record in records:
        for inner, rows in _lists_in(record.whole, name):
            table = tables.setdefault(inner, [])
            check_size(path, len(table) + len(rows))
            around = [*record.layers, record.place] if record.place else record.layers
            key = inner.rpartition(".")[2] + NUMBER_IN_LIST
            table += [
                NestedRow(
                    [_flat(path, row), *around],
                    row,
                    record.run,
                    {key: str(number)} if len(rows) > 1 else None,
                )
                for number, row in enumerate(rows, start=1)
            ]
    return tables


def _lists_in(value: dict[str, Any], name: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    columns = {}
    for key, item in value.items():
        inner = f"{name}.{key}" if name else key
        if isinstance(item, dict):
            yield from _lists_in(item, inner)
        elif _all_are(item, dict):
            yield inner, item
        elif _all_are(item, list) and all(_all_are(one, dict) or _all_are(one, list) for one in item):
            yield inner, [{"rows": one} for one in item]  # a table in each, such as a cell for each block
        elif _all_are(item, list) and len(set(map(len, item))) == 1:
            yield inner, _matrix_rows(item)
        elif isinstance(item, list) and len(item) > 1:
            columns[key] = item
    # An object that cannot be opened may be a column of any length.
    closed = {
        key: item for key, item in value.items() if isinstance(item, str) and item.startswith(UNREADABLE)
    }
    lengths = [
        length for length, count in Counter(map(len, columns.values())).items() if count + len(closed) > 1
    ]
    for length in lengths:
        alike = {key: column for key, column in columns.items() if len(column) == length}
        title = f"{name or 'top'}{f' ({next(iter(alike))})' if len(lengths) > 1 else ''}"
        yield (
            title,
            [dict(zip(alike, row, strict=True)) | closed for row in zip(*alike.values(), strict=True)],
        )


def _matrix_rows(matrix: list[list[Any]]) -> list[dict[str, Any]]:
    """Under the words in its first row, or else under numbers from 1."""
    words = [cell for cell in matrix[0] if isinstance(cell, str) and cell[:1].isalpha() and cell != "NaN"]
    has_header = len(set(words)) == len(matrix[0])
    header = words if has_header else [str(place + 1) for place in range(len(matrix[0]))]
    return [dict(zip(header, row, strict=True)) for row in matrix[has_header:]]
