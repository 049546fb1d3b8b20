"""Figures of a study's participants: their θ, their groups, the model's fit, and the evidence for models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from crtool.inference.accuracy import Accuracy
from crtool.inference.behaviour import Behaviour
from crtool.inference.comparison import Comparison
from crtool.inference.pooling.wording import spoken
from crtool.inference.space import HALF_LIFE
from crtool.plots.style import (
    BLUE,
    GREY,
    SERIES,
    VERMILION,
    label,
    legend_below,
    legend_of,
    panels,
    time_axis,
    wrapped,
)

_NAMED_ROWS = 80
_NAMED_GROUPS = 12


class Line(NamedTuple):
    """One participant in a forest plot."""

    name: str
    group: str
    mean: float
    low: float
    high: float
    truth: float  # NaN if unknown
    bound: str | None  # see `half_life_bounds`


def forest(lines: Sequence[Line], parameter: str) -> Figure:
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
        xlabel=f"{spoken(parameter)}: estimate and 90% interval",
        ylabel="participant",
        ylim=(len(lines) - 0.3, -0.7),
    )
    if parameter == HALF_LIFE:
        time_axis(axis)
    if key:
        legend_below(figure, list(key.values()), list(key))
    return figure


def accuracy_by_delay(accuracy: Accuracy) -> Figure:
    centres, counts, observed = accuracy.delays, accuracy.counts, accuracy.observed
    figure, (axis,) = panels(size=(6, 3.6))
    # Wilson's interval of one standard error, which does not vanish when every choice is right.
    middle = (counts * observed + 0.5) / (counts + 1)
    half = np.sqrt(counts * observed * (1 - observed) + 0.25) / (counts + 1)
    errors = np.abs([observed - middle + half, middle + half - observed])
    axis.errorbar(centres, observed, errors, fmt="o", color=BLUE, capsize=3, label="observed ± s.e.")
    axis.plot(centres, accuracy.predicted, color=VERMILION, marker="_", label="fitted model")
    if accuracy.chance is not None:
        axis.axhline(accuracy.chance, color=GREY, linestyle=":", label="chance")
    axis.set(xlabel=accuracy.axis, ylabel="share of right choices", ylim=(0, 1.04))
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
        axis.set(xlabel="log evidence behind the best model", title=wrapped(name, 50))
        axis.margins(x=0.15)
    return figure
