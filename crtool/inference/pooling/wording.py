"""A population's warnings and methods, in plain words."""

import numpy as np

from crtool.arrays import Floats
from crtool.inference.grid import Axis
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.hierarchy import WIDER, Draws
from crtool.inference.pooling.sampler import LOG_SPREAD_SD, SPREAD_BETWEEN, SPREAD_WITHIN
from crtool.inference.pooling.scales import Scale
from crtool.inference.posterior import Posterior
from crtool.inference.space import HALF_LIFE, THETA

_ROUGH, _ROUGH_SHARE = 1.0, 0.1  # an error in a log-likelihood, and how many units may have it
_VAGUE = 0.8  # of a group's centre, whose prior has a standard deviation of 1
_SHOWN_NAMES = 5


def spoken(parameter: str) -> str:
    return {THETA: "θ", HALF_LIFE: "half-life"}.get(parameter, parameter.replace("_", " "))


def warnings(
    posterior: Posterior, design: Design, unsteady: list[str], least: float, centres: Floats
) -> list[str]:
    found = []
    if unsteady:
        found.append(
            f"The population's estimates of {_listed([spoken(name) for name in unsteady])} did not settle: "
            f"they rest on as few as {least:.0f} effective draws, so another seed may move them. This "
            "happens when the data cannot tell two parameters apart; fixing one of them helps."
        )
    if vague := [
        repr(name) for name, row in zip(design.group_names, centres, strict=True) if row.std() > _VAGUE
    ]:
        found.append(
            f"The data say little about the mean {spoken(posterior.space.lead)} of the "
            f"{'group' if len(vague) == 1 else 'groups'} {_listed(vague)}: the prior decides much of it."
        )
    return found


def approximation_warnings(misfits: Floats) -> list[str]:
    """`misfits` are the typical errors in each unit's approximated log-likelihood."""
    if (rough := misfits > _ROUGH).mean() <= _ROUGH_SHARE:
        return []
    return [
        f"{rough.sum()} of the {len(rough)} likelihoods that were pooled have a shape that could be followed "
        "only roughly, so the population's estimates may be off by more than their intervals say. Fixing a "
        "parameter that the data hardly inform helps."
    ]


def methods(
    scales: list[Scale], design: Design, sample: Draws, least: float, approximate: bool, leak: float
) -> str:
    priors = [f"{spoken(scale.axis.name)}, {_prior(scale.axis)}" for scale in reversed(scales)]
    sentences = [
        "Participants were pooled in a hierarchical model of their joint likelihoods. Each parameter was "
        f"mapped to a standard normal score through its prior ({'; '.join(priors)}).",
        "In each group the scores were normal. Their mean had a N(0, 1) prior for the memory bound, and "
        f"N(0, {WIDER:g}²) for any other parameter; their standard deviation had a log-normal prior "
        f"(median {SPREAD_BETWEEN:g}, log-scale deviation {LOG_SPREAD_SD:g}).",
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
    if leak:
        sentences.append(
            "A strategy that people share can be read as a little more or less forgetting, so each group and "
            f"level was allowed an unknown bias in the score of θ, with a standard deviation of {leak:g} × θ."
        )
    if approximate:
        sentences.append(
            "Each participant's likelihood was a smooth approximation, fitted to their posterior sample."
        )
    steadiness = (
        f", and every estimate had at least {least:,.0f} effective draws" if np.isfinite(least) else ""
    )
    sentences.append(
        f"{sample.chains} Markov chains gave {sample.centres.shape[-1]:,} draws{steadiness}. Estimates are "
        "posterior means with central 90% intervals."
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
