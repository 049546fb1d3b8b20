"""Whether each trial was right, from the words in its cells, and with no list of options."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Ints
from crtool.data import cells
from crtool.data.columns import Column
from crtool.data.logs import UNKNOWN
from crtool.data.table import MISSING, Table, label_key


class Answers(NamedTuple):
    labels: list[str]  # every cue and choice that occurs
    cues: Ints  # an index into them, or UNKNOWN
    choices: Ints  # likewise; UNKNOWN also where data.missing lists the word
    said: Ints  # the choices, with those words too
    marked: Ints  # by the column `correct`: 1, 0 or UNKNOWN
    compared: Ints  # by the cue and the choice: likewise
    by_mark: bool  # which of the two counts

    @property
    def outcomes(self) -> Ints:
        return self.marked if self.by_mark else self.compared

    @property
    def right(self) -> Bools:
        return self.outcomes == 1

    @property
    def known(self) -> Bools:
        return self.outcomes != UNKNOWN

    @property
    def foils(self) -> Bools:
        """The choice is never a cue."""
        return (self.choices != UNKNOWN) & ~np.isin(self.choices, self.cues)


def answers_in(columns: Mapping[str, Column], count: int, table: Table, known: list[str]) -> Answers:
    """Of the table's own rows, or of those that it passed over. `known` labels keep their places."""
    labels, places = list(known), {label_key(label): place for place, label in enumerate(known)}
    unknown = np.full(count, UNKNOWN, dtype=np.int32)

    def read(name: str, missing: frozenset[str]) -> Ints:
        if name not in columns:
            return unknown
        missing -= table.own_labels
        renamed, found = cells.renaming(table, "option", name), []
        for text in columns[name].texts:
            if (key := label_key(text)) in missing and key not in renamed:
                found.append(UNKNOWN)
                continue
            label = renamed.get(key, text.strip())
            found.append(places.setdefault(label_key(label), len(labels)))
            labels.extend([label] * (found[-1] == len(labels)))
        return np.array(found, dtype=np.int32)[columns[name].codes]

    cues, choices = read("cue", MISSING), read("choice", table.missing_words)
    said = read("choice", MISSING) if table.settings.missing else choices
    compared = (cues == choices) == (table.settings.rule == "match")
    marked: Ints = unknown
    if "correct" in columns:
        renamed = cells.renaming(table, "correct")
        marks = [cells.outcome_of(text, renamed) for text in columns["correct"].texts]
        marked = np.array(marks, dtype=np.int64)[columns["correct"].codes]
        # Programs mark a timeout as wrong. Where silence can be right, as in go/no-go, it is an answer.
        if "choice" in columns and not (marked[choices == UNKNOWN] == 1).any():
            marked[choices == UNKNOWN] = UNKNOWN
    by_mark = table.settings.renames("correct") or not {"cue", "choice"} <= set(columns)
    compared = np.where((cues == UNKNOWN) | (choices == UNKNOWN), UNKNOWN, compared)
    return Answers(labels, cues, choices, said, marked, compared, by_mark)
