"""Suggesting, from a table's headers and values, which settings would read it. Only `inspect` does."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.paradigm import AnyTask, paradigms
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.columns import Column, Columns, listed, natural
from crtool.io.tables.roles import roles_of, words_of
from crtool.io.tables.table import MISSING, carried, label_key

MOST_OPTIONS = 12
BY_VALUES = "The cue and the choice were guessed from their values, which often agree."
_MOST_PAIRED = 40  # columns that are tried for their values alone
_MOST_ROW_TYPES = 40
_PRACTICE = re.compile(r"prac|train(?!ed)|demo|warm|example|tutorial|instruct|familiar|ubung|übung")
_TELLS_OUTCOME = re.compile(r"correct|wrong|error|\b(hit|miss|right|fail|success|forgot|remember)")
_NO_ANSWER = re.compile(
    r"-1|-9+|9{2,}|0|[-.?]|time[ _]?out|timed[ _]?out|miss(ed|ing)?|no[ _]?(resp|ans|key)\w*"
)


@dataclass
class Suggestion:
    env: str | None = None  # None for the default task
    task: Callable[[], AnyTask] | None = None  # with which to try the reading, if the table says enough of it
    optional: Sequence[str] = ()  # columns that must be named to be read, even under our own name
    options: list[str] | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # further config keys, such as those of `env`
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
        self.suggestion, self._part_of, self.has_responses = Suggestion(), read.part_of, False

    def _coded(self, column: Column) -> Ints:
        keys = (label_key(text[:200]) for text in column.texts)
        codes = [UNKNOWN if key in MISSING else self.labels.setdefault(key, len(self.labels)) for key in keys]
        return np.array(codes)[column.codes]

    def of(self, role: str) -> Ints:
        header = self.suggestion.roles.get(role)
        return np.full(len(self.rows), UNKNOWN) if header is None else self.values[header]

    def distinct(self, header: str, rows: Bools | None = None) -> dict[str, str]:
        """A column's labels in the trials, by their keys."""
        rows = (self.rows if rows is None else rows) & (self.values[header] != UNKNOWN)
        texts = (text.strip() for text in self.columns[header].take(rows).texts)
        return {label_key(text): text for text in sorted(texts, key=natural, reverse=True)[::-1]}

    def named(self, role: str) -> list[str]:
        """Columns whose headers suggest the role: the surest first, and then the fullest."""
        free = [h for h in self.columns if role in roles_of(h) and h not in self.suggestion.roles.values()]
        filled = {header: int((self.values[header][self.rows] != UNKNOWN).sum()) for header in free}
        enough = max(filled.values(), default=0) / 10
        return sorted((h for h in free if filled[h] > enough), key=lambda h: (roles_of(h)[role], -filled[h]))

    def take(self, role: str, headers: list[str]) -> None:
        self.suggestion.roles |= {role: headers[0]} if headers else {}

    def carry(self, role: str) -> None:
        """Take a role's values from the rows above, if no row with an answer has one."""
        answered = (self.of("choice") != UNKNOWN) | (self.of("correct") != UNKNOWN)
        if role in self.suggestion.roles and answered.any() and (self.of(role)[answered] == UNKNOWN).all():
            header = self.suggestion.roles[role]
            self.columns[header] = carried(self.columns[header], self._part_of)
            self.values[header] = self._coded(self.columns[header])
            self.suggestion.data.setdefault("carry", []).append(role)
            self.suggestion.assumed.append(f"A trial's {role} is the last one given above its response.")

    def marks(self, header: str | None = None) -> Ints:
        """A column as 1 for right, 0 for wrong, or UNKNOWN; by default the one guessed to be the score."""
        return self._marks[self.of("correct") if header is None else self.values[header]]


def _find_answers(seen: Profile) -> None:
    """The columns of the cue, the choice and the score."""
    scores = [h for h in seen.named("correct") if _is_score(seen, h)]
    pairs = [pair for pair in product(seen.named("cue"), seen.named("choice")) if len(set(pair)) == 2]
    pair = max(pairs, key=partial(_fit, seen), default=None)
    if pair is None or not _fit(seen, pair)[0]:
        pair = _pair_by_values(seen, scores) or pair
    if pair and (_fit(seen, pair)[0] or not scores):
        seen.suggestion.roles |= dict(zip(("cue", "choice"), pair, strict=True))
    answered = seen.of("choice") != UNKNOWN
    rows = answered if answered.any() else seen.rows
    seen.take("correct", sorted(scores, key=lambda header: -(seen.marks(header)[rows] == 1).sum()))
    if scores and "choice" not in seen.suggestion.roles:  # it tells timeouts from errors
        stem = seen.suggestion.roles["correct"].rpartition(".")[0]
        right = seen.marks() == 1
        choices = [h for h in seen.named("choice") if (seen.values[h][right] != UNKNOWN).all()]
        seen.take("choice", sorted(choices, key=lambda header: not header.startswith(stem)))


def _is_score(seen: Profile, header: str) -> bool:
    """E-Prime gives every display a score, which is always 0 where no answer is taken."""
    marks = seen.marks(header)[seen.values[header] != UNKNOWN]
    return bool((marks == 1).any() and (marks != UNKNOWN).mean() > 0.7)


def _fit(seen: Profile, pair: tuple[str, str]) -> tuple[int, int]:
    """Roughly, in how many rows the choice is one of the cues; and then how apt the names are."""
    cues, choices = (seen.values[header] for header in pair)
    count = int(((cues != UNKNOWN) & (choices != UNKNOWN) & np.isin(choices, cues)).sum())
    ranks = roles_of(pair[0]).get("cue", 9) + roles_of(pair[1]).get("choice", 9)
    return count.bit_length(), -ranks


def _pair_by_values(seen: Profile, scores: list[str]) -> tuple[str, str] | None:
    """Two columns of the same labels, which agree well above chance but not always."""
    free = [h for h in seen.columns if h not in (*seen.suggestion.roles.values(), *scores)]
    free = [h for h in free if not roles_of(h).keys() - {"cue", "choice", "stimulus"}]
    free = [h for h in free if 2 <= len(np.unique(seen.values[h])) <= MOST_OPTIONS + 1][:_MOST_PAIRED]
    found = []
    for place, first in enumerate(free):
        for second in free[place + 1 :]:
            both = (seen.values[first] != UNKNOWN) & (seen.values[second] != UNKNOWN)
            cues, choices = seen.values[first][both], seen.values[second][both]
            if both.any() and len(counts := np.unique(cues, return_counts=True)[1]) > 1:
                errors = bias.Tally(int((cues != choices).sum()), len(cues))
                if errors.right and bias.below(errors, 1 - counts.max() / len(cues)):
                    swapped = "choice" in roles_of(first) or "cue" in roles_of(second)
                    found.append((errors.of - errors.right, (second, first) if swapped else (first, second)))
    if not found or (scores and not any(map(roles_of, max(found)[1]))):
        return None
    seen.suggestion.assumed.append(BY_VALUES)
    return max(found)[1]


def suggestion_for(read: Columns) -> Suggestion:
    seen = Profile(read)
    suggestion = seen.suggestion
    seen.take("participant", seen.named("participant"))
    if "participant" not in suggestion.roles:
        suggestion.assumed.append("No column seems to name the participants, so each file's name will.")
    any(paradigm.suggest(seen) for paradigm in paradigms())
    if design := [header for header in seen.named("design") if len(seen.distinct(header)) > 1]:
        suggestion.assumed.append(
            f"The fit ignores {listed(design, 6)}. "
            "To use one, set data.columns.group, data.columns.condition or data.columns.covariates."
        )
    return suggestion


def find_responses(seen: Profile) -> None:
    """The rows and columns of a table of trials, found once for whichever paradigms ask."""
    if seen.has_responses:
        return
    numeric = [h for h in seen.named("delay") if any(map(cells.NUMBER.fullmatch, seen.distinct(h)))]
    seen.take("delay", numeric or seen.named("delay"))
    _find_answers(seen)
    seen.carry("cue")
    seen.carry("delay")
    _find_trials(seen)
    _find_missing(seen)
    seen.has_responses = True


def _find_trials(seen: Profile) -> None:
    """Which rows to keep. A kind of row is judged by its name or as a whole, never row by row."""
    cues, choices, marks = seen.of("cue"), seen.of("choice"), seen.marks()
    answered = (cues != UNKNOWN) & (choices != UNKNOWN) & np.isin(choices, cues)
    answered = marks == 1 if (marks == 1).any() else answered if answered.any() else choices != UNKNOWN
    read = np.any([seen.of(role) != UNKNOWN for role in ("cue", "choice", "correct", "delay")], axis=0)
    seen.rows = read
    keep: dict[str, list[str | None]] = {}
    while found := [
        (int((seen.rows & ~rows).sum()), header, values, rows)
        for header in seen.columns
        if header not in (*seen.suggestion.roles.values(), *keep) and "row type" in roles_of(header)
        for values, rows in _kinds(seen, header, answered)
    ]:
        _, header, keep[header], rows = max(found, key=lambda one: one[0])
        seen.rows = seen.rows & rows
    if keep:
        seen.suggestion.data["keep"] = {h: one[0] if len(one) == 1 else one for h, one in keep.items()}
        seen.suggestion.assumed.append(
            "The rows that data.keep passes over seem to be practice, or no trials."
        )


def _kinds(seen: Profile, header: str, answered: Bools) -> list[tuple[list[str | None], Bools]]:
    """The values of the trials in this column, and their rows; nothing if it sets no row apart."""
    values, texts = seen.values[header], seen.distinct(header)
    if len(texts) > _MOST_ROW_TYPES or any(map(_TELLS_OUTCOME.search, texts)):
        return []
    is_flag = bool(_PRACTICE.search(words_of(header)))
    kinds = [
        code
        for code in np.unique(values[seen.rows & answered]).tolist()
        for key in [seen.keys[code] if code != UNKNOWN else ""]
        if not (_PRACTICE.search(key) or (is_flag and cells.OUTCOMES.get(key) == 1))
    ]
    rows = np.isin(values, kinds)
    if not kinds or rows[seen.rows].all() or (all(key.isdigit() for key in texts) and not is_flag):
        return []
    wrong = seen.rows & ~answered & ((seen.of("choice") != UNKNOWN) | (seen.marks() == 0))
    lost = np.unique(seen.of("choice")[wrong & ~rows])
    if len(lost[lost != UNKNOWN]) > 1 and not (wrong & rows).any() and not (answered & ~rows).any():
        return []  # it would set apart just the foils
    return [([None if code == UNKNOWN else texts[seen.keys[code]] for code in kinds], rows)]


def _find_missing(seen: Profile) -> None:
    if "choice" in seen.suggestion.roles:
        cues = seen.distinct(seen.suggestion.roles["cue"]) if "cue" in seen.suggestion.roles else {}
        choices, marks, words = seen.distinct(seen.suggestion.roles["choice"]), seen.marks(), []
        for key, text in choices.items():
            rows = seen.rows & (seen.of("choice") == seen.labels.get(key))
            is_spare = key != "0" or len(choices) > len(cues) > 0  # or else choices count from 0
            if _NO_ANSWER.fullmatch(key) and key not in cues and is_spare and not (marks[rows] == 1).any():
                words.append(text)
                seen.values[seen.suggestion.roles["choice"]][rows] = UNKNOWN
        if words:
            seen.suggestion.data["missing"] = words
            seen.suggestion.assumed.append(f"{listed(words)} seems to stand for no answer.")


def as_options(labels: Mapping[Any, str]) -> list[str]:
    return [re.sub(r"\.0+$", "", text) for text in labels.values()]
