"""What puts a study's estimates in doubt: a better memory, a failed predictive check, an unequal design."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.errors import Diagnostic
from crtool.core.parameters import Points
from crtool.core.records import Record
from crtool.inference.balance import Retention, Strata
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.laplace import approximate_marginal_likelihood
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood
from crtool.inference.hierarchical.population import (
    THE_REST,
    UNEQUAL_MISSING,
    UNEQUAL_TIMES,
    Difference,
    Effect,
    Population,
)
from crtool.inference.posterior import Posterior
from crtool.inference.study_check import Replay, StudyCheck, check_study
from crtool.io.tables import bias
from crtool.paradigms.analysis import Analysis, Candidate

_DECISIVE = np.log(100)  # Jeffreys's Bayes factor
_MISSING_GAP = 0.01  # the least gap between two shares of missing answers that matters
_OWN_DRAWS = 200

AnyContrast = TypeVar("AnyContrast", Difference, Effect)
Side = tuple[str, Bools]
"""A name, and which units are on this side of a contrast. Units are numbered as by `Record.unit_of`."""


def better_memory(
    analysis: Analysis,
    fitted: Candidate,
    others: Sequence[Candidate],
    record: Record,
    posterior: Posterior,
    design: Design,
    rng: np.random.Generator,
) -> list[Diagnostic]:
    """A warning if one of the `others` explains the study decisively better. `record` is by unit."""

    def marginal_likelihood(fit: Posterior) -> float:
        if fit.grid is None:
            return population_marginal_likelihood(fit, design, rng).value
        return approximate_marginal_likelihood(fit, design)

    if not (others := [one for one in others if one.obstacle is None]):
        return []
    with analysis.listener.working("Trying other forgetting curves", None):
        totals = {one.name: marginal_likelihood(one.engine.fit(one.model, record, rng)) for one in others}
        best = max(totals, key=totals.__getitem__)
        lead = totals[best] - marginal_likelihood(posterior)
    if not lead > _DECISIVE:
        return []
    remedy = f"Fit again with memory={best}"
    if isinstance(words := analysis.settings.config.get("command"), list):
        kept = [
            word
            for word in words
            if word.lstrip("+").split("=")[0].split(".")[0] not in ("memory", "model") or "=" not in word
        ]
        remedy += f", as in: {shlex.join([*kept, f'memory={best}'])}"
    else:
        remedy += "."
    text = (
        f"The memory {best} explains these data decisively better than {fitted.name}, by a log Bayes factor "
        f"of about {lead:,.0f}. Under a wrong forgetting curve, estimates depend on the trials that were "
        f"used. {remedy}"
    )
    return [Diagnostic(text, "better_memory")]


def replayed_study(
    replay: Replay,
    record: Record,
    posterior: Posterior,
    population: Population,
    design: Design,
    actions: Sequence[str],
    rng: np.random.Generator,
) -> StudyCheck | None:
    """`record` and `posterior` have the design's units."""
    points = _pooled_points(posterior, population, replay.replications, rng)
    return check_study(replay.events(record), replay.simulate(record, points, rng), design, actions)


def _pooled_points(
    posterior: Posterior, population: Population, count: int, rng: np.random.Generator
) -> Points:
    """(units, count) draws of the hierarchical model. On a grid they are moved to its nearest points.

    A parameter that is not pooled comes from the unit's own posterior: from the draw nearest in the rest.
    """
    space, own, points = posterior.space, posterior.draw(_OWN_DRAWS, rng), dict[str, Floats]()
    kept = population.draws[population.lead].members.shape[:2]
    chains, draws = np.divmod(np.resize(rng.permutation(kept[0] * kept[1]), count), kept[1])
    for name in (name for name in space.names if name in population.draws):
        values = population.draws[name].members[chains, draws].T.astype(float)
        points[name] = values = np.where(np.isnan(values), own[name][:, :1], values)
        if posterior.grid is not None:
            nodes = np.sort(posterior.grid[name].values)
            points[name] = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, values)]
    nearest = np.zeros((len(posterior.participants), count), dtype=np.int64)
    if any(np.ptp(own[name]) for name in space.names if name not in points):
        for unit in range(len(nearest)):
            gaps = [
                space[k].to_unit(v[unit, :, None]) - space[k].to_unit(own[k][unit]) for k, v in points.items()
            ]
            nearest[unit] = np.abs(gaps).sum(axis=0).argmin(axis=1) if gaps else 0
    rest = {
        name: np.take_along_axis(own[name], nearest, axis=1) for name in space.names if name not in points
    }
    return space.completed(points | rest)


def with_doubts(
    population: Population,
    of_the_model: list[Diagnostic],
    record: Record,
    design: Design,
    retention: Retention | None,
    rng: np.random.Generator,
) -> Population:
    """With each warning beside the contrasts that it puts in doubt. Those `of_the_model` concern them all."""
    strata = Strata(record, retention) if retention else None
    units = len(record.participants) * record.n_levels
    missing, trials = (np.bincount(record.unit_of, weights, units) for weights in (~record.scored, None))
    tests, found = len(population.differences) + len(population.effects), dict[tuple[str, str], Diagnostic]()

    def imbalances(first: Side, second: Side) -> Iterator[Diagnostic]:
        if strata and strata.delays_differ(first[1], second[1], tests):
            yield _unequal_delays(strata, first, second)
        if strata and strata.set_sizes_differ(first[1], second[1], tests):
            yield _unequal_set_sizes(first[0], second[0])
        counts = [
            bias.Tally(int(missing[side].sum()), int(trials[side].sum())) for _, side in (first, second)
        ]
        if record.dealt_in_advance and all(one.of for one in counts):
            gap = abs(counts[0].right / counts[0].of - counts[1].right / counts[1].of)
            if gap >= _MISSING_GAP and bias.differ(counts[0], counts[1], bias.SIGNIFICANT / tests):
                yield _unequal_missing(first[0], second[0], counts, has_remedy=retention is not None)

    def judged(contrast: AnyContrast) -> AnyContrast:
        pairs = _sides(contrast, record, design)
        own: list[Diagnostic] = [one for pair in pairs for one in imbalances(*pair)]
        recall = None
        if strata and len(pairs) == 1 and getattr(contrast, "level", "") is not None:
            (first, second), (low, high) = pairs[0], contrast.estimates[population.lead].interval
            recall = strata.recall_difference(first[1], second[1], rng)
            if recall and low * high > 0 and strata.may_be_drift(first[1], second[1], recall):
                own.append(_unequal_times(first[0], second[0]))
        # Among a column's effects, or many groups, one example stands for all that have the same fault.
        if isinstance(contrast, Effect):
            topic = contrast.column
        else:
            topic = contrast.label if population.shown_differences else ""
        own = [found.setdefault((topic, one.code), one) for one in own]
        return replace(contrast, recall=recall, warnings=tuple(dict.fromkeys([*of_the_model, *own])))

    differences = [judged(one) for one in population.differences]
    effects = [judged(one) for one in population.effects]
    warnings = [*of_the_model, *found.values(), *population.warnings]
    return replace(population, differences=differences, effects=effects, warnings=warnings)


def _sides(contrast: Difference | Effect, record: Record, design: Design) -> list[tuple[Side, Side]]:
    """What is set against what. An interaction has a pair for each group, and a slope splits at the mean."""
    levels = record.n_levels
    groups = np.repeat(record.groups or [""] * len(record.participants), levels)
    if isinstance(contrast, Difference):
        second = groups == contrast.second
        first = groups == contrast.first if contrast.first in design.group_names else ~second
        name = THE_REST if contrast.first not in design.group_names else f"the group {contrast.first!r}"
        return [((name, first), (f"the group {contrast.second!r}", second))]
    if record.conditions and contrast.column == design.condition_column:
        values = np.tile(record.conditions, len(record.participants))
    else:
        values = np.repeat(record.covariates[contrast.column], levels)
    if contrast.level is None:
        high = values > np.nanmean(values)
        return [((f"a low {contrast.column}", ~high), (f"a high {contrast.column}", high))]
    within = [groups == one for one in (contrast.group, contrast.less_group) if one is not None]
    before, after = (
        (f"{contrast.column} {one!r}", values == one) for one in (contrast.reference, contrast.level)
    )
    return [((before[0], before[1] & among), (after[0], after[1] & among)) for among in within or [np.True_]]


def _unequal_delays(strata: Strata, first: Side, second: Side) -> Diagnostic:
    def said(side: Side) -> str:
        delays = np.quantile(strata.delays_of(side[1]), [0, 1, 0.5], method="lower")
        low, high, middle = map(strata.said, delays)
        return f"{low} to {high} (median {middle}) for {side[0]}"

    return Diagnostic(
        f"The delays differ: they are {said(first)}, and {said(second)}. Unless the forgetting curve is "
        "right, that alone makes the estimates differ. Compare recall at any delays that both saw.",
        "unequal_delays",
    )


def _unequal_set_sizes(first: str, second: str) -> Diagnostic:
    return Diagnostic(
        f"The set sizes differ between {first} and {second}. Unless the model allows for them rightly, that "
        "alone makes the estimates differ. Compare recall, which is taken at the set sizes that both saw.",
        "unequal_sizes",
    )


def _unequal_times(first: str, second: str) -> Diagnostic:
    return Diagnostic(
        f"By the order of the rows, {first} and {second} differ in time on task, and accuracy may drift "
        "with it by enough to make their difference. Practice or fatigue cannot be ruled out.",
        UNEQUAL_TIMES,
    )


def _unequal_missing(first: str, second: str, counts: Sequence[bias.Tally], has_remedy: bool) -> Diagnostic:
    remedy = " To score them as errors, set data.timeouts=wrong." if has_remedy else ""
    return Diagnostic(
        f"The shares of missing answers, such as timeouts, differ: {counts[0]} for {first}, and "
        f"{counts[1]} for {second}. They are not scored, so whoever keeps silent after forgetting seems to "
        f"forget less.{remedy}",
        UNEQUAL_MISSING,
    )
