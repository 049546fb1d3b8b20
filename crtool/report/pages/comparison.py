"""The page of a comparison of candidate models."""

import numpy as np

from crtool.core.description import Description, from_stored
from crtool.core.parameters import spoken
from crtool.core.records import Row
from crtool.inference.comparison import DECISIVE_ODDS, Comparison
from crtool.io.hdf5.comparison_file import ComparisonFile
from crtool.report.kinds import Results
from crtool.report.pages.layout import Page, Section, counted, data_section, figures, methods
from crtool.report.summaries import comparison_summary
from crtool.report.text import COMPARING, comparison_table, number

_LIMIT = (
    "A comparison only ranks its candidates, and depends on their priors. Even the best may fit poorly, so "
    "fit it with crtool infer and see its posterior predictive check."
)
_METHODS = (
    "Each candidate model was fitted to the same responses, and its parameters were integrated out under "
    "their priors. The overall marginal likelihood supposes that all participants share the model, and "
    "comes from a hierarchical model of its parameters. The standard error is that of its computation."
)
_TERMS = {
    "θ": "A model's measure of forgetting. The methods say what it means in each.",
    "probability of the model": "Its posterior probability, if one of these candidates is true and all "
    "were equally probable beforehand.",
    "best for": "The number of participants whose own data favour the model most.",
    "summed over participants": "The log marginal likelihood if each participant is fitted apart.",
    "held out": "The log-likelihood of responses that the fit did not see. Higher is better.",
}


def comparison_page(results: Results) -> Page:
    file: ComparisonFile = results.only()
    comparison = file.comparison
    described = {name: from_stored(file.descriptions.get(name)) for name in comparison.models}
    parts: list[Description] = []
    for part in (part for theirs in described.values() for part in theirs):
        if part not in parts:
            parts.append(part)
    candidates: list[Row] = [
        {"model": name, "what it is": _in_brief(described[name], method)}
        for name, method in zip(comparison.models, comparison.methods, strict=True)
    ]
    fitting = [
        " ".join([f"{name}. Likelihood: {method}.", *file.assumptions.get(name, ())])
        for name, method, total in zip(comparison.models, comparison.methods, comparison.totals, strict=True)
        if not np.isnan(total)
    ]
    said_elsewhere = [*file.warnings, *(note for notes in file.assumptions.values() for note in notes)]
    body = [
        Section(
            "The candidate models",
            ["Each is made of these parts, whose equations are in the methods."] if parts else [],
            definitions={part.title: part.summary.partition(". ")[0].rstrip(".") + "." for part in parts},
            tables={"": candidates},
        ),
        Section("Overall", [COMPARING], tables={"": comparison_table(file)}, figures=figures(results)),
        Section(
            "Log marginal likelihood by participant",
            ["Along a row, higher is better. Rows do not compare with each other."],
            tables={"": results.rows()},
        ),
        data_section(file.reading, [note for note in file.notes if note not in said_elsewhere]),
        *methods(
            file.config,
            parts,
            [_METHODS],
            Section("Priors and fitting", items=fitting, is_part=True),
            lists_parameters=True,
        ),
    ]
    return Page(
        "Which model explains these data",
        f"{counted(len(comparison.models), 'candidate model')}, "
        f"{counted(len(comparison.participants), 'participant')}.",
        _finding(file, described),
        file.warnings,
        [_LIMIT],
        body,
        _TERMS,
    )


def _in_brief(parts: list[Description], method: str) -> str:
    if method == "not fitted":
        return "It was not fitted; a warning says why."
    return " + ".join(part.title for part in parts) or "This file does not say."


def _finding(file: ComparisonFile, described: dict[str, list[Description]]) -> list[str]:
    comparison = file.comparison
    best, *tied = comparison.winners
    if not np.isfinite(comparison.totals).any():
        return ["No candidate model allows these data."]
    if np.count_nonzero(~np.isnan(comparison.totals)) == 1:
        return [f"Only one candidate model, {best}, was fitted.", "So nothing was compared."]
    if tied:
        first = f"The models {' and '.join(comparison.winners)} predict these data exactly alike."
    else:
        what = " + ".join(part.title for part in described[best])
        name = best if what.lower() in ("", spoken(best).lower()) else f"{best} ({what})"
        first = f"Of these candidates, {name} explains the data best"
        first += "." if len(comparison.contenders) == 1 else ", but not clearly so."
    said = [first, *_over_the_next(comparison)]
    if len(comparison.participants) > 1 and not tied:
        count = next(row["best_for"] for row in comparison_summary(file)["models"] if row["model"] == best)
        said.append(f"It suits {count:,} of the {len(comparison.participants):,} participants best.")
    return said


def _over_the_next(comparison: Comparison) -> list[str]:
    totals = dict(zip(comparison.models, comparison.totals.tolist(), strict=True))
    others = {name: total for name, total in totals.items() if name not in comparison.winners}
    if not (others := {name: total for name, total in others.items() if np.isfinite(total)}):
        return ["No other candidate allows these data."]
    second = max(others, key=others.__getitem__)
    lead = number(float(f"{totals[comparison.winners[0]] - others[second]:.3g}"))
    close = [name for name in comparison.contenders if name in others]
    verdict = (
        f"too little to rule out {', '.join(close)}"
        if close
        else f"which is odds of over {DECISIVE_ODDS} to 1"
    )
    return [f"The log Bayes factor over the next best, {second}, is {lead}, {verdict}."]
