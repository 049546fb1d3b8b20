"""The tasks, records and policies inside files. `docs/reference/formats.md` specifies them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.paradigm import AnyTask, paradigm_named, paradigm_of, paradigms
from crtool.core.records import UNKNOWN, Record
from crtool.finite.policies import LookupPolicy, Network
from crtool.finite.sparse import SparseRows
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Floor, Task
from crtool.io.hdf5 import Datasets, Dimension, Reader, within

_LAYERS = 3


def task_datasets(task: AnyTask) -> Datasets:
    return {"paradigm": [task.paradigm], **paradigm_of(task).task_datasets(task)}


def read_task(file: Reader) -> AnyTask:
    if "paradigm" in file:
        return paradigm_named(file.texts("paradigm", 1)[0]).read_task(file)
    if (paradigm := next((one for one in paradigms() if one.recognises(file)), None)) is None:
        raise file.refusal("paradigm", "is missing")
    return paradigm.read_task(file)


def record_datasets(record: Record) -> Datasets:
    datasets = {field.name: getattr(record, field.name) for field in fields(record)}
    for name, named in list(datasets.items()):
        if isinstance(named, Mapping):  # a user's text may not serve as a dataset's name
            numbered = {str(index): values for index, values in enumerate(named.values())}
            datasets |= {name: None} | within(name, {"names": list(named), **numbered} if named else {})
    return datasets


def shared_fields(file: Reader) -> dict[str, Any]:
    """Those of `Record`."""
    participants, scored = file.texts("participants", "participants"), file.bools("scored", "rows")
    if not participants:
        raise file.refusal("participants", "is empty")
    conditions = file.texts("conditions", "conditions") if "conditions" in file else None
    names = file.texts("covariates/names", "covariates") if "covariates/names" in file else ()
    return {
        "conditions": conditions,
        "condition_of": file.ints("condition_of", "rows", below=len(conditions)) if conditions else None,
        "covariates": {
            name: (file.texts if file.is_text(key) else file.floats)(key, "participants")
            for name, key in ((name, f"covariates/{index}") for index, name in enumerate(names))
        },
        "participants": participants,
        "offsets": file.offsets("offsets", len(participants), len(scored)),
        "scored": scored,
        "source_rows": file.ints("source_rows", "rows"),
        "groups": file.texts("groups", "participants") if "groups" in file else None,
    }


def _sparse_datasets(table: SparseRows) -> Datasets:
    return {"offsets": table.offsets, "columns": table.columns, "values": table.values}


def _read_sparse(file: Reader) -> SparseRows:
    return SparseRows(
        file.ints("offsets", "rows + 1"), file.ints("columns", "entries"), file.floats("values", "entries")
    )


def finite_task_datasets(task: Task) -> Datasets:
    plain = ("states", "actions", "observations", "start", "rewards", "terminal", "traces", "step_limit")
    datasets = {name: getattr(task, name) for name in plain}
    datasets |= {
        "name": [task.name],
        "discount": float(task.discount),
        "time_penalty": float(task.time_penalty),
        "forgets_actions": task.forgets_actions or None,
    }
    datasets |= within("transitions", _sparse_datasets(task.transitions))
    datasets |= within("emissions", _sparse_datasets(task.emissions))
    datasets |= {"field_names": list(task.state_fields), **within("fields", dict(task.state_fields))}
    if (floor := task.floor) is not None:
        xs, ys, symbols, labels = zip(*floor.marks, strict=True)
        drawing = {"walls": floor.walls, "positions": floor.positions, "marks": np.column_stack([xs, ys])}
        datasets |= within("floor", drawing | {"symbols": symbols, "labels": labels})
    return datasets


def read_finite_task(file: Reader, paradigm: str) -> Task:
    task = Task(
        name=file.texts("name", 1)[0],
        states=file.texts("states", "states"),
        actions=file.texts("actions", "actions"),
        observations=file.texts("observations", "observations"),
        start=file.floats("start", "states"),
        transitions=_read_sparse(file.group("transitions")),
        rewards=file.floats("rewards", "entries"),
        emissions=_read_sparse(file.group("emissions")),
        terminal=file.bools("terminal", "states"),
        traces=file.ints("traces", "observations", low=-1),
        step_limit=int(file.ints("step_limit")),
        discount=float(file.floats("discount")),
        time_penalty=float(file.floats("time_penalty")),
        state_fields={
            name: file.texts(f"fields/{name}", "states") for name in file.texts("field_names", "fields")
        },
        floor=_read_floor(file.group("floor")) if "floor/walls" in file else None,
        paradigm=paradigm,
        forgets_actions="forgets_actions" in file and bool(file.bools("forgets_actions")),
    )
    if task.floor and "target" not in task.state_fields:
        raise file.refusal("fields/target", "is missing")
    return task


def _read_floor(file: Reader) -> Floor:
    walls = file.bools("walls", "height", "width")
    places = {"marks": file.ints("marks", "marks", 2), "positions": file.ints("positions", "states", 2)}
    for name, cells in places.items():
        if (cells >= walls.shape[::-1]).any():
            raise file.refusal(name, "holds a cell outside the map")
    marks = zip(
        *places["marks"].T.tolist(),
        file.texts("symbols", "marks"),
        file.texts("labels", "marks"),
        strict=True,
    )
    return Floor(walls, tuple(marks), places["positions"])


def policy_datasets(policy: Network | LookupPolicy) -> Datasets:
    if isinstance(policy, LookupPolicy):
        return {"logits": policy.table, **within("beliefs", _sparse_datasets(policy.beliefs))}
    layers = {"weights": policy.weights, "biases": policy.biases}
    return {f"{name}_{depth}": array for name, arrays in layers.items() for depth, array in enumerate(arrays)}


def read_policy(file: Reader, inputs: int, outputs: int) -> Network | LookupPolicy:
    if "logits" not in file:
        return read_network(file, inputs, outputs)
    logits, beliefs = file.floats("logits", "beliefs", outputs), _read_sparse(file.group("beliefs"))
    beliefs.check_layout("policy's beliefs", max(1, len(logits)), inputs)
    return LookupPolicy(beliefs, logits)


def read_network(file: Reader, inputs: Dimension, outputs: Dimension) -> Network:
    sizes: list[Dimension] = [inputs, "first layer", "second layer", outputs]
    return Network(
        tuple(file.floats(f"weights_{depth}", *sizes[depth : depth + 2]) for depth in range(_LAYERS)),
        tuple(file.floats(f"biases_{depth}", sizes[depth + 1]) for depth in range(_LAYERS)),
    )


def read_steps_record(file: Reader, task: Task) -> Steps:
    steps = Steps(
        **shared_fields(file),
        episode=file.ints("episode", "rows"),
        step=file.ints("step", "rows", below=task.step_limit),
        observations=file.ints("observations", "rows", below=task.n_observations),
        actions=file.ints("actions", "rows", below=task.n_actions),
        states=file.ints("states", "rows", low=UNKNOWN, below=task.n_states),
        rewards=file.floats("rewards", "rows", finite=False),
        ended=file.bools("ended", "rows"),
        action_hints=file.ints("action_hints", "rows", low=NO_HINT, below=task.n_actions),
        memory_hints=file.ints("memory_hints", "rows", low=NO_HINT, below=task.step_limit),
    )
    check_steps_count_up(file, steps, steps.step)
    return steps


def check_steps_count_up(file: Reader, record: Record, step: Ints) -> None:
    counts_up = (step[1:] == 0) | (np.diff(step) == 1)
    if not counts_up.all() or step[record.offsets[:-1][record.lengths > 0]].any():
        raise file.refusal("step", "does not count up from 0 in each episode")
