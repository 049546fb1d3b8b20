"""Figures of recovery studies: convergence (Fig. 4), confusion and calibration. Several studies overlay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from crtool.inference.recovery import LEVELS, Study
from crtool.plots.style import GREY, label, legend_below, panels, series, wrapped

Named = Sequence[tuple[str, Study]]
_TICKS = 11


def convergence(studies: Named) -> Figure:
    figure, axes = panels(2, sharey=True)
    for axis, key, title in zip(axes, ("pm_error", "map_error"), ("Posterior mean", "MAP"), strict=True):
        for index, (_, study) in enumerate(studies):
            curves = study.over_time()
            mean, error = curves[key], curves[f"{key}_se"]
            steps = np.arange(1, len(mean) + 1)
            axis.plot(steps, mean, marker="o" * (len(mean) == 1), **series(index))
            axis.fill_between(
                steps, mean - error, mean + error, color=series(index)["color"], alpha=0.2, linewidth=0
            )
        axis.set(title=title, xlabel="steps observed")
        if all(study.pm_errors.shape[1] == 1 for _, study in studies):  # only whole records were fitted
            axis.set_xticks([1], ["all"])
    axes[0].set(ylabel="absolute error in θ (mean ± s.e.)", ylim=(0, None))
    legend_below(figure, axes[0].lines, [label(name, 80) for name, _ in studies])
    return figure


def confusion(studies: Named) -> Figure:
    figure, axes = panels(len(studies), columns=3, size=(4.6, 4.0))
    for axis, (name, study) in zip(axes, studies, strict=True):
        truths, inferred, shares = study.confusion()
        image = axis.imshow(
            shares, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="nearest"
        )
        for set_ticks, values in ((axis.set_xticks, inferred), (axis.set_yticks, truths)):
            shown = range(0, len(values), max(1, -(-(len(values) - 1) // (_TICKS - 1))))
            set_ticks(shown, [f"{values[index]:.2g}" for index in shown], fontsize=8)
        axis.set(xlabel="inferred θ (MAP)", ylabel="true θ")
        axis.set_title(wrapped(name, 40), fontsize=10)
    figure.colorbar(image, ax=axes, label="share of the users of that θ")
    return figure


def calibration(studies: Named) -> Figure:
    """An interval on a grid holds more than its nominal level, so the axis is the mass that it does hold."""
    figure, (axis,) = panels(size=(5.2, 4.4))
    claims = [[study.claimed(level) for level in LEVELS] for _, study in studies]
    for index, (_, study) in enumerate(studies):
        axis.plot(
            claims[index],
            [study.coverage(level) for level in LEVELS],
            marker="o",
            markersize=4,
            **series(index),
        )
    axis.plot([np.min(claims), 1], [np.min(claims), 1], color=GREY, linestyle=":")
    axis.set(xlabel="posterior mass of the central interval", ylabel="share of users whose θ it holds")
    legend_below(figure, axis.lines, [*(label(name, 56) for name, _ in studies), "calibrated"])
    return figure
