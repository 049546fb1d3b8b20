"""What a cell's text stands for. Every format hands over its cells as text, so they mean the same in all."""

import re
from fractions import Fraction

import numpy as np

from crtool.core.arrays import Bools
from crtool.io.tables.columns import Column, plain
from crtool.io.tables.writing import unescaped

_ERROR, _NOTHING = "#n/a", "[]"
BLANK = frozenset(("", "na", "n/a", "nan", "<na>", ".", _ERROR, "#null!", "#div/0!", "#ref!", "#value!"))
PLACEHOLDERS = frozenset(mark * count for mark in ".-–—−_?" for count in (1, 2, 3))
MISSING = BLANK | PLACEHOLDERS | {"none", "null", "undefined", "<missing>", "<undefined>", _NOTHING}
SILENCES = frozenset(
    first + space + second
    for first, second in (("time", "out"), ("timed", "out"), ("no", "response"), ("no", "answer"))
    for space in ("", " ", "_", "-")
)
# These may also be answers, so they are only ever suspected.
NO_ANSWER_CODE = re.compile(r"-1|-9+|9{2,}|miss(ed|ing)?|too[ _]?(slow|late)|no[ _]?(resp|ans|key)\w*")
OUTCOMES = dict.fromkeys(("1", "true", "t", "yes", "y", "correct"), 1) | dict.fromkeys(
    ("0", "false", "f", "no", "n", "incorrect", "wrong"), 0
)
WHOLE_AS_REAL = re.compile(r"(-?[0-9]+)[.,]0+")
SECONDS_IN: dict[str, Fraction | int] = {"ms": Fraction(1, 1000), "s": 1, "min": 60, "h": 3600, "d": 86_400}

# Spreadsheets translate their errors, as in #WERT! and #¿NOMBRE?, and keep adding kinds.
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/. ]*[!?]|#\w/\w|#NV|#GETTING_DATA|#{3,}|Err:\d{3}")
_ITEM = r"""u?'[^']*'|"[^"]*"|[-+]?[0-9.]+(?:e[-+]?[0-9]+)?|none|null|nan|true|false"""
_LIST = re.compile(rf"\[ ?(?:(?>{_ITEM})(?:, ?| |(?=\])))*+ ?\]")
_OBJECT = re.compile(r'\{ ?(".*)?\}')
_CLOCK = re.compile(r"(?:([0-9]{1,6}) days?,? )?(?:([0-9]{1,7}):)?([0-5]?[0-9]):([0-5][0-9](?:[.,][0-9]+)?)")


def label_key(text: str) -> str:
    """What two spellings of one label share."""
    text = unescaped(text.strip())
    if _SPREADSHEET_ERROR.fullmatch(text) and (text == text.upper() or text.startswith("Err:")):
        return _ERROR
    key = plain(text)
    if key.startswith("{") and _OBJECT.fullmatch(key):  # such as a survey's answers, which dots reach
        return _NOTHING
    if (items := _items(key)) is not None:
        if len(set(items)) > 1:
            return "[" + ", ".join(f'"{item}"' for item in items) + "]"
        key = items[0] if items else _NOTHING
    return as_whole(key)


def as_whole(key: str) -> str:
    """A spreadsheet's 3.0 is 3."""
    return whole[1] if (whole := WHOLE_AS_REAL.fullmatch(key)) else key


def _items(key: str) -> list[str] | None:
    """Those that are not blank, if the text is a list, as PsychoPy saves the keys that were pressed."""
    if not (key.startswith("[") and _LIST.fullmatch(key)):
        return None
    items = (item for item in re.findall(_ITEM, key) if item not in ("none", "null", "nan", "''", '""'))
    return [as_whole(item.removeprefix("u")[1:-1] if item[-1] in "'\"" else item) for item in items]


def unlisted(text: str) -> str:
    """Plain, and without its brackets if it is a list of one value."""
    key = plain(text)
    return re.sub(r"""^\[ ?["']?|["']? ?\]$""", "", key) if len(_items(key) or ()) == 1 else key


def is_several(text: str) -> bool:
    """Whether it lists different values."""
    return len(set(_items(plain(text)) or ())) > 1


def seconds_of(text: str) -> Fraction | None:
    """Of a time such as 00:01:30, or `2 days, 0:00:00`. A bare 1:30 may be hours, and is none."""
    if not (clock := _CLOCK.fullmatch(plain(text)[:60])):
        return None
    days, hours, minutes, seconds = clock.groups()
    if hours is None and (days or seconds.isdigit()):
        return None
    return ((int(days or 0) * 24 + int(hours or 0)) * 60 + int(minutes)) * 60 + Fraction(
        seconds.replace(",", ".")
    )


def among(column: Column, keys: set[str] | frozenset[str]) -> Bools:
    return np.array([label_key(text) in keys for text in column.texts], dtype=bool)[column.codes]


def placeholders_as_labels(cues: Column, choices: Column) -> set[str]:
    """The marks such as `-` that are options here: they get other cues for an answer, or there are none."""
    keys = set(map(label_key, cues.texts))
    marks, words = keys & PLACEHOLDERS, keys - MISSING
    if len(words) < 2 <= len(words | marks):
        return marks
    answered = among(choices, words) if marks else False
    return {mark for mark in marks if (among(cues, {mark}) & answered).any()}


def placeholders_marked_right(choices: Column, marks: Column) -> set[str]:
    right = among(marks, {key for key, outcome in OUTCOMES.items() if outcome})
    return set(map(label_key, choices.take(right).texts)) & PLACEHOLDERS
