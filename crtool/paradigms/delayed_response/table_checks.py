"""Whether each trial was right, from the words in its cells, and signs that this reading would mislead."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.bias import BELOW_CHANCE, Tally
from crtool.io.tables.columns import Column, listed
from crtool.io.tables.table import Table
from crtool.io.tables.values import MISSING, NO_ANSWER_CODE, PLACEHOLDERS, SILENCES, among, label_key
from crtool.paradigms.delayed_response.task import DelayedResponseSettings

_KEEP = "If some rows are no trials, choose those that are, as in data.keep={part:test}."
_MOST_SILENCES = 2  # a program has few words for no answer
_MOST_SUGGESTED_OPTIONS = 12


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
            if found[-1] == len(labels):
                labels.append(label)
        return np.array(found, dtype=np.int32)[columns[name].codes]

    cues, choices = read("cue", MISSING), read("choice", table.missing_words)
    said = read("choice", MISSING) if table.settings.missing else choices
    compared = (cues == choices) == (table.settings.rule == "match")
    marked: Ints = unknown
    if "correct" in columns:
        renamed = cells.renaming(table, "correct")
        marks = [cells.outcome_of(text, renamed) for text in columns["correct"].texts]
        marked = np.array(marks, dtype=np.int64)[columns["correct"].codes]
        if "choice" in columns:  # a program finds `.` equal to `.`, and marks it right
            marked[(cues == UNKNOWN) & (choices == UNKNOWN) & among(columns["choice"], PLACEHOLDERS)] = (
                UNKNOWN
            )
        # Programs mark a timeout as wrong. Where silence can be right, as in go/no-go, it is an answer.
        if "choice" in columns and not (marked[choices == UNKNOWN] == 1).any():
            marked[choices == UNKNOWN] = UNKNOWN
    by_mark = table.settings.renames("correct") or not {"cue", "choice"} <= set(columns)
    compared = np.where((cues == UNKNOWN) | (choices == UNKNOWN), UNKNOWN, compared)
    return Answers(labels, cues, choices, said, marked, compared, by_mark)


def invalid_rows_remedy(table: Table, answers: Answers, default_options: bool) -> str | None:
    """What to do about invalid rows, where leaving them out is not the answer."""
    cues = sorted(answers.labels[cue] for cue in np.unique(answers.cues[answers.cues != UNKNOWN]))
    uncued = (answers.cues == UNKNOWN) & table.invalid
    if not answers.by_mark and table.settings.alternatives is None and table.invalid.any():
        if (answers.foils & table.invalid).any():
            return (
                "Leaving these rows out would drop wrong answers, and bias the result. If wrong answers are "
                "foils, give the number on offer in a trial, as in data.alternatives=4. If choices are coded "
                "otherwise than cues, set data.labels.choice, and if an option is lacking, env.options. "
                "Only a word for no answer belongs in data.missing. " + _KEEP
            )
        unlisted = (
            default_options and table.invalid.all() and not set(cues) <= set(DelayedResponseSettings.options)
        )
        if unlisted and 2 <= len(cues) <= _MOST_SUGGESTED_OPTIONS:
            return f"If these were on offer in each trial, set 'env.options=[{','.join(cues)}]'."
        if unlisted:
            return "List the options in env.options, or give their number in data.alternatives. " + _KEEP
    if _skipping_biases(table, answers):
        return f"These rows are related to the outcome, so leaving them out would bias the result. {_KEEP}"
    return _KEEP if (uncued & ~answers.by_mark).sum() > table.invalid.sum() / 2 else None


def _skipping_biases(table: Table, answers: Answers) -> bool:
    out, kept = (Tally.among(answers.right, answers.known & rows) for rows in (table.invalid, ~table.invalid))
    return bool({"choice", "correct"} & table.faulty) or bias.differ(out, kept)


def trial_warnings(table: Table, answers: Answers, delays: Floats, options: int) -> Iterator[str]:
    fitted = answers.known & ~table.invalid
    kept = Tally.among(answers.right, fitted)
    if table.invalid.any() and _skipping_biases(table, answers):
        out = Tally.among(answers.right, table.invalid & (answers.known | (answers.cues != UNKNOWN)))
        yield bias.warning(
            "invalid trials",
            out if out.of else Tally(0, int(table.invalid.sum())),
            kept,
            "To count every wrong answer, set data.alternatives, or map the labels in data.labels.",
        )
    yield from _keep_warnings(table, answers, kept)
    yield from _missing_warnings(table, answers, delays, kept)
    yield from _scoring_warnings(table, answers, fitted, options)


def _keep_warnings(table: Table, answers: Answers, kept: Tally) -> Iterator[str]:
    """Only rows that hold an answer like the trials' own say anything, unless no wrong answer is left."""
    others = answers_in(table.unwanted.named, len(table.unwanted.rows), table, answers.labels)
    answered = others.known
    if "choice" in table.columns and kept.right < kept.of:
        answered = answered & np.isin(others.choices, np.union1d(answers.cues, answers.choices))
    elif "cue" in table.columns:
        answered = answered & (others.cues != UNKNOWN)
    out = Tally.among(others.right, answered)
    one_sided = kept.right in (0, kept.of) and out.right == (0 if kept.right else out.of) and out.of
    if one_sided or (bias.differ(out, kept, 0.001) and (out.right or "choice" in table.columns)):
        advice = (
            "That is as it should be if they are practice, or no trials. Never choose rows by their answer."
        )
        yield bias.warning("answers in rows that data.keep passes over", out, kept, advice)


def _missing_warnings(table: Table, answers: Answers, delays: Floats, kept: Tally) -> Iterator[str]:
    valid = ~table.invalid
    missing = valid & ~answers.known
    if "choice" in table.columns:
        texts = table.columns["choice"].take(missing).texts
        if words := [text for text in texts if label_key(text) in PLACEHOLDERS | SILENCES]:
            table.notes.append(f"Read as no answer: {listed(words)}.")
    listed_out = missing & (answers.said != UNKNOWN)
    if listed_out.any():
        words = [answers.labels[place] for place in np.unique(answers.said[listed_out])]
        table.notes.append(
            f"{int(listed_out.sum()):,} responses are missing by data.missing: {listed(words)}."
        )
        if (
            kept.right == kept.of
            or len(words) > _MOST_SILENCES
            or np.isin(answers.said[listed_out], answers.cues).any()
        ):
            advice = "List there only the words for no answer: a foil is a wrong answer."
            out = Tally.among(answers.said == answers.cues, listed_out)
            yield bias.warning("responses that data.missing lists", out, kept, advice)
    if missing.sum() > kept.of / 2 and not table.settings.kept and table.settings.delay is None:
        table.notes.append(f"Many responses are missing. {_KEEP}")
    if valid.any() and table.settings.timeouts != "wrong":
        middle = np.median(delays[valid])
        long = delays > middle if (delays[valid] > middle).any() else delays >= middle
        late, early = Tally.among(missing, valid & long), Tally.among(missing, valid & ~long)
        if bias.differ(late, early):
            yield (
                f"Missing responses are related to the delay: {late} at the longer delays, against {early} "
                "at the shorter. They are not scored, so if people kept silent when they had forgotten, "
                "memory looks better than it is. To score them as errors, set data.timeouts=wrong."
            )


def _scoring_warnings(table: Table, answers: Answers, fitted: Bools, options: int) -> Iterator[str]:
    kept = Tally.among(answers.right, fitted)
    if not answers.by_mark and kept.of > 1 and not kept.right and answers.foils[fitted].all():
        yield (
            "No choice is ever one of the cues, so every answer is wrong. If choices are coded otherwise, "
            "map them in data.labels.choice; if that differs between participants, set data.columns.correct."
        )
        return
    if bias.below(kept, 1 / options):
        yield Diagnostic(
            f"Only {kept} answers are right, far below the chance of 1 in {options}. If the right answer is "
            "the other one, set data.rule=nonmatch. If choices are coded otherwise than cues, set "
            f"data.labels.choice. {_KEEP}",
            BELOW_CHANCE,
        )
    if "choice" in table.columns and (silent := np.flatnonzero(fitted & (answers.choices == UNKNOWN))).size:
        yield (
            f"Some trials without a choice are marked right, so all {len(silent):,} without one are scored "
            f"as they are marked. The first is at {table.place(silent[0], 'choice')}."
        )
    both = fitted & (answers.marked != UNKNOWN) & (answers.compared != UNKNOWN)
    if not answers.by_mark and (at_odds := np.flatnonzero(both & (answers.marked != answers.compared))).size:
        header = table.columns["correct"].header
        yield (
            f"In {len(at_odds):,} of {int(both.sum()):,} trials the file's own score disagrees with its "
            f"cue and choice, first at {table.place(at_odds[0], 'correct')}. The cue and the choice were "
            f"used. To use the score, set data.columns.correct={header}."
        )
    foils = answers.choices[fitted & answers.foils]
    if table.settings.alternatives and not answers.by_mark and foils.size:
        counts = np.bincount(foils)
        codes = [
            one for one in np.flatnonzero(counts) if NO_ANSWER_CODE.fullmatch(label_key(answers.labels[one]))
        ]
        suspect = codes[0] if codes else counts.argmax()
        if codes or counts[suspect] > max(5, kept.of / 4):
            yield (
                f"{counts[suspect]:,} of the {kept.of:,} answers are {answers.labels[suspect][:60]!r}, "
                "which is never a cue, and were scored as answers. If it means no answer, list it in "
                f"data.missing. {_KEEP}"
            )
