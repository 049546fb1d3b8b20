"""From draws of scores to draws of what is reported: means and their contrasts, in a parameter's own unit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from crtool.arrays import Floats
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.hierarchy import Draws
from crtool.inference.pooling.population import MAX_PAIRED_GROUPS, THE_REST, Estimate
from crtool.inference.pooling.scales import Averager


class Averages:
    """Of one parameter. Where its scale is logarithmic, they are averages of the logarithm.

    Every group is given the whole study's mix of conditions and covariates, so that differences between
    groups are adjusted for them. What the predictors add to the scores is treated as normal.
    """

    def __init__(self, design: Design, draws: Draws, index: int, values: Floats, log: bool) -> None:
        """`index` is the parameter's place in the draws, and `values` its value at each score."""
        self._design, self._log = design, log
        self._average = Averager(np.log(values) if log else values)
        self._centres, self._variances = draws.centres[index], draws.variances[index]
        self._coefficients = draws.coefficients[index]
        matrix = np.hstack([np.zeros((len(design.people), 0)), *(p.matrix for p in design.predictors)])
        weights = design.shares / design.shares.sum()
        self._typical = weights @ matrix
        self._covariance = ((matrix - self._typical).T * weights) @ (matrix - self._typical)

        self.centres, self.spreads = self._scores(np.ones(matrix.shape[1], dtype=bool))
        self.groups = self._average(self.centres, self.spreads)
        self._effects = list(self._effect_draws())

    def of_groups(self) -> list[Estimate]:
        return [Estimate.of(row, self._log) for row in self.groups]

    def differences(self) -> dict[tuple[str, str], Estimate]:
        named = list(zip(self._design.group_names, self.groups, strict=True))
        if len(named) <= MAX_PAIRED_GROUPS:
            return {
                (a, b): self._contrast(first, second) for (a, first), (b, second) in combinations(named, 2)
            }
        total = self.groups.sum(axis=0)
        return {
            (THE_REST, name): self._contrast((total - row) / (len(named) - 1), row) for name, row in named
        }

    def effects(self) -> dict[tuple[str, str | None, str | None], Estimate]:
        """By column, level and reference."""
        return {key: self._contrast(*draws) for key, draws in self._effects}

    def traces(self) -> Floats:
        """(estimates, draws): what must have converged."""
        return np.vstack([self.groups, *(after - before for _, (before, after, _) in self._effects)])

    def _scores(self, averaged: np.ndarray) -> tuple[Floats, Floats]:
        """Each group's centre and spread, with the `averaged` predictors varying and the rest at code 0."""
        coefficients = self._coefficients * averaged[:, None]
        explained = (coefficients * (self._covariance @ coefficients)).sum(axis=0)
        return self._centres + self._typical @ coefficients, np.sqrt(self._variances + explained)

    def _effect_draws(
        self,
    ) -> Iterator[tuple[tuple[str, str | None, str | None], tuple[Floats, Floats, float]]]:
        shares, first = self._design.group_sizes / self._design.group_sizes.sum(), 0
        for predictor in self._design.predictors:
            mine = np.isin(np.arange(len(self._typical)), first + np.arange(predictor.codes.shape[1]))
            first += predictor.codes.shape[1]
            centres, spreads = self._scores(~mine)
            # A number's slope is taken from one standard deviation below its mean to one above.
            codes = predictor.codes if predictor.levels else np.array([[-0.5], [0.5]])
            means = [
                shares @ self._average(centres + code @ self._coefficients[mine], spreads) for code in codes
            ]
            if not predictor.levels:
                yield (predictor.column, None, None), (means[0], means[1], float(predictor.codes[0, 0]))
            for level, mean in zip(predictor.levels[1:], means[1:], strict=False):
                yield (predictor.column, level, predictor.levels[0]), (means[0], mean, 1.0)

    def _contrast(self, before: Floats, after: Floats, rate: float = 1.0) -> Estimate:
        if not self._log:
            return Estimate.of(np.round(after - before, 12) * rate)  # beyond that is rounding error
        ratio = Estimate.of((after - before) * rate, log=True)
        return replace(Estimate.of((np.exp(after) - np.exp(before)) * rate), ratio=ratio)
