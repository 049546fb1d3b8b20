"""A live study as data: its log, and a tidy table. It may be read while its server runs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.data.learning import Learning
from crtool.data.logs import NO_HINT, UNKNOWN, Log, Steps, Trials
from crtool.data.rows import Row
from crtool.data.table import Reading
from crtool.errors import InputError
from crtool.storage.files import check_readable
from crtool.storage.study_database import (
    CORRECT,
    ENROLMENT_COLUMNS,
    TURN_COLUMNS,
    Enrolment,
    Turn,
    blaming,
    connect,
    read_header,
)
from crtool.tasks.associations import AssociationTask
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task

MAX_BYTES = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Visit:
    """One session."""

    name: str  # the participant's label, numbered if it was used before
    enrolment: Enrolment
    turns: list[Turn]  # all of them, practice and the one at hand included
    responses: list[Turn]  # those that make the log: answered, after practice, and not a trial's cue

    @property
    def done(self) -> bool:
        return self.turns[-1].action is not None


@dataclass(frozen=True, eq=False)
class LiveRecord:
    config: dict[str, Any]
    crtool_version: str
    task: AnyTask
    visits: list[Visit]
    log: Log  # of the visits with a response; it may be empty
    reading: Reading


class Standing(NamedTuple):
    """How far a session has got."""

    session: int
    participant: str
    code: str
    turns: int  # answered
    rounds: int  # finished, after practice
    done: bool
    focus_lost: int
    last_seen: float


def read_progress(path: Path) -> list[Standing]:
    query = """
        SELECT session, participant, code, count(action), max(max(round), 0), count(action) = count(*),
            sum(focus_lost AND round >= 0 AND reward NOT NULL), coalesce(max(answered_at), consented_at)
        FROM turns JOIN sessions USING (session) GROUP BY turns.session
    """
    with blaming(path), closing(connect(path)) as connection:
        rows = [Standing(*row) for row in connection.execute(query)]
    return [row._replace(rounds=row.rounds + row.done, done=bool(row.done)) for row in rows]


def read_config(path: Path) -> dict[str, Any]:
    with blaming(path), closing(connect(path)) as connection:
        return read_header(connection).config


def read_study_database(path: Path) -> LiveRecord:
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
        log = _log(header.task, [visit for visit in visits if visit.responses])
        return LiveRecord(
            header.config, header.crtool_version, header.task, visits, log, _account(visits, log)
        )


def _visits(task: AnyTask, enrolments: list[Enrolment], turns: dict[int, list[Turn]]) -> list[Visit]:
    is_trial = isinstance(task, Task) and task.is_trial
    responses = {}
    for session, mine in turns.items():
        if [turn.turn for turn in mine] != list(range(max(len(mine), 1))):
            raise InputError(f"session {session} lacks some of its turns.")
        answered = (turn for turn in mine if turn.round >= 0 and turn.action is not None)
        responses[session] = [turn for turn in answered if turn.step or not is_trial]
    # A label goes to the first of its sessions that has a response.
    labels, names, taken = {enrolment.participant for enrolment in enrolments}, {}, set()
    for session, label, *_ in sorted(enrolments, key=lambda one: not responses[one.session]):
        numbered = (f"{label} #{n}" for n in count(2))
        names[session] = label if label not in taken else next(n for n in numbered if n not in labels)
        taken.add(label)
        labels.add(names[session])
    return [Visit(names[one.session], one, turns[one.session], responses[one.session]) for one in enrolments]


def _log(task: AnyTask, visits: list[Visit]) -> Log:
    turns = [turn for visit in visits for turn in visit.responses]

    def column(name: str, kind: type = np.int64) -> Any:
        return np.array([getattr(turn, name) for turn in turns], dtype=kind)

    def numbered(name: str, labels: tuple[str, ...]) -> Any:
        numbers: dict[str | None, int] = {label: index for index, label in enumerate(labels)}
        numbers |= {None: NO_HINT} if name == "action_hint" else {}
        return np.array([numbers[getattr(turn, name)] for turn in turns], dtype=np.int64)

    shared: dict[str, Any] = {
        "participants": tuple(visit.name for visit in visits),
        "offsets": np.cumsum([0, *(len(visit.responses) for visit in visits)]),
        "scored": np.ones(len(turns), dtype=bool),
        "source_rows": column("turn"),
    }
    actions, correct = numbered("action", task.actions), column("outcome", object) == CORRECT
    if isinstance(task, AssociationTask):
        return Learning(
            **shared, blocks=column("round"), stimuli=column("shown"), choices=actions, correct=correct
        )
    if task.is_trial:
        timed, seconds = column("is_timed", bool), column("seconds", float)
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise InputError("a delay is negative or not finite.")
        return Trials(
            **shared | {"scored": timed},
            cues=numbered("state", task.actions),
            delays=seconds,
            choices=np.where(timed, actions, UNKNOWN),
            correct=correct & timed,
            in_seconds=True,
        )
    return Steps(
        **shared,
        episode=column("round"),
        step=column("step"),
        observations=numbered("shown", task.observations),
        actions=actions,
        states=numbered("state", task.states),
        rewards=column("reward", float),
        ended=column("outcome", bool),
        action_hints=numbered("action_hint", task.actions),
        memory_hints=np.nan_to_num(column("memory_hint", float), nan=NO_HINT).astype(np.int64),
    )


def _account(visits: list[Visit], log: Log) -> Reading:
    present = [visit for visit in visits if visit.responses]
    turns = [turn for visit in present for turn in visit.responses]
    missing = int((~log.scored).sum())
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


def study_rows(record: LiveRecord) -> Iterator[Row]:
    """The log as a table that `infer` reads, with what else is known of each response."""
    task = record.task
    states = {} if isinstance(task, AssociationTask) else {label: s for s, label in enumerate(task.states)}
    for visit in record.visits:
        for turn in visit.responses:
            row: Row = {"participant": visit.name}
            if isinstance(task, AssociationTask):
                row |= {"block": turn.round, "stimulus": turn.shown, "choice": turn.action}
                row |= {"correct": int(turn.outcome == CORRECT), "right_key": turn.state}
            elif task.is_trial:
                choice = turn.action if turn.is_timed else None
                row |= {"trial": turn.round, "cue": turn.state, "delay": turn.seconds, "choice": choice}
                row |= {"planned_ms": turn.planned_ms, "measured_ms": turn.delay_ms}
            else:
                row |= {"episode": turn.round, "step": turn.step}
                row |= {name: labels[states[turn.state]] for name, labels in task.state_fields.items()}
                row |= {"action": turn.action, "reward": round(turn.reward or 0, 10)}
                row |= {"action_hint": turn.action_hint, "memory_hint": turn.memory_hint}
            yield row | {
                "rt_ms": turn.rt_ms,
                "focus_lost": int(turn.focus_lost),
                "finished": int(visit.done),
                "code": visit.enrolment.code,
            }
