"""The paradigm of delayed response. Its task is a finite POMDP too, so that the paper's users can play it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Record, Row
from crtool.finite.steps import Steps
from crtool.finite.task import Task
from crtool.inference.predictive import Outcomes
from crtool.io.hdf5 import Datasets, Reader
from crtool.io.hdf5.records import shared_fields
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.table import Table
from crtool.live.procedure import Procedure
from crtool.paradigms.analysis import Analysis
from crtool.paradigms.delayed_response.analysis import TrialAnalysis
from crtool.paradigms.delayed_response.checks import trial_outcomes
from crtool.paradigms.delayed_response.live import TrialProcedure
from crtool.paradigms.delayed_response.suggestion import suggest_trials
from crtool.paradigms.delayed_response.table import read_trials, trial_layout, trial_rows
from crtool.paradigms.delayed_response.task import (
    DELAYED_RESPONSE,
    DelayedResponseSettings,
    Trials,
    dealt_trials,
    delays_of,
    set_sizes_of,
    trials_of,
)
from crtool.paradigms.pomdp.analysis import StepAnalysis
from crtool.paradigms.pomdp.paradigm import Pomdp


class DelayedResponse(Pomdp):
    """Those users' records are steps, of which a researcher would have kept only the trials."""

    name = DELAYED_RESPONSE
    tasks: Mapping[str, type] = {DELAYED_RESPONSE: DelayedResponseSettings}
    column_names = ("cue", "delay", "choice", "correct", "set_size", "trials")
    label_names = ("option", "cue", "choice", "correct", "delay")

    def analysis(self, record: Record | None) -> type[Analysis]:
        return StepAnalysis if isinstance(record, Steps) else TrialAnalysis

    def deal(self, task: Task, users: int, length: int, rng: np.random.Generator) -> Trials:
        cues = rng.integers(task.n_actions, size=users * length)
        trials, sizes = dealt_trials(cues, rng.choice(delays_of(task), (users, length))), set_sizes_of(task)
        return replace(trials, set_sizes=rng.choice(sizes, len(cues))) if sizes else trials

    def recorded(self, file: Any, task: Task) -> TrajectoryFile:
        """What a user does while they wait shows what they believe. Only hints make the steps matter."""
        if isinstance(file.steps, Steps) and not file.steps.assisted:
            return replace(file, steps=trials_of(file.steps, file.task), beliefs=None)
        return super().recorded(file, task)

    def layout(self, task: Task, settings: TableSettings) -> Layout:
        return trial_layout(settings)

    def read_table(self, table: Table, task: Task, default_options: bool) -> tuple[Task, Record, Reading]:
        return read_trials(table, task, default_options)

    def table_rows(self, file: Any) -> Iterator[Row]:
        trials = self.recorded(file, file.task).steps
        if file.assistant_posterior is not None or not isinstance(trials, Trials):
            raise InputError("A trial table has no place for hints. Write HDF5 instead.")
        if not len(trials.scored):
            raise InputError(f"No trial ended within steps={file.steps.lengths[0]}. Raise it.")
        return trial_rows(file.task, trials)

    def suggest(self, seen: Profile) -> bool:
        return suggest_trials(seen)

    def task_datasets(self, task: Task) -> Datasets:
        return super().task_datasets(task) | {"is_trial": True}

    def read_task(self, file: Reader) -> Task:
        if "cue" not in (task := super().read_task(file)).state_fields:
            raise file.refusal("fields/cue", "is missing")
        return task

    def read_record(self, file: Reader, task: Task) -> Record:
        return _read_trials(file, task) if "cues" in file else super().read_record(file, task)

    def recognises(self, task: Reader) -> bool:
        return "is_trial" in task and bool(task.bools("is_trial"))

    def outcomes(self, task: Task, record: Any) -> Outcomes:
        if isinstance(record, Steps):
            return super().outcomes(task, record)
        return trial_outcomes(task, record)

    def procedure(self) -> type[Procedure]:
        return TrialProcedure


def _read_trials(file: Reader, task: Task) -> Trials:
    shared, in_seconds = shared_fields(file), "in_seconds" in file and bool(file.bools("in_seconds"))
    cues, choices = (
        file.ints(name, "rows", low=UNKNOWN, below=task.n_actions) for name in ("cues", "choices")
    )
    return Trials(
        **shared,
        cues=cues,
        delays=file.floats("delays", "rows") if in_seconds else file.ints("delays", "rows"),
        choices=choices,
        correct=file.bools("correct", "rows") if "correct" in file else choices == cues,
        in_seconds=in_seconds,
        unordered=True if "unordered" in file else None,
        set_sizes=file.ints("set_sizes", "rows", low=1) if "set_sizes" in file else None,
    )
