"""A live study as data: its log, and a tidy table. It may be read while its server runs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record, Row
from crtool.io.files import check_readable
from crtool.io.tables.table import Reading
from crtool.live.database import (
    ENROLMENT_COLUMNS,
    TURN_COLUMNS,
    Enrolment,
    Turn,
    blaming,
    connect,
    read_header,
)
from crtool.live.procedure import Turns

MAX_BYTES = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Visit:
    """One session."""

    name: str  # the participant's label, numbered if it was used before
    enrolment: Enrolment
    turns: list[Turn]  # all of them, practice and the one at hand included
    responses: list[Turn]  # those that make the record: answered, after practice, and not a trial's cue

    @property
    def done(self) -> bool:
        return self.turns[-1].action is not None


@dataclass(frozen=True, eq=False)
class LiveData:
    config: dict[str, Any]
    crtool_version: str
    task: AnyTask
    visits: list[Visit]
    record: Record  # of the visits with a response; it may be empty
    reading: Reading


class SessionProgress(NamedTuple):
    """How far a session has got."""

    session: int
    participant: str
    code: str
    turns: int  # answered
    rounds: int  # finished, after practice
    done: bool
    focus_lost: int
    last_seen: float


def read_progress(path: Path) -> list[SessionProgress]:
    query = """
        SELECT session, participant, code, count(action), max(max(round), 0), count(action) = count(*),
            sum(focus_lost AND round >= 0 AND reward NOT NULL), coalesce(max(answered_at), consented_at)
        FROM turns JOIN sessions USING (session) GROUP BY turns.session
    """
    with blaming(path), closing(connect(path)) as connection:
        rows = [SessionProgress(*row) for row in connection.execute(query)]
    return [row._replace(rounds=row.rounds + row.done, done=bool(row.done)) for row in rows]


def read_config(path: Path) -> dict[str, Any]:
    with blaming(path), closing(connect(path)) as connection:
        return read_header(connection).config


def read_study_database(path: Path) -> LiveData:
    check_readable(path, MAX_BYTES)
    with blaming(path), closing(connect(path)) as connection:
        connection.execute("BEGIN")  # everything is read as of one moment
        header = read_header(connection)
        rows = connection.execute(f"SELECT {ENROLMENT_COLUMNS} FROM sessions ORDER BY session")
        enrolments = [Enrolment(*row) for row in rows]
        turns: dict[int, list[Turn]] = {enrolment.session: [] for enrolment in enrolments}
        for session, *row in connection.execute(f"SELECT session, {TURN_COLUMNS} FROM turns ORDER BY 1, 2"):
            turns[session].append(Turn(*row))
        visits = _visits(header.task, enrolments, turns)
        record = _record(header.task, [visit for visit in visits if visit.responses])
        return LiveData(
            header.config, header.crtool_version, header.task, visits, record, _account(visits, record)
        )


def _visits(task: AnyTask, enrolments: list[Enrolment], turns: dict[int, list[Turn]]) -> list[Visit]:
    procedure = paradigm_of(task).procedure()
    responses = {}
    for session, mine in turns.items():
        if [turn.turn for turn in mine] != list(range(max(len(mine), 1))):
            raise InputError(f"session {session} lacks some of its turns.")
        answered = (turn for turn in mine if turn.round >= 0 and turn.action is not None)
        responses[session] = [turn for turn in answered if procedure.is_response(turn)]
    # A label goes to the first of its sessions that has a response.
    labels, names, taken = {enrolment.participant for enrolment in enrolments}, {}, set()
    for session, label, *_ in sorted(enrolments, key=lambda one: not responses[one.session]):
        numbered = (f"{label} #{n}" for n in count(2))
        names[session] = label if label not in taken else next(n for n in numbered if n not in labels)
        taken.add(label)
        labels.add(names[session])
    return [Visit(names[one.session], one, turns[one.session], responses[one.session]) for one in enrolments]


def _record(task: AnyTask, visits: list[Visit]) -> Record:
    turns = Turns(turn for visit in visits for turn in visit.responses)
    shared = {
        "participants": tuple(visit.name for visit in visits),
        "offsets": np.cumsum([0, *(len(visit.responses) for visit in visits)]),
        "scored": np.ones(len(turns), dtype=bool),
        "source_rows": turns.column("turn"),
    }
    return paradigm_of(task).procedure().record(task, turns, shared)


def _account(visits: list[Visit], record: Record) -> Reading:
    present = [visit for visit in visits if visit.responses]
    turns = [turn for visit in present for turn in visit.responses]
    missing = int((~record.scored).sum())
    remarks = {
        "Sessions with no response after practice, left out": len(visits) - len(present),
        "Sessions that are not finished, used as far as they go": sum(not visit.done for visit in present),
        "Sessions under a label that was used before, kept apart and marked #2, #3 and so on": sum(
            visit.name != visit.enrolment.participant for visit in present
        ),
        "Responses after a loss of focus, a reload or a dropped connection": sum(t.focus_lost for t in turns),
        "Trials whose delay was not measured, scored at the planned one": sum(
            turn.planned_ms is not None and turn.delay_ms is None and turn.is_timed for turn in turns
        ),
        "Interrupted trials whose delay is unknown, not scored": missing,
    }
    notes = [f"Read {len(turns):,} responses of {len(present):,} sessions. Practice is left out."]
    return Reading(
        len(turns), missing, 0, [], notes + [f"{what}: {n:,}." for what, n in remarks.items() if n]
    )


def study_rows(live: LiveData) -> Iterator[Row]:
    """The record as a table that `infer` reads, with what else is known of each response."""
    procedure = paradigm_of(live.task).procedure()
    for visit in live.visits:
        for turn, row in zip(visit.responses, procedure.rows(live.task, visit.responses), strict=True):
            yield {
                "participant": visit.name,
                **row,
                "rt_ms": turn.rt_ms,
                "focus_lost": int(turn.focus_lost),
                "finished": int(visit.done),
                "code": visit.enrolment.code,
            }
