"""Markov chains for the hierarchical model, many at once.

Each parameter of each unit has a score, which is a sum of terms: the group's mean, the covariates'
effects, the person's own level and, with conditions, their effects, the group's departure from those
and the unit's own deviation. Each term is moved in two ways (interweaving). Moving it with the scores mixes
well when each person's data say little, and moving it against the term below, with the scores held, when
they say much.

Arrays are (parameters, values, chains). Units are sorted by group and person, so that whatever shares
a value is a run of neighbours.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints

SPREAD_BETWEEN, SPREAD_WITHIN = 0.3, 0.1  # the priors' medians: of people, and of one person's conditions
LOG_SPREAD_SD = 1.0
_ACCEPTANCE = 0.33  # the best rate for steps that avoid zero

Curve = Callable[[Floats], Floats]


class UnitLikelihoods(Protocol):
    def along(self, parameter: int, scores: Floats) -> Curve:
        """Each unit's log-likelihood, (units, chains), as a function of one of its scores."""


class Runs:
    """A division of some rows into runs of neighbours."""

    def __init__(self, owners: Ints) -> None:
        self.owners = owners
        self.sizes = np.bincount(owners)
        self._starts = self.sizes.cumsum() - self.sizes
        self._each_alone = len(self.sizes) == len(owners)
        # A product is several times quicker than `reduceat`, until the runs are many.
        self._members = (
            np.eye(len(self.sizes), dtype=np.float32)[:, owners] if len(self.sizes) <= 64 else None
        )

    def sum(self, rows: Floats) -> Floats:
        if self._each_alone:
            return rows
        return np.add.reduceat(rows, self._starts, axis=-2) if self._members is None else self._members @ rows

    def spread(self, values: Floats) -> Floats:
        """Each row's value, from each run's."""
        return values if self._each_alone or len(self.sizes) == 1 else values.take(self.owners, axis=-2)


@dataclass(eq=False)
class Term:
    units: Runs  # which units share each value
    loading: Floats | None = None  # (units, 1): what each unit multiplies its value by
    below: "Term | None" = None  # a finer term that can take up any change in this one
    pools: Runs | None = None  # which values share an unknown spread; otherwise the prior's is fixed
    typical_spread: float = 1.0  # the median of the prior on an unknown spread
    values: Floats = field(init=False)
    spreads: Floats = field(init=False)  # (parameters, pools, chains), or (parameters, 1, 1) if fixed
    information: Floats = field(init=False)  # what the data say of each value, which sets the step
    spread_information: Floats = field(init=False)

    def __post_init__(self) -> None:
        if self.pools:
            self.pooled_units = Runs(self.pools.owners[self.units.owners])
        if self.below:
            firsts = self.below.units.sizes.cumsum() - self.below.units.sizes
            self.covers = Runs(self.units.owners[firsts])
            self.loading_below: Floats = np.ones((1, 1), "f")
            if self.loading is not None and self.below.loading is None:
                self.loading_below = self.loading[firsts]

    def precision(self) -> Floats:
        return self.pools.spread(self.spreads**-2) if self.pools else self.spreads**-2

    def in_scores(self, values: Floats) -> Floats:
        return self.units.spread(values) if self.loading is None else self.units.spread(values) * self.loading


class Chains:
    def __init__(
        self,
        likelihood: UnitLikelihoods,
        widths: Floats,
        groups: Ints,
        people: Ints,
        within: Floats,
        between: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        """`widths` are the priors' standard deviations for a group's centre, one for each parameter.

        `groups`, `people` and the rows of the two matrices of predictors are for each unit.
        """
        parameters = len(widths)
        self.likelihood, self.rng, self.count, self.parameters = likelihood, rng, count, parameters
        everyone, by_person = Runs(np.zeros_like(people)), Runs(people)
        self.deviations = None
        if within.size:
            self.deviations = Term(Runs(np.arange(len(people))), pools=everyone, typical_spread=SPREAD_WITHIN)
        pools = Runs(groups[by_person.sizes.cumsum() - 1])
        self.levels = Term(by_person, below=self.deviations, pools=pools, typical_spread=SPREAD_BETWEEN)
        self.means = Term(Runs(groups), below=self.levels)
        shared, covariates = ([column[:, None].astype("f") for column in m.T] for m in (within, between))
        all_groups = Runs(np.zeros_like(pools.sizes))
        self.departures = [
            Term(self.means.units, loading, self.deviations, all_groups, SPREAD_BETWEEN)
            for loading in (shared if len(pools.sizes) > 1 else [])
        ]
        belows: Sequence[Term | None] = self.departures or [self.deviations for _ in shared]
        self.effects = [Term(everyone, loading, below) for loading, below in zip(shared, belows, strict=True)]
        self.effects += [Term(everyone, loading, self.levels) for loading in covariates]
        terms = self.deviations, self.levels, self.means, *self.departures, *self.effects
        self.terms = [term for term in terms if term]
        for term in self.terms:
            term.spreads = (widths if term is self.means else np.ones(parameters)).astype("f")[:, None, None]
            term.information = np.tile(4 * term.units.sizes[:, None].astype("f"), (parameters, 1, 1))
            if term.pools:
                term.spread_information = term.pools.sum(term.information).copy()
        self.start_from_prior()
        self._gaps = np.zeros_like(self.means.values)

    def start_from_prior(self) -> None:
        for term in self.terms:
            term.values = self._normal(self.parameters, len(term.units.sizes), self.count)
            if term.pools:
                noise = self._normal(self.parameters, len(term.pools.sizes), self.count)
                term.spreads = term.typical_spread * np.exp(LOG_SPREAD_SD * noise)
            term.values /= np.sqrt(term.precision())
        self._add_up()

    def start_from(self, scores: Floats) -> None:
        """Split given scores among the terms, coarsest first."""
        for term in self.departures + self.effects:
            term.values[:] = 0
        for term in filter(None, (self.means, self.levels, self.deviations)):
            term.values = (term.units.sum(scores) / term.units.sizes[:, None]).astype("f")
            scores = scores - term.in_scores(term.values)
            if term.pools:
                squares = term.pools.sum(term.values**2) + term.typical_spread**2
                term.spreads = np.sqrt(squares / term.pools.sizes[:, None]).astype("f")
        self._add_up()

    def sweep(self, heat: float = 1.0, tuning: float = 0.0) -> None:
        """Move everything once, with the likelihood raised to `heat`. `tuning` adapts the steps."""
        self._heat, self._tuning = heat, tuning
        for term in self.terms:
            if term.below:
                self._trade(term, term.below)
            if term.pools:
                self._redraw_spreads(term, term.pools)
        self._add_up()
        for parameter in range(self.parameters):
            self._curve = self.likelihood.along(parameter, self.scores)
            self.log_likelihoods = self._curve(self.scores[parameter])
            for term in self.terms:
                self._walk(term, parameter)
                if term.pools:
                    self._stretch(term, term.pools, parameter)
        if self.parameters > 1:
            self._slide(self.means)

    def expectations(self) -> tuple[Floats, Floats]:
        """(units, parameters): the mean and the variance of a score, for a new person in the unit's place."""
        own = [term for term in (self.levels, self.deviations) if term]
        predicted = self.scores - sum(term.in_scores(term.values) for term in own)
        variances = sum(
            term.in_scores(np.broadcast_to(1 / term.precision(), term.values.shape)) for term in own
        )
        return predicted.mean(axis=-1).T, (predicted.var(axis=-1) + np.mean(variances, axis=-1)).T

    def _add_up(self) -> None:
        self.scores: Floats = sum(term.in_scores(term.values) for term in self.terms)  # type: ignore[assignment]

    def _trade(self, term: Term, below: Term) -> None:
        """Draw a term given the scores."""
        weights, own = below.precision() * term.loading_below, term.precision()
        weights = np.broadcast_to(weights, below.values.shape)
        precision = own + term.covers.sum(weights * term.loading_below)
        pull = term.covers.sum(weights * below.values) - own * term.values
        change = (pull + np.sqrt(precision) * self._normal(*pull.shape)) / precision
        term.values += change
        below.values -= term.covers.spread(change) * term.loading_below

    def _redraw_spreads(self, term: Term, pools: Runs) -> None:
        """Given the values. The proposal is the posterior under a flat prior on the logarithm."""
        gammas = self.rng.standard_gamma(pools.sizes[:, None] / 2, term.spreads.shape)
        proposed = np.sqrt(pools.sum(term.values**2) / (2 * gammas))
        proposed = np.where(proposed > 0, proposed, term.spreads).astype("f")
        gain = _log_prior(term, proposed) - _log_prior(term, term.spreads)
        term.spreads = np.where(self._accepts(gain), proposed, term.spreads)

    def _walk(self, term: Term, parameter: int) -> None:
        values, information = term.values[parameter], term.information[parameter]
        precision = term.spreads[parameter] ** -2
        precision = term.pools.spread(precision) if term.pools else precision
        change = self._steps(values.shape) / np.sqrt(precision + self._heat * information)
        gain = -precision * change * (values + change / 2)
        values += change * self._try(parameter, term.in_scores(change), term.units, gain, information)

    def _stretch(self, term: Term, pools: Runs, parameter: int) -> None:
        """Move a spread, and the values in proportion."""
        spreads, information = term.spreads[parameter], term.spread_information[parameter]
        size = (term.typical_spread**-2 + self._heat * information) ** -0.5
        ratio = np.abs(1 + self._steps(spreads.shape) * size / spreads)
        with np.errstate(divide="ignore", invalid="ignore"):  # a spread of exactly 0 is refused
            gain = _log_prior(term, spreads * ratio) - _log_prior(term, spreads) - np.log(ratio)
        change = term.in_scores(term.values[parameter] * pools.spread(ratio - 1))
        ratio = np.where(self._try(parameter, change, term.pooled_units, gain, information), ratio, 1)
        spreads *= ratio
        term.values[parameter] *= pools.spread(ratio)

    def _slide(self, term: Term) -> None:
        """Move all parameters at once, the way that two chains differed: that follows any trade-off."""
        if self._tuning:
            self._gaps = term.values - np.roll(term.values, 1, axis=-1)
        sizes = self._steps(term.values.shape[1:]) * 0.3
        change = self._gaps.take(self.rng.permutation(self.count), axis=-1) * sizes
        scores = self.scores + term.in_scores(change)
        rise = self.likelihood.along(0, scores)(scores[0]) - self.log_likelihoods
        gain = -(term.precision() * change * (term.values + change / 2)).sum(axis=0)
        accepted = self._accepts(gain + self._heat * term.units.sum(rise)).astype("f")
        term.values += change * accepted
        self.log_likelihoods += rise * term.units.spread(accepted)
        self.scores += term.in_scores(change * accepted)

    def _try(self, parameter: int, change: Floats, runs: Runs, gain: Floats, information: Floats) -> Bools:
        """Metropolis's rule for each run of units, given the gain in the log prior."""
        rise = self._curve(self.scores[parameter] + change) - self.log_likelihoods
        accepted = self._accepts(gain + self._heat * runs.sum(rise))
        moved = runs.spread(accepted.astype("f"))
        self.scores[parameter] += change * moved
        self.log_likelihoods += rise * moved
        if self._tuning:
            information *= np.exp(self._tuning * (_ACCEPTANCE - accepted.mean(axis=1, keepdims=True)))
        return accepted

    def _accepts(self, gain: Floats) -> Bools:
        return self.rng.random(gain.shape, dtype=np.float32) < np.exp(np.minimum(gain, 0))

    def _steps(self, shape: tuple[int, ...]) -> Floats:
        """Symmetric, and never near zero, where a step would be wasted."""
        uniform = self.rng.random(shape, dtype=np.float32) - 0.5
        return 4 * uniform + np.copysign(np.float32(1.1), uniform)

    def _normal(self, *shape: int) -> Floats:
        return self.rng.standard_normal(shape, dtype=np.float32)


def _log_prior(term: Term, spreads: Floats) -> Floats:
    """The density of the logarithm, up to a constant."""
    return -0.5 * (np.log(spreads / term.typical_spread) / LOG_SPREAD_SD) ** 2
