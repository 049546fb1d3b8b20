"""A paradigm is a kind of experiment, and owns all that is peculiar to it. This is how the rest finds it."""

from __future__ import annotations

import os
import pkgutil
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium
import numpy as np

from crtool.core.arguments import checked
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.model import Model
from crtool.core.records import Record, Row

if TYPE_CHECKING:
    from crtool.assistance.problem import AssistiveProblem
    from crtool.core.memory import Memory
    from crtool.inference.predictive import Outcomes
    from crtool.io.hdf5 import Datasets, Reader
    from crtool.io.hdf5.assistant_file import AssistantFile
    from crtool.io.hdf5.trajectory_file import TrajectoryFile
    from crtool.io.tables.accounts import Reading
    from crtool.io.tables.columns import Layout
    from crtool.io.tables.settings import TableSettings
    from crtool.io.tables.suggestion import Profile
    from crtool.io.tables.table import Table
    from crtool.live.procedure import Procedure
    from crtool.paradigms.analysis import Analysis
    from crtool.report.kinds import Drawing

ENTRY_POINTS = "crtool.paradigms"
VARIABLE = "CRTOOL_PARADIGMS"  # names paradigms that are in no installed package
FROM_DATA = "from_data"  # marks the field of a task that the data decide, unless it is set
UNREGISTERED = "unregistered"  # the paradigm that reads the files of one that is not installed


class AnyTask(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def paradigm(self) -> str: ...

    @property
    def actions(self) -> tuple[str, ...]:
        """The responses on offer; none if a response is a real number."""


def check_is_task(task: Any) -> None:
    if isinstance(task, gymnasium.Env):
        raise InputError("A Gymnasium environment becomes a task through crtool.task_from_gymnasium.")
    if not (hasattr(task, "paradigm") and hasattr(task, "actions")):
        raise InputError(f"Give a task, as from crtool.load_task, or the name of one, not {task!r}.")


class BaseParadigm(ABC):
    name: str
    tasks: Mapping[str, type] = {}  # by `env.kind`: a dataclass of the task's keys, whose `build` makes it
    sections: Mapping[str, type] = {}  # config groups of its own, as dataclasses
    column_names: Sequence[str] = ()  # its keys under `data.columns`...
    label_names: Sequence[str] = ()  # ...and under `data.labels`
    models: Sequence[Model] = ()  # those written with the public API, of which the first is the default

    @abstractmethod
    def analysis(self, record: Record | None) -> type[Analysis]:
        """Its models, simulated users and checks."""

    def deal(self, task: Any, users: int, length: int, rng: np.random.Generator) -> Record:
        """`posed` trials for simulated users."""
        raise self.lacks("design of trials, which a model of your own needs to simulate users")

    def recorded(self, file: TrajectoryFile, task: Any) -> TrajectoryFile:
        """What a researcher would have recorded of these users, to be fitted in `task`."""
        return file

    @abstractmethod
    def layout(self, task: Any, settings: TableSettings) -> Layout:
        """The columns of its tables."""

    @abstractmethod
    def read_table(self, table: Table, task: Any, default_options: bool) -> tuple[AnyTask, Record, Reading]:
        """`default_options` says that `env.options` was not set, so that the table may settle it."""

    @abstractmethod
    def table_rows(self, file: TrajectoryFile) -> Iterator[Row]:
        """Simulated users, as `read_table` takes them."""

    def suggest(self, seen: Profile) -> bool:
        """Whether a table looks like one of its own. If so, it completes the suggested reading."""
        return False

    @abstractmethod
    def task_datasets(self, task: Any) -> Datasets: ...

    @abstractmethod
    def read_task(self, file: Reader) -> AnyTask: ...

    @abstractmethod
    def read_record(self, file: Reader, task: Any) -> Record: ...

    def read_predicted(self, file: Reader, participants: int) -> Datasets:
        """What its own checks added to a posterior file."""
        return {}

    def recognises(self, task: Reader) -> bool:
        """Whether this task, from a file too old to name its paradigm, is one of its own."""
        return False

    @abstractmethod
    def outcomes(self, task: Any, record: Any) -> Outcomes:
        """What a posterior predictive check compares."""

    def performance(self, record: Any) -> dict[str, Floats]:
        """How well each participant did, by measures that need no model. NaN where one is not known."""
        successes = record.successes
        return {} if successes is None else {"accuracy": record.mean(successes, record.scored)}

    def user_rows(self, file: TrajectoryFile) -> list[Row]:
        """How well each simulated user did."""
        record = file.steps
        if record.successes is None:
            return [{}] * len(record.participants)
        return [{"correct": count} for count in record.count(record.successes).tolist()]

    def figures(self, kind: str) -> Mapping[str, Drawing]:
        """Its own figures of a kind of file, which add to the common ones or replace them."""
        return {}

    def procedure(self) -> type[Procedure]:
        raise self.lacks("page for a live study")

    def assistive_problem(
        self, file: AssistantFile, task: Any, memory: Memory, **shared: Any
    ) -> AssistiveProblem:
        """That of a stored assistant. A `task` must be its own; `shared` has further fields."""
        raise self.lacks("assistant")

    def lacks(self, part: str) -> InputError:
        return InputError(f"The paradigm {self.name} has no {part}.")

    def validate(self) -> None:  # noqa: B027  (only a researcher's own needs it)
        """Refuse a paradigm that is not whole."""


_registered: dict[str, BaseParadigm] = {}
_waiting: list[str] = []
_loading = threading.RLock()


@checked
def register(paradigm: Any) -> None:
    """Add a paradigm: an instance, its class, or "module:attribute", which is imported when first needed."""
    if isinstance(paradigm, str) and ":" in paradigm:
        _waiting.append(paradigm)
        return
    if isinstance(paradigm, type) and issubclass(paradigm, BaseParadigm):
        paradigm = paradigm()
    if not isinstance(paradigm, BaseParadigm):
        raise InputError(f"A paradigm must be a crtool.Paradigm, not {paradigm!r}.")
    paradigm.validate()
    for other in _with_waiting().values():
        is_same_class = type(other).__qualname__ == type(paradigm).__qualname__  # as in a notebook, run again
        if not is_same_class and {other.name, *other.tasks} & {paradigm.name, *paradigm.tasks}:
            raise InputError(f"The name {paradigm.name} is taken by the paradigm {other.name}.")
    _registered[paradigm.name] = paradigm


def paradigms() -> list[BaseParadigm]:
    """In the order of their registration."""
    _add_installed()
    return list(_with_waiting().values())


def paradigm_named(name: str) -> BaseParadigm:
    known = _with_waiting()
    if name not in known:
        paradigms()
    return known.get(name) or known[UNREGISTERED]


def paradigm_of(task: AnyTask) -> BaseParadigm:
    return paradigm_named(task.paradigm)


@cache
def _add_installed() -> None:
    from importlib.metadata import entry_points

    _waiting.extend(f"{entry.module}:{entry.attr}" for entry in entry_points(group=ENTRY_POINTS))
    if named := os.environ.get(VARIABLE, "").replace(",", " ").split():
        sys.path.append(str(Path.cwd()))
        _waiting.extend(named)


def _with_waiting() -> dict[str, BaseParadigm]:
    with _loading:
        targets, _waiting[:] = list(_waiting), []
        for target in targets:
            try:
                register(pkgutil.resolve_name(target))
            except Exception as error:  # another package may raise anything
                raise InputError(
                    f"The paradigm {target} cannot be used: {type(error).__name__}: {error}"
                ) from error
    return _registered
