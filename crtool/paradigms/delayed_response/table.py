"""Trial tables: one row a trial, with its delay and what shows whether the answer was right."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import Diagnostic, InputError
from crtool.core.records import UNKNOWN, Row
from crtool.finite.task import Task
from crtool.io.tables import cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import FIXED_DELAY, Layout, header_key, natural, plain
from crtool.io.tables.roster import Roster
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.table import Table
from crtool.io.tables.values import SECONDS_IN, is_several, label_key, seconds_of, unlisted
from crtool.io.tables.writing import design_rows
from crtool.paradigms.delayed_response.counts import read_counts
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
_NO_CUE = (
    "the cue is missing. If no response is the right one, as in go/no-go, set data.columns.correct, or list "
    "its word in env.options."
)
_OTHER_UNIT = 300  # the ratio of two files' usual delays
_MANY_STEPS = 100
_UNLIKELY = 1e-3


def trial_layout(settings: TableSettings) -> Layout:
    delay = ("delay",) if settings.delay is None else ()
    remedies = {
        "delay": "If every trial had the same delay, give it, as in data.delay=5.",
        "choice": "If only accuracy was saved, set data.columns.correct=HEADER and data.alternatives. "
        "If it is a count, name the number of trials too, in data.columns.trials.",
    }
    designs = [delay, ("set_size",)] if delay and not settings.renames("delay") else [delay]
    if settings.renames("trials"):
        if named := [name for name in ("cue", "choice") if settings.renames(name)]:
            raise InputError(
                f"With data.columns.trials a row counts right answers, and has no {named[0]}. If it counts "
                "one kind of answer instead, first sum such rows to counts of right answers and trials."
            )
        needs = [(*design, "correct", "trials") for design in designs]
        return Layout(needs, ("set_size",), remedies, context=["set_size"])
    needs = [("cue", *design, "choice") for design in designs if not settings.renames("correct")]
    needs += [(*design, "correct") for design in designs]
    return Layout(
        needs,
        ("cue", "choice", "set_size"),
        remedies,
        context=["set_size"],
        open_labels=True,
        scores_timeouts=True,
    )


def read_trials(table: Table, task: Task, default_options: bool) -> tuple[Task, Trials, Reading]:
    default_options &= task.actions == DelayedResponseSettings.options
    roster, (delays, in_seconds), set_sizes = Roster(table), _delays(table), _set_sizes(table)
    if "trials" in table.columns:
        task = _with_chance_level(table, task, default_options)
        rows, responses = read_counts(table, roster.owners, task.n_actions)
    else:
        task, rows, responses = _of_trials(table, roster, task, default_options, delays)
    trials = Trials(
        **roster.record_fields(rows),
        **responses,
        delays=delays[rows] if in_seconds else delays[rows].astype(np.int64),
        in_seconds=in_seconds,
        set_sizes=None if set_sizes is None else set_sizes[rows],
    )
    return task, trials, roster.account(trials, rows, ~table.invalid)


def _of_trials(
    table: Table, roster: Roster, task: Task, default_options: bool, delays: Floats
) -> tuple[Task, Ints, dict[str, Any]]:
    """With the row of each trial, and the fields of `Trials` that hold the responses."""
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
    responses = {"scored": scored, "correct": answers.right, "cues": cues, "choices": choices}
    return task, rows, {name: values[rows] for name, values in responses.items()}


def _delays(table: Table) -> tuple[Floats, bool]:
    """With whether they are in seconds, as they are if they have a unit or are times. Otherwise in steps."""
    settings = table.settings
    texts = table.columns["delay"].texts if "delay" in table.columns else []
    mapped = cells.renaming(table, "delay")
    texts = [mapped.get(label_key(text), text) for text in texts] if mapped else texts
    has_times = any(seconds_of(unlisted(text)) is not None for text in texts if ":" in plain(text))
    in_seconds = settings.delay_unit is not None or (has_times and settings.seconds_per_step is None)

    def of_time(seconds: Fraction) -> float:
        if seconds > MAX_SECONDS:
            raise ValueError(f"is past the limit of {MAX_SECONDS:,} seconds.")
        return float(seconds) if in_seconds else converted(float(seconds))

    def converted(delay: float) -> float:
        if delay < 0:
            raise ValueError("is a negative delay.")
        if settings.delay_unit is not None:
            # One rounding, so that units agree to the last bit.
            return of_time(Fraction(repr(min(delay, 1e300))) * SECONDS_IN[settings.delay_unit])
        if in_seconds and delay:
            raise ValueError("has no unit, though other delays are times. Set data.delay_unit.")
        remedy = "If delays are times, set data.delay_unit, as in data.delay_unit=s"
        if settings.seconds_per_step is None and not delay.is_integer():
            raise ValueError(f"is not a whole number of steps. {remedy}; or data.seconds_per_step.")
        if (steps := delay / (settings.seconds_per_step or 1)) > MAX_DELAY:
            raise ValueError(f"is past the limit of {MAX_DELAY:,} steps. {remedy}; or data.seconds_per_step.")
        return math.floor(steps + 0.5 + 1e-9)

    if settings.delay is None and "delay" not in table.columns:
        table.notes.append("There is no column of delays, so all trials are taken to have the same one.")
        return np.zeros(len(table.rows)), in_seconds
    if settings.delay is None:
        delays = cells.numbers(table, "delay", converted, required=True, of_time=of_time)
        if has_times:
            table.notes.append("Delays that are written as times are read as hours, minutes and seconds.")
        if not (in_seconds or settings.seconds_per_step) and (delays > _MANY_STEPS).mean() > 0.5:
            table.warnings.append(
                f"Most delays are over {_MANY_STEPS}, and are taken as steps, so θ is the loss in one. "
                "If they are times, set data.delay_unit, as in data.delay_unit=ms."
            )
        _check_units(table, delays)
        return delays, in_seconds
    if "delay" in map(header_key, table.headers):
        table.notes.append(
            Diagnostic("The column 'delay' is not used, since data.delay is set.", FIXED_DELAY)
        )
    try:
        return np.full(len(table.rows), converted(float(settings.delay)), dtype=float), in_seconds
    except ValueError as error:
        raise InputError(f"data.delay={settings.delay:g} {error}") from error


def _check_units(table: Table, delays: Floats) -> None:
    rows = np.flatnonzero(delays > 0)
    parts = np.split(rows, np.flatnonzero(np.diff(table.part_of[rows])) + 1) if rows.size else []
    usual = sorted((np.median(delays[own]), table.parts[table.part_of[own[0]]].source) for own in parts)
    if usual and (ratio := usual[-1][0] / usual[0][0]) > _OTHER_UNIT:
        table.warnings.append(
            f"The delays of {usual[-1][1]} are about {ratio:,.0f} times those of {usual[0][1]}. All are "
            "taken to be in one unit."
        )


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


def _with_chance_level(table: Table, task: Task, default_options: bool) -> Task:
    """The task with one option for each alternative, where the table's labels do not show them."""
    count = table.settings.alternatives
    if count is None and default_options:
        raise InputError(
            f"{table.source} is scored by its column {table.columns['correct'].header!r}, which leaves the "
            "chance level open. Give the number of alternatives in a trial, as in data.alternatives=2."
        )
    if count in (None, task.n_actions):
        return task
    return _with_options(task, [str(option + 1) for option in range(count or 0)])


def _offered(table: Table, task: Task, answers: Answers, default_options: bool) -> Task:
    settings = table.settings
    if answers.by_mark or settings.alternatives is not None:
        task = _with_chance_level(table, task, default_options)
    else:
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
        cells.outcomes(table, "correct", " If it is a count, set data.columns.trials.")
        if not table.settings.renames("correct"):
            table.notes.append(f"Trials are scored by the column {table.columns['correct'].header!r}.")
        return unknown, unknown
    _flag_lists(table)
    if table.settings.alternatives is not None:
        table.flag(np.flatnonzero(answers.cues == UNKNOWN), "cue", _NO_CUE)
        return unknown, unknown
    cues = cells.labels(table, "cue", task.actions, "option", required=True)
    choices = cells.labels(table, "choice", task.actions, "option", remedy="")  # one is given for them all
    return cues if table.settings.rule == "match" else 1 - cues, choices


def _flag_lists(table: Table) -> None:
    """Two keys at once are neither right nor wrong. A list is compared only with lists, as of a series."""
    several = {}
    for name in ("cue", "choice"):
        column, known = table.columns[name], {*cells.renaming(table, "option", name), *table.missing_words}
        lists = [is_several(text) and label_key(text) not in known for text in column.texts]
        several[name] = np.flatnonzero(np.array(lists)[column.codes])
    for name, other in (("cue", "choice"), ("choice", "cue")):
        if not len(several[other]):
            remedy = f"Map the list in data.labels.{name}, or score the trials by data.columns.correct."
            table.flag(several[name], name, f"the cell lists several values, where one is needed. {remedy}")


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
