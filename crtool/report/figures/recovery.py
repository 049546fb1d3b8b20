"""Figures of simulated studies: convergence (Fig. 4), confusion, calibration and power. Several overlay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crtool.core.parameters import THETA, spoken
from crtool.inference.recovery import LEVELS, Recovery
from crtool.io.hdf5.power_file import PowerFile
from crtool.report.figures.style import GREY, SERIES, label, legend_below, panels, series, wrapped

Named = Sequence[tuple[str, Recovery]]
_TICKS = 11
_CUSTOMARY, _NOMINAL = 0.8, 0.1


def convergence(studies: Named) -> Figure:
    figure, axes = panels(2, sharey=True)
    for axis, key, title in zip(axes, ("pm_error", "map_error"), ("Posterior mean", "MAP"), strict=True):
        for index, (_, study) in enumerate(studies):
            curves = study.over_time()
            mean, error = curves[key], curves[f"{key}_se"]
            steps = np.arange(1, len(mean) + 1)
            axis.plot(steps, mean, marker=("o" if len(mean) == 1 else ""), **series(index))
            axis.fill_between(
                steps, mean - error, mean + error, color=series(index)["color"], alpha=0.2, linewidth=0
            )
        axis.set(title=title, xlabel="steps observed")
        if all(study.pm_errors.shape[1] == 1 for _, study in studies):  # only whole records were fitted
            axis.set_xticks([1], ["all"])
    axes[0].set(ylabel=f"absolute error in {spoken(studies[0][1].parameter)} (mean ± s.e.)", ylim=(0, None))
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
        axis.set(xlabel=f"inferred {spoken(study.parameter)} (MAP)", ylabel=f"true {spoken(study.parameter)}")
        axis.set_title(wrapped(name, 40), fontsize=10)
    figure.colorbar(image, ax=axes, label="share of the users of that value")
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
    axis.set(
        xlabel="posterior mass of the credible interval", ylabel="share of users whose true value it holds"
    )
    legend_below(figure, axis.lines, [*(label(name, 56) for name, _ in studies), "calibrated"])
    return figure


def curves(files: Sequence[tuple[str, PowerFile]]) -> Figure:
    """A panel for each name and file."""
    lengths = sorted({length for _, file in files for length in file.trials.tolist()})
    schedules = list(dict.fromkeys(schedule for _, file in files for schedule in file.delays))
    figure, axes = panels(len(files), columns=2, size=(6.5, 3.8))
    for axis, (name, file) in zip(axes, files, strict=True):
        _draw(axis, file, lengths, schedules)
        axis.set_title(f"{label(name, 60)}\n{axis.get_title()}".strip(), fontsize=11)
    key = {
        name: handle for axis in axes for handle, name in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    legend_below(figure, list(key.values()), list(key))
    return figure


def _draw(axis: Axes, file: PowerFile, lengths: list[int], schedules: list[str]) -> None:
    lines = [(length, schedule) for length in lengths for schedule in schedules]
    # Side by side, so that no interval hides another.
    nudges = (np.arange(len(lines)) - (len(lines) - 1) / 2) * 0.008 * max(1, np.ptp(file.people))
    for (length, schedule), nudge in zip(lines, nudges, strict=True):
        mine = (file.trials == length) & (np.array(file.delays) == schedule)
        axis.errorbar(
            file.people[mine] + nudge,
            file.power[mine],
            np.abs(file.power_intervals[mine].T - file.power[mine]),
            fmt=("o-", "s--")[schedules.index(schedule) % 2],
            color=SERIES[lengths.index(length) % len(SERIES)],
            elinewidth=0.8,
            label=label(f"{length} {file.unit}" + (f", {schedule} delays" if len(schedules) > 1 else "")),
        )
    changed = label(spoken(str(file.config.get("effect_on", THETA))))
    axis.axhline(_CUSTOMARY if file.effect else _NOMINAL, color=GREY, linestyle=":")
    axis.set(
        title=f"An effect of {file.effect:g} on {changed}: {file.means.shape[1]} studies a point,\n"
        "with 90% confidence intervals",
        xlabel="people in each group" if file.design == "groups" else "people, each in both conditions",
        ylabel="chance of finding it" if file.effect else "chance of a false finding",
        xticks=np.unique(file.people),
        ylim=(0, 1.03),
    )
