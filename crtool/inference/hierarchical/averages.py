"""From draws of scores to draws of what is reported: means and their contrasts, in a parameter's own unit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.parameters import Parameter
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.hierarchy import Draws
from crtool.inference.hierarchical.population import FEW_GROUPS, MAX_PAIRED_GROUPS, THE_REST, Estimate
from crtool.inference.hierarchical.scales import Averager

EffectKey = tuple[str, str | None, str | None, str | None, str | None]
"""An effect's column, level, reference, group and other group."""


class _Change(NamedTuple):
    """Draws of a contrast."""

    size: Floats
    log_ratio: Floats | None

    def less(self, other: "_Change") -> "_Change":
        if self.log_ratio is None or other.log_ratio is None:
            return _Change(self.size - other.size, None)
        return _Change(self.size - other.size, self.log_ratio - other.log_ratio)

    def estimate(self) -> Estimate:
        ratio = None if self.log_ratio is None else Estimate.of(self.log_ratio, log=True)
        change = Estimate.of(self.size)
        # In an interaction the two can differ in sign, and it is the ratio that tables show.
        return replace(change, ratio=ratio, probability_positive=(ratio or change).probability_positive)


class Averages:
    """Of one parameter. Where its scale is logarithmic, they are averages of the logarithm.

    Every group is given the whole study's mix of conditions and covariates, so that differences between
    groups are adjusted for them. What the predictors add to the scores is treated as normal.
    """

    def __init__(
        self, design: Design, draws: Draws, index: int, values: Floats, parameter: Parameter | None
    ) -> None:
        """`index` is the parameter's place in the draws, and `values` its value at each score.

        `parameter` is None for θ where that is derived from another.
        """
        self._design, self._parameter = design, parameter
        self._log = log = parameter is not None and parameter.log
        self._average = Averager(np.log(values) if log else values)
        self._centres, self._variances = draws.centres[index], draws.variances[index]
        shared, departures = draws.coefficients[index], draws.departures[index]
        self._coefficients = np.repeat(shared[:, None], departures.shape[1] if departures.size else 1, axis=1)
        if departures.size:
            self._coefficients[: len(departures)] += departures
        matrix = np.hstack([np.zeros((len(design.people), 0)), *(p.matrix for p in design.predictors)])
        weights = design.shares / design.shares.sum()
        self._typical = weights @ matrix
        self._covariance = ((matrix - self._typical).T * weights) @ (matrix - self._typical)

        self.centres, self.spreads = self._scores(np.ones(matrix.shape[1], dtype=bool))
        self.groups = self._average(self.centres, self.spreads)
        self._by_condition = np.zeros((len(self.groups), 0, self.groups.shape[1]))
        self._effects = dict(self._changes())

    def of_groups(self) -> list[Estimate]:
        return [Estimate.of(row, self._log, self._parameter) for row in self.groups]

    def differences(self) -> dict[tuple[str, str], Estimate]:
        named = list(zip(self._design.group_names, self.groups, strict=True))
        if len(named) <= MAX_PAIRED_GROUPS:
            return {
                (a, b): self._change(first, second).estimate()
                for (a, first), (b, second) in combinations(named, 2)
            }
        total = self.groups.sum(axis=0)
        return {
            (THE_REST, name): self._change((total - row) / (len(named) - 1), row).estimate()
            for name, row in named
        }

    def effects(self) -> dict[EffectKey, Estimate]:
        return {key: change.estimate() for key, change in self._effects.items()}

    def traces(self) -> Floats:
        """(estimates, draws): what must have converged."""
        return np.vstack([self.groups, *(change.size for change in self._effects.values())])

    def draws(self) -> tuple[Floats, Floats, Floats]:
        """On a last axis, of the groups' means, of their means in each condition, and of the effects."""
        back = np.exp if self._log else np.asarray
        effects = np.reshape([change.size for change in self._effects.values()], (-1, self.groups.shape[1]))
        return back(self.groups), back(self._by_condition), effects

    def _scores(self, averaged: Bools) -> tuple[Floats, Floats]:
        """Each group's centre and spread, with the `averaged` predictors varying and the rest at code 0."""
        coefficients = self._coefficients * averaged[:, None, None]
        explained = (coefficients * np.tensordot(self._covariance, coefficients, 1)).sum(axis=0)
        return self._centres + np.tensordot(self._typical, coefficients, 1), np.sqrt(
            self._variances + explained
        )

    def _changes(self) -> Iterator[tuple[EffectKey, _Change]]:
        design, first = self._design, 0
        shares = design.group_sizes / design.group_sizes.sum()
        for predictor in design.predictors:
            mine = np.isin(np.arange(len(self._typical)), first + np.arange(predictor.codes.shape[1]))
            first += predictor.codes.shape[1]
            centres, spreads = self._scores(~mine)
            # A number's slope is taken from one standard deviation below its mean to one above.
            codes = predictor.codes if predictor.levels else np.array([[-0.5], [0.5]])
            base, *others = (
                self._average(centres + np.tensordot(code, self._coefficients[mine], 1), spreads)
                for code in codes
            )
            if predictor in design.within:
                self._by_condition = np.stack([base, *others], axis=1)
            if not predictor.levels:
                slope = self._change(shares @ base, shares @ others[0], float(predictor.codes[0, 0]))
                yield (predictor.column, None, None, None, None), slope
            for level, means in zip(predictor.levels[1:], others, strict=False):
                what = predictor.column, level, predictor.levels[0]
                yield (*what, None, None), self._change(shares @ base, shares @ means)
                if predictor in design.within and len(shares) > 1:
                    own = dict(zip(design.group_names, map(self._change, base, means), strict=True))
                    yield from (((*what, name, None), change) for name, change in own.items())
                    for a, b in combinations(own, 2) if len(own) <= FEW_GROUPS else ():
                        yield (*what, b, a), own[b].less(own[a])

    def _change(self, before: Floats, after: Floats, rate: float = 1.0) -> _Change:
        if self._log:
            return _Change((np.exp(after) - np.exp(before)) * rate, (after - before) * rate)
        return _Change(np.round(after - before, 12) * rate, None)  # beyond that is rounding error
