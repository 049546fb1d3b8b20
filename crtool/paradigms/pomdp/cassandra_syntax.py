"""The syntax of Cassandra's .POMDP format: text in, a header and a list of statements out.

The format is a stream of words, in which line ends mean nothing. A statement sets part of T, O or R,
and later ones overwrite earlier ones.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.finite.task import MAX_ACTIONS, MAX_OBSERVATIONS, MAX_STATES

ALL = -1
"""The index that `*` stands for."""
AXES = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}
_LIMITS = {"states": MAX_STATES, "actions": MAX_ACTIONS, "observations": MAX_OBSERVATIONS - 1}
_PREAMBLE = ("discount", "values", *_LIMITS)
_KEYWORDS = {*_PREAMBLE, "start", *AXES}
_WORD = re.compile(r"[^\s:]+|:")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[0-9]{1,18}")


@dataclass(frozen=True, eq=False)
class Statement:
    line: int
    table: str  # T, O or R
    indices: tuple[int, ...]  # the leading ones that the statement names
    values: Floats | str  # over the other axes; or `uniform`, `identity` or `reset`


@dataclass(frozen=True, eq=False)
class Header:
    discount: float
    is_cost: bool
    names: dict[str, tuple[str, ...]]  # of the states, the actions and the observations
    start: Floats
    start_line: int


def refusal(line: int, problem: str) -> InputError:
    return InputError(f"line {line}: {problem}")


class Parser:
    def __init__(self, text: str) -> None:
        self._words = _words(text)
        self._ahead: list[tuple[str, int]] = []
        self.line = 1
        self._numbering: dict[str, dict[str, int]] = {}

    def header(self) -> Header:
        found: dict[str, float | str | None] = {}
        while (key := self._peek()) in _PREAMBLE:
            self._next()
            if key in found:
                raise self._error(f"{key} is given twice.")
            self._colon(key)
            found[key] = self._preamble_value(key)
        if missing := [key for key in _PREAMBLE if key not in found and key != "values"]:
            word = self._next()
            raise self._error(f"expected `{missing[0]}:`, found {_shown(word)}.")
        names = {axis: tuple(numbering) for axis, numbering in self._numbering.items()}
        start = (
            self._start()
            if self._peek() == "start"
            else np.full(len(names["states"]), 1 / len(names["states"]))
        )
        return Header(float(found["discount"] or 0), found.get("values") == "cost", names, start, self.line)

    def statements(self) -> Iterator[Statement]:
        while table := self._next():
            if table not in AXES:
                raise self._error(f"expected `T:`, `O:` or `R:`, found {_shown(table)}.")
            line, axes = self.line, AXES[table]
            self._colon(table)
            indices = [self._index(axes[0])]
            while self._peek() == ":" and len(indices) < len(axes):
                self._next()
                indices.append(self._index(axes[len(indices)]))
            shape = tuple(len(self._numbering[axis]) for axis in axes[len(indices) :])
            if len(shape) > 2:
                raise self._error("`R:` needs a start state after the action.")
            yield Statement(line, table, tuple(indices), self._values(table, shape))

    def _preamble_value(self, key: str) -> float | str | None:
        if key == "discount":
            if not 0 <= (discount := self._number("a discount")) <= 1:
                raise self._error(f"the discount must be between 0 and 1, not {discount:g}.")
            return discount
        if key == "values":
            if (word := self._next()) not in ("reward", "cost"):
                raise self._error(f"values must be `reward` or `cost`, not {_shown(word)}.")
            return word
        names = self._list(_LIMITS[key] + 1)
        counted = len(names) == 1 and names[0].isascii() and names[0].isdigit()
        count = (int(names[0]) if _WHOLE.fullmatch(names[0]) else math.inf) if counted else len(names)
        if not 1 <= count <= _LIMITS[key]:
            raise self._error(f"there must be between 1 and {_LIMITS[key]:,} {key}, the limit.")
        if counted:
            names = [str(number) for number in range(int(count))]
        elif wrong := [name for name in names if name in (":", "*") or _NUMBER.fullmatch(name)]:
            raise self._error(f"{_shown(wrong[0])} cannot be the name of one of the {key}.")
        self._numbering[key] = {name: number for number, name in enumerate(names)}
        if len(self._numbering[key]) < len(names):
            raise self._error(f"two of the {key} have the same name.")
        return None

    def _start(self) -> Floats:
        self._next()
        count = len(self._numbering["states"])
        mode = self._next() if self._peek() in ("include", "exclude") else ""
        self._colon("start")
        if not mode:
            first = self._peek()
            if first == "uniform":
                self._next()
                return np.full(count, 1 / count)
            one_state = (
                _WHOLE.fullmatch(first) and int(first) < count and not _NUMBER.fullmatch(self._peek(1))
            )
            if _NUMBER.fullmatch(first) and not one_state:
                return self._probabilities((count,))
        chosen = np.zeros(count, dtype=bool)
        while not self._at_keyword():
            index = self._index("states")
            chosen[slice(None) if index == ALL else index] = True
        chosen ^= mode == "exclude"
        if not chosen.any():
            raise self._error("start leaves no state to start in.")
        return chosen / chosen.sum()

    def _values(self, table: str, shape: tuple[int, ...]) -> Floats | str:
        if table == "R":
            return self._numbers(shape, "a reward")
        allowed = {
            "uniform": len(shape) > 0,
            "identity": len(shape) == 2 and shape[0] == shape[1],
            "reset": table == "T" and len(shape) == 1,
        }
        return self._next() if allowed.get(self._peek()) else self._probabilities(shape)

    def _probabilities(self, shape: tuple[int, ...]) -> Floats:
        return self._numbers(shape, "a probability", 0.0, 1.0)

    def _numbers(self, shape: tuple[int, ...], what: str, low: float = -1e100, high: float = 1e100) -> Floats:
        count, numbers = math.prod(shape), []  # a list, so that a short file allocates little
        for position in range(count):
            numbers.append(self._number(what if count == 1 else f"{what} ({position + 1} of {count})"))
            if not low <= numbers[-1] <= high:
                raise self._error(f"{numbers[-1]:g} is out of range for {what}.")
        return np.array(numbers).reshape(shape)

    def _number(self, what: str) -> float:
        if not _NUMBER.fullmatch(word := self._next()):
            raise self._error(f"expected {what}, found {_shown(word)}.")
        return float(word)

    def _index(self, axis: str) -> int:
        word, numbering = self._next(), self._numbering[axis]
        if word == "*":
            return ALL
        if word in numbering:
            return numbering[word]
        if _WHOLE.fullmatch(word) and int(word) < len(numbering):
            return int(word)
        raise self._error(f"{_shown(word)} is none of the {len(numbering)} {axis}.")

    def _list(self, most: int) -> list[str]:
        words: list[str] = []
        while not self._at_keyword() and len(words) < most:
            words.append(self._next())
        return words

    def _at_keyword(self) -> bool:
        word = self._peek()
        return not word or (word in _KEYWORDS and self._peek(1) in (":", "include", "exclude"))

    def _colon(self, after: str) -> None:
        if (word := self._next()) != ":":
            raise self._error(f"expected `:` after {after}, found {_shown(word)}.")

    def _peek(self, distance: int = 0) -> str:
        """A word ahead, or "" past the end."""
        while len(self._ahead) <= distance:
            self._ahead.append(next(self._words, ("", 0)))
        return self._ahead[distance][0]

    def _next(self) -> str:
        word, line = self._ahead.pop(0) if self._ahead else next(self._words, ("", 0))
        self.line = line or self.line
        return word

    def _error(self, problem: str) -> InputError:
        return refusal(self.line, problem)


def _words(text: str) -> Iterator[tuple[str, int]]:
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        for match in _WORD.finditer(line.partition("#")[0]):
            yield match[0], number


def _shown(word: str) -> str:
    return repr(word[:40]) if word else "the end of the file"
