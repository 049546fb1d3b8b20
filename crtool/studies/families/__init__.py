"""A family is all that studies need to know of one kind of record. Only `family_of` tells them apart."""

from typing import Any

from crtool.data.logs import Log, Steps
from crtool.studies.context import QUIET, Listener
from crtool.studies.families.associations import AssociationFamily
from crtool.studies.families.family import Family
from crtool.studies.families.steps import StepFamily
from crtool.studies.families.trials import TrialFamily
from crtool.studies.settings import Settings
from crtool.tasks.associations import AssociationTask
from crtool.tasks.kinds import AnyTask


def family_of(
    settings: Settings, task: AnyTask, log: Log | None = None, *, simulated: bool, listener: Listener = QUIET
) -> Family[Any, Any]:
    """`simulated` says that the records come from the very model that the settings describe."""
    if isinstance(task, AssociationTask):
        return AssociationFamily(settings, task, simulated, listener)
    kind = TrialFamily if task.is_trial and not isinstance(log, Steps) else StepFamily
    return kind(settings, task, simulated, listener)
