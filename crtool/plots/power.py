"""The chance of finding an effect, against the number of people and trials."""

import numpy as np
from matplotlib.figure import Figure

from crtool.plots.style import GREY, SERIES, label, legend_of, panels
from crtool.storage.power_file import PowerFile

_CUSTOMARY, _NOMINAL = 0.8, 0.1


def curves(file: PowerFile) -> Figure:
    figure, (axis,) = panels(size=(6.5, 3.8))
    lengths, schedules = sorted(set(file.trials.tolist())), list(dict.fromkeys(file.delays))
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
    axis.title.set_fontsize(11)
    legend_of(figure, axis)
    return figure
