"""Learning curves, accuracy by lag and repeated errors: observed, beside simulated from the fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from crtool.core.arrays import Bools, Floats, Ints
from crtool.inference.predictive import shares
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.io.tables.columns import natural
from crtool.paradigms.associations.curves import LAGS, OBSERVED, SIMULATED, Curves, read_curves
from crtool.report.figures.fits import predictive_check
from crtool.report.figures.style import GREY, label, legend_below, panels
from crtool.report.kinds import Choices, Results, chosen_participant

_MOST_ROWS = 6  # more groups than this are drawn together
_LEAST_SHARE = 0.03  # of a curve's best-filled place: a place with fewer trials is only noise


def learning_curves(
    curves: Curves, keys: int, groups: Sequence[str] | None, alone: int | None = None
) -> Figure:
    """A row of three panels, for each group, or for one participant `alone`."""
    answered = curves.learning[OBSERVED, 1].sum(axis=(1, 2)) > 0
    names = sorted(
        {group for group, counts in zip(groups or (), answered, strict=False) if counts}, key=natural
    )
    members: dict[str, Bools] = {name: answered & [group == name for group in groups or ()] for name in names}
    if alone is not None or not 1 < len(names) <= _MOST_ROWS:
        everyone = np.arange(curves.learning.shape[2])
        members = {"": np.ones_like(everyone, dtype=bool) if alone is None else everyone == alone}
    figure, axes = panels(3 * len(members), columns=3, size=(3.7, 3.0), sharex="col", sharey="col")
    sizes = curves.set_sizes
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(sizes)))
    for row, (name, mine) in enumerate(members.items()):
        learning, by_lag, repeats = axes[3 * row : 3 * row + 3]
        for axis, tally in ((learning, curves.learning), (by_lag, curves.by_lag)):
            for index, colour in enumerate(colours):
                _curve(axis, np.arange(tally.shape[-1]) + 1, tally[:, :, mine, index], colour)
        _curve(repeats, sizes, curves.repeats[:, :, mine].squeeze(-1), GREY)
        learning.set_ylabel((f"{label(name)} (n = {mine.sum()})\n" if name else "") + "share right")
        by_lag.set_ylabel("share right")
        repeats.set_ylabel("share with that key again")
        for axis in (learning, repeats):
            axis.axhline(1 / keys, color=GREY, linestyle=":", linewidth=1)
    axes[2].set_ylim(bottom=0)
    for axis, title in zip(axes, ("Learning", "Retention", "Repeating an error"), strict=False):
        axis.set_title(title)
    along = ("showing of the stimulus", f"trials since it was last right (to {LAGS}+)", "set size")
    for axis, text in zip(axes[-3:], along, strict=True):
        axis.set_xlabel(text)
        axis.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    handles = [Line2D([], [], color=colour, linewidth=5) for colour in colours]
    handles += [Line2D([], [], color=GREY, marker="o", linestyle=""), Line2D([], [], color=GREY)]
    handles += [Line2D([], [], color=GREY, linestyle=":")]
    texts = [*(f"set size {size}" for size in sizes), "observed ± s.e.", "simulated", "chance"]
    legend_below(figure, handles, texts)
    return figure


def _curve(axis: Axes, places: Ints, tally: Floats, colour: object) -> None:
    trials = tally[OBSERVED, 1].sum(axis=0)
    shown = trials > _LEAST_SHARE * trials.max()
    (observed, error), (simulated, _) = shares(tally[OBSERVED]), shares(tally[SIMULATED])
    axis.errorbar(
        places[shown], observed[shown], error[shown], fmt="o", color=colour, markersize=3, elinewidth=1
    )
    axis.plot(
        places[shown], simulated[shown], color=colour, linewidth=1.3, marker=("_" if shown.sum() == 1 else "")
    )


def check_figure(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if "curves/set_sizes" not in file.predicted or not file.data.scored.any():
        return predictive_check(results, choices)
    who = None if choices.participant is None else chosen_participant(file.data, choices)
    return learning_curves(read_curves(file.predicted), len(file.task.actions), file.data.groups, who)
