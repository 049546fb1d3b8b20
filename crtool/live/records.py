"""A live study as data: its sessions, and its record. It may be read while its server runs."""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record
from crtool.io.files import check_readable
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import listed
from crtool.io.tables.values import BLANK, label_key
from crtool.live.database import Enrolment, Turn, blaming, columns, connect, read_header
from crtool.live.procedure import Turns

MAX_BYTES = 1_000_000_000
_SPELLINGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}  # of `finished`


@dataclass(frozen=True, eq=False)
class Visit:
    """One session."""

    name: str  # the participant's label, numbered if a table could not tell it from another
    enrolment: Enrolment
    turns: list[Turn]  # all of them, practice and the one at hand included
    responses: list[Turn]  # those that make the record: answered, after practice, and not a trial's cue

    @property
    def done(self) -> bool:
        return self.turns[-1].is_answered

    @property
    def played(self) -> list[Turn]:
        """The turns after practice that were answered and had an outcome or a reward."""
        return [turn for turn in self.turns if turn.round >= 0 and turn.reward is not None]

    @property
    def cells(self) -> dict[str, Any]:
        """What each export says of the session, and `data.keep` can choose by."""
        group = {} if self.enrolment.arm is None else {"group": self.enrolment.arm}
        return {"participant": self.name, **group, "finished": int(self.done), "code": self.enrolment.code}


@dataclass(frozen=True, eq=False)
class LiveData:
    config: dict[str, Any]
    crtool_version: str
    task: AnyTask
    visits: list[Visit]
    record: Record | None  # of the visits with a response, if there is one
    reading: Reading


class SessionProgress(NamedTuple):
    """How far a session has got."""

    session: int
    participant: str
    code: str
    arm: str | None
    turns: int  # answered
    rounds: int  # finished, after practice
    done: bool
    focus_lost: int
    last_seen: float


def read_progress(path: Path) -> list[SessionProgress]:
    with blaming(path), closing(connect(path)) as connection:
        query = f"""
            SELECT session, participant, code, {columns(connection, ["arm"])}, count(answered_at),
                max(max(round), 0), count(answered_at) = count(*),
                sum(focus_lost AND round >= 0 AND reward NOT NULL), coalesce(max(answered_at), consented_at)
            FROM turns JOIN sessions USING (session) GROUP BY turns.session
        """
        rows = [SessionProgress(*row) for row in connection.execute(query)]
    return [row._replace(rounds=row.rounds + row.done, done=bool(row.done)) for row in rows]


def read_study_database(path: Path, keep: Mapping[str, Sequence[str]] | None = None) -> LiveData:
    """`keep` is `data.keep`."""
    check_readable(path, MAX_BYTES)
    with blaming(path), closing(connect(path)) as connection:
        connection.execute("BEGIN")  # everything is read as of one moment
        header = read_header(connection)
        of_sessions, of_turns = (columns(connection, kind._fields) for kind in (Enrolment, Turn))
        rows = connection.execute(f"SELECT {of_sessions} FROM sessions ORDER BY session")
        enrolments = [Enrolment(*row) for row in rows]
        turns: dict[int, list[Turn]] = {enrolment.session: [] for enrolment in enrolments}
        for session, *row in connection.execute(f"SELECT session, {of_turns} FROM turns ORDER BY 1, 2"):
            turns[session].append(Turn(*row))
        everyone = _visits(header.task, enrolments, turns)
        visits, warnings = _kept(everyone, keep or {})
        present = [visit for visit in visits if visit.responses]
        record = _record(header.task, present) if present else None
        reading = replace(_account(everyone, visits), warnings=warnings)
        return LiveData(header.config, header.crtool_version, header.task, visits, record, reading)


def _visits(task: AnyTask, enrolments: list[Enrolment], turns: dict[int, list[Turn]]) -> list[Visit]:
    procedure = paradigm_of(task).procedure()
    responses = {}
    for session, mine in turns.items():
        if [turn.turn for turn in mine] != list(range(max(len(mine), 1))):
            raise InputError(f"session {session} lacks some of its turns.")
        answered = (turn for turn in mine if turn.round >= 0 and turn.is_answered)
        responses[session] = [turn for turn in answered if procedure.is_response(turn)]
    # A label goes to the first of its sessions that has a response.
    names = _names(sorted(enrolments, key=lambda one: not responses[one.session]))
    return [Visit(names[one.session], one, turns[one.session], responses[one.session]) for one in enrolments]


def _names(enrolments: list[Enrolment]) -> dict[int, str]:
    """Names that stay apart in an export too, whose reader takes P01 and p01 for one, and NA for none."""
    given = {label_key(one.participant) for one in enrolments}
    names, taken = {}, set(BLANK)
    for session, label, *_ in enrolments:
        name = label = " ".join(unicodedata.normalize("NFC", label).split())
        if (key := label_key(label)) in taken:
            numbered = (f"{label} #{n}" for n in count(1 if key in BLANK else 2))
            name = next(
                one for one in numbered if label_key(one) not in given and label_key(one) not in taken
            )
        names[session] = name
        taken.add(label_key(name))
    return names


def _kept(visits: list[Visit], keep: Mapping[str, Sequence[str]]) -> tuple[list[Visit], list[str]]:
    """With a warning for the values that no session has."""
    kept, warnings = visits, []
    for header, values in keep.items() if visits else ():
        column = "group" if label_key(header) == "arm" else label_key(header)
        if column not in visits[0].cells:
            raise InputError(
                f"data.keep chooses a study's sessions by {', '.join(visits[0].cells)}, not by {header!r}. "
                "To choose responses, fit the exported table."
            )
        spellings = _SPELLINGS if column == "finished" else {}
        wanted = {spellings.get(label_key(value), label_key(value)): value for value in values}
        found = {label_key(str(visit.cells[column])): str(visit.cells[column]) for visit in visits}
        if absent := [value for key, value in wanted.items() if key not in found]:
            problem = (
                f"data.keep asks for {listed(absent)} as {header}, which is only {listed([*found.values()])}."
            )
            if len(absent) == len(wanted):
                raise InputError(problem)
            warnings.append(problem)
        kept = [visit for visit in kept if label_key(str(visit.cells[column])) in wanted]
    return kept, warnings


def _record(task: AnyTask, visits: list[Visit]) -> Record:
    turns = Turns(turn for visit in visits for turn in visit.responses)
    shared = {
        "participants": tuple(visit.name for visit in visits),
        "offsets": np.cumsum([0, *(len(visit.responses) for visit in visits)]),
        "scored": turns.column("is_scored", bool),
        "source_rows": turns.column("turn"),
        "groups": tuple(visit.enrolment.arm for visit in visits if visit.enrolment.arm) or None,
    }
    return paradigm_of(task).procedure().record(task, turns, shared)


def _account(everyone: list[Visit], visits: list[Visit]) -> Reading:
    present = [visit for visit in visits if visit.responses]
    turns = [turn for visit in present for turn in visit.responses]
    played = [turn for visit in visits for turn in visit.played]
    remarks = {
        "Sessions that data.keep does not keep": len(everyone) - len(visits),
        "Sessions with no response after practice, left out": len(visits) - len(present),
        "Sessions that are not finished, used as far as they go": sum(not visit.done for visit in present),
        "Sessions whose label was used before, or would read as blank, marked with # and a number": sum(
            label_key(visit.name) != label_key(visit.enrolment.participant) for visit in present
        ),
        "Responses after a loss of focus, a reload or a dropped connection": sum(t.focus_lost for t in turns),
        "Trials whose delay was not measured, scored at the planned one": sum(
            turn.planned_ms is not None and turn.delay_ms is None and turn.is_scored for turn in turns
        ),
        "Missing answers": sum(turn.action is None and not turn.interrupted for turn in played),
        "Responses in a round that had been interrupted, not scored": sum(
            not turn.is_scored for turn in played if turn.action is not None or turn.interrupted
        ),
    }
    notes = [f"Read {len(turns):,} responses of {len(present):,} sessions. Practice is left out."]
    notes += [f"{what}: {n:,}." for what, n in remarks.items() if n]
    passed_over = sum(len(visit.responses) for visit in everyone) - len(turns)
    missing = sum(not turn.is_scored for turn in turns)
    return Reading(len(turns) + passed_over, missing, 0, [], notes, passed_over=passed_over)
