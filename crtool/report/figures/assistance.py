"""Figures of an assistant: its kinds of help (Fig. 5), their timing (Fig. 6), and its return."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crtool.assistance.assessment import LEARNED, LEARNED_HELD_OUT, NEVER, OVER, Assessment
from crtool.assistance.problem import Help
from crtool.core.arrays import Ints
from crtool.report.figures.style import (
    BLUE,
    GREY,
    HELP_COLOURS,
    HELP_NAMES,
    ORANGE,
    SKY,
    bar_width,
    legend_below,
    legend_of,
    panels,
    wrapped,
)

Named = Sequence[tuple[str, Assessment]]
_HINTS = (Help.ACTION, Help.MEMORY)
_MARKERS = ("|", "^", "o")
_SHOWN_THETAS = 6


def kinds_of_help(assessments: Named) -> Figure:
    figure, axes = panels(len(assessments), columns=3, size=(5.6, 3.4), sharey=True)
    for axis, (name, assessment) in zip(axes, assessments, strict=True):
        width = bar_width(assessment.thetas) / 2
        for kind, shift, hatch in zip(_HINTS, (-width / 2, width / 2), ("///", ""), strict=True):
            heights = assessment.given[:, kind]
            axis.bar(
                assessment.thetas + shift,
                heights,
                width,
                color=HELP_COLOURS[kind],
                hatch=hatch,
                edgecolor="white",
                label=HELP_NAMES[kind],
            )
        axis.set(xlabel="the user's true θ", ylabel="hints in an episode", title=wrapped(name, 48))
    legend_of(figure, axes[0])
    return figure


def timing(assessment: Assessment) -> Figure:
    """The first test users of several θ, step by step; and when hints fall, over all users."""
    shown = np.unique(np.linspace(0, len(assessment.thetas) - 1, _SHOWN_THETAS).round().astype(int))
    figure = Figure(figsize=(11, 6), layout="constrained")
    cells = figure.add_gridspec(len(shown), 2, width_ratios=(2.6, 1))
    for block, index in enumerate(shown):
        axis = figure.add_subplot(cells[block, 0])
        _sequences(axis, assessment.examples[index])
        axis.set_ylabel(f"θ = {assessment.thetas[index]:g}", rotation=0, ha="right", va="center")
        axis.set_title("" if block else f"{assessment.examples.shape[1]} users of each θ")
    axis.set_xlabel("step")

    overall = figure.add_subplot(cells[:, 1])
    left = np.arange(assessment.timing.shape[1])
    for kind, shift in zip(_HINTS, (-0.2, 0.2), strict=True):
        overall.bar(left + shift, assessment.timing[kind], 0.4, color=HELP_COLOURS[kind])
    overall.set_xticks(left, [*map(str, left[:-1]), f"{left[-1]}+"])
    overall.set(xlabel="steps left in the episode", ylabel="hints in an episode", title="All users")
    overall.invert_xaxis()
    overall.spines[["top", "right"]].set_visible(False)
    handles = [
        Line2D([], [], marker=_MARKERS[k], color=HELP_COLOURS[k] if k else "black", linestyle="")
        for k in Help
    ]
    legend_below(figure, handles, ["end of an episode", *HELP_NAMES[1:]])
    return figure


def _sequences(axis: Axes, examples: Ints) -> None:
    for row, (kinds, episodes) in enumerate(examples.transpose(0, 2, 1)):
        played = episodes[kinds != OVER]
        axis.hlines(row, 0.5, len(played) + 0.5, color=HELP_COLOURS[Help.NOTHING], linewidth=5)
        axis.vlines(
            np.flatnonzero(np.diff(played, append=OVER)) + 1.5,
            row - 0.4,
            row + 0.4,
            color="black",
            linewidth=1,
        )
        for kind in _HINTS:
            given = np.flatnonzero(kinds == kind) + 1
            axis.plot(given, np.full(len(given), row), _MARKERS[kind], color=HELP_COLOURS[kind], markersize=6)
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
            NEVER: ("never helping", GREY, "v"),
        }
        for name, (key, colour, marker) in lines.items():
            if name in assessment.names:
                row = assessment.names.index(name)
                axis.errorbar(
                    assessment.thetas,
                    assessment.returns[row],
                    assessment.errors[row],
                    color=colour,
                    marker=marker,
                    markersize=4,
                    label=key,
                )
        if np.isfinite(assessment.clairvoyant).any():
            axis.plot(assessment.thetas, assessment.clairvoyant, "k--", label="clairvoyant bound")
        axis.set(xlabel="the user's true θ", ylabel="return net of costs (± s.e.)", title=wrapped(title, 52))
    legend_of(figure, axes[0])
    return figure
