"""Trial tables: one row a trial, with its delay and what shows whether the answer was right."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.data import cells
from crtool.data.columns import Layout
from crtool.data.logs import UNKNOWN, Trials
from crtool.data.roster import Roster
from crtool.data.table import Reading, Table, among, label_key
from crtool.data.table_settings import SECONDS_IN, TableSettings
from crtool.errors import InputError
from crtool.tasks.delayed_response import DelayedResponseSettings, delayed_response_task
from crtool.tasks.task import Task

MAX_DELAY = 100_000  # steps
MAX_SECONDS = 10**10


class Answers(NamedTuple):
    task: Task  # with as many options as there are alternatives
    cues: Ints
    choices: Ints
    scored: Bools
    correct: Bools


def trial_layout(task: Task, settings: TableSettings) -> Layout:
    delay = ("delay",) if settings.delay is None else ()
    remedies = {
        "delay": "If every trial had the same delay, give it, as in data.delay=5.",
        "choice": "If only accuracy was saved, set data.columns.correct=HEADER and data.alternatives.",
    }
    needs = [("cue", *delay, "choice"), (*delay, "correct")]
    return Layout(needs[settings.renames("correct") :], ("cue", "choice"), remedies)


def read_trials(table: Table, task: Task, default_options: bool) -> tuple[Task, Trials, Reading]:
    roster, delays = Roster(table), _delays(table)
    if table.settings.renames("correct") or not {"cue", "choice"} <= set(table.columns):
        answers = _by_accuracy(table, task, default_options)
    elif table.settings.alternatives is not None:
        answers = _by_comparison(table, task, default_options)
    else:
        answers = _by_options(table, task)
    kept = ~table.invalid
    table.settle(kept, "rows")
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(roster.owners[rows], kind="stable")]
    in_seconds = table.settings.delay_unit is not None
    trials = Trials(
        **roster.log_fields(rows),
        scored=answers.scored[rows],
        correct=(answers.correct & answers.scored)[rows],
        cues=answers.cues[rows],
        delays=delays[rows] if in_seconds else delays[rows].astype(np.int64),
        in_seconds=in_seconds,
        choices=answers.choices[rows],
    )
    return answers.task, trials, table.account(kept, int((~trials.scored).sum()))


def _delays(table: Table) -> Floats:
    """In seconds if the delays have a unit, and otherwise in steps."""
    settings = table.settings

    def converted(delay: float) -> float:
        if delay < 0:
            raise ValueError("is a negative delay.")
        if settings.delay_unit is not None:
            if delay * float(unit := SECONDS_IN[settings.delay_unit]) > MAX_SECONDS:
                raise ValueError(f"is past the limit of {MAX_SECONDS:,} seconds.")
            return float(Fraction(repr(delay)) * unit)  # one rounding, so that units agree to the last bit
        remedy = "If delays are times, set data.delay_unit, as in data.delay_unit=s"
        if settings.seconds_per_step is None and not delay.is_integer():
            raise ValueError(f"is not a whole number of steps. {remedy}; or data.seconds_per_step.")
        if (steps := delay / (settings.seconds_per_step or 1)) > MAX_DELAY:
            raise ValueError(f"is past the limit of {MAX_DELAY:,} steps. {remedy}; or data.seconds_per_step.")
        return math.floor(steps + 0.5 + 1e-9)

    if settings.delay is None:
        return cells.numbers(table, "delay", converted, required=True)
    try:
        return np.full(len(table.rows), converted(float(settings.delay)), dtype=float)
    except ValueError as error:
        raise InputError(f"data.delay={settings.delay:g} {error}") from error


def _by_options(table: Table, task: Task) -> Answers:
    cues = cells.labels(table, "cue", task.actions, "option", required=True)
    choices = cells.labels(table, "choice", task.actions, "option")
    if table.settings.rule == "match":
        return Answers(task, cues, choices, choices != UNKNOWN, choices == cues)
    unknown = np.full(len(cues), UNKNOWN)
    return Answers(task, unknown, unknown, choices != UNKNOWN, choices != cues)


def _by_comparison(table: Table, task: Task, default_options: bool) -> Answers:
    """Any label may be a cue or a choice."""
    known: dict[str, int] = {}
    nothing = table.missing_words - set(map(label_key, task.actions))

    def read(name: str) -> Ints:
        renamed = cells.renaming(table, "option", name)

        def parse(text: str) -> int:
            if (key := label_key(text)) in nothing and key not in renamed:
                if name == "cue":
                    raise ValueError("is no cue.")
                return UNKNOWN
            return known.setdefault(label_key(renamed.get(key, text)), len(known))

        return cells.parsed(table, name, parse, UNKNOWN).astype(np.int64)

    cues, choices, unknown = read("cue"), read("choice"), np.full(len(table.rows), UNKNOWN)
    correct = (choices == cues) == (table.settings.rule == "match")
    return Answers(_offering(table, task, default_options), unknown, unknown, choices != UNKNOWN, correct)


def _by_accuracy(table: Table, task: Task, default_options: bool) -> Answers:
    outcomes, unknown = cells.outcomes(table, "correct"), np.full(len(table.rows), UNKNOWN)
    scored = outcomes != UNKNOWN
    if "choice" in table.columns:  # programs score a timeout as wrong
        scored &= ~among(table.columns["choice"], table.missing_words - set(map(label_key, task.actions)))
    return Answers(_offering(table, task, default_options), unknown, unknown, scored, outcomes == 1)


def _offering(table: Table, task: Task, default_options: bool) -> Task:
    count = table.settings.alternatives
    if count is None and default_options:
        raise InputError(
            f"{table.source} says only whether each answer was right, which leaves the chance level open. "
            "Give the number of alternatives in a trial, as in data.alternatives=2."
        )
    if count in (None, task.n_actions):
        return task
    return with_options(task, [str(option + 1) for option in range(count)])


def with_options(task: Task, options: list[str]) -> Task:
    """A table brings its own delays, so the task's do not matter."""
    return delayed_response_task(DelayedResponseSettings(options, [0, 1], task.name))
