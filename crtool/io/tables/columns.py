"""Named columns of text, and which of them a kind of table asks for. Whatever holds a table yields these."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints

INSPECT = "`crtool inspect FILE` lists the columns and suggests a command."
FIXED_DELAY = "fixed_delay"  # the code of the note that data.delay takes a column's place
LOOKALIKE = "lookalike"  # a column that may name the participants, where none is known to
# With a header, the names of the columns that these settings ask for. The last is a further part of a name.
COVARIATE, KEEP, ALSO = "covariate ", "keep ", "participant "
NUMBER_IN_LIST = ".number"  # ends the header of a column that says which item of a list a nested row is from


def plain(text: str) -> str:
    """Without differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "").split())


def header_key(text: str) -> str:
    return plain(text.replace("_", " ")).replace(" ", "")


def natural(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sorting key that puts p2 before p10."""
    parts = re.split("([0-9]+)", text)
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], text


def listed(texts: Sequence[str], most: int = 12) -> str:
    """For a message."""
    return ", ".join(repr(text.strip()[:60]) for text in texts[:most]) + (", …" if len(texts) > most else "")


def listed_files(paths: Sequence[str]) -> str:
    """Likewise, but each is whole and without quotes."""
    return ", ".join(paths[:12]) + (", …" if len(paths) > 12 else "")


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct text is parsed once."""

    header: str
    texts: list[str]
    codes: Ints  # (rows,): an index into `texts`

    def take(self, rows: Bools) -> "Column":
        codes = self.codes[rows]
        occurs = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [self.texts[code] for code in np.flatnonzero(occurs).tolist()]
        return Column(self.header, texts, (occurs.cumsum(dtype=np.int32) - 1)[codes])


class Part(NamedTuple):
    """A stretch of rows that were saved together, such as a file."""

    source: str  # for messages
    participant: str | None  # whose rows they are, unless a column says
    delimiter: str | None = None
    is_one_participant: bool = False  # the path says so, however many results the file holds


@dataclass(frozen=True, eq=False)
class Columns:
    source: str  # for messages
    named: Mapping[str, Column]  # by our name
    rows: Ints  # each row's number in its part, as a spreadsheet shows it
    parts: Sequence[Part]
    part_of: Ints  # (rows,)
    overlong: Bools  # the row has more cells than the header
    fingerprints: Ints  # equal for rows that are alike in every cell, read or not
    headers: Sequence[str] = ()  # all that there are, read or not
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take(self, rows: Bools) -> "Columns":
        if rows.all():
            return self
        named = {name: column.take(rows) for name, column in self.named.items()}
        by_row = {name: getattr(self, name)[rows] for name in ("rows", "part_of", "overlong", "fingerprints")}
        return replace(self, named=named, **by_row)

    @cached_property
    def files(self) -> tuple[Ints, list[str]]:
        """Each row's file, as an index into their names."""
        places: dict[str, int] = {}
        of_part = np.array([places.setdefault(part.source, len(places)) for part in self.parts])
        return of_part[self.part_of], list(places)


@dataclass(frozen=True)
class Layout:
    """The columns of a kind of table, besides the participant, group, condition and covariates."""

    needs: Sequence[Sequence[str]]  # a table must have all of one of these sets
    optional: Sequence[str] = ()
    remedies: Mapping[str, str] = field(default_factory=dict)  # what to suggest where a column is lacking
    context: Sequence[str] = ()  # columns that may be filled in rows that are no trials
    numbered: Sequence[str] = ()  # columns for which the place in a list of that name will do
    open_labels: bool = False  # its cues and choices need not be listed in advance
    scores_timeouts: bool = False  # it takes `data.timeouts`

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(name for need in self.needs for name in need), *self.optional]))
