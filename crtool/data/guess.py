"""A guess at how to read a table, and what it is made from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crtool.arrays import Bools, Ints
from crtool.data import cells
from crtool.data.columns import Column, Columns, natural
from crtool.data.logs import UNKNOWN
from crtool.data.roles import roles_of
from crtool.data.table import MISSING, carried, label_key

MOST_OPTIONS = 12


@dataclass
class Guess:
    env: str | None = "delayed_response"  # None for a table of steps
    options: list[str] | None = None
    roles: dict[str, str] = field(default_factory=dict)  # our name → the header
    data: dict[str, Any] = field(default_factory=dict)  # further keys of `data`
    assumed: list[str] = field(default_factory=list)  # what the user should check
    unknown: dict[str, str] = field(default_factory=dict)  # by config key: what could not be guessed


class Profile:
    """A table's columns in a form in which any two compare, and the guess so far."""

    def __init__(self, read: Columns) -> None:
        self.columns = {column.header: column for column in read.named.values()}
        self.labels: dict[str, int] = {}  # by key, over all columns, so that any two compare
        self.values = {header: self._coded(column) for header, column in self.columns.items()}
        self.keys = list(self.labels)
        self._marks = np.array([*(cells.OUTCOMES.get(key, UNKNOWN) for key in self.keys), UNKNOWN])
        self.rows: Bools = np.ones(len(read.rows), dtype=bool)  # those that seem to be trials
        self.guess, self._part_of = Guess(), read.part_of

    def _coded(self, column: Column) -> Ints:
        keys = (label_key(text[:200]) for text in column.texts)
        codes = [UNKNOWN if key in MISSING else self.labels.setdefault(key, len(self.labels)) for key in keys]
        return np.array(codes)[column.codes]

    def of(self, role: str) -> Ints:
        header = self.guess.roles.get(role)
        return np.full(len(self.rows), UNKNOWN) if header is None else self.values[header]

    def distinct(self, header: str, rows: Bools | None = None) -> dict[str, str]:
        """A column's labels in the trials, by their keys."""
        rows = (self.rows if rows is None else rows) & (self.values[header] != UNKNOWN)
        texts = (text.strip() for text in self.columns[header].take(rows).texts)
        return {label_key(text): text for text in sorted(texts, key=natural, reverse=True)[::-1]}

    def named(self, role: str) -> list[str]:
        """Columns whose headers suggest the role: the surest first, and then the fullest."""
        free = [h for h in self.columns if role in roles_of(h) and h not in self.guess.roles.values()]
        filled = {header: int((self.values[header][self.rows] != UNKNOWN).sum()) for header in free}
        enough = max(filled.values(), default=0) / 10
        return sorted((h for h in free if filled[h] > enough), key=lambda h: (roles_of(h)[role], -filled[h]))

    def take(self, role: str, headers: list[str]) -> None:
        self.guess.roles |= {role: headers[0]} if headers else {}

    def carry(self, role: str) -> None:
        """Take a role's values from the rows above, if no row with an answer has one."""
        answered = (self.of("choice") != UNKNOWN) | (self.of("correct") != UNKNOWN)
        if role in self.guess.roles and answered.any() and (self.of(role)[answered] == UNKNOWN).all():
            header = self.guess.roles[role]
            self.columns[header] = carried(self.columns[header], self._part_of)
            self.values[header] = self._coded(self.columns[header])
            self.guess.data.setdefault("carry", []).append(role)
            self.guess.assumed.append(f"A trial's {role} is the last one given above its response.")

    def marks(self, header: str | None = None) -> Ints:
        """A column as 1 for right, 0 for wrong, or UNKNOWN; by default the one guessed to be the score."""
        return self._marks[self.of("correct") if header is None else self.values[header]]
