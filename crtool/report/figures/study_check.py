"""The figure of a whole study's posterior predictive check."""

import numpy as np
from matplotlib.figure import Figure

from crtool.core.errors import InputError
from crtool.inference.study_check import ANSWER
from crtool.report.figures.style import BLUE, SKY, VERMILION, label, legend_below, panels
from crtool.report.kinds import Choices, Results

_NAMED_BINS, _LEVEL_CHARACTERS = 20, 36  # more bins go unnamed, and names that need more room slant


def draw(results: Results, choices: Choices) -> Figure:
    """A panel for each predictor, and for any group or condition within which one fails."""
    if (check := results.only().study_check) is None:
        raise InputError(
            "This fit has no check of the study. That takes several participants, and a model that "
            "can simulate."
        )
    keys = list(zip(check.by, check.within, strict=True))
    shown = {key: np.array([one == key for one in keys]) for key in dict.fromkeys(keys)}
    shown = {key: mine for key, mine in shown.items() if not key[1] or check.fails[mine].any()}
    figure, axes = panels(len(shown), columns=3, size=(3.4, 2.9))
    for axis, ((by, within), mine) in zip(axes, shown.items(), strict=True):
        places, observed, fails = np.arange(mine.sum()), check.observed[mine], check.fails[mine]
        spans = axis.vlines(places, *check.intervals[mine].T, color=SKY, linewidth=min(8, 150 / len(places)))
        (fine,) = axis.plot(places[~fails], observed[~fails], "o", color=BLUE, markersize=4)
        (failed,) = axis.plot(places[fails], observed[fails], "X", color=VERMILION, markersize=7)
        names = [label(check.bins[place], 16) for place in np.flatnonzero(mine)]
        if len(names) > _NAMED_BINS:
            axis.set_xticks([])
        elif len(names) * max(map(len, names)) > _LEVEL_CHARACTERS:
            axis.set_xticks(places, names, fontsize=8, rotation=45, ha="right", rotation_mode="anchor")
        else:
            axis.set_xticks(places, names, fontsize=8)
        axis.set(xlabel=label(f"{by}, in {within}" if within else by, 44), xlim=(-0.6, len(places) - 0.4))
        axis.set_ylabel("share of answers" if by == ANSWER else label(check.outcome, 36))
    legend_below(figure, [spans, fine, failed], ["90% of replications", "observed", "observed, and fails"])
    return figure
