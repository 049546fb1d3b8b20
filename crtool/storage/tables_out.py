"""Writing tidy tables, in which a label never turns into a formula."""

import csv
import io
import math
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from crtool.data.rows import Row, escaped
from crtool.storage.files import replacing

SUFFIXES = (".csv", ".tsv")


def columns_of(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(rows)))


def write_table(path: Path, rows: Iterable[Row]) -> None:
    """A list may have rows with different columns. Any other iterable is streamed, with its first row's."""
    stream = iter(rows)
    first = next(stream, {})
    columns = columns_of(rows) if isinstance(rows, list) else list(first)
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="", write_through=True)
        writer = csv.writer(
            text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",", lineterminator="\n"
        )
        writer.writerow(map(escaped, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in chain([first], stream))
        text.detach()


def _cell(value: str | float | None) -> str | float | None:
    if isinstance(value, str):
        return escaped(value)
    return None if isinstance(value, float) and math.isnan(value) else value
