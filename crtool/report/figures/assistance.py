"""Figures of an assistant: its kinds of help (Fig. 5), their timing (Fig. 6), and its return."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crtool.assistance.assessment import LEARNED, LEARNED_HELD_OUT, OVER, TRACKED_RECALL, Assessment
from crtool.assistance.baselines import NEVER
from crtool.core.arrays import Floats, Ints
from crtool.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PURPLE,
    SKY,
    VERMILION,
    bar_width,
    label,
    legend_below,
    legend_of,
    panels,
    wrapped,
)

Named = Sequence[tuple[str, Assessment]]
_COLOURS = (VERMILION, BLUE, GREEN, ORANGE, PURPLE)
_MARKERS, _HATCHES = "^osDv", ("///", "", "...", "xx", "--")
_SHOWN_THETAS = 6
_UNEVEN = 10


class _Style(NamedTuple):
    name: str
    colour: str
    marker: str
    hatch: str


def _styles(assessment: Assessment) -> dict[int, _Style]:
    """For each kind of hint, by its number."""
    looks = cycle(zip(_COLOURS, _MARKERS, _HATCHES, strict=True))
    return {
        kind: _Style(label(f"{name} hint"), *next(looks))
        for kind, name in enumerate(assessment.kinds)
        if kind
    }


def kinds_of_help(assessments: Named) -> Figure:
    figure, axes = panels(len(assessments), columns=3, size=(5.6, 3.4), sharey=True)
    for axis, (name, assessment) in zip(axes, assessments, strict=True):
        styles, places = _styles(assessment), _along_theta(axis, assessment.thetas)
        width = bar_width(places) / len(styles)
        for kind, style in styles.items():
            axis.bar(
                places + (kind - (len(styles) + 1) / 2) * width,
                assessment.given[:, kind],
                width,
                color=style.colour,
                hatch=style.hatch,
                edgecolor="white",
                label=style.name,
            )
        axis.set(xlabel="the user's true θ", ylabel="hints in an episode", title=wrapped(name, 48))
    legend_of(figure, axes[0])
    return figure


def _along_theta(axis: Axes, thetas: Floats) -> Floats:
    """Where to draw each θ. A list that crowds at one end is drawn evenly, with its values as ticks."""
    if len(thetas) < 3 or (gaps := np.diff(thetas)).max() < _UNEVEN * gaps.min():
        return thetas
    places = np.arange(len(thetas), dtype=float)
    every = -(-len(thetas) // 8)
    axis.set_xticks(places[::-every], [f"{theta:g}" for theta in thetas[::-every]])
    return places


def timing(assessment: Assessment) -> Figure:
    """The first test users of several θ, step by step; and when hints fall, over all users."""
    shown = np.unique(np.linspace(0, len(assessment.thetas) - 1, _SHOWN_THETAS).round().astype(int))
    figure = Figure(figsize=(11, 6), layout="constrained")
    styles = _styles(assessment)
    cells = figure.add_gridspec(len(shown), 2, width_ratios=(2.6, 1))
    for block, index in enumerate(shown):
        axis = figure.add_subplot(cells[block, 0])
        _sequences(axis, assessment.examples[index], styles)
        axis.set_ylabel(f"θ = {assessment.thetas[index]:g}", rotation=0, ha="right", va="center")
        axis.set_title("" if block else f"{assessment.examples.shape[1]} users of each θ")
    axis.set_xlabel("step")

    overall = figure.add_subplot(cells[:, 1])
    left = np.arange(assessment.timing.shape[1])
    width = 0.8 / len(styles)
    for kind, style in styles.items():
        shift = (kind - (len(styles) + 1) / 2) * width
        overall.bar(left + shift, assessment.timing[kind], width, color=style.colour)
    overall.set_xticks(left, [*map(str, left[:-1]), f"{left[-1]}+"])
    overall.set(xlabel="steps left in the episode", ylabel="hints in an episode", title="All users")
    overall.invert_xaxis()
    overall.spines[["top", "right"]].set_visible(False)
    keys = [_Style("end of an episode", "black", "|", ""), *styles.values()]
    handles = [Line2D([], [], marker=key.marker, color=key.colour, linestyle="") for key in keys]
    legend_below(figure, handles, [key.name for key in keys])
    return figure


def _sequences(axis: Axes, examples: Ints, styles: dict[int, _Style]) -> None:
    for row, (kinds, episodes) in enumerate(examples.transpose(0, 2, 1)):
        played = episodes[kinds != OVER]
        axis.hlines(row, 0.5, len(played) + 0.5, color=PALE, linewidth=5)
        axis.vlines(
            np.flatnonzero(np.diff(played, append=OVER)) + 1.5,
            row - 0.4,
            row + 0.4,
            color="black",
            linewidth=1,
        )
        for kind, style in styles.items():
            given = np.flatnonzero(kinds == kind) + 1
            axis.plot(given, np.full(len(given), row), style.marker, color=style.colour, markersize=6)
    axis.set(yticks=[], ylim=(len(examples) - 0.4, -0.6))
    axis.locator_params(axis="x", integer=True)
    axis.spines[["top", "right", "left"]].set_visible(False)


def returns_against_baselines(assessments: Named) -> Figure:
    figure, axes = panels(len(assessments), columns=3, size=(6.2, 3.8), sharey=True)
    for axis, (title, assessment) in zip(axes, assessments, strict=True):
        lines = {
            LEARNED: ("learned", BLUE, "o"),
            LEARNED_HELD_OUT: ("learned, on a held-out bank", SKY, "D"),
            assessment.best_rule: ("best θ-blind rule", ORANGE, "s"),
            TRACKED_RECALL: ("threshold on tracked recall", GREEN, "^"),
            NEVER: ("never helping", GREY, "v"),
        }
        places = _along_theta(axis, assessment.thetas)
        for name, (key, colour, marker) in lines.items():
            if name in assessment.names:
                row = assessment.names.index(name)
                axis.errorbar(
                    places,
                    assessment.returns[row],
                    assessment.errors[row],
                    color=colour,
                    marker=marker,
                    markersize=4,
                    label=key,
                )
        if np.isfinite(assessment.clairvoyant).any():
            axis.plot(places, assessment.clairvoyant, "k--", label="clairvoyant bound")
        axis.set(xlabel="the user's true θ", ylabel="return net of costs (± s.e.)", title=wrapped(title, 52))
    legend_of(figure, axes[0])
    return figure
