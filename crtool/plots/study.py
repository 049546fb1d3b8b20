"""Figures of a study's participants: their θ, their groups, the model's fit, and the evidence for models."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from crtool.arrays import Bools, Floats, Ints
from crtool.inference.behaviour import Behaviour
from crtool.inference.comparison import Comparison
from crtool.inference.population import MEANS, Group
from crtool.plots.style import (
    BLUE,
    GREY,
    SERIES,
    VERMILION,
    label,
    legend_below,
    legend_of,
    panels,
    series,
    wrapped,
)

_NAMED_ROWS = 80
_DELAY_BINS = 8


def forest(
    names: Sequence[str],
    means: Floats,
    intervals: Floats,
    groups: Sequence[str] | None,
    truths: Floats | None,
) -> Figure:
    """Sorted by group and mean. Past 80 participants the names are left out."""
    named, group_names = len(names) <= _NAMED_ROWS, sorted(set(groups or [""]))
    membership = np.array([group_names.index(group) for group in groups or [""] * len(names)])
    rows = np.argsort(np.lexsort((means, membership)))
    figure, (axis,) = panels(size=(6.5, 1.2 + 0.2 * min(len(names), _NAMED_ROWS) if named else 7))
    handles, keys = [], []
    for index, group in enumerate(group_names):
        mine, colour = membership == index, SERIES[index % len(SERIES)]
        axis.hlines(rows[mine], *intervals[mine].T, color=colour, linewidth=1.5 if named else 0.4)
        handles += axis.plot(
            means[mine], rows[mine], "osD^v"[index % 5], color=colour, markersize=5 if named else 2
        )
        keys.append(label(group) or "posterior mean")
    if truths is not None:
        handles += axis.plot(truths, rows, "kx", markersize=5 if named else 2)
        keys.append("true θ")
    axis.set_yticks(rows if named else [], [label(name) for name in names] if named else [], fontsize=8)
    axis.set(xlabel="θ: posterior mean and 90% interval", ylabel="participant", ylim=(len(names) - 0.3, -0.7))
    legend_below(figure, handles, keys)
    return figure


def group_posteriors(thetas: Floats, groups: Sequence[Group]) -> Figure:
    figure, (means, spread) = panels(2)
    for index, group in enumerate(groups):
        means.plot(MEANS, group.mean_posterior * len(MEANS), **series(index))
        spread.plot(
            thetas, group.distribution, marker="o" if len(thetas) < 30 else "", markersize=4, **series(index)
        )
    means.set(title="The group's mean", xlabel="mean θ", ylabel="posterior density", ylim=(0, None))
    spread.set(title="A new member of the group", xlabel="θ", ylabel="probability", ylim=(0, None))
    legend_below(figure, means.lines, [f"{label(group.name)} (n = {len(group.members)})" for group in groups])
    return figure


def accuracy_by_delay(delays: Ints, right: Bools, fitted: Floats, options: int) -> Figure:
    """One value a scored trial. Many distinct delays are put in bins with about equal counts."""
    edges = np.unique(delays)
    if len(edges) > 2 * _DELAY_BINS:
        edges = np.unique(np.quantile(delays, np.arange(_DELAY_BINS) / _DELAY_BINS, method="lower"))
    bins = np.searchsorted(edges, delays, side="right") - 1
    counts = np.bincount(bins)
    centres, observed, predicted = (np.bincount(bins, values) / counts for values in (delays, right, fitted))
    figure, (axis,) = panels(size=(6, 3.6))
    # Wilson's interval of one standard error, which does not vanish when every choice is right.
    middle = (counts * observed + 0.5) / (counts + 1)
    half = np.sqrt(counts * observed * (1 - observed) + 0.25) / (counts + 1)
    errors = np.abs([observed - middle + half, middle + half - observed])
    axis.errorbar(centres, observed, errors, fmt="o", color=BLUE, capsize=3, label="observed ± s.e.")
    axis.plot(centres, predicted, color=VERMILION, marker="_", label="fitted model")
    axis.axhline(1 / options, color=GREY, linestyle=":", label="chance")
    axis.set(xlabel="delay (steps)", ylabel="share of right choices", ylim=(0, 1.04))
    legend_of(figure, axis)
    return figure


def success_and_length(behaviour: Behaviour) -> Figure:
    figure, axes = panels(2, size=(4.0, 3.8))
    for column, (axis, title) in enumerate(
        zip(axes, ("Share of episodes that paid", "Steps in an episode"), strict=True)
    ):
        predicted, observed = behaviour.predicted[:, column], behaviour.observed[:, column]
        span = np.nanmin([predicted, observed]), np.nanmax([predicted, observed])
        axis.plot(predicted, observed, "o", color=BLUE, alpha=0.7, label="a participant")
        axis.plot(span, span, color=GREY, linestyle=":", label="perfect agreement")
        axis.set(title=title, xlabel="predicted by the fitted model", ylabel="observed")
    legend_of(figure, axes[0])
    return figure


def evidence(comparisons: Sequence[tuple[str, Comparison]]) -> Figure:
    figure, axes = panels(len(comparisons), columns=2, size=(6, 3.0))
    for axis, (name, comparison) in zip(axes, comparisons, strict=True):
        behind = comparison.totals.max() - comparison.totals
        order = np.argsort(-behind, kind="stable")
        bars = axis.barh(range(len(order)), np.nan_to_num(behind[order], posinf=0), color=BLUE)
        axis.bar_label(bars, ["best" if gap < 1e-6 else f"{gap:,.1f}" for gap in behind[order]], padding=3)
        axis.set_yticks(
            range(len(order)), [label(comparison.models[index].replace("_", " ")) for index in order]
        )
        axis.set(xlabel="log evidence behind the best model", title=wrapped(name, 50))
        axis.margins(x=0.15)
    return figure
