"""A task's own measure, such as repeats by lag: observed beside predicted, or by θ in a simulation."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crtool.core.errors import InputError
from crtool.inference.predictive import shares
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.io.tables.columns import natural
from crtool.paradigms.facts.checks import CURVE, OBSERVED, SIMULATED, Measure
from crtool.paradigms.facts.task import FactTask
from crtool.report.figures.style import BLUE, VERMILION, label, legend_of, panels, series
from crtool.report.figures.users import users_by_theta
from crtool.report.kinds import Choices, Results, chosen_participant

_MOST_PANELS = 6  # more groups than this are drawn together
_MOST_TICKS = 16


def check_figure(measure_of: Callable[[FactTask], Measure], results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if CURVE not in file.predicted:
        raise InputError("This fit has no prediction to draw. That takes the task's code, and its own model.")
    measure, curve, data = measure_of(results.only().task), file.predicted[CURVE], file.data
    names, everyone = sorted(set(data.groups or ()), key=natural), np.arange(len(data.participants))
    members = {name: np.flatnonzero(np.array(data.groups) == name) for name in names}
    if choices.participant is not None:
        members = {f"Participant {choices.participant}": everyone[[chosen_participant(data, choices)]]}
    elif not 1 < len(names) <= _MOST_PANELS:
        members = {measure.title: everyone}
    figure, axes = panels(len(members), columns=2, size=(6.0, 3.6), sharey=True)
    for axis, (name, mine) in zip(axes, members.items(), strict=True):
        (observed, error), (simulated, _) = (shares(curve[which][:, mine]) for which in (OBSERVED, SIMULATED))
        shown = np.flatnonzero(~np.isnan(observed))
        axis.errorbar(
            shown, observed[shown], error[shown], fmt="o", color=BLUE, capsize=3, label="observed ± s.e."
        )
        axis.plot(shown, simulated[shown], color=VERMILION, marker="_", label="fitted model")
        _label(axis, measure, shown.tolist())
        axis.set_title(label(name))
    axes[0].set_ylim(bottom=0)
    legend_of(figure, axes[0])
    return figure


def simulated_figure(measure_of: Callable[[FactTask], Measure], results: Results, choices: Choices) -> Figure:
    figure, (axis,) = panels(size=(6.5, 3.8))
    measure, shown = measure_of(results.files[0].task), set[int]()
    for index, (title, file, rows) in enumerate(users_by_theta(results, most=8)):
        apart = np.isin(np.arange(len(file.steps.step)), rows).astype(np.int64)
        rates, _ = shares(measure_of(file.task).tally(file.steps, apart, 2)[:, 1:])
        shown |= set(np.flatnonzero(~np.isnan(rates)).tolist())
        axis.plot(rates, marker="o", markersize=4, label=label(title), **series(index))
    _label(axis, measure, sorted(shown))
    axis.set(title=measure.title, ylim=(0, None))
    legend_of(figure, axis)
    return figure


def _label(axis: Axes, measure: Measure, bins: Sequence[int]) -> None:
    ticks = [one for one in bins[:: -(-len(bins) // _MOST_TICKS) or 1] if one < len(measure.bins)]
    axis.set_xticks(ticks, [label(measure.bins[one], 8) for one in ticks])
    axis.set(xlabel=measure.along, ylabel=measure.rate)
