"""The paradigm of a researcher's own task with many facts, on which search and Pairs build."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask, BaseParadigm
from crtool.core.records import UNKNOWN, ImpossibleStepError, Record, Row
from crtool.inference.predictive import Outcomes
from crtool.io.hdf5 import Datasets, Reader, as_json
from crtool.io.hdf5.records import check_steps_count_up, shared_fields
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.table import Reading, Table
from crtool.paradigms.facts.analysis import FactAnalysis
from crtool.paradigms.facts.checks import CURVE
from crtool.paradigms.facts.record import NOTHING, Episodes, Step, episode_fields
from crtool.paradigms.facts.store import fingerprint_of
from crtool.paradigms.facts.table import COLUMNS, observed_rows, read_observed
from crtool.paradigms.facts.task import FACTS, MAX_EPISODE_STEPS, MAX_SLOTS, MAX_VALUES, MAX_VIEW, FactTask
from crtool.report.kinds import Drawing, has_check


class Facts(BaseParadigm):
    name = FACTS
    column_names: Sequence[str] = COLUMNS
    label_names: Sequence[str] = ("action",)
    own_analysis: type[FactAnalysis] = FactAnalysis
    figure: str | None = None  # of simulated users, by θ

    def analysis(self, record: Record | None) -> type[FactAnalysis]:
        return self.own_analysis

    def recorded(self, file: Any, task: Any) -> TrajectoryFile:
        """The task's code may have changed, so its views and sightings are worked out again."""
        if task.paradigm != self.name:
            raise InputError(
                f"These users played {file.task.name}, which is another kind of task than {task.name}."
            )
        return file if task is file.task else replace(file, steps=self.retraced(task, file.steps))

    def retraced(self, task: FactTask, record: Episodes) -> Episodes:
        episodes = []
        for rows in np.split(np.arange(len(record.step)), record.firsts[1:]):
            try:
                episodes.append(self.steps_of(task, record, rows))
            except ImpossibleStepError as error:
                raise record.refusal(rows[error.user], str(error)) from None
        found = episode_fields([episodes])
        return replace(record, **{name: found[name] for name in ("observations", "views", "sightings")})

    def steps_of(self, task: FactTask, record: Episodes, rows: Ints) -> list[Step]:
        """Of one episode."""
        return task.followed(record.observations[rows], record.actions[rows].tolist())

    def layout(self, task: FactTask, settings: TableSettings) -> Layout:
        return Layout([COLUMNS])

    def read_table(
        self, table: Table, task: FactTask, default_options: bool
    ) -> tuple[AnyTask, Record, Reading]:
        return task, *read_observed(table, task)

    def table_rows(self, file: Any) -> Iterator[Row]:
        return observed_rows(file.task, file.steps)

    def task_datasets(self, task: FactTask) -> Datasets:
        sizes = {
            name: getattr(task, name) for name in ("actions", "slots", "values", "view_size", "has_rule")
        }
        keys = as_json(task.design and asdict(task.design))
        return {"name": [task.name], "fingerprint": [fingerprint_of(task)], "keys": keys, **sizes}

    def read_task(self, file: Reader) -> FactTask:
        if self.tasks:
            return self.tasks[self.name](**file.optional_json("keys") or {}).build()
        return FactTask(
            name=file.texts("name", 1)[0],
            actions=file.texts("actions", "actions"),
            slots=int(file.ints("slots", low=1, below=MAX_SLOTS + 1)),
            values=int(file.ints("values", low=1, below=MAX_VALUES + 1)),
            view_size=int(file.ints("view_size", below=MAX_VIEW + 1)),
            has_rule=bool(file.bools("has_rule")),
            fingerprint=file.texts("fingerprint", 1)[0],
        )

    def read_record(self, file: Reader, task: FactTask) -> Episodes:
        """The compiled filters check no index, so this does, and plays a shipped task's rules through."""
        shared = shared_fields(file)
        if file.is_text("observations"):
            observations = np.array([text.encode() for text in file.texts("observations", "rows")])
        else:
            observations = file.numbers("observations", "rows", *file.shape("observations")[1:])
        record = Episodes(
            **shared,
            episode=file.ints("episode", "rows"),
            step=file.ints("step", "rows", below=MAX_EPISODE_STEPS),
            observations=observations,
            views=file.numbers("views", "rows", task.view_size),
            sightings=file.ints("sightings", "rows", task.slots, low=NOTHING, below=task.values).astype(
                np.int16
            ),
            actions=file.ints("actions", "rows", below=len(task.actions)),
            rewards=file.floats("rewards", "rows", finite=False),
            ended=file.bools("ended", "rows"),
            revealed=file.ints("revealed", "rows", low=UNKNOWN),
        )
        check_steps_count_up(file, record, record.step)
        return self.retraced(task, record) if self.tasks else record

    def read_predicted(self, file: Reader, participants: int) -> Datasets:
        return {CURVE: file.floats(CURVE, 2, 2, participants, "bins")} if CURVE in file else {}

    def outcomes(self, task: FactTask, record: Episodes) -> Outcomes:
        return Outcomes("reward", record.rewards, {"step": record.step})

    def user_rows(self, file: Any) -> list[Row]:
        """Of the episodes that they finished."""
        record = file.steps
        finished = record.ended[record.firsts + record.durations - 1]
        whole = np.repeat(finished, record.durations)
        counts = record.count(record.ended).tolist()
        returns = np.bincount(record.owners[whole], record.rewards[whole], len(counts)).tolist()
        return [
            {"episodes": count, "mean_return": total / count if count else None}
            for count, total in zip(counts, returns, strict=True)
        ]

    def figures(self, kind: str) -> Mapping[str, Drawing]:
        from crtool.paradigms.facts.figures import check_figure, simulated_figure  # loads matplotlib

        if kind == "trajectory" and self.figure:
            return {self.figure: Drawing(partial(simulated_figure, self.own_analysis.measure), leads=True)}
        check = Drawing(partial(check_figure, self.own_analysis.measure), has_check, of_one_file=True)
        return {"fit": check} if kind == "posterior" else {}
