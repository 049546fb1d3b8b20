"""Writing tidy tables, in which a label never turns into a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from crtool.core.records import Record, Row
from crtool.io.files import replacing

TABLE_SUFFIXES = (".csv", ".tsv")


_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
# Where semicolons separate, a spreadsheet starts a new cell after each, whatever our quotes say.
_AFTER_SEMICOLON = r"""(?='*(["\s]*=|"*[+\-@]))"""


def escaped(text: str) -> str:
    """With the apostrophes that make a spreadsheet show it as it is."""
    text = re.sub(f";{_AFTER_SEMICOLON}", ";'", text) if ";" in text else text
    return "'" + text if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    text = re.sub(f";'{_AFTER_SEMICOLON}", ";", text) if ";" in text else text
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def design_rows(record: Record) -> Iterator[Row]:
    """The start of each row: whose it is, and its place in the study's design."""
    for owner, name in enumerate(record.participants):
        person: Row = {"participant": name}
        person |= {"group": record.groups[owner]} if record.groups else {}
        person |= {header: values[owner] for header, values in record.covariates.items()}
        mine = record.rows_of(owner)
        if record.conditions is None or record.condition_of is None:
            yield from (dict(person) for _ in range(mine.start, mine.stop))
        else:
            yield from (
                person | {"condition": record.conditions[index]} for index in record.condition_of[mine]
            )


def columns_of(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(rows)))


def write_table(path: Path, rows: Iterable[Row], encoding: str = "utf-8") -> None:
    """A list may have rows with different columns. Any other iterable is streamed, with its first row's."""
    stream = iter(rows)
    first = next(stream, {})
    columns = columns_of(rows) if isinstance(rows, list) else list(first)
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding=encoding, errors="replace", newline="", write_through=True)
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
