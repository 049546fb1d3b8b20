"""A table as the page has it: cut into parts that each fit the width of A4."""

import unicodedata
from typing import NamedTuple

from crtool.core.records import Row
from crtool.io.tables.writing import columns_of
from crtool.report.text import is_text, number

# In widths of a digit. The style sheet lets a longer cell wrap anywhere, down to a little under _LONG.
_LONG, _PADDING, _PAGE = 20, 2, 106


class Cell(NamedTuple):
    text: str
    classes: str


def laid_out(rows: list[Row]) -> list[list[tuple[Cell, ...]]]:
    """Each part's rows, of which the first is the header. Every part repeats the first column."""
    (first_width, first), *others = (_column(rows, name) for name in columns_of(rows))
    parts, used = [[first]], first_width
    for width, cells in others:
        if used + width > _PAGE:
            parts.append([first])
            used = first_width
        parts[-1].append(cells)
        used += width
    return [list(zip(*columns, strict=True)) for columns in parts]


def _column(rows: list[Row], name: str) -> tuple[float, list[Cell]]:
    """Its least width, and its cells. A header wraps between its words."""
    texts = [name.replace("_", " "), *(number(row.get(name)) for row in rows)]
    widths = [max(map(_width, texts[0].split()), default=0), *map(_width, texts[1:])]
    kind = "text" if is_text(rows, name) else "number"
    cells = [
        Cell(text, f"{kind} long" if width > _LONG else kind)
        for text, width in zip(texts, widths, strict=True)
    ]
    return min(max(widths), _LONG) + _PADDING, cells


def _width(text: str) -> float:
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 2
    if character.isupper() or character in "mw%@":
        return 1.5
    return 0.6 if character in " .,-iltr" else 1
