"""A first look at participants' files: their columns, a guess at how to read them, and what that gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.data.columns import Column, header_key
from crtool.data.guess import Guess
from crtool.data.guessing import guess_from
from crtool.data.logs import Log
from crtool.data.table import MISSING, Reading, among
from crtool.data.table_settings import TableSettings
from crtool.errors import InputError
from crtool.storage.records import expand, is_table, read_log
from crtool.storage.survey import survey
from crtool.tasks.associations import AssociationTask
from crtool.tasks.delayed_response import DelayedResponseSettings, delayed_response_task

_SAMPLES = 5
_STAND_INS = {"data.alternatives": 2, "data.delay": 1}  # the counts do not depend on these


class Described(NamedTuple):
    header: str
    role: str | None
    filled: int  # rows
    distinct: int
    samples: list[str]  # the commonest values


@dataclass(frozen=True)
class Inspection:
    files: list[Path]
    forms: dict[str, int]  # how they were read, with the number of files
    rows: int
    whole: bool  # or else only the first rows were looked at
    columns: list[Described]
    guess: Guess
    config: dict[str, Any]  # the keys that the guess sets
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    counts: list[dict[str, Any]] = field(default_factory=list)  # for each participant, read as guessed
    refusal: str | None = None  # why it cannot be read so


def inspect(paths: Sequence[Path], sheet: str | None = None, encoding: str | None = None) -> Inspection:
    files = expand(paths)
    if own := [file for file in files if not is_table(file)]:
        raise InputError(f"{own[0]} is no table. For one of crtool's own files, use `crtool show`.")
    seen = survey(files, TableSettings(sheet=sheet, encoding=encoding))
    guess = guess_from(seen.columns)
    columns = {
        role: " ".join(header.split())
        for role, header in guess.roles.items()
        if header_key(header) != header_key(role) or (role == "correct" and guess.env != "associations")
    }
    given = {"sheet": sheet or seen.sheet, "encoding": encoding}
    data: dict[str, Any] = guess.data | {key: value for key, value in given.items() if value is not None}
    config: dict[str, Any] = {"env": guess.env, "env.options": guess.options}
    config |= {f"data.columns.{role}": header for role, header in columns.items()}
    config |= {f"data.labels.{kind}": labels for kind, labels in data.get("labels", {}).items()}
    config |= {f"data.{key}": value for key, value in data.items() if key != "labels"}
    roles = {header: role for role, header in guess.roles.items()} | dict.fromkeys(
        data.get("keep", ()), "keep"
    )
    found: dict[str, Any] = {"notes": seen.columns.notes}
    if guess.env is not None and set(guess.unknown) <= set(_STAND_INS):
        data |= {key.removeprefix("data."): _STAND_INS[key] for key in guess.unknown}
        try:
            log, reading = _tried(files, guess, TableSettings(columns=columns, **data))
            warnings = [one for one in reading.warnings if not (guess.unknown and "the chance of" in one)]
            found = {"notes": reading.notes, "warnings": warnings, "counts": _counts(log)}
        except InputError as error:
            found["refusal"] = str(error)
    return Inspection(
        files=files,
        forms=dict(seen.forms),
        rows=len(seen.columns.rows),
        whole=seen.whole,
        columns=[_described(column, roles.get(column.header)) for column in seen.columns.named.values()],
        guess=guess,
        config={key: value for key, value in config.items() if value is not None},
        **found,
    )


def _tried(files: list[Path], guess: Guess, settings: TableSettings) -> tuple[Log, Reading]:
    options = guess.options or ["A", "B"]
    task: Any = (
        AssociationTask(options)
        if guess.env == "associations"
        else delayed_response_task(DelayedResponseSettings(options, [0]))
    )
    return read_log(files, task, settings, default_options=guess.options is None)[1:]


def _counts(log: Log) -> list[dict[str, Any]]:
    assert log.successes is not None
    columns = (log.count(log.successes), log.count(log.scored), log.count(~log.scored))
    return [
        {"participant": name, "correct": correct, "scored": scored, "missing": missing}
        for name, correct, scored, missing in zip(
            log.participants, *(column.tolist() for column in columns), strict=True
        )
    ]


def _described(column: Column, role: str | None) -> Described:
    filled = column.take(~among(column, MISSING))
    commonest = np.argsort(-np.bincount(filled.codes), kind="stable")[:_SAMPLES]
    samples = [filled.texts[code].strip()[:60] for code in commonest]
    return Described(column.header, role, len(filled.codes), len(filled.texts), samples)
