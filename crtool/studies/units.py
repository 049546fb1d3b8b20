"""What a population is fitted to: each participant who answered, in each of their conditions."""

from dataclasses import dataclass

import numpy as np

from crtool.arrays import Ints
from crtool.data.logs import Log
from crtool.inference.pooling.design import Design
from crtool.studies.settings import Settings


@dataclass(frozen=True, eq=False)
class Units:
    design: Design
    log: Log | None = None  # with an entry for each unit; None where those are the participants themselves
    conditions: Ints | None = None  # of each unit

    @classmethod
    def of(cls, log: Log, settings: Settings) -> "Units | None":
        """It refuses a design that cannot be fitted. None if nobody answered."""
        people: Ints = np.flatnonzero(log.count(log.scored))
        if not people.size:
            return None
        if log.conditions is None:
            return cls(Design(people, log.groups, covariates=log.covariates, rows=people))
        apart, people, conditions = log.units()
        column = str(settings.data.columns.get("condition") or "condition")
        labels = [log.conditions[level] for level in conditions]
        return cls(Design(people, log.groups, labels, log.covariates, column), apart, conditions)
