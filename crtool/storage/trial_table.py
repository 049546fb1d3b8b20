"""Trial tables: `participant,cue,delay,choice`, one row a trial. Their order does not affect the fit."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from crtool.data.logs import UNKNOWN, Trials
from crtool.storage import cells
from crtool.storage.table import Table, TableSettings
from crtool.storage.tables_out import Row
from crtool.tasks.task import Task

MAX_DELAY = 100_000


def read_trial_table(path: Path, task: Task, settings: TableSettings) -> tuple[Trials, cells.Reading]:
    def in_steps(delay: float) -> float:
        if delay < 0:
            raise ValueError("is a negative delay.")
        if settings.seconds_per_step is None and not delay.is_integer():
            raise ValueError(
                "is not a whole number of steps. If delays are in seconds, set data.seconds_per_step."
            )
        if (steps := delay / (settings.seconds_per_step or 1)) > MAX_DELAY:
            raise ValueError(f"is past the limit of {MAX_DELAY:,} steps. Raise data.seconds_per_step.")
        return math.floor(steps + 0.5 + 1e-9)

    table = Table(path, settings, needs=[("cue", "delay", "choice")], optional=())
    roster = cells.Roster(table)
    cues = cells.labels(table, "cue", task.actions, "option", required=True)
    delays = cells.numbers(table, "delay", in_steps, required=True)
    choices = cells.labels(table, "choice", task.actions, "option")
    kept = ~table.invalid
    table.settle(kept, "rows")
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(roster.owners[rows], kind="stable")]
    trials = Trials(
        **roster.log_fields(rows),
        scored=choices[rows] != UNKNOWN,
        cues=cues[rows],
        delays=delays[rows].astype(np.int64),
        choices=choices[rows],
    )
    return trials, cells.account(table, kept, int((~trials.scored).sum()))


def trial_rows(task: Task, trials: Trials) -> Iterator[Row]:
    columns = (trials.owners, trials.cues, trials.delays, trials.choices)
    for owner, cue, delay, choice in zip(*(column.tolist() for column in columns), strict=True):
        chosen = None if choice == UNKNOWN else task.actions[choice]
        yield {
            "participant": trials.participants[owner],
            "cue": task.actions[cue],
            "delay": delay,
            "choice": chosen,
        }
