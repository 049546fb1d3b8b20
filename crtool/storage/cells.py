"""Reading a table's columns as labels, numbers and participants."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.data.logs import UNKNOWN
from crtool.errors import InputError
from crtool.storage.table import Table, plain
from crtool.storage.tables_out import unescaped

MISSING = ("", "na", "n/a", "#n/a", "nan")
MAX_NAME_LENGTH = 200
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WHOLE_AS_REAL = re.compile(r"([0-9]+)[.,]0+")


@dataclass(frozen=True)
class Reading:
    """How a table became a log."""

    rows: int
    missing: int  # responses that are not scored
    left_out: int  # rows
    problems: list[dict[str, Any]]
    notes: list[str]


def account(table: Table, kept: Bools, missing: int) -> Reading:
    left_out = int((~kept).sum())
    counts = (
        f"Read {len(kept):,} rows: {missing:,} with a missing response, not scored; {left_out:,} left out."
    )
    return Reading(
        len(kept), missing, left_out, [p._asdict() for p in table.problems], [counts, *table.notes]
    )


def _parsed(table: Table, name: str, parse: Callable[[str], float], fallback: float) -> Floats:
    """`parse` of each cell. Where it raises ValueError, the rows are flagged with that message."""
    column = table.columns[name]
    values, problems = np.full(len(column.texts), fallback, dtype=float), {}
    for code, text in enumerate(column.texts):
        try:
            values[code] = parse(text)
        except ValueError as error:
            problems[code] = f"{text.strip()[:60]!r} {error}"
    for row in np.flatnonzero(np.isin(column.codes, list(problems))).tolist():
        table.flag([row], name, problems[column.codes[row]])
    return values[column.codes]


def _label_key(text: str) -> str:
    key = plain(unescaped(text.strip()))
    return whole[1] if (whole := _WHOLE_AS_REAL.fullmatch(key)) else key


def labels(table: Table, name: str, allowed: Sequence[str], kind: str, *, required: bool = False) -> Ints:
    """Each cell's place among `allowed`; UNKNOWN where it is missing, or the column is."""
    if name not in table.columns:
        return np.full(len(table.rows), UNKNOWN)
    exact = {label: index for index, label in enumerate(allowed)}
    counts = Counter(map(_label_key, allowed))
    loose = {key: index for index, label in enumerate(allowed) if counts[key := _label_key(label)] == 1}
    listed = ", ".join(allowed[:12]) + (", …" if len(allowed) > 12 else "")
    renamed = {}
    for theirs, ours in (table.settings.labels.get(kind) or {}).items():
        if (index := exact.get(ours, loose.get(_label_key(ours)))) is None:
            raise InputError(f"data.labels.{kind} maps {theirs!r} to {ours!r}, which is none of {listed}.")
        renamed[_label_key(theirs)] = index
    remedy = f" If it stands for one, map it in data.labels.{kind}." if kind in table.settings.labels else ""

    remedy += " If it is one, list it in env.options." if kind == "option" else ""

    def parse(text: str) -> int:
        key = _label_key(text)
        if (index := renamed.get(key, exact.get(text.strip(), loose.get(key)))) is not None:
            return index
        if key in MISSING and not required:
            return UNKNOWN
        raise ValueError(f"is no {kind} of this task ({listed}).{remedy if key else ''}")

    return _parsed(table, name, parse, UNKNOWN).astype(np.int64)


def numbers(
    table: Table, name: str, check: Callable[[float], float] = float, *, required: bool = False
) -> Floats:
    """Each cell's number, passed through `check`; NaN where it is missing, or the column is."""
    if name not in table.columns:
        return np.full(len(table.rows), np.nan)
    renamed = {_label_key(theirs): ours for theirs, ours in (table.settings.labels.get(name) or {}).items()}
    marks = _decimal_marks(table, name)

    def parse(text: str) -> float:
        mapped = renamed.get(_label_key(text))
        key = plain(text if mapped is None else mapped).replace("−", "-")
        if key in MISSING and not required:
            return np.nan
        if not _NUMBER.fullmatch(key):
            raise ValueError(
                "is not a number." + (" Map it in data.labels.delay." if name == "delay" and key else "")
            )
        if mapped is None and _GROUPED.fullmatch(key) and key[-4] not in marks:
            if not marks:
                raise ValueError("may be a decimal or a thousand. Set data.decimal to point or comma.")
            key = key.replace(key[-4], "")
        return check(float(key.replace(",", ".")))

    return _parsed(table, name, parse, np.nan)


def _decimal_marks(table: Table, name: str) -> set[str]:
    """The marks known to be decimal here: by the setting, the column's other numbers, or the format."""
    if table.settings.decimal is not None:
        return {"." if table.settings.decimal == "point" else ","}
    texts = [plain(text) for text in table.columns[name].texts]
    clear = [text for text in texts if _NUMBER.fullmatch(text) and not _GROUPED.fullmatch(text)]
    marks = {mark for mark in ".," if any(mark in text for text in clear)}
    no_commas = table.delimiter != ";" and not any("," in text for text in texts)
    return marks or ({"."} if no_commas else set())


def whole_number(value: float) -> float:
    if not (0 <= value < 2**31 and value.is_integer()):
        raise ValueError("is not a whole number from 0 up.")
    return value


def names(table: Table, name: str) -> tuple[Ints, list[str]]:
    """Free labels, such as participants', in natural order. Case and spaces make no difference."""
    column = table.columns[name]
    spellings = [
        " ".join(unicodedata.normalize("NFC", unescaped(text.strip())).split()) for text in column.texts
    ]
    if all(re.fullmatch(r"[0-9]*([.,]0+)?", text) for text in spellings):  # a spreadsheet's 3.0 for 3
        spellings = [_WHOLE_AS_REAL.sub(r"\1", text) for text in spellings]
    variants: dict[str, Counter[str]] = {}
    for spelling, count in zip(spellings, np.bincount(column.codes).tolist(), strict=True):
        if plain(spelling) not in MISSING and len(spelling) <= MAX_NAME_LENGTH:
            variants.setdefault(plain(spelling), Counter())[spelling] += count
    keys = sorted(
        variants,
        key=lambda key: (
            [part.zfill(MAX_NAME_LENGTH) if part.isdigit() else part for part in re.split("([0-9]+)", key)],
            key,
        ),
    )
    for key in keys:
        if len(variants[key]) > 1:
            table.notes.append(f"{' and '.join(map(repr, variants[key]))} were read as one {name}.")
    place = {key: index for index, key in enumerate(keys)}
    found = np.array([place.get(plain(spelling), UNKNOWN) for spelling in spellings])[column.codes]
    table.flag(
        np.flatnonzero(found == UNKNOWN),
        name,
        f"the {name} is blank or NA, or has over {MAX_NAME_LENGTH} characters.",
    )
    return found, [variants[key].most_common(1)[0][0] for key in keys]


class Roster:
    """Whose each row is."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.owners: Ints
        if table.settings.participant is not None:
            self.owners, self._names = np.zeros(len(table.rows), dtype=np.int64), [table.settings.participant]
        else:
            self.owners, self._names = names(table, "participant")
        self._groups: dict[int, str] = {}
        if "group" in table.columns:
            groups, group_names = names(table, "group")
            rows = np.flatnonzero((groups != UNKNOWN) & (self.owners != UNKNOWN))
            for row in np.sort(
                rows[np.unique(self.owners[rows] * len(group_names) + groups[rows], return_index=True)[1]]
            ):
                owner, group = int(self.owners[row]), group_names[groups[row]]
                if (first := self._groups.setdefault(owner, group)) != group:
                    raise InputError(
                        f"{table.path}, row {table.rows[row]}, column {table.columns['group'].header!r}: "
                        f"participant {self._names[owner]!r} is in both {first!r} and {group!r}. "
                        "Give each participant one group."
                    )

    def log_fields(self, rows: Ints) -> dict[str, Any]:
        """The `Log` fields of these rows, which are sorted by participant."""
        present, counts = np.unique(self.owners[rows], return_counts=True)
        if gone := sorted(set(range(len(self._names))) - set(present.tolist())):
            self._table.notes.append(
                f"No row is left of: {', '.join(repr(self._names[i]) for i in gone[:20])}."
            )
        return {
            "participants": tuple(self._names[owner] for owner in present),
            "offsets": np.append(0, counts.cumsum()),
            "source_rows": self._table.rows[rows],
            "groups": tuple(self._groups[owner] for owner in present.tolist()) if self._groups else None,
        }
