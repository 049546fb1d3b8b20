"""Fit a study's population: sample until the estimates are steady, and say so if they are not."""

from dataclasses import replace

import numpy as np

from crtool.arrays import Floats, Seed, generator
from crtool.inference.grid import Axis
from crtool.inference.pooling.averages import Averages
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.hierarchy import Draws, Hierarchy
from crtool.inference.pooling.population import MEANS, Difference, Effect, Group, Population
from crtool.inference.pooling.scales import Scale, pooled_scales, share_below
from crtool.inference.pooling.wording import approximation_warnings, methods, warnings
from crtool.inference.posterior import SHOWN_CELLS, Posterior
from crtool.inference.space import THETA, Parameter

DRAWS = 7680
_WANTED, _NEEDED = 1 / 16, 1 / 40  # effective draws, as shares of those kept
_THINNINGS = (1, 1, 2)  # while the draws are not enough, the chains go on for as long again


def fit_population(
    posterior: Posterior, design: Design, rng: Seed, draws: int = DRAWS, *, leak: float = 0.0
) -> Population:
    """`leak` is how far a shared strategy may move the memory bound's score: see `_with_leak`."""
    rng = generator(rng)
    space, scales = posterior.space, pooled_scales(posterior)
    names = [scale.axis.name for scale in scales]
    shown = _shown_axis(posterior)
    lead = names.index(space.lead) if space.lead in names else 0
    lead_scale = scales[lead] if space.lead in names else Scale(shown)  # a fixed θ is the same at any score
    cells = lead_scale.cells(shown)

    reported = {space.lead: (lead, lead_scale.values, shown.parameter.log)}
    reported[THETA] = (lead, space.theta_of(lead_scale.values), False)
    reported |= {
        scale.axis.name: (index, scale.values, scale.axis.parameter.log)
        for index, scale in enumerate(scales)
        if scale.axis.name not in reported
    }
    hierarchy = Hierarchy(posterior, design, rng) if scales else None
    sample = _nothing_sampled(design)
    for run, thinning in enumerate(_THINNINGS):
        if hierarchy:
            hierarchy.tune()
            more = hierarchy.sample(-(-draws // hierarchy.chains.count), thinning, lead, cells)
            sample = sample.followed_by(more) if run else more
        averages = {name: Averages(design, sample, *how) for name, how in reported.items()}
        effective = {name: effective_draws(each.traces(), sample.chains) for name, each in averages.items()}
        if min(effective.values()) >= _WANTED * draws:
            break

    if leak := leak * (space.lead in names):
        leaky = _with_leak(sample, lead, leak, rng)
        averages = {name: Averages(design, leaky, *how) for name, how in reported.items()}
    means = {name: each.of_groups() for name, each in averages.items()}
    gaps = {name: each.differences() for name, each in averages.items()}
    effects = {name: each.effects() for name, each in averages.items()}
    pooled = np.zeros((len(design.people), len(shown.values)))
    pooled[:, : sample.visits.shape[1]] = sample.visits / sample.visits.sum(axis=1, keepdims=True)
    theta, few = averages[THETA], slice(None, None, max(1, draws // 500) | 1)
    groups = [
        Group(
            name=name,
            size=int(design.group_sizes[index]),
            members=design.unit_rows[design.unit_groups == index],
            estimates={parameter: means[parameter][index] for parameter in means},
            mean_posterior=np.histogram(theta.groups[index], len(MEANS), (0, 1))[0] / theta.groups.shape[1],
            distribution=lead_scale.masses(shown, theta.centres[index, few], theta.spreads[index, few]),
            pooled=pooled[design.unit_groups == index],
        )
        for index, name in enumerate(design.group_names)
    ]
    least = min(effective.values())
    unsteady = [name for name, count in effective.items() if count < _NEEDED * draws]
    return Population(
        groups=groups,
        differences=[Difference(*key, {name: gaps[name][key] for name in gaps}) for key in gaps[THETA]],
        effects=[Effect({name: effects[name][key] for name in effects}, *key) for key in effects[THETA]],
        warnings=warnings(posterior, design, unsteady, least, theta.centres * (space.lead in names))
        + (approximation_warnings(hierarchy.likelihood.misfits) if hierarchy else []),
        methods=methods(scales, design, sample, least, posterior.grid is None, leak) if scales else "",
        effective_draws=round(least) if np.isfinite(least) else None,
    )


def effective_draws(traces: Floats, chains: int) -> float:
    """The least over the rows, from how far the means of chains, or of their halves, disagree.

    Halves show a drift that all chains share, but alone they would count a stuck chain twice. It is ∞ if no
    row varies.
    """
    sweeps = traces.shape[1] // chains // 2
    halves = traces[:, : 2 * sweeps * chains].reshape(len(traces), 2, sweeps, chains)
    halves = halves[np.ptp(traces, axis=1) > 1e-9]
    if not len(halves):
        return np.inf
    means = halves.mean(axis=2)
    between = np.maximum(means.var(axis=(1, 2), ddof=1) / 2, means.mean(axis=1).var(axis=1, ddof=1))
    return float(min(traces.shape[1], chains / (between / halves.var(axis=(1, 2, 3))).max()))


def _with_leak(draws: Draws, parameter: int, leak: float, rng: np.random.Generator) -> Draws:
    """Give each group, condition and level an unknown bias, whose standard deviation is `leak` × θ.

    A model reads some strategies as a little better or worse than they are, the more so the less that is
    recalled. People who share a strategy share the bias, so no number of them averages it away.
    """
    sizes = leak * share_below(np.median(draws.centres[parameter], axis=1, keepdims=True))
    centres, coefficients = draws.centres.copy(), draws.coefficients.copy()
    centres[parameter] += rng.normal(0, sizes, centres.shape[1:])
    coefficients[parameter] += rng.normal(0, np.sqrt(2) * sizes.mean(), coefficients.shape[1:])
    return replace(draws, centres=centres, coefficients=coefficients)


def _shown_axis(posterior: Posterior) -> Axis:
    """The memory bound's, with a value for each of the posterior's `thetas`."""
    space = posterior.space
    if posterior.grid is not None:
        return posterior.grid[space.lead]
    if space.lead in space.names:
        return Axis.cells(space[space.lead], SHOWN_CELLS)
    return Axis.listed(Parameter(THETA), [space.fixed[THETA]])


def _nothing_sampled(design: Design) -> Draws:
    ones = np.ones((1, len(design.group_names), 2))
    effects = np.zeros((1, sum(predictor.codes.shape[1] for predictor in design.predictors), 2))
    return Draws(
        0 * ones, ones, effects, ones[:, None][:, :0], 1, np.ones((len(design.people), 1), dtype=np.int64)
    )
