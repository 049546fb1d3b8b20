"""Named columns of text, and which of them a kind of table asks for. Whatever holds a table yields these."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError
from crtool.io.tables.roles import roles_of
from crtool.io.tables.settings import TableSettings

INSPECT = "`crtool inspect FILE` lists the columns and suggests a command."
LOOKALIKE = "lookalike"  # a column that may name the participants, where none is known to
COVARIATE, KEEP = "covariate ", "keep "  # with a header, the names of the columns that those settings ask for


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


@dataclass(frozen=True, eq=False)
class Columns:
    source: str  # for messages
    named: Mapping[str, Column]  # by our name
    rows: Ints  # each row's number in its part, as a spreadsheet shows it
    parts: Sequence[Part]
    part_of: Ints  # (rows,)
    overlong: Bools  # the row has more cells than the header
    headers: Sequence[str] = ()  # all that there are, read or not
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take(self, rows: Bools) -> "Columns":
        if rows.all():
            return self
        named = {name: column.take(rows) for name, column in self.named.items()}
        return replace(
            self, named=named, rows=self.rows[rows], part_of=self.part_of[rows], overlong=self.overlong[rows]
        )


@dataclass(frozen=True)
class Layout:
    """The columns of a kind of table, besides the participant, group, condition and covariates."""

    needs: Sequence[Sequence[str]]  # a table must have all of one of these sets
    optional: Sequence[str] = ()
    remedies: Mapping[str, str] = field(default_factory=dict)  # what to suggest where a column is lacking
    context: Sequence[str] = ()  # columns that may be filled in rows that are no trials
    scores_timeouts: bool = False  # it takes `data.timeouts`

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(name for need in self.needs for name in need), *self.optional]))


class Request:
    """The headers to look for, given a layout and the user's settings."""

    def __init__(self, layout: Layout, settings: TableSettings) -> None:
        if settings.timeouts == "wrong" and not layout.scores_timeouts:
            raise InputError("data.timeouts=wrong is for tables of delayed-response trials. Leave it out.")
        self.layout, self.settings = layout, settings
        names = (["participant"] if settings.participant is None else []) + [
            "group",
            "condition",
            *layout.names,
        ]
        extra = {COVARIATE + header: header for header in settings.covariates}
        extra |= {KEEP + header: header for header in settings.kept}
        self.headers = {name: header for name in names if (header := settings.header_of(name))} | extra
        self._keys = {name: header_key(header) for name, header in self.headers.items()}
        named = [*filter(settings.renames, names), *extra]
        self._required = [list(dict.fromkeys([*need, *named])) for need in layout.needs]

    def lacking(self, header: Sequence[str]) -> list[str]:
        """The fewest columns that this header would need besides its own."""
        found = self.found(header)
        options = ([name for name in need if name not in found] for need in self._required)
        return min(options, key=lambda lacking: (bool(lacking), "correct" in lacking, len(lacking)))

    def found(self, header: Sequence[str]) -> set[str]:
        keys = set(map(header_key, header))
        return {name for name, key in self._keys.items() if key in keys}

    def positions(self, header: Sequence[str], source: str) -> dict[str, int]:
        """Where headers differ only in case or spacing, the exact spelling decides."""
        keys, positions = list(map(header_key, header)), {}
        for name, key in self._keys.items():
            alike = [place for place, other in enumerate(keys) if other == key]
            exact = [place for place in alike if header[place].strip() == self.headers[name]]
            if len(places := exact or alike) > 1:
                raise InputError(f"{source}: two columns are called {self.headers[name]!r}. Rename one.")
            if places:
                positions[name] = places[0]
        if "participant" in self.headers and "participant" not in positions:
            ranks = [(roles_of(cell).get("participant"), place) for place, cell in enumerate(header)]
            free = [one for one in ranks if one[0] is not None and one[1] not in positions.values()]
            positions |= {LOOKALIKE: min(free)[1]} if free else {}
        return positions

    def refusal(self, source: str, header: Sequence[str]) -> InputError:
        lacking, present = self.lacking(header), [cell.strip() for cell in header if cell.strip()]
        wanted, remedies = [], []
        for name in lacking:
            theirs = self.headers.get(name, name)
            role = "data.keep" if name.startswith(KEEP) else name.removesuffix(f" {theirs}")
            wanted.append(name if theirs == name else f"{role} ({theirs!r})")
            if theirs != name and (near := difflib.get_close_matches(theirs, present[:2000], n=1)):
                remedies.append(f"Did you mean {near[0]!r}?")
        if ours := [name for name in lacking if not name.startswith((KEEP, COVARIATE))]:
            remedies.append(f"If one of them holds it, name it, as in data.columns.{ours[-1]}=HEADER.")
        remedies += [self.layout.remedies[name] for name in lacking if name in self.layout.remedies]
        return InputError(
            f"{source} has no column for {', '.join(wanted)}. Its headers are: "
            f"{listed(present, 30) or 'none'}. {' '.join([*remedies, INSPECT])}"
        )
