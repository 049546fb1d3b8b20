"""A live study as tidy tables: a row for each response, or for each person."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from crtool.core.paradigm import paradigm_of
from crtool.core.records import Row
from crtool.io.tables.writing import write_table
from crtool.live.records import LiveData


def study_rows(live: LiveData) -> Iterator[Row]:
    """The record as a table that `infer` reads, with what else is known of each response."""
    procedure = paradigm_of(live.task).procedure()
    for visit in live.visits:
        session = visit.cells
        for turn, row in zip(visit.responses, procedure.rows(live.task, visit.responses), strict=True):
            measured: Row = {"rt_ms": turn.rt_ms, "focus_lost": int(turn.focus_lost)}
            yield {"participant": visit.name} | row | measured | session


def participant_rows(live: LiveData) -> Iterator[Row]:
    """Everyone who consented, with the label as they gave it."""
    for visit in live.visits:
        began, played = visit.enrolment.consented_at, visit.played
        last = max(turn.answered_at or began for turn in visit.turns)
        yield visit.cells | {
            "label": visit.enrolment.participant,
            "rounds": max(visit.turns[-1].round, 0) + visit.done,
            "responses": len(played),
            "interrupted": sum(turn.interrupted for turn in played),
            "focus_lost": sum(turn.focus_lost for turn in played),
            "consented_at": datetime.fromtimestamp(began, UTC).isoformat(timespec="seconds"),
            "minutes": round((last - began) / 60, 2),
        }


def write_export(path: Path, rows: Iterable[Row]) -> None:
    """Excel garbles text beyond ASCII without a byte-order mark, and some scripts trip over one."""
    rows = list(rows)
    is_ascii = all(cell.isascii() for row in rows for cell in row.values() if isinstance(cell, str))
    write_table(path, rows, "utf-8" if is_ascii else "utf-8-sig")
