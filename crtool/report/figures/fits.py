"""Figures of fits: a posterior over time (Fig. 3), the estimates, the check, and the candidate models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.core.parameters import HALF_LIFE, THETA, spoken
from crtool.inference.comparison import Comparison
from crtool.inference.diagnostics import half_life_bounds
from crtool.inference.marginal import credible_interval, mode
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED, BinnedOutcomes, binned
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report.figures import population
from crtool.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    SERIES,
    SKY,
    VERMILION,
    bar_width,
    label,
    legend_below,
    legend_of,
    panels,
    time_axis,
    wrapped,
)
from crtool.report.kinds import Choices, Results, chosen_participant
from crtool.report.undetermined import has_flat_top, is_undetermined

_NAMED_ROWS = 80
_NAMED_GROUPS = 12
_FAR = 30  # times the median: with a bin so far out, an even axis would crowd the rest


def posterior_at_steps(
    fitted: Posterior, shown: Sequence[tuple[str, Floats]], truth: float | None, name: str
) -> Figure:
    """A panel for each title, with its probabilities of the leading parameter's values."""
    lead = fitted.marginals[parameter := fitted.space.lead]
    figure, axes = panels(len(shown), columns=5, size=(2.5 if len(shown) > 2 else 4.2, 2.6), sharey=True)
    values, edges, timed = lead.values, lead.edges, parameter == HALF_LIFE
    for index, (axis, (title, posterior)) in enumerate(zip(axes, shown, strict=True)):
        heights = draw_posterior(axis, values, posterior, edges, timed)
        if truth is not None:
            axis.axvline(truth, color=GREEN, linewidth=3, label=f"true θ = {truth:.3g}")
        mean = np.exp(posterior @ np.log(values)) if timed else posterior @ values
        axis.axvline(float(mean), color="black", linestyle="--", label="mean")
        ends = credible_interval(posterior, values, edges=edges, bounded=not timed)
        is_open_ended = timed and heights[[0, -1]].max() > heights.max() / 2  # its peak may be anywhere
        if not (is_open_ended or has_flat_top(posterior, edges) or is_undetermined(fitted, parameter, ends)):
            peak = mode(heights, values), heights.max()
            axis.plot(*peak, "v", color=VERMILION, clip_on=False, zorder=4, label="MAP")
        axis.set(title=title, xlabel=spoken(parameter))
        if timed:
            time_axis(axis, 3)
        axis.set_ylabel("" if index % 5 else "probability" if edges is None else "density")
    figure.suptitle(f"Participant {label(name)}")
    legend_of(figure, max(axes, key=lambda axis: len(axis.lines)))
    return figure


def draw_posterior(
    axis: Axes, values: Floats, masses: Floats, edges: Floats | None, timed: bool = False
) -> Floats:
    """Bars for listed values, and a density for a continuous range. Returns the heights."""
    if edges is None:
        margin = max(bar_width(values), 0.04 * np.ptp(values))
        axis.bar(values, masses, width=bar_width(values), color=SKY, label="posterior")
        axis.set_xlim(values[0] - margin, values[-1] + margin)
        return masses
    heights = masses / np.diff(np.log10(edges) if timed else edges)
    axis.fill_between(
        [edges[0], *values, edges[-1]], np.pad(heights, 1, "edge"), color=SKY, label="posterior"
    )
    axis.set_xlim(edges[0], edges[-1])
    return heights


class Line(NamedTuple):
    """One participant in a forest plot."""

    name: str
    group: str
    mean: float
    low: float
    high: float
    truth: float  # NaN if unknown
    bound: str | None  # see `half_life_bounds`


def _forest(lines: Sequence[Line], parameter: str) -> Figure:
    """Sorted by group and mean. Past 80 participants the names are left out."""
    lines = sorted(lines, key=lambda line: (line.group, line.mean))
    names, groups, means, lows, highs, truths, bounds = map(np.array, zip(*lines, strict=True))
    named, rows, group_names = len(lines) <= _NAMED_ROWS, np.arange(len(lines)), sorted(set(groups))
    figure, (axis,) = panels(size=(6.5, 1.4 + 0.2 * len(lines) if named else 7))
    size, key = 5 if named else 2, {}
    for index, group in enumerate(group_names):
        mine, colour = groups == group, SERIES[index % len(SERIES)]
        axis.hlines(rows[mine], lows[mine], highs[mine], color=colour, linewidth=1.5 if named else 0.4)
        sure = mine & ~bounds.astype(bool)
        (points,) = axis.plot(means[sure], rows[sure], "osD^v"[index % 5], color=colour, markersize=size)
        if len(group_names) <= _NAMED_GROUPS:
            key[label(group) or "posterior mean"] = points
    for side, ends, marker, words in (("lower", highs, ">", "or longer"), ("upper", lows, "<", "or shorter")):
        if (unbounded := (bounds == side) | (bounds == "none")).any():
            (key[words],) = axis.plot(ends[unbounded], rows[unbounded], marker, color=GREY, markersize=size)
    if np.isfinite(truths).any():
        (key["true θ"],) = axis.plot(truths, rows, "kx", markersize=size)
    axis.set_yticks(rows if named else [], [label(name) for name in names] if named else [], fontsize=8)
    axis.set(
        xlabel=f"{spoken(parameter)}: mean and 90% credible interval",
        ylabel="participant",
        ylim=(len(lines) - 0.3, -0.7),
    )
    if parameter == HALF_LIFE:
        time_axis(axis)
    if key:
        legend_below(figure, list(key.values()), list(key))
    return figure


def observed_and_predicted(check: BinnedOutcomes) -> Figure:
    centres, counts, observed, outcomes = check.centres, check.counts, check.observed, check.outcomes
    figure, (axis,) = panels(size=(6, 3.6))
    errors = np.sqrt(check.variances / counts)
    if outcomes.values.dtype == bool:
        # Wilson's interval of one standard error, which does not vanish when every choice is right.
        middle = (counts * observed + 0.5) / (counts + 1)
        half = np.sqrt(counts * check.variances + 0.25) / (counts + 1)
        errors = np.abs([observed - middle + half, middle + half - observed])
        axis.set_ylim(0, 1.04)
    axis.errorbar(
        centres, observed, errors, fmt="o", color=BLUE, capsize=3, label="observed ± standard error"
    )
    axis.plot(centres, check.predicted, color=VERMILION, marker="_", label="fitted model")
    if outcomes.chance is not None:
        axis.axhline(outcomes.chance, color=GREY, linestyle=":", label="chance")
    if len(positive := centres[centres > 0]) > 2 and positive[-1] > _FAR * np.median(positive):
        axis.set_xscale("symlog", linthresh=(even := 10 ** np.floor(np.log10(positive[0]))))
        axis.set_xlim(min(2 * centres[0], 0) - even / 4, 2 * positive[-1])
    axis.set(xlabel=label(check.axis), ylabel=label(outcomes.name))
    legend_of(figure, axis)
    return figure


def _gap(behind: float) -> str:
    if not np.isfinite(behind):
        return "not fitted" if np.isnan(behind) else "ruled out"
    return "best" if behind < 1e-6 else f"{behind:,.1f}"


def evidence(comparisons: Sequence[tuple[str, Comparison]]) -> Figure:
    figure, axes = panels(len(comparisons), columns=2, size=(6, 3.0))
    for axis, (name, comparison) in zip(axes, comparisons, strict=True):
        behind = np.nanmax(comparison.totals) - comparison.totals
        order = np.argsort(-np.nan_to_num(behind, nan=np.inf, posinf=np.inf), kind="stable")
        bars = axis.barh(range(len(order)), np.nan_to_num(behind[order], posinf=0), color=BLUE)
        axis.bar_label(bars, [_gap(gap) for gap in behind[order]], padding=3)
        axis.set_yticks(
            range(len(order)), [label(comparison.models[index].replace("_", " ")) for index in order]
        )
        axis.set(xlabel="log Bayes factor of the best model over this one", title=wrapped(name, 50))
        axis.margins(x=0.15)
    return figure


def at_steps(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = chosen_participant(file.data, choices)
    if not file.data.count(file.data.scored)[who]:
        raise InputError(
            f"Participant {file.data.participants[who]!r} has no response, and so no estimate to draw."
        )
    fitted, length = file.posterior, int(file.data.lengths[who])
    lead, first = fitted.marginals[fitted.space.lead], length if fitted.history is None else 1
    steps = np.unique(np.linspace(0, length, 5).round().clip(first).astype(int)).tolist()
    if choices.steps is not None and fitted.history is None:
        raise InputError("This fit keeps only the final posterior, so --steps cannot be used.")
    if choices.steps is not None:
        parts = [part.strip() for part in choices.steps.strip("[]").split(",")]
        if not all(part.isdecimal() and 1 <= int(part) <= length for part in parts):
            raise InputError(f"--steps must list numbers from 1 to {length}, not {choices.steps!r}.")
        steps = [int(part) for part in parts]
    truth = None if file.true_thetas is None or fitted.space.lead != THETA else float(file.true_thetas[who])
    history = (
        lead.probabilities[who, None] if fitted.history is None else fitted.history[file.data.rows_of(who)]
    )
    panels = [(f"{file.data.unit} {step}", history[step - first]) for step in steps]
    return posterior_at_steps(fitted, panels, truth, file.data.participants[who])


def forest(results: Results, choices: Choices) -> Figure:
    """Whoever never answered has no estimate, and no line."""
    files: list[PosteriorFile] = results.files
    (lead, *others), lines = {file.posterior.space.lead for file in files}, []
    if others:
        raise InputError(
            "These fits are of parameters that do not compare, such as θ in steps and a half-life."
        )
    for name, file in results.named():
        marginal, data = file.posterior.marginals[lead], file.data
        bounds = half_life_bounds(file.posterior) if lead == HALF_LIFE else [None] * len(data.participants)
        for who in np.flatnonzero(data.count(data.scored)):
            group = name if len(files) > 1 else data.groups[who] if data.groups else ""
            truth = np.nan if file.true_thetas is None or lead != THETA else file.true_thetas[who]
            low, high = marginal.interval[who]
            lines.append(
                Line(data.participants[who], group, marginal.mean[who], low, high, truth, bounds[who])
            )
    if not lines:
        raise InputError("Nobody has a response, so there is no estimate to draw.")
    return _forest(lines, lead)


def groups(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not file.population:
        raise InputError("A hierarchical model needs two or more participants.")
    return population.groups(file.posterior.thetas, file.population, choices.main_parameter_only)


def effects(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not (file.population and file.population.effects):
        raise InputError(
            "This fit has no effects. They need data.columns.condition or data.columns.covariates."
        )
    return population.effects(file.population, choices.main_parameter_only)


def predictive_check(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = None if choices.participant is None else chosen_participant(file.data, choices)
    if (check := binned_outcomes(file, who)) is None:
        raise InputError(
            "This fit has no prediction to draw. That takes scored responses, in a maze some at a fork, and "
            "a model that can simulate. The paper's model needs a table or several participants, "
            "and no hints."
        )
    return observed_and_predicted(check)


def binned_outcomes(file: PosteriorFile, who: int | None = None) -> BinnedOutcomes | None:
    data = file.data
    chosen = data.scored if who is None else data.scored & (data.owners == who)
    return binned(paradigm_of(file.task).outcomes(file.task, data), file.predicted.get(FITTED), chosen)
