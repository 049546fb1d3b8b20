"""Signs that a trial table was read in a way that would mislead."""

from collections.abc import Iterator

import numpy as np

from crtool.arrays import Bools, Floats
from crtool.data import bias
from crtool.data.answers import Answers, answers_in
from crtool.data.bias import Tally
from crtool.data.columns import listed
from crtool.data.logs import UNKNOWN
from crtool.data.table import Table
from crtool.tasks.delayed_response import DelayedResponseSettings

_KEEP = "If some rows are no trials, choose those that are, as in data.keep={part:test}."
_MOST_SILENCES = 2  # a program has few words for no answer
_MOST_SUGGESTED_OPTIONS = 12


def remedy(table: Table, answers: Answers, default_options: bool) -> str | None:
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


def warnings(table: Table, answers: Answers, delays: Floats, options: int) -> Iterator[str]:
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
    yield from _of_keep(table, answers, kept)
    yield from _of_missing(table, answers, delays, kept)
    yield from _of_scoring(table, answers, fitted, options)


def _of_keep(table: Table, answers: Answers, kept: Tally) -> Iterator[str]:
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


def _of_missing(table: Table, answers: Answers, delays: Floats, kept: Tally) -> Iterator[str]:
    valid = ~table.invalid
    missing = valid & ~answers.known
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
    if valid.any():
        middle = np.median(delays[valid])
        long = delays > middle if (delays[valid] > middle).any() else delays >= middle
        late, early = Tally.among(missing, valid & long), Tally.among(missing, valid & ~long)
        if bias.differ(late, early):
            yield (
                f"Missing responses are related to the delay: {late} at the longer delays, against {early} "
                "at the shorter. They are not scored, so if people kept silent when they had forgotten, "
                "memory looks better than it is."
            )


def _of_scoring(table: Table, answers: Answers, fitted: Bools, options: int) -> Iterator[str]:
    kept = Tally.among(answers.right, fitted)
    if bias.below(kept, 1 / options):
        yield (
            f"Only {kept} answers are right, far below the chance of 1 in {options}. If the right answer is "
            "the other one, set data.rule=nonmatch. If choices are coded otherwise than cues, set "
            f"data.labels.choice. {_KEEP}"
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
        commonest = int(np.bincount(foils).argmax())
        if (count := int((foils == commonest).sum())) > max(5, kept.of / 4):
            yield (
                f"{count:,} of the {kept.of:,} answers are {answers.labels[commonest][:60]!r}, which is "
                "never a cue, and were scored as answers. If it means no answer, list it in data.missing. "
                + _KEEP
            )
