"""One participant's posterior over time (Fig. 3), and their tracked belief."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crtool.arrays import Bools, Floats
from crtool.inference.marginal import Marginal, mode
from crtool.inference.pooling.wording import spoken
from crtool.inference.space import HALF_LIFE
from crtool.plots.style import (
    BLUE,
    GREEN,
    GREY,
    PALE,
    SKY,
    VERMILION,
    bar_width,
    label,
    legend_of,
    panels,
    time_axis,
)


def posterior_at_steps(
    lead: Marginal, parameter: str, shown: Sequence[tuple[str, Floats]], truth: float | None, name: str
) -> Figure:
    """A panel for each title, with its probabilities of the values of `lead`."""
    figure, axes = panels(len(shown), columns=5, size=(2.5 if len(shown) > 2 else 4.2, 2.6), sharey=True)
    values, edges, timed = lead.values, lead.edges, parameter == HALF_LIFE
    for index, (axis, (title, posterior)) in enumerate(zip(axes, shown, strict=True)):
        heights = draw_posterior(axis, values, posterior, edges, timed)
        if truth is not None:
            axis.axvline(truth, color=GREEN, linewidth=3, label=f"true θ = {truth:.3g}")
        mean = np.exp(posterior @ np.log(values)) if timed else posterior @ values
        axis.axvline(float(mean), color="black", linestyle="--", label="mean")
        axis.plot(
            mode(heights, values), heights.max(), "v", color=VERMILION, clip_on=False, zorder=4, label="MAP"
        )
        axis.set(title=title, xlabel=spoken(parameter))
        if timed:
            time_axis(axis, 3)
        axis.set_ylabel("" if index % 5 else "probability" if edges is None else "density")
    figure.suptitle(f"Participant {label(name)}")
    legend_of(figure, axes[0])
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


def tracked_belief(tracked: Floats, true: Floats | None, starts: Bools, name: str) -> Figure:
    """The belief that the user gives to the true state at each step: the filter's estimate, and the truth."""
    figure, (axis,) = panels(size=(9, 2.8))
    steps = np.arange(1, len(tracked) + 1)
    axis.vlines(steps[starts][1:] - 0.5, 0, 1.05, color=PALE, linewidth=1, label="new episode")
    if true is not None:
        axis.step(steps, true, where="mid", color=GREY, linewidth=3, alpha=0.45, label="true biased belief")
    axis.plot(steps, tracked, ".", color=BLUE, label="tracked")
    axis.set(
        xlabel="step", ylabel="belief in the true state", ylim=(0, 1.05), title=f"Participant {label(name)}"
    )
    legend_of(figure, axis)
    return figure
