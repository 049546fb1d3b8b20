"""One participant's posterior over time (Fig. 3), and their tracked belief."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from crtool.arrays import Bools, Floats
from crtool.inference.posterior import mode
from crtool.plots.style import BLUE, GREEN, GREY, PALE, SKY, VERMILION, bar_width, label, legend_of, panels


def posterior_at_steps(
    thetas: Floats, history: Floats, steps: Sequence[int], truth: float | None, name: str, unit: str = "step"
) -> Figure:
    """`history` is (T, Θ), and `steps` count from 1."""
    figure, axes = panels(len(steps), columns=5, size=(2.5 if len(steps) > 2 else 4.2, 2.6), sharey=True)
    margin = max(bar_width(thetas), 0.04 * np.ptp(thetas))
    for index, (axis, step) in enumerate(zip(axes, steps, strict=True)):
        posterior = history[step - 1]
        axis.bar(thetas, posterior, width=bar_width(thetas), color=SKY, label="posterior")
        if truth is not None:
            axis.axvline(truth, color=GREEN, linewidth=3, label=f"true θ = {truth:g}")
        axis.axvline(posterior @ thetas, color="black", linestyle="--", label="mean")
        axis.plot(
            mode(posterior, thetas),
            posterior.max(),
            "v",
            color=VERMILION,
            clip_on=False,
            zorder=4,
            label="MAP",
        )
        axis.set(title=f"{unit} {step}", xlabel="θ", xlim=(thetas[0] - margin, thetas[-1] + margin))
        axis.set_ylabel("probability" if index % 5 == 0 else "")
    figure.suptitle(f"Participant {label(name)}")
    legend_of(figure, axes[0])
    return figure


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
