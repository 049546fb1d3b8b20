"""A live study's SQLite file. `docs/reference/server.md` specifies it.

A turn is stored when it is dealt, and again with its answer. So the file holds everything that a
participant was shown, and a server needs nothing else to carry on.
"""

import hashlib
import json
import secrets
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask
from crtool.io import hdf5
from crtool.io.files import replacing
from crtool.io.hdf5.records import read_task, task_datasets
from crtool.version import __version__

LIVE_STUDY = "live_study"
FORMAT_VERSION = 2
DATABASE_SUFFIXES = (".sqlite", ".sqlite3", ".db")
CORRECT, WRONG, TIMEOUT = "correct", "wrong", "timeout"

_SIGNATURE = b"SQLite format 3\0"
_APPLICATION_ID = b"crtl"  # SQLite keeps it at byte 68
_SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)};
PRAGMA user_version = 1;
CREATE TABLE study (id TEXT NOT NULL, crtool_version TEXT NOT NULL, config TEXT NOT NULL, task BLOB NOT NULL);
CREATE TABLE sessions (
    session INTEGER PRIMARY KEY, id_hash TEXT NOT NULL UNIQUE, participant TEXT NOT NULL,
    code TEXT NOT NULL, consented_at REAL NOT NULL
);
CREATE TABLE turns (
    session INTEGER NOT NULL REFERENCES sessions, turn INTEGER NOT NULL,
    round INTEGER NOT NULL, step INTEGER NOT NULL, state TEXT NOT NULL, shown TEXT,
    set_size INTEGER, planned_ms REAL, action_hint TEXT, memory_hint INTEGER,
    action TEXT, reward REAL, outcome TEXT, rt_ms REAL, delay_ms REAL, focus_lost INTEGER NOT NULL,
    answered_at REAL,
    PRIMARY KEY (session, turn)
) WITHOUT ROWID;
"""
# The columns that format 2 adds: the table, the type, and the value in a row of format 1.
_ADDED = {
    "arm": ("sessions", "TEXT", "NULL"),
    "layout": ("turns", "TEXT", "NULL"),
    "interrupted": (
        "turns",
        "INTEGER NOT NULL DEFAULT 0",
        "coalesce(focus_lost AND delay_ms + coalesce(rt_ms, 0) - planned_ms > 60000, 0)",
    ),
    "filler_answers": ("turns", "INTEGER", "NULL"),
    "filler_correct": ("turns", "INTEGER", "NULL"),
}


class NotStoredError(OSError):
    """The disk did not take a write. The file is as it was."""


class Turn(NamedTuple):
    """A row of `turns`: what was dealt and, once it is answered, what came of it."""

    turn: int  # from 0 in each session
    round: int  # the episode, trial or block, from 0; negative in practice
    step: int  # from 0 in each round
    state: str  # what is hidden, such as the grid's state or the trial's cue
    shown: str | None  # the observation, the cue or the stimulus
    set_size: int | None = None
    planned_ms: float | None = None  # the delay before a choice
    action_hint: str | None = None
    memory_hint: int | None = None  # the step, the card or the place that is shown again
    action: str | None = None  # None too where the answer is missing
    reward: float | None = None
    outcome: str | None = None  # CORRECT, WRONG or TIMEOUT, where the action settled something
    rt_ms: float | None = None
    delay_ms: float | None = None  # as the client measured it
    focus_lost: bool = False
    answered_at: float | None = None
    layout: str | None = None  # JSON: where the things of a trial stood
    interrupted: bool = False  # the round had not run as it was dealt, so this is not scored
    filler_answers: int | None = None
    filler_correct: int | None = None

    @property
    def is_answered(self) -> bool:
        return self.answered_at is not None

    @property
    def seconds(self) -> float:
        """The delay as measured, or else as planned."""
        return ((self.planned_ms or 0) if self.delay_ms is None else self.delay_ms) / 1000

    @property
    def is_scored(self) -> bool:
        """A planned delay stands in for a measured one only if the page kept the focus."""
        is_timed = self.planned_ms is None or self.delay_ms is not None or not self.focus_lost
        return self.action is not None and is_timed and not self.interrupted


class Enrolment(NamedTuple):
    """A row of `sessions`, without the hash of its id."""

    session: int
    participant: str
    code: str
    consented_at: float
    arm: str | None = None


class Header(NamedTuple):
    id: str
    crtool_version: str
    config: dict[str, Any]
    task: AnyTask


_TURN_COLUMNS, _ENROLMENT_COLUMNS = ", ".join(Turn._fields), ", ".join(Enrolment._fields)
_VALUES = f"INTO turns (session, {_TURN_COLUMNS}) VALUES (?{', ?' * len(Turn._fields)})"


def is_study_database(path: Path) -> bool:
    """By its content, whatever its name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(72)
    return start.startswith(_SIGNATURE) and start[68:] == _APPLICATION_ID


@contextmanager
def _sole_server(path: Path) -> Iterator[None]:
    """Each server keeps its sessions in memory, so two on one file would contradict each other."""
    path.parent.mkdir(parents=True, exist_ok=True)
    real = path.resolve()
    from filelock import FileLock, Timeout  # its import would show in every fit's time

    try:
        held = FileLock(real.with_name(f".{real.name}.lock")).acquire(blocking=False)
    except Timeout as error:
        raise InputError(f"Another server is already using {path}.") from error
    except NotImplementedError as error:
        raise InputError(f"SQLite needs locks, and the disk of {path} has none. Use a local one.") from error
    with held:
        yield


def _create(path: Path, config: dict[str, Any], task: AnyTask) -> None:
    if (journal := path.with_name(f"{path.name}-wal")).exists() and journal.stat().st_size:
        raise InputError(f"{journal} may hold answers of an earlier study. Keep it beside that study's file.")
    with closing(sqlite3.connect(":memory:")) as image:
        image.executescript(_SCHEMA)
        with image:
            stored_task = hdf5.image("task", {"paradigm": task.paradigm}, task_datasets(task))
            row = (secrets.token_hex(8), __version__, json.dumps(config), stored_task)
            image.execute("INSERT INTO study VALUES (?, ?, ?, ?)", row)
            _upgrade(image)
        with replacing(path) as file:
            file.write(image.serialize())


def _version(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def _upgrade(connection: sqlite3.Connection) -> None:
    """Inside a transaction, so that a file is of one format or the other."""
    if _version(connection) < FORMAT_VERSION:
        for name, (table, kind, before) in _ADDED.items():
            connection.execute(f"ALTER TABLE {table} ADD COLUMN {name} {kind}")
            connection.execute(f"UPDATE {table} SET {name} = {before}")
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def columns(connection: sqlite3.Connection, names: Sequence[str]) -> str:
    """What to select for these columns in a file of any format, which a reader leaves as it is."""
    lacking = _ADDED if _version(connection) < FORMAT_VERSION else {}
    return ", ".join(lacking[name][2] if name in lacking else name for name in names)


def connect(path: Path) -> sqlite3.Connection:
    """Readers too ask to write, so that they can recover what a killed server left in its journal."""
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", uri=True, check_same_thread=False)
    connection.execute("PRAGMA trusted_schema = OFF")
    return connection


def read_header(connection: sqlite3.Connection) -> Header:
    if connection.execute("PRAGMA application_id").fetchone()[0] != int.from_bytes(_APPLICATION_ID):
        raise InputError("this database is not one of crtool's studies.")
    if (version := _version(connection)) > FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, and this crtool reads up to {FORMAT_VERSION}. Upgrade crtool."
        )
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if missing := {"study", "sessions", "turns"} - tables:
        raise InputError(f"the table {min(missing)} is missing.")
    [(name, release, config, task)] = connection.execute("SELECT id, crtool_version, config, task FROM study")
    values = hdf5.config_from(config)
    with hdf5.reading_image(task, "its task") as file:
        return Header(name, release, values, read_task(file))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever is wrong with the file's content becomes an InputError that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except sqlite3.OperationalError as error:
        raise InputError(f"Cannot open {path}: {error}.") from error
    except (sqlite3.Error, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not one of crtool's studies: {error}") from error


def read_config(path: Path) -> dict[str, Any]:
    with blaming(path), closing(connect(path)) as connection:
        return read_header(connection).config


def write_copy(path: Path, output: Path) -> None:
    """One whole file with the study as of one moment, even while its server writes."""
    with tempfile.TemporaryDirectory() as folder:
        snapshot = Path(folder, "study.sqlite")
        with blaming(path), closing(connect(path)) as connection:
            read_header(connection)
            connection.execute("VACUUM INTO ?", (str(snapshot),))
        with snapshot.open("rb") as source, replacing(output) as file:
            shutil.copyfileobj(source, file)


class StudyDatabase:
    """The server's connection. A transaction ends only when the disk has its data.

    No other connection writes or checkpoints. SQLite up to 3.51.2 can corrupt a file if one checkpoints while
    another commits: see "The WAL-reset bug" in its docs.
    """

    def __init__(self, path: Path, config: dict[str, Any], task: AnyTask) -> None:
        """`config` and `task` go into a new file. One that exists keeps its own."""
        self.path = path
        with ExitStack() as stack:
            stack.enter_context(_sole_server(path))
            if not path.exists():
                _create(path, config, task)
            with blaming(path):
                self._connection = stack.enter_context(closing(connect(path)))
                self.header = read_header(self._connection)
                self._connection.execute("PRAGMA journal_mode = WAL")  # readers then never delay a write
                self._connection.execute("PRAGMA synchronous = FULL")
                self._connection.execute("PRAGMA fullfsync = ON")  # macOS does not flush without it
            with self.transaction():
                _upgrade(self._connection)
            self._resources = stack.pop_all()

    def close(self) -> None:
        """Leave one file, which opens from a read-only folder too. A reader at work may prevent that."""
        with self._resources, suppress(sqlite3.Error):
            self._connection.execute("PRAGMA journal_mode = DELETE")

    def checkpoint(self) -> None:
        """Copy the journal into the file itself. On a full disk the journal keeps it all."""
        with suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def next_session(self) -> int:
        return self._connection.execute("SELECT coalesce(max(session) + 1, 0) FROM sessions").fetchone()[0]

    def find(self, session_id: str) -> Enrolment | None:
        query = f"SELECT {_ENROLMENT_COLUMNS} FROM sessions WHERE id_hash = ?"
        row = self._connection.execute(query, (_hashed(session_id),)).fetchone()
        return None if row is None else Enrolment(*row)

    def turns(self, session: int) -> list[Turn]:
        query = f"SELECT {_TURN_COLUMNS} FROM turns WHERE session = ? ORDER BY turn"
        return [Turn(*row) for row in self._connection.execute(query, (session,))]

    def enrol(self, session_id: str, enrolment: Enrolment, first: Turn) -> None:
        with self.transaction() as connection:
            query = f"INSERT INTO sessions (id_hash, {_ENROLMENT_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)"
            connection.execute(query, (_hashed(session_id), *enrolment))
            connection.execute(f"INSERT {_VALUES}", (enrolment.session, *first))

    def record(self, session: int, answered: Turn, following: Turn | None) -> None:
        with self.transaction() as connection:
            connection.execute(f"REPLACE {_VALUES}", (session, *answered))
            if following is not None:
                connection.execute(f"INSERT {_VALUES}", (session, *following))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All of the block's writes are stored, or none. Inside another, it is a part of that one."""
        if self._connection.in_transaction:
            yield self._connection
            return
        try:
            with self._connection:
                self._connection.execute("BEGIN")
                yield self._connection
        except sqlite3.Error as error:
            raise NotStoredError(f"Cannot write {self.path}: {error}.") from error


def _hashed(session_id: str) -> str:
    """So that a copy of the file gives nobody a session."""
    return hashlib.sha256(session_id.encode(errors="replace")).hexdigest()
