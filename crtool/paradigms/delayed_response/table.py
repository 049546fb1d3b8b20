"""Trial tables: one row a trial, with its delay and what shows whether the answer was right."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Row
from crtool.finite.task import Task
from crtool.io.tables import cells
from crtool.io.tables.columns import Layout, header_key, natural
from crtool.io.tables.roster import Roster
from crtool.io.tables.settings import SECONDS_IN, TableSettings
from crtool.io.tables.table import Reading, Table, label_key
from crtool.io.tables.writing import design_rows
from crtool.paradigms.delayed_response.table_checks import (
    Answers,
    answers_in,
    invalid_rows_remedy,
    trial_warnings,
)
from crtool.paradigms.delayed_response.task import (
    MAX_SET_SIZE,
    DelayedResponseSettings,
    Trials,
    delayed_response_task,
    delays_of,
)

MAX_DELAY = 100_000  # steps
MAX_SECONDS = 10**10
SET_SIZE = re.compile("[1-9][0-9]{0,3}")
_MANY_STEPS = 100
_UNLIKELY = 1e-3


def trial_layout(settings: TableSettings) -> Layout:
    delay = ("delay",) if settings.delay is None else ()
    remedies = {
        "delay": "If every trial had the same delay, give it, as in data.delay=5.",
        "choice": "If only accuracy was saved, set data.columns.correct=HEADER and data.alternatives.",
    }
    designs = [delay, ("set_size",)] if delay and not settings.renames("delay") else [delay]
    needs = [("cue", *design, "choice") for design in designs if not settings.renames("correct")]
    needs += [(*design, "correct") for design in designs]
    return Layout(needs, ("cue", "choice", "set_size"), remedies, context=["set_size"], scores_timeouts=True)


def read_trials(table: Table, task: Task, default_options: bool) -> tuple[Task, Trials, Reading]:
    default_options &= task.actions == DelayedResponseSettings.options
    roster, delays, set_sizes = Roster(table), _delays(table), _set_sizes(table)
    answers = answers_in(table.columns, len(table.rows), table, [])
    task = _offered(table, task, answers, default_options)
    cues, choices = _checked(table, task, answers)
    kept = ~table.invalid
    table.settle(kept, "rows", invalid_rows_remedy(table, answers, default_options))
    table.warnings += trial_warnings(table, answers, delays, task.n_actions)
    if (cues[kept] == UNKNOWN).all() and (listed := _listed(table, task, answers)):
        task, cues, choices = listed
    scored = answers.known
    if table.settings.timeouts == "wrong":
        table.notes.append(f"{int((kept & ~scored).sum()):,} trials without a response are scored as wrong.")
        scored = np.ones_like(scored)
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(roster.owners[rows], kind="stable")]
    in_seconds = table.settings.delay_unit is not None
    trials = Trials(
        **roster.record_fields(rows),
        scored=scored[rows],
        correct=answers.right[rows],
        cues=cues[rows],
        delays=delays[rows] if in_seconds else delays[rows].astype(np.int64),
        in_seconds=in_seconds,
        choices=choices[rows],
        set_sizes=None if set_sizes is None else set_sizes[rows],
    )
    return task, trials, table.account(kept, int((~trials.scored).sum()))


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

    if settings.delay is None and "delay" not in table.columns:
        table.notes.append("There is no column of delays, so all trials are taken to have the same one.")
        return np.zeros(len(table.rows))
    if settings.delay is None:
        delays = cells.numbers(table, "delay", converted, required=True)
        if not (settings.delay_unit or settings.seconds_per_step) and (delays > _MANY_STEPS).mean() > 0.5:
            table.warnings.append(
                f"Most delays are over {_MANY_STEPS}, and are taken as steps, so θ is the loss in one. "
                "If they are times, set data.delay_unit, as in data.delay_unit=ms."
            )
        return delays
    if "delay" in map(header_key, table.headers):
        table.notes.append("The column 'delay' is not used, since data.delay is set.")
    try:
        return np.full(len(table.rows), converted(float(settings.delay)), dtype=float)
    except ValueError as error:
        raise InputError(f"data.delay={settings.delay:g} {error}") from error


def _set_sizes(table: Table) -> Ints | None:
    """A column that was not asked for is used only if every cell has a set size."""

    def checked(size: float) -> float:
        if not (size.is_integer() and 1 <= size <= MAX_SET_SIZE):
            raise ValueError(f"is no set size, which is a whole number from 1 to {MAX_SET_SIZE:,}.")
        return size

    if (column := table.columns.get("set_size")) is None:
        return None
    is_needed = table.settings.renames("set_size") or (
        "delay" not in table.columns and table.settings.delay is None
    )
    keys = map(label_key, column.texts)
    if not is_needed and not all(SET_SIZE.fullmatch(key) for key in keys):
        table.notes.append(f"The column {column.header!r} is not used, since some cells hold no set size.")
        return None
    return np.nan_to_num(cells.numbers(table, "set_size", checked, required=True), nan=1).astype(np.int64)


def _listed(table: Table, task: Task, answers: Answers) -> tuple[Task, Ints, Ints] | None:
    """The task, and each trial's right and chosen option, if every trial offered the same ones."""
    valid, choices = ~table.invalid, np.where(answers.known, answers.choices, UNKNOWN)
    answered, cues = valid & answers.known, answers.cues
    labels = np.setdiff1d(np.union1d(cues[valid], choices[valid]), UNKNOWN)
    if len(labels) != task.n_actions or (choices[answered] == UNKNOWN).any():
        return None
    if len(labels) == 2:  # after a wrong choice, the other option was the right one
        cues = np.where(answered, np.where(answers.right, choices, labels.sum() - choices), cues)
        cues = np.where(cues == UNKNOWN, labels[0], cues)
    if ((cues == choices) != answers.right)[answered].any() or set(cues[valid]) != set(labels):
        return None
    names = sorted((answers.labels[label] for label in labels), key=natural)
    if set(map(label_key, names)) != set(map(label_key, task.actions)):
        task = _with_options(task, names)
    options = {label_key(option): place for place, option in enumerate(task.actions)}
    places = np.array([*(options.get(label_key(label), UNKNOWN) for label in answers.labels), UNKNOWN])
    return task, places[cues], places[choices]


def _offered(table: Table, task: Task, answers: Answers, default_options: bool) -> Task:
    """The task with one option for each alternative, which sets the chance level."""
    settings, count = table.settings, table.settings.alternatives
    if count is None and answers.by_mark and default_options:
        raise InputError(
            f"{table.source} is scored by its column {table.columns['correct'].header!r}, which leaves the "
            "chance level open. Give the number of alternatives in a trial, as in data.alternatives=2."
        )
    if count not in (None, task.n_actions):
        task = _with_options(task, [str(option + 1) for option in range(count or 0)])
    elif count is None and not answers.by_mark:
        task = _occurring(table, task, answers, default_options)
    if settings.rule == "nonmatch" and not answers.by_mark and task.n_actions != 2:
        raise InputError(
            f"data.rule=nonmatch needs two alternatives, the cue and the other, not {task.n_actions}. "
            "If each trial offered two, set data.alternatives=2. Otherwise set data.columns.correct."
        )
    return task


def _occurring(table: Table, task: Task, answers: Answers, default_options: bool) -> Task:
    """Default options that plainly were not on offer are dropped."""
    seen = {label_key(label) for label in answers.labels}
    used = [option for option in task.actions if label_key(option) in seen]
    if len(used) in (0, task.n_actions) or len(used) < len(seen):
        return task
    occur = f"Only {', '.join(used)} of the options {', '.join(task.actions[:20])} occur"
    by_luck = math.comb(task.n_actions, len(used)) * (len(used) / task.n_actions) ** len(table.rows)
    if default_options and len(used) > 1 and by_luck < _UNLIKELY:
        task = _with_options(task, used)
    (table.warnings if default_options else table.notes).append(
        f"{occur}. Chance is taken to be 1 in {task.n_actions}. "
        "To state what was on offer, set env.options or data.alternatives."
    )
    return task


def _with_options(task: Task, options: list[str]) -> Task:
    return delayed_response_task(DelayedResponseSettings(options, delays_of(task), task.name))


def _checked(table: Table, task: Task, answers: Answers) -> tuple[Ints, Ints]:
    """Flags the rows that cannot be scored. Gives the right and the chosen option, where there is a list."""
    unknown = np.full(len(table.rows), UNKNOWN)
    if answers.by_mark:
        cells.outcomes(table, "correct")
        if not table.settings.renames("correct"):
            table.notes.append(f"Trials are scored by the column {table.columns['correct'].header!r}.")
        return unknown, unknown
    if table.settings.alternatives is not None:
        table.flag(np.flatnonzero(answers.cues == UNKNOWN), "cue", "the cue is missing.")
        return unknown, unknown
    cues = cells.labels(table, "cue", task.actions, "option", required=True)
    choices = cells.labels(table, "choice", task.actions, "option", remedy="")  # one is given for them all
    return cues if table.settings.rule == "match" else 1 - cues, choices


def trial_rows(task: Task, trials: Trials) -> Iterator[Row]:
    """With the cue and the choice where all are known, and otherwise with whether the choice was right."""
    labelled = (trials.cues != UNKNOWN).all() and (trials.choices[trials.scored] != UNKNOWN).all()
    columns = (trials.cues, trials.delays, trials.loads, trials.choices, trials.scored, trials.correct)
    for row, cue, delay, size, choice, scored, correct in zip(
        design_rows(trials), *map(np.ndarray.tolist, columns), strict=True
    ):
        if trials.set_sizes is not None:
            row = row | {"set_size": size}
        if labelled:
            chosen = task.actions[choice] if scored else None
            yield row | {"cue": task.actions[cue], "delay": delay, "choice": chosen}
        else:
            yield row | {"delay": delay, "correct": int(correct) if scored else None}
