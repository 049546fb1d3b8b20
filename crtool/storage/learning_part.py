"""The datasets of an association task, of its record and of its curves. `docs/formats.md` specifies them."""

from typing import Any

from crtool.data.learning import Learning
from crtool.data.logs import UNKNOWN
from crtool.inference.curves import MEASURES, Curves
from crtool.storage.hdf5 import Datasets, Reader
from crtool.tasks.associations import MAX_SET_SIZE, AssociationTask


def association_datasets(task: AssociationTask) -> Datasets:
    return {
        "name": [task.name],
        "actions": task.actions,
        "set_sizes": list(task.set_sizes),
        "repetitions": task.repetitions,
    }


def read_association_task(file: Reader) -> AssociationTask:
    return AssociationTask(
        options=file.texts("actions", "actions"),
        set_sizes=file.ints("set_sizes", "set sizes").tolist(),
        repetitions=int(file.ints("repetitions")),
        name=file.texts("name", 1)[0],
    )


def read_learning(file: Reader, task: AssociationTask, shared: dict[str, Any]) -> Learning:
    """`shared` holds the fields of every log. The compiled likelihood checks no index, so this does."""
    data = Learning(
        **shared,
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


def read_curves(file: Reader, participants: int) -> Curves | None:
    if "set_sizes" not in file:
        return None
    tallies = {
        name: file.floats(name, 2, 2, participants, "sizes", width) for name, width in MEASURES.items()
    }
    return Curves(file.ints("set_sizes", "sizes"), **tallies)
