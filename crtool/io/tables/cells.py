"""Reading a table's columns as labels, numbers, outcomes and names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN
from crtool.io.tables.columns import listed, natural, plain
from crtool.io.tables.table import Table
from crtool.io.tables.values import BLANK, OUTCOMES, WHOLE_AS_REAL, as_whole, label_key, seconds_of, unlisted
from crtool.io.tables.writing import unescaped

MAX_NAME_LENGTH = 200
NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]{1,2})?")
_CARRY = "If a value holds for the rows below it, set data.carry=[{}]."
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_SPACED = re.compile(r"[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]+)?")  # thousands
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def parsed(table: Table, name: str, parse: Callable[[str], float], fallback: float) -> Floats:
    """`parse` of each cell. Where it raises ValueError, the rows are flagged with that message."""
    column = table.columns[name]
    values, problems = np.full(len(column.texts), fallback, dtype=float), {}
    for code, text in enumerate(column.texts):
        try:
            values[code] = parse(text)
        except ValueError as error:
            problems[code] = f"{text.strip()[:60]!r} {error}"
    rows = np.flatnonzero(np.isin(column.codes, list(problems)))
    rows = rows[np.argsort(column.codes[rows], kind="stable")]
    for alike in np.split(rows, np.flatnonzero(np.diff(column.codes[rows])) + 1) if rows.size else ():
        table.flag(alike, name, problems[column.codes[alike[0]]])
    return values[column.codes]


def renaming(table: Table, *kinds: str) -> dict[str, str]:
    """What `data.labels` makes of a label, by its key. A later kind goes before an earlier one."""
    mappings = (table.settings.labels.get(kind) or {} for kind in kinds)
    return {label_key(str(theirs)): str(ours) for mapping in mappings for theirs, ours in mapping.items()}


def labels(
    table: Table,
    name: str,
    allowed: Sequence[str],
    kind: str,
    *,
    required: bool = False,
    remedy: str | None = None,
) -> Ints:
    """Each cell's place among `allowed`; UNKNOWN where it is missing, or the column is."""
    if name not in table.columns:
        return np.full(len(table.rows), UNKNOWN)
    exact = {label: index for index, label in enumerate(allowed)}
    counts = Counter(map(label_key, allowed))
    loose = {key: index for index, label in enumerate(allowed) if counts[key := label_key(label)] == 1}
    shown = ", ".join(allowed[:12]) + (", …" if len(allowed) > 12 else "")
    renamed = {}
    for source in (kind, name):
        for key, ours in renaming(table, source).items():
            if (index := exact.get(ours, loose.get(label_key(ours)))) is None:
                raise InputError(f"data.labels.{source} maps {key!r} to {ours!r}, which is none of {shown}.")
            renamed[key] = index
    if remedy is None:
        mappable = [source for source in (name, kind) if source in table.settings.labels]
        remedy = f" If it stands for one, map it in data.labels.{mappable[0]}." if mappable else ""
        remedy += " If it is one, list it in env.options." if kind == "option" else ""
        remedy += " If it means no answer, list it in data.missing." if name in ("choice", "action") else ""

    def parse(text: str) -> int:
        key = label_key(text)
        if (index := renamed.get(key, exact.get(text.strip(), loose.get(key)))) is not None:
            return index
        if key in table.missing_words and not required:
            return UNKNOWN
        raise ValueError(f"is no {kind} of this task ({shown}).{remedy if key else ''}")

    return parsed(table, name, parse, UNKNOWN).astype(np.int64)


def outcome_of(text: str, renamed: Mapping[str, str]) -> int:
    return OUTCOMES.get(label_key(renamed.get(label_key(text), text)), UNKNOWN)


def outcomes(table: Table, name: str, advice: str = "") -> Ints:
    """1 for right, 0 for wrong, and UNKNOWN where the cell is missing."""
    renamed = renaming(table, name)
    remedy = f"Map it in data.labels.{name}, or if it means no answer, list it in data.missing.{advice}"

    def parse(text: str) -> int:
        if (outcome := outcome_of(text, renamed)) == UNKNOWN and label_key(text) not in table.missing_words:
            raise ValueError(f"is none of 0/1, true/false and yes/no. {remedy}")
        return outcome

    return parsed(table, name, parse, UNKNOWN).astype(np.int64)


def numbers(
    table: Table,
    name: str,
    check: Callable[[float], float] = float,
    *,
    required: bool = False,
    of_time: Callable[[Fraction], float] | None = None,
) -> Floats:
    """Each cell's number, passed through `check`; NaN where it is missing, or the column is.

    `of_time` takes the seconds of a cell that is a time, where one may be.
    """
    if name not in table.columns:
        return np.full(len(table.rows), np.nan)
    renamed, marks = renaming(table, name), _decimal_marks(table, name)

    def parse(text: str) -> float:
        mapped = renamed.get(label_key(text))
        key = unlisted(text if mapped is None else mapped).replace("−", "-")
        key = re.sub("[ ']", "", key) if _SPACED.fullmatch(key) else key
        if not NUMBER.fullmatch(key):
            is_missing = label_key(text if mapped is None else mapped) in table.missing_words
            if is_missing and not required:
                return np.nan
            if of_time is None or is_missing:
                raise ValueError("is not a number." if key else f"is not a number. {_CARRY.format(name)}")
            if (seconds := seconds_of(key)) is None:
                raise ValueError(
                    f"is not a number, nor a time such as 0:01:30. Map it in data.labels.{name}."
                )
            return of_time(seconds)
        if mapped is None and _GROUPED.fullmatch(key) and key[-4] not in marks:
            if not marks:
                raise ValueError("may be a decimal or a thousand. Set data.decimal to point or comma.")
            key = key.replace(key[-4], "")
        return check(float(key.replace(",", ".")))

    return parsed(table, name, parse, np.nan)


def _decimal_marks(table: Table, name: str) -> set[str]:
    """The marks known to be decimal here: by the setting, the column's other numbers, or the format."""
    if table.settings.decimal is not None:
        return {"." if table.settings.decimal == "point" else ","}
    texts = [unlisted(text) for text in table.columns[name].texts]
    clear = [text for text in texts if NUMBER.fullmatch(text) and not _GROUPED.fullmatch(text)]
    marks = {mark for mark in ".," if any(mark in text for text in clear)}
    no_commas = all(part.delimiter != ";" for part in table.parts) and not any("," in text for text in texts)
    return marks or ({"."} if no_commas else set())


def whole_number(value: float) -> float:
    if not (0 <= value < 2**31 and value.is_integer()):
        raise ValueError("is not a whole number from 0 up.")
    return value


def name_key(text: str) -> str:
    """What two spellings of one name share, in whichever table."""
    return as_whole(plain(_UNSTORABLE.sub("\ufffd", unescaped(text.strip()))))


def names(table: Table, name: str, *, required: bool = True) -> tuple[Ints, list[str]]:
    """Free labels, such as participants', in natural order. Case and spaces make no difference."""
    column = table.columns[name]
    texts = (_UNSTORABLE.sub("\ufffd", unescaped(text.strip())) for text in column.texts)
    spellings = [" ".join(unicodedata.normalize("NFC", text).split()) for text in texts]
    if all(re.fullmatch(r"[0-9]*([.,]0+)?", text) for text in spellings):  # a spreadsheet's 3.0 for 3
        spellings = [WHOLE_AS_REAL.sub(r"\1", text) for text in spellings]
    variants: dict[str, Counter[str]] = {}
    for spelling, count in zip(spellings, np.bincount(column.codes).tolist(), strict=True):
        if label_key(spelling) not in BLANK and len(spelling) <= MAX_NAME_LENGTH:
            variants.setdefault(plain(spelling), Counter())[spelling] += count
    keys = sorted(variants, key=natural)
    merged = [list(variants[key]) for key in keys if len(variants[key]) > 1]
    table.notes += [f"{listed(same).replace(', ', ' and ')} were read as one {name}." for same in merged[:20]]
    place = {key: index for index, key in enumerate(keys)}
    found = np.array([place.get(plain(spelling), UNKNOWN) for spelling in spellings])[column.codes]
    if required:
        problem = (
            f"the {name} is blank or NA, or has over {MAX_NAME_LENGTH} characters. {_CARRY.format(name)}"
        )
        table.flag(np.flatnonzero(found == UNKNOWN), name, problem)
    return found, [variants[key].most_common(1)[0][0] for key in keys]
