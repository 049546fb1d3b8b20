"""The paradigm of a researcher's own task with many facts, on which search and Pairs build."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.paradigm import AnyTask, BaseParadigm
from crtool.core.records import UNKNOWN, ImpossibleStepError, Record, Row, per_episode
from crtool.finite.steps import NO_HINT
from crtool.inference.predictive import Outcomes
from crtool.io.hdf5 import Datasets, Reader, as_json
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.records import check_steps_count_up, shared_fields
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.table import Table
from crtool.paradigms.facts.analysis import FactAnalysis
from crtool.paradigms.facts.assisted.problem import FactProblem
from crtool.paradigms.facts.checks import CURVE
from crtool.paradigms.facts.learned import LearnedRule
from crtool.paradigms.facts.record import NOTHING, Episodes, Step, episode_fields, with_hints
from crtool.paradigms.facts.store import fingerprint_of
from crtool.paradigms.facts.table import COLUMNS, HINT_COLUMNS, observed_rows, read_observed
from crtool.paradigms.facts.task import FACTS, MAX_EPISODE_STEPS, MAX_SLOTS, MAX_VALUES, MAX_VIEW, FactTask
from crtool.report.kinds import Drawing, has_check


class Facts(BaseParadigm):
    name = FACTS
    column_names: Sequence[str] = (*COLUMNS, *HINT_COLUMNS)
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
                steps = self.steps_of(task, record, rows)
                if record.reminded is not None:
                    steps = with_hints(
                        [step._replace(**record.hints_at(row)) for step, row in zip(steps, rows, strict=True)]
                    )
                episodes.append(steps)
            except ImpossibleStepError as error:
                raise record.refusal(rows[error.user], str(error)) from None
        found = episode_fields([episodes])
        return replace(record, **{name: found[name] for name in ("observations", "views", "sightings")})

    def steps_of(self, task: FactTask, record: Episodes, rows: Ints) -> list[Step]:
        """Of one episode."""
        return task.followed(record.observations[rows], record.actions[rows].tolist())

    def layout(self, task: FactTask, settings: TableSettings) -> Layout:
        return Layout([COLUMNS], HINT_COLUMNS)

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
        if "reminded" in file:
            shared["reminded"] = file.bools("reminded", "rows", task.slots)
            shared["action_hints"] = file.ints("action_hints", "rows", low=NO_HINT, below=len(task.actions))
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

    def performance(self, record: Episodes) -> dict[str, Floats]:
        return per_episode(record, "episode", reward=record.rewards)

    def user_rows(self, file: Any) -> list[Row]:
        """Returns are of the episodes that they finished, and net of what hints cost."""
        record, hints = file.steps, {}
        whole, rewards = np.repeat(record.finished, record.durations), record.rewards
        if file.assistant_costs is not None:
            rewards, none = rewards - file.assistant_costs, np.zeros_like(whole)
            hints = {
                "action_hints": none if record.reminded is None else record.action_hints != NO_HINT,
                "accepted": file.accepted,
                "memory_hints": none if record.reminded is None else record.reminded.any(axis=1),
            }
        counts = record.count(record.ended).tolist()
        returns = np.bincount(record.owners[whole], rewards[whole], len(counts)).tolist()
        return [
            {"episodes": count, "mean_return": total / count if count else None}
            | {name: int(rows[record.rows_of(user)].sum()) for name, rows in hints.items()}
            for user, (count, total) in enumerate(zip(counts, returns, strict=True))
        ]

    def assistive_problem(self, file: AssistantFile, task: Any, memory: Memory, **shared: Any) -> FactProblem:
        """A researcher's own task must be given again, as no file holds its code."""
        stored: Any = file.task
        task = stored if task is None else task
        sizes = ("name", "actions", "slots", "values", "view_size", "has_rule", "design")
        if any(getattr(task, key, None) != getattr(stored, key) for key in sizes):
            raise InputError(f"This assistant was made for another task than this {task.name}.")
        task.check_has_code()
        if task is not stored and fingerprint_of(task) != fingerprint_of(stored):
            raise InputError(f"This assistant was made before an edit to the task {task.name}.")
        network: Any = file.banks and file.banks[0][0]
        rule = task.rule or LearnedRule(task, memory, network)
        return FactProblem(
            task=task, memory=memory, rule=rule, theta_grid=file.grid, **file.details, **shared
        )

    def figures(self, kind: str) -> Mapping[str, Drawing]:
        from crtool.paradigms.facts.assisted.figures import HELPED  # these load matplotlib
        from crtool.paradigms.facts.figures import check_figure, simulated_figure

        measure = self.own_analysis.measure
        if kind == "posterior":
            return {"fit": Drawing(partial(check_figure, measure), has_check, of_one_file=True)}
        if kind == "trajectory" and self.figure:
            caption = "How the users' choices depend on the time since a sighting."
            return {
                **HELPED,
                self.figure: Drawing(partial(simulated_figure, measure), leads=True, caption=caption),
            }
        return HELPED
