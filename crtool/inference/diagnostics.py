"""Diagnostics: when not to trust a posterior."""

from collections.abc import Iterator, Sequence

import numpy as np

from crtool.core.arrays import Bools, Floats, log
from crtool.core.errors import Diagnostic
from crtool.core.parameters import HALF_LIFE, LAPSE, THETA, Parameter, spoken
from crtool.core.records import Record
from crtool.inference.posterior import Posterior

TIE = "tie"  # the code of the mildest warning
NO_RESPONSE = Diagnostic("There is no response to score, so there is no estimate.", "no_response")
TIE_SPAN = 0.2 - 1e-9  # a narrower tie only repeats the interval
TIE_RATIO = 3.0  # θ values whose likelihood is within this factor of the best are not told apart
FEWEST_PARTICLES = 3.0
COARSE = 0.05 + 1e-9
MISFIT_ODDS = 100.0
_OPEN_END = 0.1  # of the highest likelihood: with more at an end of its range, a half-life is not bounded
UNINFORMED = 0.8  # of the prior's spread
_EMPTY_BOUND = 0.2  # of the range: a bound so near its end is outside the delays, and mostly the prior's
_UNITS = {"d": 86_400, "h": 3_600, "min": 60, "s": 1}


def diagnose(
    posterior: Posterior,
    data: Record,
    misfits: Floats | None = None,
    simulated: bool = True,
    named: Sequence[Parameter] = (),
) -> list[list[Diagnostic]]:
    """Each participant's warnings. `named` are the free parameters that a researcher's own class brings.

    Unless the participants were `simulated`, their θ need not be one of those listed.
    """
    bounds = half_life_bounds(posterior) if posterior.space.curve else [None] * len(data.participants)
    return [
        [
            *_vagueness(posterior, person, bounds[person]),
            *_of_named(posterior, person, named),
            *_troubles(posterior, person, 0.0 if misfits is None else misfits[person], simulated),
        ]
        if answers
        else [NO_RESPONSE]
        for person, answers in enumerate(data.count(data.scored))
    ]


def says_little(parameter: str) -> Diagnostic:
    return Diagnostic(
        f"These data say little about {spoken(parameter)}, so its estimate leans on the prior.", TIE
    )


def _of_named(posterior: Posterior, person: int, named: Sequence[Parameter]) -> Iterator[Diagnostic]:
    for parameter in named:
        marginal, (a, b) = posterior.marginals[parameter.name], parameter.beta
        units, masses = parameter.to_unit(marginal.values), marginal.probabilities[person]
        if masses @ (units - masses @ units) ** 2 > UNINFORMED**2 * a * b / (a + b) ** 2 / (a + b + 1):
            yield says_little(parameter.name)
        elif posterior.grid is not None and masses.max() > 0.9:
            yield Diagnostic(
                f"The posterior of {parameter.name} lies in one cell, so its credible interval is rough. "
                "Give that parameter a narrower range, or a logarithmic one.",
                "coarse_grid",
            )


def half_life_bounds(posterior: Posterior) -> list[str | None]:
    """`lower` or `upper` where the data give only that bound, and `none` where they give neither."""
    masses = posterior.marginals[HALF_LIFE].probabilities
    open_ends = masses[:, [0, -1]] > _OPEN_END * masses.max(axis=1, keepdims=True)
    ends = posterior.space[HALF_LIFE].to_unit(posterior.marginals[HALF_LIFE].interval)
    return [
        half_life_bound(*sides, *own) for sides, own in zip(open_ends.tolist(), ends.tolist(), strict=True)
    ]


def half_life_bound(may_be_short: bool, may_be_long: bool, low: float, high: float) -> str | None:
    """`low` and `high` are the ends of the credible interval, as shares of the prior's range."""
    if may_be_long:
        return "none" if may_be_short or low < _EMPTY_BOUND else "lower"
    if may_be_short:
        return "none" if high > 1 - _EMPTY_BOUND else "upper"
    return None


def duration(seconds: float) -> str:
    """In the largest unit of which it has a few."""
    unit, size = next(
        (pair for pair in _UNITS.items() if abs(seconds) >= 2 * pair[1] or abs(seconds) >= pair[1] == 1),
        ("ms", 1e-3),
    )
    return f"{float(f'{seconds / size:.3g}'):,.12g} {unit}"


def _vagueness(posterior: Posterior, person: int, bound: str | None) -> Iterator[Diagnostic]:
    theta, start = posterior.headline, "These data cannot tell apart"
    if bound is not None:
        low, high = map(duration, posterior.marginals[HALF_LIFE].interval[person])
        words = {"lower": f"longer than {low}. Longer", "upper": f"shorter than {high}. Shorter"}
        text = "These data do not determine the half-life. More trials, at varied delays, would tell more."
        yield Diagnostic(
            f"{start} half-lives {words[bound]} delays would tell more." if bound in words else text, TIE
        )
    elif posterior.grid is not None and posterior.space.lead == THETA:
        masses = posterior.grid.theta_prior
        likelihoods = log(theta.probabilities[person] / np.where(masses > 0, masses, np.inf))
        tied = likelihoods >= likelihoods.max() - np.log(TIE_RATIO)
        if theta.edges is None and np.ptp(theta.values[tied]) > TIE_SPAN:
            yield Diagnostic(f"{start} θ = {_runs(theta.values, tied)}.", TIE)
        elif theta.edges is not None and np.diff(theta.edges) @ tied > 2 * TIE_SPAN:
            low, high = theta.edges[:-1][tied].min(), theta.edges[1:][tied].max()
            yield Diagnostic(f"{start} θ = {round(low, 1):g} to {round(high, 1):g}.", TIE)


def _troubles(posterior: Posterior, person: int, misfit: float, simulated: bool) -> Iterator[Diagnostic]:
    yield from posterior.warnings[person] if posterior.warnings else ()
    thetas, listed = posterior.thetas, posterior.headline.edges is None
    if (
        listed
        and not simulated
        and (spacing := _spacing_at_peak(thetas, posterior.probabilities[person])) > COARSE
    ):
        yield Diagnostic(
            f"The grid is too coarse: θ is only known to lie within about {spacing / 2:g} "
            "of the credible interval. Raise inference.points.",
            "coarse_grid",
        )
    lapse = posterior.marginals.get(LAPSE)
    if (
        lapse
        and lapse.edges is None
        and len(lapse.values) > 1
        and lapse.probabilities[person, lapse.values.argmax()] > 0.9
    ):
        yield Diagnostic(
            f"The lapse rate is at the top of its list, {lapse.values.max():g}, so θ may be off. "
            "Add higher ones to inference.lapses.",
            "lapse_at_top",
        )
    if posterior.smallest_sizes is not None and (size := posterior.smallest_sizes[person]) < FEWEST_PARTICLES:
        yield Diagnostic(
            f"The particles collapsed to an effective sample size of {size:.1f}, so the posterior "
            "may be off. Raise inference.particles, or use inference=exact.",
            "particles_collapsed",
        )
    if misfit > np.log(MISFIT_ODDS):
        yield Diagnostic(
            f"No {spoken(posterior.space.headline)} explains these data well: slips or habits predict them "
            f"10^{misfit / np.log(10):.0f} times better. Check the task and the memory, and try crtool "
            "compare.",
            "misfit",
        )


def _spacing_at_peak(thetas: Floats, probabilities: Floats) -> float:
    """The distance to the neighbours of a value that has all of the posterior; 0 if none has."""
    peak = int(probabilities.argmax())
    around = thetas[max(peak - 1, 0) : peak + 2]
    return float(np.diff(around).max(initial=0)) if probabilities[peak] > 0.99 else 0.0


def _runs(values: Floats, chosen: Bools) -> str:
    """`0.1, 0.6 to 1`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(f"{values[a]:g}" + (f" to {values[b - 1]:g}" if b - a > 1 else "") for a, b in edges)
