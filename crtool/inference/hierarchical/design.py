"""Who is in a study, in which group and condition, and the regression that this amounts to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, check_range

EVERYONE = "all"
MAX_GROUPS = 200
MAX_COEFFICIENTS = 30


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column of the table, coded so that each of its coefficients has the same prior."""

    column: str
    levels: tuple[str, ...]  # the first is the reference; none for a number
    codes: Floats  # (levels, K); for a number, one row: the code of a rise by 1
    matrix: Floats  # (units, K)


@dataclass(frozen=True, eq=False)
class Design:
    """A unit is a row of a posterior: a person, or a person in one condition.

    Making a design checks it, so a study that cannot be fitted is refused before any work.
    """

    people: Ints  # (units,): each unit's place in `groups` and in each covariate
    groups: Sequence[str] | None = None  # for each person
    conditions: Sequence[str] | None = None  # for each unit
    covariates: Mapping[str, Any] = field(default_factory=dict)  # numbers or labels, for each person
    condition_column: str = "condition"
    rows: Ints | None = None  # (units,): each unit's row of the posterior, if some rows are left out

    def __post_init__(self) -> None:
        check_range("The number of groups", len(self.group_names), 1, MAX_GROUPS)
        if self.conditions is not None and len(np.unique(self.people)) == len(self.people):
            raise InputError(
                f"Nobody has responses under two values of the condition {self.condition_column!r}. "
                "A column that differs only between people belongs in data.columns.group or "
                "data.columns.covariates."
            )
        count = sum(predictor.matrix.shape[1] for predictor in self.predictors)
        check_range("The number of effects of the condition and the covariates", count, 0, MAX_COEFFICIENTS)
        for predictor in self.between:
            self._check_varies(predictor)

    @cached_property
    def group_names(self) -> tuple[str, ...]:
        return tuple(sorted({self._group_of(person) for person in self.people}))

    @cached_property
    def unit_groups(self) -> Ints:
        places = {name: place for place, name in enumerate(self.group_names)}
        return np.array([places[self._group_of(person)] for person in self.people])

    @cached_property
    def unit_rows(self) -> Ints:
        return np.arange(len(self.people)) if self.rows is None else np.asarray(self.rows)

    @cached_property
    def shares(self) -> Floats:
        """(units,): weights under which each person counts once."""
        return 1 / np.bincount(self.people)[self.people]

    @cached_property
    def group_sizes(self) -> Ints:
        return np.rint(np.bincount(self.unit_groups, self.shares)).astype(int)

    @cached_property
    def within(self) -> list[Predictor]:
        return [] if self.conditions is None else [_categories(self.condition_column, self.conditions)]

    @cached_property
    def between(self) -> list[Predictor]:
        found = []
        for column in sorted(self.covariates):
            values = np.asarray(self.covariates[column])[self.people]
            is_number = values.dtype.kind in "fiu"
            found.append(_number(column, values, self.shares) if is_number else _categories(column, values))
        return found

    @property
    def predictors(self) -> list[Predictor]:
        return self.within + self.between

    def group_averages(self, matrix: Floats) -> Floats:
        """(groups, K), from (units, K)."""
        totals = np.zeros((len(self.group_names), matrix.shape[1]))
        np.add.at(totals, self.unit_groups, matrix * self.shares[:, None])
        return totals / self.group_sizes[:, None]

    def _group_of(self, person: int) -> str:
        return EVERYONE if self.groups is None else str(self.groups[person])

    def _check_varies(self, predictor: Predictor) -> None:
        centred = predictor.matrix - self.group_averages(predictor.matrix)[self.unit_groups]
        if np.linalg.matrix_rank(centred, tol=1e-9) < centred.shape[1]:
            raise InputError(
                f"The covariate {predictor.column!r} cannot be told apart from the groups, because it does "
                "not vary enough within them. Leave out the covariate or the groups."
            )


def _categories(column: str, values: Any) -> Predictor:
    labels = [str(value) for value in values]
    levels = _in_order(set(labels))
    if len(levels) == 1:
        raise InputError(f"The column {column!r} is {levels[0]!r} for everyone, so it can have no effect.")
    check_range(f"The number of different values in the column {column!r}", len(levels), 2, MAX_COEFFICIENTS)
    # Helmert's contrasts, scaled so that any two levels are 1 apart: no level is special under the prior.
    ranks = np.arange(1, len(levels))
    codes = np.triu(np.ones((len(levels), len(ranks))))
    codes[ranks, ranks - 1] = -ranks
    codes /= np.sqrt(2 * ranks * (ranks + 1))
    return Predictor(column, levels, codes, codes[[levels.index(label) for label in labels]])


def _in_order(labels: set[str]) -> tuple[str, ...]:
    try:
        return tuple(sorted(sorted(labels), key=float))
    except ValueError:
        return tuple(sorted(labels))


def _number(column: str, values: Floats, shares: Floats) -> Predictor:
    """In units of two standard deviations, which puts it on the scale of a category of two levels."""
    if not np.isfinite(values).all():
        raise InputError(f"The covariate {column!r} must be a finite number for every participant.")
    if values.min() == values.max():
        raise InputError(f"The column {column!r} is {values[0]:g} for everyone, so it can have no effect.")
    centred = values - np.average(values, weights=shares)
    unit = 2 * np.sqrt(np.average(centred**2, weights=shares))
    return Predictor(column, (), np.array([[1 / unit]]), centred[:, None] / unit)
