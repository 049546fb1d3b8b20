"""The task and the record in a file, which its paradigm lays out. `docs/formats.md` specifies them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from crtool.core.paradigm import AnyTask, paradigm_named, paradigm_of, paradigms
from crtool.core.records import Record
from crtool.io.hdf5 import Datasets, Reader, within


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
