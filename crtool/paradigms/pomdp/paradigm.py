"""The paradigm of steps through a finite POMDP."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.finite import FiniteProblem
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.paradigm import BaseParadigm
from crtool.core.records import UNKNOWN, Record, Row, per_episode
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task
from crtool.inference.predictive import Outcomes
from crtool.io.files import read_text
from crtool.io.hdf5 import Datasets, Reader
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.records import finite_task_datasets, read_finite_task, read_steps_record
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.table import Table
from crtool.live.procedure import Procedure
from crtool.paradigms.analysis import Analysis
from crtool.paradigms.pomdp.analysis import StepAnalysis
from crtool.paradigms.pomdp.checks import (
    OBSERVED_BEHAVIOUR,
    PREDICTED_BEHAVIOUR,
    outcomes_at_forks,
    right_actions,
)
from crtool.paradigms.pomdp.habit.people import People
from crtool.paradigms.pomdp.live import MazeProcedure
from crtool.paradigms.pomdp.maze import CorridorSettings, MazeSettings
from crtool.paradigms.pomdp.solved.model import Hypotheses
from crtool.paradigms.pomdp.table import read_steps, step_layout, step_rows, suggest_steps
from crtool.report.kinds import ANIMATION, Drawing


@dataclass(frozen=True)
class PomdpFile:
    """A task in Cassandra's .POMDP format."""

    path: str
    forgettable: Sequence[str] | None = None  # the observations that can be forgotten; None means all
    step_limit: int = 100
    forget_actions: bool = False  # a forgotten step loses its action too

    def build(self) -> Task:
        from crtool.paradigms.pomdp.cassandra import MAX_TASK_BYTES, pomdp_task

        path = Path(self.path)
        text, _ = read_text(path, MAX_TASK_BYTES)
        try:
            task = pomdp_task(text, name=path.stem, forgettable=self.forgettable, step_limit=self.step_limit)
        except InputError as error:
            raise InputError(f"{path}, {error}") from error
        return task.forgetting_actions() if self.forget_actions else task


class Pomdp(BaseParadigm):
    name = "pomdp"
    tasks: Mapping[str, type] = {"grid": MazeSettings, "corridor": CorridorSettings, "pomdp_file": PomdpFile}
    column_names: Sequence[str] = (
        "episode",
        "step",
        "x",
        "y",
        "target",
        "observation",
        "action",
        "reward",
        "action_hint",
        "memory_hint",
    )
    label_names: Sequence[str] = ("action", "target", "observation")

    def analysis(self, record: Record | None) -> type[Analysis]:
        return StepAnalysis

    def recorded(self, file: Any, task: Task) -> TrajectoryFile:
        if task.states == file.task.states or not isinstance(steps := file.steps, Steps):
            return file
        return replace(file, steps=replace(steps, states=np.full_like(steps.states, UNKNOWN)), beliefs=None)

    def layout(self, task: Task, settings: TableSettings) -> Layout:
        return step_layout(task, settings)

    def read_table(self, table: Table, task: Task, default_options: bool) -> tuple[Task, Record, Reading]:
        return read_steps(table, task)

    def table_rows(self, file: Any) -> Iterator[Row]:
        return step_rows(file.task, file.steps, file.accepted)

    def suggest(self, seen: Profile) -> bool:
        return suggest_steps(seen)

    def task_datasets(self, task: Task) -> Datasets:
        return finite_task_datasets(task) | {"is_trial": False}

    def read_task(self, file: Reader) -> Task:
        return read_finite_task(file, self.name)

    def read_record(self, file: Reader, task: Task) -> Record:
        return read_steps_record(file, task)

    def read_predicted(self, file: Reader, participants: int) -> Datasets:
        names = (OBSERVED_BEHAVIOUR, PREDICTED_BEHAVIOUR) if OBSERVED_BEHAVIOUR in file else ()
        return {name: file.floats(name, participants, 2, finite=False) for name in names}

    def recognises(self, task: Reader) -> bool:
        return "is_trial" in task and not task.bools("is_trial")

    def outcomes(self, task: Task, record: Any) -> Outcomes:
        return outcomes_at_forks(record, task, right_actions(record, task))

    def performance(self, record: Any) -> dict[str, Floats]:
        if not isinstance(record, Steps):
            return super().performance(record)
        return per_episode(record, "episode", reward=record.rewards, steps=np.ones(len(record.step)))

    def user_rows(self, file: Any) -> list[Row]:
        return (
            _episode_rows(file, file.steps, file.task)
            if isinstance(file.steps, Steps)
            else super().user_rows(file)
        )

    def figures(self, kind: str) -> Mapping[str, Drawing]:
        from crtool.paradigms.pomdp.animation import ANIMATIONS  # these load matplotlib
        from crtool.paradigms.pomdp.figures import FIGURES

        return FIGURES.get(kind, {}) | {ANIMATION: ANIMATIONS[kind]}

    def procedure(self) -> type[Procedure]:
        return MazeProcedure

    def assistive_problem(
        self, file: AssistantFile, task: Any, memory: Memory, **shared: Any
    ) -> FiniteProblem:
        stored: Any = file.task
        if task is not None and getattr(task, "fingerprint", None) != stored.fingerprint:
            raise InputError(f"This assistant was made for another task than this {task.name}.")
        return FiniteProblem(
            task=stored,
            memory=memory,
            acting=file.acting,
            hypotheses=Hypotheses(file.grid, file.banks) if file.banks else People.on(file.grid),
            method=None if isinstance(file.method, str) else file.method,
            **shared,
        )


def _episode_rows(file: TrajectoryFile, steps: Steps, task: Task) -> list[Row]:
    """Returns are discounted as the task is, and net of what hints cost."""
    rewards, rows = steps.rewards.copy(), []
    for hints, key in ((steps.action_hints, "action_cost"), (steps.memory_hints, "memory_cost")):
        if (given := hints != NO_HINT).any():
            if not isinstance(cost := dict(file.config.get("assistant") or {}).get(key), int | float):
                raise InputError(f"The file has hints, and its config has no assistant.{key}.")
            rewards[given] -= cost
    rewards *= task.discount**steps.step
    for index in range(len(steps.participants)):
        mine = steps.rows_of(index)
        ends = np.flatnonzero(steps.ended[mine])
        row: Row = {
            "episodes": len(ends),
            "mean_return": float(rewards[mine][: ends[-1] + 1].sum() / len(ends)) if len(ends) else None,
        }
        if file.assistant_posterior is not None:
            row["action_hints"] = int((steps.action_hints[mine] != NO_HINT).sum())
            row["accepted"] = int(file.accepted[mine].sum())
            row["memory_hints"] = int((steps.memory_hints[mine] != NO_HINT).sum())
        rows.append(row)
    return rows
