"""A first look at participants' files: their columns, a guess at how to read them, and what that gives."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask
from crtool.core.records import Record, Row
from crtool.io.tables.accounts import SEVERAL_FILES
from crtool.io.tables.bias import BELOW_CHANCE
from crtool.io.tables.columns import FIXED_DELAY, Column, Columns, header_key, listed
from crtool.io.tables.formats import bare
from crtool.io.tables.paths import bids_participants, expand, is_table
from crtool.io.tables.reading import read_records
from crtool.io.tables.roles import roles_of
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Suggestion, suggestion_for
from crtool.io.tables.survey import survey
from crtool.io.tables.values import BLANK, MISSING, among

_SAMPLES = 5
# The counts do not depend on these.
_STAND_INS = {
    "data.alternatives": {"alternatives": 2},
    "data.delay": {"delay": 1},
    "data.columns.delay": {"delay": 1},
}
_ABOUT_PEOPLE = ("participants", "subjects", "demographics")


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
    accounts: list[Row] = field(default_factory=list)  # likewise, of the rows of each file and participant
    refusal: str | None = None  # why it cannot be read so


def inspect(paths: Sequence[Path], sheet: str | None = None, encoding: str | None = None) -> Inspection:
    files = expand(paths)
    if own := [file for file in files if not is_table(file)]:
        raise InputError(f"{own[0]} is no table. For one of crtool's own files, use `crtool show`.")
    about = [file for file in files if bare(file).stem.lower() in _ABOUT_PEOPLE and len(files) > 1]
    people = _people(about[0] if len(about) == 1 else bids_participants(files), encoding)
    trial_files = [file for file in files if people is None or str(file) != people.source]
    seen = survey(trial_files, TableSettings(sheet=sheet, encoding=encoding))
    suggestion = suggestion_for(seen.columns)
    if seen.rivals:
        suggestion.unknown["data.sheet"] = (
            f"which of the sheets {listed(seen.rivals, 30)} holds the trials. If each holds some, list them "
            f"all, as in [{','.join(seen.rivals[:3])}{',…' if len(seen.rivals) > 3 else ''}]"
        )
    if people is not None:
        _use_people(people, suggestion, is_given=len(trial_files) < len(files), headers=seen.columns.headers)
    columns = {
        role: " ".join(header.split())
        for role, header in suggestion.roles.items()
        if header_key(header) != header_key(role) or role in ("group", *suggestion.optional)
    }
    given = {"sheet": None if seen.rivals else sheet or seen.sheet, "encoding": encoding}
    data: dict[str, Any] = suggestion.data | {key: value for key, value in given.items() if value is not None}
    config: dict[str, Any] = {"env": suggestion.env, "env.options": suggestion.options, **suggestion.keys}
    config |= {f"data.columns.{role}": header for role, header in columns.items()}
    config |= {f"data.labels.{kind}": labels for kind, labels in data.get("labels", {}).items()}
    config |= {f"data.{key}": value for key, value in data.items() if key != "labels"}
    roles = {header: role for role, header in suggestion.roles.items()} | dict.fromkeys(
        data.get("keep", ()), "keep"
    )
    found: dict[str, Any] = {"notes": seen.columns.notes, "warnings": []}
    if suggestion.task is not None and set(suggestion.unknown) <= set(_STAND_INS):
        try:
            found = _tried(files, suggestion.task(), suggestion, columns, data)
        except InputError as error:
            found["refusal"] = str(error)
    found["warnings"] += suggestion.warnings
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


def _tried(
    files: list[Path], task: AnyTask, suggestion: Suggestion, columns: dict[str, str], data: dict[str, Any]
) -> dict[str, Any]:
    """The fields of `Inspection` that come of reading the files as guessed."""
    data = data | {key: value for unknown in suggestion.unknown for key, value in _STAND_INS[unknown].items()}
    if "delay" in data:
        data["carry"] = [role for role in data.get("carry", ()) if role != "delay"]
    settings = TableSettings(columns=columns, **data)
    _, record, reading = read_records(files, task, settings, default_options=suggestion.options is None)
    ignored = [BELOW_CHANCE, FIXED_DELAY] if suggestion.unknown else []  # they are of the stand-ins
    said: dict[str, list[str]] = {"notes": [], "warnings": []}
    for kind, remarks in (("warnings", reading.warnings), ("notes", reading.notes)):
        for remark in remarks:
            if (code := getattr(remark, "code", None)) not in ignored:
                # Here a doubt is raised that would be a nuisance in every fit.
                said["warnings" if code == SEVERAL_FILES else kind].append(remark)
    return {**said, "counts": _counts(record), "accounts": reading.accounts}


def _people(path: Path | None, encoding: str | None) -> Columns | None:
    """The file's columns, if it has a row for each participant."""
    if path is None:
        return None
    with suppress(InputError):
        read = survey([path], TableSettings(encoding=encoding)).columns
        names = [column for column in read.named.values() if "participant" in roles_of(column.header)]
        return read if names and len(names[0].texts) == len(read.rows) else None
    return None


def _use_people(people: Columns, suggestion: Suggestion, is_given: bool, headers: Sequence[str]) -> None:
    """A data set's own table is found without being named."""
    groups = [column for column in people.named.values() if header_key(column.header) == "group"]
    if (
        groups
        and len(groups[0].texts) > 1
        and not among(groups[0], BLANK).any()
        and "group" not in map(header_key, headers)
    ):
        suggestion.roles["group"] = groups[0].header
        suggestion.data |= {"participants": people.source} if is_given else {}
        suggestion.assumed.append(
            f"The groups are those of {people.source}, which has {listed(people.headers)}."
        )
    elif is_given:
        suggestion.assumed.append(
            f"{people.source} seems to describe the participants. To use its columns, name it in "
            "data.participants, and set data.columns.group or data.columns.covariates."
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
