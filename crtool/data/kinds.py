"""The kinds of table, and which of them a task's records are."""

from collections.abc import Callable
from typing import Any, NamedTuple

from crtool.data.columns import Layout
from crtool.data.learning_table import learning_layout, read_learning
from crtool.data.logs import Log
from crtool.data.step_table import read_steps, step_layout
from crtool.data.table import Reading, Table
from crtool.data.table_settings import TableSettings
from crtool.data.trial_table import read_trials, trial_layout
from crtool.tasks.associations import AssociationTask


class Kind(NamedTuple):
    serves: Callable[[Any], bool]  # whether it is the kind for a task
    layout: Callable[[Any, TableSettings], Layout]
    read: Callable[[Table, Any, bool], tuple[Any, Log, Reading]]  # the bool: env.options was not set


KINDS = (
    Kind(lambda task: isinstance(task, AssociationTask), learning_layout, read_learning),
    Kind(lambda task: task.is_trial, trial_layout, read_trials),
    Kind(lambda task: True, step_layout, read_steps),
)


def kind_of(task: Any) -> Kind:
    return next(kind for kind in KINDS if kind.serves(task))
