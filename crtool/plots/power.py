"""The chance of finding an effect, against the number of people and trials."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crtool.plots.style import GREY, SERIES, label, legend_below, panels
from crtool.storage.power_file import PowerFile

_CUSTOMARY, _NOMINAL = 0.8, 0.1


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
            label=label(f"{length} {file.unit}" + f", {schedule} delays" * (len(schedules) > 1)),
        )
    axis.axhline(_CUSTOMARY if file.effect else _NOMINAL, color=GREY, linestyle=":")
    axis.set(
        title=f"An effect of {file.effect:g} on θ: {file.means.shape[1]} studies a point, with 90% intervals",
        xlabel="people in each group" if file.design == "groups" else "people, each in both conditions",
        ylabel="chance of finding it" if file.effect else "chance of a false finding",
        xticks=np.unique(file.people),
        ylim=(0, 1.03),
    )
