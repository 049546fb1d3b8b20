"""A researcher's own paradigm: a table of named columns, of which one is the response."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, make_dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, call_own
from crtool.core.model import Model
from crtool.core.paradigm import UNREGISTERED, BaseParadigm
from crtool.core.records import UNKNOWN, Record, Row, simulated_fields
from crtool.inference.predictive import Outcomes
from crtool.io.hdf5 import Datasets, Reader, as_json
from crtool.io.hdf5.records import shared_fields
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.tables import cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout
from crtool.io.tables.roster import Roster
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows
from crtool.paradigms.analysis import Analysis
from crtool.paradigms.own_model import OwnAnalysis

_KINDS = (float, int, bool)
_KEY_TYPES: dict[type, Any] = {
    int: int,
    float: float,
    str: str,
    bool: bool,
    list: Sequence[Any],
    tuple: Sequence[Any],
}


@dataclass(frozen=True, eq=False)
class OwnTask:
    """Each of its keys is an attribute."""

    name: str
    actions: tuple[str, ...]
    keys: Mapping[str, Any]

    @property
    def paradigm(self) -> str:
        return self.name

    def __getattr__(self, key: str) -> Any:
        return _entry(self, "keys", key)


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnRecord(Record):
    """Each of its columns is an attribute. A missing response is 0."""

    columns: Mapping[str, NDArray[Any]]  # the response's is the last

    def __getattr__(self, name: str) -> Any:
        return _entry(self, "columns", name)

    @property
    def responses(self) -> NDArray[Any]:
        return list(self.columns.values())[-1]

    def answering(self, responses: NDArray[Any]) -> Self:
        return replace(self, columns={**self.columns, list(self.columns)[-1]: responses})

    def take(self, rows: Ints, offsets: Ints, people: Ints) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(super().take(rows, offsets, people), columns=columns)


def _entry(owner: Any, mapping: str, name: str) -> Any:
    if name not in (known := vars(owner).get(mapping, {})):
        raise AttributeError(f"There is no {name} among the {mapping} {', '.join(known)}.")
    return known[name]


class Paradigm(BaseParadigm):
    """The base class of your own kind of experiment. Subclass it, set its attributes, and `register` it.

    You may also define `design(task, trials, rng)`, which returns one participant's columns, all but the
    response, as a dict. Users can then be simulated.

    Attributes:
        name: The value of `env` that chooses it.
        columns: Each column's type, which is `float`, `int` (from 0 up), `bool` or a tuple of labels. A
            record holds a label as its place in that tuple.
        response: The column of responses, which is the only one that may have missing values.
        models: Its models, of which the first is the default.
        task: Optionally, its keys under `env` with their defaults.
    """

    task: Mapping[str, Any] = {}
    columns: Mapping[str, Any] = {}
    response: str

    def validate(self) -> None:
        who = type(self).__name__
        if not re.fullmatch(r"[a-z]\w*", str(getattr(self, "name", "")), re.ASCII):
            raise InputError(f"{who}.name must be a word in lower case, since it is the value of env.")
        if not (isinstance(self.columns, Mapping) and getattr(self, "response", None) in list(self.columns)):
            raise InputError(f"{who}.response must name one of {who}.columns, which is a dict.")
        taken = {
            "participant",
            "group",
            "condition",
            *dir(OwnRecord),
            *(one.name for one in fields(OwnRecord)),
        }
        for name, kind in self.columns.items():
            if name in taken or not str(name).isidentifier():
                raise InputError(f"{who} cannot call a column {name!r}. Choose another word.")
            if kind not in _KINDS and not (
                isinstance(kind, list | tuple) and len(set(kind)) == len(kind) > 1
            ):
                raise InputError(f"{who}'s column {name} must be float, int, bool, or two or more labels.")
        if not (
            isinstance(self.models, Sequence)
            and self.models
            and all(isinstance(m, Model) for m in self.models)
        ):
            raise InputError(f"{who}.models must list one or more instances of crtool.Model.")
        if not isinstance(self.task, Mapping):
            raise InputError(f"{who}.task must be a dict of keys and their defaults.")
        for key, default in self.task.items():
            if key in ("kind", "name", "actions", "keys", "paradigm", "build") or not str(key).isidentifier():
                raise InputError(f"{who} cannot call a key of its task {key!r}. Choose another word.")
            if type(default) not in _KEY_TYPES:
                raise InputError(
                    f"The default of {who}'s key {key} must be a number, text, a bool or a list."
                )
        keys = [
            (key, _KEY_TYPES[type(one)], field(default_factory=partial(copy.copy, one)))
            for key, one in self.task.items()
        ]
        build = {"build": lambda keys: OwnTask(self.name, self._labels(self.response), asdict(keys))}
        self.tasks = {self.name: make_dataclass("TaskKeys", keys, namespace=build)}
        self.column_names = self.label_names = [
            *(name for name in self.columns if name != self.response),
            self.response,
        ]

    def analysis(self, record: Record | None) -> type[Analysis]:
        return OwnAnalysis

    def deal(self, task: OwnTask, users: int, length: int, rng: np.random.Generator) -> Record:
        if not hasattr(self, "design"):
            raise self.lacks("design method, which simulated users need")
        dealt = [call_own(self.design, task, length, rng) for _ in range(users)]
        columns = {}
        for name in self.column_names[:-1]:
            if not all(
                isinstance(one, Mapping) and np.shape(one.get(name, ())) == (length,) for one in dealt
            ):
                raise InputError(
                    f"{self.design.__qualname__} must give a dict with {length} values of {name}."
                )
            values, options = np.concatenate([one[name] for one in dealt]), len(self._labels(name))
            if (
                values.dtype.kind not in "biuf"
                or not (
                    np.isin(values, range(options)) if options else values == self._typed(name, values)
                ).all()
            ):
                wanted = (
                    f"numbers from 0 to {options - 1}"
                    if options
                    else f"of the type {self.columns[name].__name__}"
                )
                raise InputError(f"The values of {name} from {self.design.__qualname__} must be {wanted}.")
            columns[name] = self._typed(name, values)
        columns[self.response] = self._typed(self.response, np.zeros(users * length))
        return OwnRecord(**simulated_fields(users, length), columns=columns)

    def layout(self, task: OwnTask, settings: TableSettings) -> Layout:
        return Layout([self.column_names])

    def read_table(
        self, table: Table, task: OwnTask, default_options: bool
    ) -> tuple[OwnTask, Record, Reading]:
        roster, columns = Roster(table), {name: self._read(table, name) for name in self.column_names}
        table.settle(kept := ~table.invalid, "rows")
        rows = np.flatnonzero(kept)
        rows = rows[np.argsort(roster.owners[rows], kind="stable")]
        scored = ~np.isnan(columns[self.response][rows])
        columns = {name: self._typed(name, np.nan_to_num(values[rows])) for name, values in columns.items()}
        record = OwnRecord(**roster.record_fields(rows), scored=scored, columns=columns)
        return task, record, roster.account(record, rows, kept)

    def table_rows(self, file: TrajectoryFile) -> Iterator[Row]:
        columns = {name: getattr(file.steps, name) for name in self.column_names}
        for row, start in enumerate(design_rows(file.steps)):
            yield start | {name: self._cell(name, values[row].item()) for name, values in columns.items()}

    def task_datasets(self, task: OwnTask) -> Datasets:
        return {"actions": task.actions, "keys": as_json(dict(task.keys))}

    def read_task(self, file: Reader) -> OwnTask:
        if (keys := file.optional_json("keys")) is None:
            raise InputError(
                f"it holds the paradigm {file.texts('paradigm', 1)[0]!r}, which this crtool lacks."
            )
        return OwnTask(file.texts("paradigm", 1)[0], file.texts("actions", "actions"), keys)

    def read_record(self, file: Reader, task: OwnTask) -> Record:
        shared, names = shared_fields(file), file.texts("columns/names", "columns")
        if not names:
            raise file.refusal("columns/names", "is empty")
        return OwnRecord(
            **shared,
            columns={name: file.numbers(f"columns/{index}", "rows") for index, name in enumerate(names)},
        )

    def outcomes(self, task: OwnTask, record: OwnRecord) -> Outcomes:
        *predictors, (name, values) = record.columns.items()
        along = dict(predictors) or {"trial": np.arange(len(values)) - record.offsets[record.owners]}
        if task.actions and values.dtype != bool:
            return Outcomes(f"share of {name} = {task.actions[0]}", values == 0, along)
        return Outcomes(f"mean {name}", values, along)

    def _labels(self, name: str) -> tuple[str, ...]:
        kind = self.columns[name]
        return ("0", "1") if kind is bool else () if kind in _KINDS else tuple(map(str, kind))

    def _typed(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        return values.astype(self.columns[name] if self.columns[name] in _KINDS else int)

    def _cell(self, name: str, value: Any) -> Any:
        return value * 1 if self.columns[name] in _KINDS else self._labels(name)[value]

    def _read(self, table: Table, name: str) -> Floats:
        """NaN where a cell is missing, which only the response may be."""
        kind = self.columns[name]
        if kind in (float, int):
            values = cells.numbers(table, name, float if kind is float else cells.whole_number)
        else:
            places = (
                cells.outcomes(table, name)
                if kind is bool
                else cells.labels(table, name, self._labels(name), name)
            )
            values = np.where(places == UNKNOWN, np.nan, places)
        if name != self.response:
            table.flag(np.flatnonzero(np.isnan(values)), name, f"the {name} is missing.")
        return values


class Unregistered(Paradigm):
    """A file holds all that is needed to open it, so that needs none of the researcher's code."""

    name = UNREGISTERED

    def validate(self) -> None:
        """It has no task, and only reads files."""
