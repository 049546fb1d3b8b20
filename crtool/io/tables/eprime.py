"""E-Prime's raw text logs: a header, and then a frame of `key: value` lines for each run of a procedure.

A frame is written when it ends, so a block's follows those of its trials. As in E-DataAid, a row is a frame
with none inside it, and has the values of the frames around it. A key that recurs further out is reached
with its level's name, as in `Procedure[Block]`.
"""

from collections.abc import Iterator
from pathlib import Path

from crtool.core.errors import InputError
from crtool.io.tables.nested import NestedRow, record_sheet
from crtool.io.tables.sheets import Sheet, check_size

START = "*** Header Start ***"
_MAX_LEVEL = 20


def log_sheets(path: Path, text: str) -> Iterator[Sheet]:
    check_size(path, text.count("*** LogFrame Start ***"), text.count("\n"))
    rows: list[NestedRow] = []
    header: dict[str, str] = {}
    frame: dict[str, str] | None = None
    level, level_names = 0, list[str]()
    waiting: list[tuple[int, NestedRow]] = []  # rows, each with the outermost level that it has so far
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        key, _, value = line.partition(":")
        if line == START:
            header = frame = {}
            level_names, waiting = [], []
        elif line == "*** LogFrame Start ***":
            frame = {}
        elif line == "*** Header End ***":
            frame = None
        elif line == "*** LogFrame End ***" and frame is not None:
            name = level_names[level - 1] if 0 < level <= len(level_names) else f"Level{level}"
            frame |= {f"{key}[{name}]": value for key, value in frame.items()}
            inside = []
            while waiting and waiting[-1][0] > level:
                inside.append(waiting.pop()[1])
            if not inside:
                rows.append(NestedRow([], header))
            for row in reversed(inside or rows[-1:]):
                row.layers.append(frame)
                waiting.append((level, row))
            frame = None
        elif frame is header and key == "LevelName":
            level_names.append(value.strip())
        elif frame is not None and line:
            frame[key] = value.strip()
        elif key == "Level":
            if value.strip() not in map(str, range(1, _MAX_LEVEL + 1)):
                raise InputError(f"{path}, line {number}: this is no level of an E-Prime log.")
            level = int(value)
    for row in rows:
        row.layers.append(row.whole)
    sheet = record_sheet(path, "an E-Prime log", rows)
    if frame is not None:
        sheet.notes.append(f"{path} breaks off inside a frame, which is not read.")
    yield sheet
