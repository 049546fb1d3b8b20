"""Fit a study's population: sample until the estimates are steady, and say so if they are not."""

from dataclasses import replace

import numpy as np

from crtool.core.arrays import Floats, Seed, generator
from crtool.core.errors import Diagnostic
from crtool.core.parameters import THETA, Parameter, spoken
from crtool.inference.grid import Axis
from crtool.inference.hierarchical.averages import Averages
from crtool.inference.hierarchical.convergence import STARTS, by_start, effective_draws, r_hat
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.hierarchy import WIDER, Draws, Hierarchy
from crtool.inference.hierarchical.population import (
    MEANS,
    VAGUE_GROUP,
    Convergence,
    Difference,
    Effect,
    Group,
    ParameterDraws,
    Population,
)
from crtool.inference.hierarchical.sampler import LOG_SPREAD_SD, SPREAD_BETWEEN, SPREAD_WITHIN
from crtool.inference.hierarchical.scales import Scale, bins, pooled_scales, share_below
from crtool.inference.posterior import SHOWN_CELLS, Posterior

DRAWS = 7680
_WANTED, _NEEDED = 1 / 16, 1 / 40  # effective draws, as shares of those kept
_HIGHEST_R_HAT = 1.05
_THINNINGS = (1, 1, 2)  # while the draws are not enough, the chains go on for as long again
_ROUGH, _ROUGH_SHARE = 1.0, 0.1  # an error in a log-likelihood, and how many units may have it
_VAGUE = 0.8  # of a group's centre, whose prior has a standard deviation of 1
_SHOWN_NAMES = 5


def fit_population(
    posterior: Posterior, design: Design, rng: Seed, draws: int = DRAWS, *, strategy_bias: float = 0.0
) -> Population:
    """`strategy_bias` is how far a shared strategy may move the memory bound's score."""
    rng = generator(rng)
    space, scales = posterior.space, pooled_scales(posterior)
    names = [scale.axis.name for scale in scales]
    shown = _shown_axis(posterior)
    lead = names.index(space.lead) if space.lead in names else 0
    lead_scale = scales[lead] if space.lead in names else Scale(shown)  # a fixed θ is the same at any score
    cells = lead_scale.cells(shown)

    reported: dict[str, tuple[int, Floats, Parameter | None]] = {
        space.lead: (lead, lead_scale.values, shown.parameter)
    }
    if space.curve:
        reported[THETA] = (lead, space.theta_of(lead_scale.values), None)
    reported |= {
        scale.axis.name: (index, scale.values, scale.axis.parameter)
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

    convergence = {
        name: Convergence(r_hat(averages[name].traces(), sample.chains), round(count))
        for name, count in effective.items()
        if np.isfinite(count)
    }
    if strategy_bias := strategy_bias * (space.lead in names):
        biased = _with_strategy_bias(sample, lead, strategy_bias, rng)
        averages = {name: Averages(design, biased, *how) for name, how in reported.items()}
    means = {name: each.of_groups() for name, each in averages.items()}
    gaps = {name: each.differences() for name, each in averages.items()}
    effects = {name: each.effects() for name, each in averages.items()}
    pooled = np.zeros((len(design.people), len(shown.values)))
    pooled[:, : sample.visits.shape[1]] = sample.visits / sample.visits.sum(axis=1, keepdims=True)
    headline, few = averages[space.headline], slice(None, None, max(1, draws // 500) | 1)
    means_drawn = np.exp(headline.groups) if shown.parameter.log else headline.groups
    in_unit_range = headline.groups if space.curve else shown.parameter.to_unit(means_drawn)
    groups = [
        Group(
            name=name,
            size=int(design.group_sizes[index]),
            members=design.unit_rows[design.unit_groups == index],
            estimates={parameter: means[parameter][index] for parameter in means},
            mean_posterior=np.histogram(in_unit_range[index], len(MEANS), (0, 1))[0]
            / headline.groups.shape[1],
            distribution=lead_scale.masses(shown, headline.centres[index, few], headline.spreads[index, few]),
            pooled=pooled[design.unit_groups == index],
        )
        for index, name in enumerate(design.group_names)
    ]
    least = min(effective.values())
    unsteady = {
        name: one
        for name, one in convergence.items()
        if one.effective_draws < _NEEDED * draws or one.r_hat > _HIGHEST_R_HAT
    }
    kept = {
        name: _kept_draws(averages[name], sample, *reported[name][:2], design, len(posterior.participants))
        for name in (reported if scales else ())
    }
    return Population(
        groups=groups,
        differences=[Difference(*key, {name: gaps[name][key] for name in gaps}) for key in gaps[space.lead]],
        effects=[Effect({name: effects[name][key] for name in effects}, *key) for key in effects[space.lead]],
        warnings=population_warnings(posterior, design, unsteady, headline.centres * (space.lead in names))
        + (approximation_warnings(hierarchy.likelihood.errors) if hierarchy else []),
        methods=_methods(scales, design, sample, convergence, posterior, strategy_bias) if scales else "",
        effective_draws=round(least) if np.isfinite(least) else None,
        convergence=convergence,
        draws=kept,
    )


def _kept_draws(
    averages: Averages, sample: Draws, index: int, values: Floats, design: Design, rows: int
) -> ParameterDraws:
    scores = by_start(sample.scores[index], sample.chains)
    members = np.full((*scores.shape[:2], rows), np.nan, dtype=np.float32)
    members[..., design.unit_rows] = values.astype(np.float32).take(bins(scores), mode="clip")
    groups, conditions, effects = (
        by_start(one.astype(np.float32), sample.chains) for one in averages.draws()
    )
    return ParameterDraws(groups, conditions, effects, members)


def _with_strategy_bias(
    draws: Draws, parameter: int, strategy_bias: float, rng: np.random.Generator
) -> Draws:
    """Give each group, condition and level an unknown bias, whose standard deviation is `strategy_bias` × θ.

    A model reads some strategies as a little better or worse than they are, the more so the less that is
    recalled. People who share a strategy share the bias, so no number of them averages it away.
    """
    sizes = strategy_bias * share_below(np.median(draws.centres[parameter], axis=1, keepdims=True))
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
    ones, visits = np.ones((1, len(design.group_names), 2)), np.ones((len(design.people), 1), dtype=np.int64)
    effects = np.zeros((1, sum(predictor.codes.shape[1] for predictor in design.predictors), 2))
    return Draws(0 * ones, ones, effects, ones[:, None][:, :0], 1, visits, ones[:0])


def population_warnings(
    posterior: Posterior, design: Design, unsteady: dict[str, Convergence], centres: Floats
) -> list[Diagnostic]:
    found = []
    if unsteady:
        highest, least = _worst(unsteady)
        text = (
            f"The groups' estimates of {_listed([spoken(name) for name in unsteady])} did not settle: "
            f"their effective sample size is as low as {least:.0f} and R-hat as high as {highest:.2f}, so "
            "another seed may move them. This happens when the data cannot tell two parameters apart; fixing "
            "one of them helps."
        )
        found.append(Diagnostic(text, "not_converged"))
    if vague := [
        repr(name) for name, row in zip(design.group_names, centres, strict=True) if row.std() > _VAGUE
    ]:
        text = (
            f"The data say little about the mean {spoken(posterior.space.lead)} of the "
            f"{'group' if len(vague) == 1 else 'groups'} {_listed(vague)}: the prior decides much of it."
        )
        found.append(Diagnostic(text, VAGUE_GROUP))
    return found


def _worst(convergence: dict[str, Convergence]) -> Convergence:
    r_hats, sizes = zip(*convergence.values(), strict=True)
    return Convergence(max(r_hats), min(sizes))


def approximation_warnings(errors: Floats) -> list[Diagnostic]:
    """`errors` are the typical errors in each unit's approximated log-likelihood."""
    if (rough := errors > _ROUGH).mean() <= _ROUGH_SHARE:
        return []
    text = (
        f"{rough.sum()} of the {len(rough)} likelihoods in the hierarchical model could be approximated only "
        "roughly, so the groups' estimates may be off by more than their credible intervals say. Fixing a "
        "parameter that the data hardly inform helps."
    )
    return [Diagnostic(text, "rough_likelihoods")]


def _methods(
    scales: list[Scale],
    design: Design,
    sample: Draws,
    convergence: dict[str, Convergence],
    posterior: Posterior,
    strategy_bias: float,
) -> str:
    wider = f"a N(0, {WIDER:g}²) prior"
    bound = f"a N(0, 1) prior for the memory bound, and N(0, {WIDER:g}²) for any other parameter"
    priors = [f"{spoken(scale.axis.name)}, {_prior(scale.axis)}" for scale in reversed(scales)]
    sentences = [
        "A hierarchical model was fitted to the participants' joint likelihoods. Each parameter was "
        f"mapped to a standard normal score through its prior ({'; '.join(priors)}).",
        f"In each group the scores were normal. Their mean had "
        f"{bound if posterior.space.headline == THETA else wider}; their standard deviation had a log-normal "
        f"prior (median {SPREAD_BETWEEN:g}, log-scale deviation {LOG_SPREAD_SD:g}).",
    ]
    if design.predictors:
        sentences.append(
            f"The effects of {_listed([p.column for p in design.predictors], None)} added to the scores, "
            "with a N(0, 1) prior on the difference between two levels, or across two "
            "standard deviations of a number."
        )
    if design.within:
        sentences.append(
            "Each participant kept their own level across conditions, and departed from it in each by a "
            f"normal amount whose standard deviation had a log-normal prior (median {SPREAD_WITHIN:g})."
        )
    if design.within and len(design.group_names) > 1:
        sentences.append(
            "Each group departed from the condition's common effect by a normal amount, whose standard "
            f"deviation had a log-normal prior (median {SPREAD_BETWEEN:g})."
        )
    if strategy_bias:
        sentences.append(
            "A strategy that people share can be read as a little more or less forgetting, so each group and "
            f"level was allowed an unknown bias in the score of θ, with a standard deviation of "
            f"{strategy_bias:g} × θ."
        )
    if posterior.grid is None:
        sentences.append(
            "Each participant's likelihood was a smooth approximation, fitted to their posterior sample."
        )
    steadiness = ""
    if convergence:
        highest, least = _worst(convergence)
        steadiness = f", with an effective sample size of at least {least:,}"
        steadiness += f" and a nested R-hat of at most {highest:.3f}"
    sentences.append(
        f"{sample.chains} Markov chains from {STARTS} starts gave {sample.centres.shape[-1]:,} "
        f"draws{steadiness}. Estimates are posterior means with 90% credible intervals."
    )
    return " ".join(sentences)


def _prior(axis: Axis) -> str:
    if axis.continuous:
        return axis.parameter.prior
    weights = "uniform" if np.ptp(axis.masses) < 1e-12 else "with the given weights"
    return f"{weights} on {len(axis.values)} values from {axis.values.min():g} to {axis.values.max():g}"


def _listed(names: list[str], most: int | None = _SHOWN_NAMES) -> str:
    if most is not None and len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
