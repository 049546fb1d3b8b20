"""Suggesting, from a table's headers and values, which settings would read it. Only `inspect` does.

Where several columns could fill a role, one is taken only if the data favour it, or all say the same.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.paradigm import AnyTask, paradigms
from crtool.core.records import UNKNOWN
from crtool.io.tables.columns import Column, Columns, listed, natural
from crtool.io.tables.derived import carried
from crtool.io.tables.request import reshaping_advice
from crtool.io.tables.roles import roles_of, words_of
from crtool.io.tables.values import MISSING, OUTCOMES, label_key

MOST_OPTIONS = 12
_BETWEEN_PEOPLE = re.compile(
    r"(.* )?(group|site|lab|cohort|study|exp(eriment)?|school|age|sex|gender|species|genotype|diagnosis)"
)
_NOUNS = {
    "cue": "right answer",
    "choice": "answer given",
    "correct": "score",
    "trials": "number of trials",
    "set_size": "set size",
}
_ITEM_OF_LIST = re.compile(r"\.[0-9]+\.")  # the rows of a short nested table also have each other's cells
_SHORTEST_RUN = 4  # of a participant's rows, on average


class Candidates(NamedTuple):
    """The columns that could fill a role."""

    headers: list[str]
    chosen: str | None  # None if the role is left open
    reason: str  # why that one; or else what the user must decide


@dataclass
class Suggestion:
    env: str | None = None  # None for the default task
    task: Callable[[], AnyTask] | None = None  # with which to try the reading, if the table says enough of it
    optional: Sequence[str] = ()  # columns that must be named to be read, even under our own name
    options: list[str] | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # further config keys, such as those of `env`
    roles: dict[str, str] = field(default_factory=dict)  # our name → the header
    candidates: dict[str, Candidates] = field(default_factory=dict)  # by role, where there was a doubt
    data: dict[str, Any] = field(default_factory=dict)  # further keys of `data`
    filters: list[dict[str, Any]] = field(default_factory=list)  # what each column of `data.keep` drops
    assumed: list[str] = field(default_factory=list)  # what the user should check
    warnings: list[str] = field(default_factory=list)  # signs that the reading misleads
    unknown: dict[str, str] = field(default_factory=dict)  # by config key: what could not be guessed

    def is_open(self, role: str) -> bool:
        return role in self.candidates and self.candidates[role].chosen is None


class Profile:
    """A table's columns in a form in which any two compare, and the guess so far."""

    def __init__(self, read: Columns) -> None:
        self.columns = {column.header: column for column in read.named.values()}
        self.labels: dict[str, int] = {}  # by key, over all columns, so that any two compare
        self.values = {header: self.coded(column) for header, column in self.columns.items()}
        self.rows: Bools = np.ones(len(read.rows), dtype=bool)  # those that seem to be trials
        self.suggestion, self.part_of, self.has_responses = Suggestion(), read.part_of, False

    def coded(self, column: Column, missing: frozenset[str] = MISSING) -> Ints:
        keys = (label_key(text) for text in column.texts)
        codes = [UNKNOWN if key in missing else self.labels.setdefault(key, len(self.labels)) for key in keys]
        return np.array(codes)[column.codes]

    def of(self, role: str) -> Ints:
        header = self.suggestion.roles.get(role)
        return np.full(len(self.rows), UNKNOWN) if header is None else self.values[header]

    def distinct(self, header: str, rows: Bools | None = None) -> dict[str, str]:
        """A column's labels in the trials, by their keys."""
        rows = (self.rows if rows is None else rows) & (self.values[header] != UNKNOWN)
        texts = (text.strip() for text in self.columns[header].take(rows).texts)
        ordered = sorted(texts, key=lambda text: (len(text) > len(label_key(text)), natural(text)))
        first = {label_key(text): text for text in reversed(ordered)}
        return dict(sorted(first.items(), key=lambda item: natural(item[1])))

    def named(self, role: str) -> list[str]:
        """Columns whose headers suggest the role: the surest first, and then the fullest."""
        free = [h for h in self.columns if role in roles_of(h) and h not in self.suggestion.roles.values()]
        free = [h for h in free if not _ITEM_OF_LIST.search(h)] or free
        filled = {header: int((self.values[header][self.rows] != UNKNOWN).sum()) for header in free}
        enough = max(filled.values(), default=0) / 10
        return sorted((h for h in free if filled[h] > enough), key=lambda h: (roles_of(h)[role], -filled[h]))

    def choose(
        self,
        role: str,
        headers: Sequence[str],
        favoured: Sequence[str] = (),
        evidence: str = "",
        alike: Callable[[str, str], bool] | None = None,
    ) -> None:
        """`evidence` says what sets the `favoured` apart. An open role holds the first for now."""
        if not headers:
            return
        first, *rivals = favoured or headers
        self.suggestion.roles[role] = first
        if not all((alike or self.divide_alike)(first, rival) for rival in rivals):
            self.leave_open(role, headers)
        elif len(headers) > 1:
            reason = evidence if len(rivals) + 1 < len(headers) else "they say the same"
            self.suggestion.candidates[role] = Candidates(list(headers), first, reason)

    def leave_open(self, role: str, headers: Sequence[str], question: str = "") -> None:
        self.suggestion.roles.setdefault(role, headers[0])
        question = question or f"which of {listed(headers, 30)} holds the {_NOUNS.get(role, role)}"
        self.suggestion.candidates[role] = Candidates(list(headers), None, question)

    def equal(self, first: str, second: str) -> bool:
        return np.array_equal(self.values[first][self.rows], self.values[second][self.rows])

    def divide_alike(self, first: str, second: str) -> bool:
        """Whether two columns put the rows into the same sets, under whatever labels."""
        pair = np.array([self.values[first], self.values[second]])
        pair = pair[:, self.rows & (pair != UNKNOWN).all(axis=0)]
        return 0 < np.unique(pair, axis=1).shape[1] == len(np.unique(pair[0])) == len(np.unique(pair[1]))

    def runs(self, header: str) -> tuple[int, int, int]:
        """How many cells are filled, how many runs of one value they form, and how many values there are."""
        values = self.values[header][self.values[header] != UNKNOWN]
        return len(values), int(np.count_nonzero(np.diff(values, prepend=UNKNOWN))), len(np.unique(values))

    def carry(self, role: str) -> None:
        """Take a role's values from the rows above, if no row with an answer has one."""
        answered = (self.of("choice") != UNKNOWN) | (self.of("correct") != UNKNOWN)
        if role in self.suggestion.roles and answered.any() and (self.of(role)[answered] == UNKNOWN).all():
            header = self.suggestion.roles[role]
            self.columns[header] = carried(self.columns[header], self.part_of)
            self.values[header] = self.coded(self.columns[header])
            self.suggestion.data.setdefault("carry", []).append(role)
            self.suggestion.assumed.append(f"A trial's {role} is the last one given above its response.")

    def marks(self, header: str | None = None) -> Ints:
        """A column as 1 for right, 0 for wrong, or UNKNOWN; by default the one guessed to be the score."""
        codes = self.of("correct") if header is None else self.values[header]
        marks = np.full(len(self.labels) + 1, UNKNOWN)
        for key in OUTCOMES.keys() & self.labels.keys():
            marks[self.labels[key]] = OUTCOMES[key]
        return marks[codes]


def suggestion_for(read: Columns) -> Suggestion:
    seen = Profile(read)
    suggestion = seen.suggestion
    _find_participants(seen)
    any(paradigm.suggest(seen) for paradigm in paradigms())
    if "participant" in suggestion.roles:
        _check_numbering(seen)
    else:
        _say_who_else(seen)
    everywhere = np.ones_like(seen.rows)  # a survey's answers stand in rows that are no trials
    design = [h for h in seen.columns if "design" in roles_of(h) and h not in suggestion.roles.values()]
    if design := [h for h in design if len(seen.distinct(h) or seen.distinct(h, everywhere)) > 1]:
        suggestion.assumed.append(
            f"The fit ignores {listed(design, 6)}. To use one, set data.columns.group, "
            "data.columns.condition or data.columns.covariates, or choose rows by it with data.keep."
        )
    if not suggestion.roles.keys() - {"participant"} and (advice := reshaping_advice(read.headers)):
        suggestion.assumed.append(advice)
    suggestion.candidates = {
        role: one for role, one in suggestion.candidates.items() if role in suggestion.roles
    }
    for role in filter(suggestion.is_open, suggestion.candidates):
        del suggestion.roles[role]
        suggestion.unknown[f"data.columns.{role}"] = suggestion.candidates[role].reason
    return suggestion


def _comes_in_runs(seen: Profile, header: str) -> bool:
    filled, runs, values = seen.runs(header)
    return runs == values and filled > runs


def _find_participants(seen: Profile) -> None:
    headers = seen.named("participant")
    together = [header for header in headers if _comes_in_runs(seen, header)]
    seen.choose("participant", headers, together, "each of its values has its rows together")


def _say_who_else(seen: Profile) -> None:
    others = [h for h in seen.columns if not roles_of(h) and h not in seen.suggestion.roles.values()]
    others = [
        h for h in others if _comes_in_runs(seen, h) and 1 < seen.runs(h)[2] <= len(seen.rows) / _SHORTEST_RUN
    ]
    said = "No header seems to name the participants, so each file's name will."
    if others:
        said += f" If one of {listed(others, 6)} does, set data.columns.participant."
    seen.suggestion.assumed.insert(0, said)


def _check_numbering(seen: Profile) -> None:
    """Two people may have one number, if the numbers begin again in each group."""
    who, people = seen.suggestion.roles["participant"], seen.of("participant")
    _, runs, count = seen.runs(who)
    for header in seen.columns:
        is_trait = bool(_BETWEEN_PEOPLE.fullmatch(words_of(header)))
        if header in seen.suggestion.roles.values() or not (is_trait or "design" in roles_of(header)):
            continue
        pairs = np.array([people, seen.values[header]])
        pairs = pairs[:, (pairs != UNKNOWN).all(axis=0)]
        if (cells := np.unique(pairs, axis=1).shape[1]) > count:
            doubt = (
                f"whether {who!r} alone names the participants: some of its values occur with several of "
                f"{header!r}. If those are different people, give both headers, as in [{header},{who}]"
            )
            if is_trait and not seen.suggestion.is_open("participant"):
                seen.leave_open("participant", [who, header], doubt)
            elif cells == runs:
                seen.suggestion.assumed.append(f"It is not sure {doubt}, in data.columns.participant.")


def as_options(labels: Mapping[str, str]) -> list[str]:
    """As they are written, but without a spreadsheet's `.0` or a list's brackets."""
    return [key if text.startswith("[") else re.sub(r"\.0+$", "", text) for key, text in labels.items()]
