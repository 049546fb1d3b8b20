"""What a fit found, in two or three sentences that claim no more than its intervals bear."""

from collections.abc import Sequence

from crtool.core.parameters import HALF_LIFE, spoken
from crtool.inference.diagnostics import half_life_bounds
from crtool.inference.hierarchical.population import VAGUE_GROUP, Difference, Effect, Estimate, Population
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report.performance import performance
from crtool.report.text import amount, half_life_in_words, span
from crtool.report.undetermined import is_undetermined

_NO_EVIDENCE = "which is evidence neither of a difference nor of none"
_NAMED, _LONGEST_LABEL = 2, 40


def finding(file: PosteriorFile) -> list[str]:
    if not file.data.scored.any():
        return ["No response could be scored, so nothing was estimated."]
    lead = file.posterior.space.lead
    if len(file.posterior.marginals[lead].values) == 1:
        return [
            f"In this model {spoken(lead)} is fixed, so it was not estimated.",
            "The tables have the rest.",
        ]
    if (population := file.population) is None:
        return _of_one(file)
    answers = file.data.count(file.data.scored)
    bounds = [bound for bound, count in zip(_bounds(file), answers, strict=True) if count]
    is_log = file.posterior.space[lead].log  # its mean is geometric
    said = [_levels(population, "typical" if is_log else "mean"), _contrasts(population)]
    if all(bounds):
        said.append(f"No participant's own {spoken(lead)} is determined, so this may lean on the prior.")
    else:
        said += [_performance(file), _of_each(file, bounds)]
    return [sentence for sentence in said if sentence][:3]


def _quoted(label: object) -> str:
    """The tables have it whole."""
    text, half = str(label), _LONGEST_LABEL // 2
    return f"“{text}”" if len(text) <= _LONGEST_LABEL else f"“{text[:half]}…{text[-half:]}”"


def _bounds(file: PosteriorFile) -> list[str | None]:
    """For each participant, as `half_life_bounds` has it."""
    posterior, lead = file.posterior, file.posterior.space.lead
    if lead == HALF_LIFE:
        return half_life_bounds(posterior)
    return ["none" if one else None for one in is_undetermined(posterior, lead, posterior.interval)]


def _of_one(file: PosteriorFile) -> list[str]:
    lead, who = file.posterior.space.lead, int(file.data.count(file.data.scored).argmax())
    marginal, bound, name = file.posterior.marginals[lead], _bounds(file)[who], spoken(lead)
    mean, ends = float(marginal.mean[who]), marginal.interval[who].tolist()
    if bound == "none":
        return [
            f"These data do not determine this participant's {name}.",
            f"Its 90% credible interval, {span(ends, lead)}, mostly reflects the prior.",
        ]
    if bound is not None:
        return [
            f"This participant's {name} is probably {half_life_in_words(mean, ends, bound)}.",
            "The delays that were used cannot show by how much.",
        ]
    listed = f", among the {len(marginal.values)} values that were tried" if marginal.edges is None else ""
    return [
        f"This participant's {name} is estimated at {amount(mean, lead)}.",
        f"Its 90% credible interval runs from {span(ends, lead)}{listed}.",
    ]


def _stated(estimate: Estimate, parameter: str = "") -> str:
    return f"{amount(estimate.mean, parameter)} (90% credible interval {span(estimate.interval, parameter)})"


def _levels(population: Population, average: str) -> str:
    lead, groups = population.lead, sorted(population.groups, key=lambda g: g.estimates[population.lead].mean)
    what = f"{average} {spoken(lead)}"
    if any(warning.code == VAGUE_GROUP for warning in population.warnings):
        return f"These data do not determine the {what}{' in at least one group' if groups[1:] else ''}."
    if len(groups) == 1:
        return f"The {what} is estimated at {_stated(groups[0].estimates[lead], lead)}."
    low, high = (
        f"{amount(one.estimates[lead].mean, lead)} in {_quoted(one.name)}" for one in (groups[0], groups[-1])
    )
    if len(groups) == 2:
        return f"The {what} is estimated at {low} and {high}."
    return f"Among {len(groups)} groups, estimates of the {what} range from {low} to {high}."


def _contrasts(population: Population) -> str | None:
    """The effects within one group, and their interactions, are left to the tables."""
    lead, name = population.lead, spoken(population.lead)
    contrasts = [one for one in population.contrasts if getattr(one, "group", None) is None]
    if not contrasts:
        return None
    clear = [one for one in contrasts if _excludes_zero(one.estimates[lead].interval)]
    doubt = ", but the diagnostics put that in doubt" if population.warnings else ""
    if len(contrasts) == 1:
        estimate = contrasts[0].estimates[lead]
        size = f"a {'ratio' if estimate.ratio else 'difference'} of {_stated(estimate.ratio or estimate)}"
        if clear:
            return f"The data point to {_direction(clear[0], lead)}, with {size}{doubt}."
        return (
            f"The data allow a {' or a '.join(_comparatives(lead))} {name} {_sides(contrasts[0])}: they give "
            f"{size}, {_NO_EVIDENCE}."
        )
    among = f"{len(contrasts)} comparisons of {name}"
    if not clear:
        return f"In all {among}, the 90% credible interval allows for no change, {_NO_EVIDENCE}."
    named = ", and ".join(_direction(one, lead) for one in clear[:_NAMED])
    return (
        f"In {len(clear)} of the {among}, the 90% credible interval points to a change, "
        f"{'such as' if clear[_NAMED:] else 'namely'} {named}{doubt}."
    )


def _excludes_zero(interval: Sequence[float]) -> bool:
    return interval[0] > 0 or interval[1] < 0


def _comparatives(lead: str) -> tuple[str, str]:
    return ("longer", "shorter") if lead == HALF_LIFE else ("higher", "lower")


def _direction(contrast: Difference | Effect, lead: str) -> str:
    more, less = _comparatives(lead)
    return f"a {more if contrast.estimates[lead].interval[0] > 0 else less} {spoken(lead)} {_sides(contrast)}"


def _sides(contrast: Difference | Effect) -> str:
    if isinstance(contrast, Difference):
        return f"in {_quoted(contrast.second)} than in {_quoted(contrast.first)}"
    if contrast.level is None:
        return f"where {contrast.column} is higher by 1"
    return (
        f"where {contrast.column} is {_quoted(contrast.level)} than where it is {_quoted(contrast.reference)}"
    )


def _performance(file: PosteriorFile) -> str | None:
    """Of two groups, by the first measure."""
    found = performance(file)
    if not found or len(set(file.data.groups or ())) != 2 or not found["differences"]:
        return None
    one = found["differences"][0]
    if one["interval"] is None:
        return None
    return (
        f"In {one['measure']}, which needs no model, {_quoted(one['second'])} minus {_quoted(one['first'])} "
        f"is {amount(one['mean'])} (90% confidence interval {span(one['interval'])})"
        f"{'' if _excludes_zero(one['interval']) else ', which leaves a difference open'}."
    )


def _of_each(file: PosteriorFile, bounds: Sequence[str | None]) -> str:
    lead = file.posterior.space.lead
    if open_ended := sum(bound is not None for bound in bounds):
        how = "not determined, or only bounded," if lead == HALF_LIFE else "not determined"
        return f"A participant's own {spoken(lead)} is {how} for {open_ended:,} of the {len(bounds):,}."
    means = file.posterior.marginals[lead].mean[file.data.count(file.data.scored) > 0]
    return f"The participants' own estimates range from {span([means.min(), means.max()], lead)}."
