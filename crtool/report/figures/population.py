"""Figures of a population: its groups, and the differences and effects found in it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.parameters import HALF_LIFE, THETA, spoken
from crtool.inference.hierarchical.population import FEW_GROUPS, Estimate, Population
from crtool.report.figures.style import (
    BLUE,
    GREY,
    PALE,
    SERIES,
    label,
    legend_below,
    panels,
    series,
    time_axis,
)

_ROW_INCHES = 0.2
_BINS = 25


def groups(thetas: Floats, population: Population, main_only: bool = False) -> Figure:
    """Each group's means. A few groups also get their distribution of θ; many are sorted instead."""
    names, many = _shown(population, main_only), len(population.groups) > FEW_GROUPS
    shown = sorted(population.groups, key=lambda g: g.estimates[names[0]].mean) if many else population.groups
    labels = [f"{label(group.name, 30)} (n = {group.size})" for group in shown]
    curves = not many and len(thetas) > 1 and population.lead == THETA and thetas.max() <= 1
    figure, axes = _rows_of_panels(len(names) + curves, len(shown), least_height=2.6 if curves else 1.4)
    colours = [BLUE if many else SERIES[index] for index in range(len(shown))]
    for index, (axis, name) in enumerate(zip(axes, names, strict=False)):
        _forest(axis, [group.estimates[name] for group in shown], labels if index % 4 == 0 else None, colours)
        axis.set_xlabel("typical half-life" if name == HALF_LIFE else f"mean {spoken(name)}")
        if name == HALF_LIFE:
            time_axis(axis, 4)
        else:
            axis.locator_params(axis="x", nbins=5)
    figure.suptitle("Each group's mean, with its 90% credible interval", fontsize=11)
    if curves:
        _distributions(axes[-1], thetas, population)
        legend_below(figure, axes[-1].lines, labels)
    return figure


def effects(population: Population, main_only: bool = False) -> Figure:
    """The differences between a few groups, and the effects of the condition and the covariates."""
    slopes = [effect for effect in population.effects if effect.level is None]
    steps = [(item.label, item.estimates) for item in population.contrasts if item not in slopes]
    # A number's effect is for a rise by 1, whose size depends on its unit, so it gets axes of its own.
    blocks = ([steps] if steps else []) + [[(slope.label, slope.estimates)] for slope in slopes]
    if not blocks:
        raise InputError(
            "This fit has no effects to draw: it needs a condition, covariates or 2 to 5 groups."
        )
    names, heights = _shown(population, main_only), [len(block) + 0.6 for block in blocks]
    longest = max(len(label(text, 60)) for block in blocks for text, _ in block)
    size = (max(1.8, 0.08 * longest) + 2.8 * len(names), 0.7 + 0.45 * len(blocks) + 0.28 * sum(heights))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(blocks), len(names), squeeze=False, height_ratios=heights)
    for axes, block in zip(grid, blocks, strict=True):
        for index, (axis, name) in enumerate(zip(axes, names, strict=True)):
            estimates = [each[name].ratio or each[name] for _, each in block]
            is_ratio = block[0][1][name].ratio is not None
            _forest(
                axis,
                estimates,
                None if index else [label(text, 60) for text, _ in block],
                [BLUE] * len(block),
            )
            axis.axvline(int(is_ratio), color=GREY, linestyle=":")
            if is_ratio:
                _logarithmic(axis)
            else:
                axis.locator_params(axis="x", nbins=4)
            axis.spines[["top", "right"]].set_visible(False)
            if block is blocks[-1]:
                axis.set_xlabel(f"{'ratio of' if is_ratio else 'change in'} {spoken(name)}")
    figure.suptitle("Effects, with their 90% credible intervals", fontsize=11)
    return figure


def _shown(population: Population, main_only: bool) -> list[str]:
    """Beside a half-life, θ only says the same again."""
    if main_only:
        return [population.lead]
    return [name for name in population.parameters if name != THETA or population.lead == THETA]


def _rows_of_panels(count: int, rows: int, least_height: float) -> tuple[Figure, list[Axes]]:
    figure, axes = panels(count, size=(3.0, max(least_height, 0.7 + _ROW_INCHES * rows)))
    figure.set_figwidth(figure.get_figwidth() + 1.8)  # for the rows' labels
    return figure, axes


def _forest(
    axis: Axes, estimates: Sequence[Estimate], labels: Sequence[str] | None, colours: Sequence[str]
) -> None:
    rows = np.arange(len(estimates))
    lows, highs = np.transpose([estimate.interval for estimate in estimates])
    axis.hlines(rows, lows, highs, colors=colours)
    axis.scatter([estimate.mean for estimate in estimates], rows, 22, colours, zorder=3)
    axis.set_yticks(rows, labels or [""] * len(rows), fontsize=9)
    axis.set_ylim(len(rows) - 0.4, -0.6)
    axis.grid(axis="y", color=PALE, linewidth=0.5)
    axis.set_axisbelow(True)


def _logarithmic(axis: Axes) -> None:
    axis.set_xscale("log")
    low, high = axis.get_xlim()
    wide = LogLocator(subs=[1] if high > 100 * low else [1, 2, 5])
    axis.xaxis.set_major_locator(wide if high > 5 * low else MaxNLocator(4))
    axis.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.xaxis.set_minor_formatter(NullFormatter())


def _distributions(axis: Axes, thetas: Floats, population: Population) -> None:
    """In even bins, since the values of θ need not be evenly spaced and a density may soar at 0."""
    listed = len(thetas) <= _BINS
    middles = np.concatenate([[0], (thetas[1:] + thetas[:-1]) / 2, [1]])
    edges = np.linspace(0, 1, _BINS + 1)
    for index, group in enumerate(population.groups):
        if listed:
            axis.plot(thetas, group.distribution, marker="o", markersize=4, **series(index))
        else:
            shares = np.diff(np.interp(edges, middles, np.append(0, group.distribution.cumsum())))
            axis.plot((edges[1:] + edges[:-1]) / 2, shares, **series(index))
    axis.set(
        xlabel="θ of a new member",
        ylabel="probability" if listed else f"probability in {1 / _BINS:g} of θ",
        ylim=(0, None),
    )
