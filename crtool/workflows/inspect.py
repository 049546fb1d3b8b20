"""A first look at participants' files: their columns, a guess at how to read them, and what that gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.core.errors import InputError
from crtool.core.records import Record
from crtool.io.tables.bias import BELOW_CHANCE
from crtool.io.tables.columns import Column, header_key
from crtool.io.tables.paths import expand, is_table
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Suggestion, suggestion_for
from crtool.io.tables.survey import survey
from crtool.io.tables.table import MISSING, among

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
    suggestion: Suggestion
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
    suggestion = suggestion_for(seen.columns)
    columns = {
        role: " ".join(header.split())
        for role, header in suggestion.roles.items()
        if header_key(header) != header_key(role) or role in suggestion.optional
    }
    given = {"sheet": sheet or seen.sheet, "encoding": encoding}
    data: dict[str, Any] = suggestion.data | {key: value for key, value in given.items() if value is not None}
    config: dict[str, Any] = {"env": suggestion.env, "env.options": suggestion.options, **suggestion.keys}
    config |= {f"data.columns.{role}": header for role, header in columns.items()}
    config |= {f"data.labels.{kind}": labels for kind, labels in data.get("labels", {}).items()}
    config |= {f"data.{key}": value for key, value in data.items() if key != "labels"}
    roles = {header: role for role, header in suggestion.roles.items()} | dict.fromkeys(
        data.get("keep", ()), "keep"
    )
    found: dict[str, Any] = {"notes": seen.columns.notes}
    if suggestion.task is not None and set(suggestion.unknown) <= set(_STAND_INS):
        data |= {key.removeprefix("data."): _STAND_INS[key] for key in suggestion.unknown}
        try:
            settings, unset = TableSettings(columns=columns, **data), suggestion.options is None
            _, record, reading = read_records(files, suggestion.task(), settings, default_options=unset)
            ignored = [BELOW_CHANCE] if suggestion.unknown else []  # the chance level is only a stand-in
            warnings = [one for one in reading.warnings if getattr(one, "code", None) not in ignored]
            found = {"notes": reading.notes, "warnings": warnings, "counts": _counts(record)}
        except InputError as error:
            found["refusal"] = str(error)
    return Inspection(
        files=files,
        forms=dict(seen.forms),
        rows=len(seen.columns.rows),
        whole=seen.whole,
        columns=[_described(column, roles.get(column.header)) for column in seen.columns.named.values()],
        suggestion=suggestion,
        config={key: value for key, value in config.items() if value is not None},
        **found,
    )


def _counts(record: Record) -> list[dict[str, Any]]:
    right = (
        [None] * len(record.participants)
        if record.successes is None
        else record.count(record.successes).tolist()
    )
    columns = (right, record.count(record.scored).tolist(), record.count(~record.scored).tolist())
    return [
        {"participant": name, "correct": correct, "scored": scored, "missing": missing}
        for name, correct, scored, missing in zip(record.participants, *columns, strict=True)
    ]


def _described(column: Column, role: str | None) -> Described:
    filled = column.take(~among(column, MISSING))
    commonest = np.argsort(-np.bincount(filled.codes), kind="stable")[:_SAMPLES]
    samples = [filled.texts[code].strip()[:60] for code in commonest]
    return Described(column.header, role, len(filled.codes), len(filled.texts), samples)
