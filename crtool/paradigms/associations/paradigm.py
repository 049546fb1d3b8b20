"""The paradigm of learning associations."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crtool.core.paradigm import AnyTask, BaseParadigm
from crtool.core.records import UNKNOWN, Record, Row
from crtool.inference.predictive import Outcomes
from crtool.io.hdf5 import Datasets, Reader, within
from crtool.io.hdf5.records import shared_fields
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.table import Table
from crtool.live.procedure import Procedure
from crtool.paradigms.analysis import Analysis
from crtool.paradigms.associations.analysis import AssociationAnalysis
from crtool.paradigms.associations.curves import MEASURES
from crtool.paradigms.associations.live import AssociationProcedure
from crtool.paradigms.associations.priors import FeedbackSettings
from crtool.paradigms.associations.table import association_rows, read_associations, suggest_associations
from crtool.paradigms.associations.task import ASSOCIATIONS, MAX_SET_SIZE, AssociationTask, AssociationTrials
from crtool.report.kinds import Drawing, has_check


class Associations(BaseParadigm):
    name = ASSOCIATIONS
    tasks: Mapping[str, type] = {ASSOCIATIONS: AssociationTask}
    sections: Mapping[str, type] = {"learner": FeedbackSettings}
    column_names = ("block", "stimulus", "choice", "correct")
    label_names = ("option", "choice", "correct")

    def analysis(self, record: Record | None) -> type[Analysis]:
        return AssociationAnalysis

    def deal(self, task: AssociationTask, users: int, length: int, rng: np.random.Generator) -> Record:
        return task.dealt_trials(users, length, rng)

    def layout(self, task: AssociationTask, settings: TableSettings) -> Layout:
        return Layout([self.column_names], numbered=["block"])

    def read_table(
        self, table: Table, task: AssociationTask, default_options: bool
    ) -> tuple[AnyTask, Record, Reading]:
        return read_associations(table, task)

    def table_rows(self, file: Any) -> Iterator[Row]:
        return association_rows(file.task, file.steps)

    def suggest(self, seen: Profile) -> bool:
        return suggest_associations(seen)

    def task_datasets(self, task: AssociationTask) -> Datasets:
        sizes = {"set_sizes": list(task.set_sizes), "repetitions": task.repetitions}
        return {"name": [task.name], "actions": task.actions, **sizes}

    def read_task(self, file: Reader) -> AssociationTask:
        return AssociationTask(
            options=file.texts("actions", "actions"),
            set_sizes=file.ints("set_sizes", "set sizes").tolist(),
            repetitions=int(file.ints("repetitions")),
            name=file.texts("name", 1)[0],
        )

    def read_record(self, file: Reader, task: AssociationTask) -> AssociationTrials:
        """The compiled likelihood checks no index, so this does."""
        data = AssociationTrials(
            **shared_fields(file),
            blocks=file.ints("blocks", "rows"),
            stimuli=file.ints("stimuli", "rows", below=MAX_SET_SIZE),
            choices=file.ints("choices", "rows", low=UNKNOWN, below=task.n_actions),
            correct=file.bools("correct", "rows"),
        )
        if (data.scored != (data.choices != UNKNOWN)).any() or (data.correct & ~data.scored).any():
            raise file.refusal("choices", "is not missing just where a row is not scored")
        if data.contradictions(task.n_actions).any():
            raise file.refusal("correct", "contradicts itself")
        if data.past_repetitions.any():
            raise file.refusal("stimuli", "shows a stimulus more often than a block may")
        return data

    def read_predicted(self, file: Reader, participants: int) -> Datasets:
        if "set_sizes" not in (curves := file.group("curves")):
            return {}
        tallies = {
            name: curves.floats(name, 2, 2, participants, "sizes", width) for name, width in MEASURES.items()
        }
        return within("curves", tallies | {"set_sizes": curves.ints("set_sizes", "sizes")})

    def recognises(self, task: Reader) -> bool:
        return "set_sizes" in task

    def outcomes(self, task: AssociationTask, record: AssociationTrials) -> Outcomes:
        showings = record.earlier(np.ones_like(record.scored)) + 1
        predictors = {"showing of the stimulus": showings, "set size": record.set_sizes}
        return Outcomes("accuracy", record.correct, predictors, 1 / task.n_actions)

    def figures(self, kind: str) -> Mapping[str, Drawing]:
        from crtool.paradigms.associations.figures import check_figure  # loads matplotlib

        return {"fit": Drawing(check_figure, has_check, of_one_file=True)} if kind == "posterior" else {}

    def procedure(self) -> type[Procedure]:
        return AssociationProcedure
