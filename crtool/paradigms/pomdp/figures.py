"""Figures of steps: the map and paths across it (Figs. 1 and 2), the tracked belief, and the fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask
from crtool.core.records import UNKNOWN
from crtool.finite.steps import Steps
from crtool.finite.task import Floor, Task
from crtool.io.hdf5 import Datasets
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.paradigms.pomdp.checks import OBSERVED_BEHAVIOUR, PREDICTED_BEHAVIOUR
from crtool.report.figures.fits import predictive_check
from crtool.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    PALE,
    SKY,
    VERMILION,
    label,
    legend_below,
    legend_of,
    panels,
)
from crtool.report.figures.users import users_by_theta
from crtool.report.kinds import Choices, Drawing, Results, chosen_participant, has_check

_TIME = "plasma_r"
_VISITS = LinearSegmentedColormap.from_list("visits", ["white", SKY])
_START: dict[str, Any] = {
    "marker": "o",
    "markerfacecolor": GREEN,
    "markeredgecolor": "black",
    "markersize": 8,
    "linestyle": "",
}
_END: dict[str, Any] = {
    "marker": "*",
    "markerfacecolor": VERMILION,
    "markeredgecolor": "black",
    "markersize": 13,
    "linestyle": "",
}


class Walks(NamedTuple):
    title: str
    visits: Floats  # (height, width): the mean visits in an episode
    path: Ints  # (steps + 1, 2): one episode's cells
    looks: int | None  # its sightings; None where every step is one


def draw_floor(axis: Axes, floor: Floor, *, corner: bool = False) -> None:
    """With `corner`, symbols are small and out of a path's way, and starts are left out."""
    axis.imshow(np.ma.masked_equal(floor.walls, 0), cmap=ListedColormap([GREY]), interpolation="nearest")
    size = min(14, 130 / max(floor.walls.shape))
    for x, y, symbol, role in floor.marks:
        if not corner:
            axis.text(x, y, label(symbol), ha="center", va="center", fontsize=size, fontweight="bold")
        elif role != "start":
            axis.text(
                x - 0.46,
                y + 0.48,
                label(symbol),
                ha="left",
                va="bottom",
                fontsize=0.55 * size,
                fontweight="bold",
            )
    if corner:
        axis.set_axis_off()


def _maze(floor: Floor, name: str) -> Figure:
    figure, (axis,) = panels(size=(4.6, 4.9))
    figure.set_layout_engine("compressed")
    draw_floor(axis, floor)
    roles = {
        symbol: role if role in ("start", "cue") else f"goal for {role}" for _, _, symbol, role in floor.marks
    }
    key = [label(f"{symbol}: {role}") for symbol, role in roles.items()]
    axis.set(title=label(name), xlabel="x", ylabel="y")
    axis.locator_params(integer=True)
    legend_below(figure, [Line2D([], [], linestyle="") for _ in key], key)
    return figure


def _trajectories(floor: Floor, walks: Sequence[Walks]) -> Figure:
    height, width = floor.walls.shape
    side = 3.0 if len(walks) > 1 else 5.0
    figure, axes = panels(len(walks), size=(side * min(1.5, max(0.75, width / height)) + 0.3, side + 0.3))
    shading = Normalize(0, max(1.0, max(walk.visits.max() for walk in walks)))
    for axis, walk in zip(axes, walks, strict=True):
        axis.imshow(walk.visits, cmap=_VISITS, norm=shading, interpolation="nearest")
        draw_floor(axis, floor, corner=True)
        time = np.linspace(0, 1, len(walk.path))
        # The path drifts across its cells, so that a way back does not hide the way there.
        points = walk.path + (time[:, None] - 0.5) * [0.75, -0.2]
        segments = LineCollection(
            list(np.stack([points[:-1], points[1:]], axis=1)),
            cmap=_TIME,
            norm=Normalize(-0.1, 1),
            linewidth=2,
        )
        segments.set_array(time[:-1])
        axis.add_collection(segments)
        axis.scatter(points[:, 0], points[:, 1], c=time, cmap=_TIME, vmin=-0.1, vmax=1, s=12, zorder=3)
        axis.plot(*points[0], zorder=4, **_START)
        axis.plot(*points[-1], zorder=4, **_END)
        looks = "" if walk.looks is None else f", {walk.looks} {'look' if walk.looks == 1 else 'looks'}"
        axis.set_title(f"{label(walk.title)}\n{len(walk.path) - 1} steps{looks}", fontsize=10)
    figure.colorbar(ScalarMappable(shading, _VISITS), ax=axes, shrink=0.7, label="mean visits in an episode")
    bar = figure.colorbar(ScalarMappable(Normalize(-0.1, 1), _TIME), ax=axes, shrink=0.7)
    bar.ax.set_ylim(0, 1)
    bar.set_ticks([0, 1], labels=["first step", "last step"])
    legend_below(figure, [Line2D([], [], **style) for style in (_START, _END)], ["start", "end"])
    return figure


def _floor(task: AnyTask) -> Floor:
    if not isinstance(task, Task) or task.floor is None:
        raise InputError(f"The task {task.name} has no map to draw.")
    return task.floor


def maze(results: Results, choices: Choices) -> Figure:
    task = results.files[0].task
    return _maze(_floor(task), task.name)


def trajectories(results: Results, choices: Choices) -> Figure:
    """The path is the episode nearest to the mean in length and in sightings: typical, and not picked."""
    walks, plan = [], _floor(results.files[0].task)
    for title, file, rows in users_by_theta(results):
        task, steps = file.task, file.steps
        if not np.array_equal(_floor(task).walls, plan.walls):
            raise InputError("These files have different maps. Plot them one at a time.")
        cells = _floor(task).positions
        visits = np.zeros(plan.walls.shape)
        np.add.at(visits, tuple(cells[steps.states[rows]].T[::-1]), 1 / (steps.step[rows] == 0).sum())
        ends = rows[steps.ended[rows]] if steps.ended[rows].any() else rows[-1:]
        so_far = np.append(0, task.forgettable[steps.observations].cumsum())
        traits = np.column_stack([steps.step[ends], so_far[ends + 1] - so_far[ends - steps.step[ends]]])
        typical = np.square(traits - traits.mean(axis=0)).sum(axis=1).argmin()
        last = ends[typical]
        states = steps.states[last - steps.step[last] : last + 1]
        _, moves = task.transitions.entries(np.array([states[-1] * task.n_actions + steps.actions[last]]))
        final = task.transitions.columns[moves[task.transitions.values[moves].argmax()]]  # it is not recorded
        looks = None if task.forgets_actions else traits[typical, 1]
        walks.append(Walks(title, visits, cells[np.append(states, final)], looks))
    return _trajectories(plan, walks)


def tracked_steps(file: PosteriorFile) -> tuple[Steps, Any]:
    if not isinstance(file.data, Steps) or file.posterior.beliefs is None:
        raise InputError(
            "This posterior holds no beliefs: it is of trials, or was fitted with beliefs=false."
        )
    return file.data, file.posterior.beliefs


def belief(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    steps, beliefs = tracked_steps(file)
    who = chosen_participant(steps, choices)
    rows = np.arange(len(steps.step))[steps.rows_of(who)]
    states = steps.states[rows]
    if (states == UNKNOWN).all():
        raise InputError("The task's true states are not known for this participant.")
    tracked = np.where(states == UNKNOWN, np.nan, beliefs[rows, states])
    true = None if file.true_beliefs is None else file.true_beliefs[rows, states]
    return _tracked_belief(tracked, true, steps.step[rows] == 0, steps.participants[who])


def _tracked_belief(tracked: Floats, true: Floats | None, starts: Bools, name: str) -> Figure:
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


def _success_and_length(behaviour: Datasets) -> Figure:
    figure, axes = panels(2, size=(4.0, 3.8))
    for column, (axis, title) in enumerate(
        zip(axes, ("Share of episodes that paid", "Steps in an episode"), strict=True)
    ):
        predicted = behaviour[PREDICTED_BEHAVIOUR][:, column]
        observed = behaviour[OBSERVED_BEHAVIOUR][:, column]
        span = np.nanmin([predicted, observed]), np.nanmax([predicted, observed])
        axis.plot(predicted, observed, "o", color=BLUE, alpha=0.7, label="a participant")
        axis.plot(span, span, color=GREY, linestyle=":", label="perfect agreement")
        axis.set(title=title, xlabel="predicted by the fitted model", ylabel="observed")
    legend_of(figure, axes[0])
    return figure


def _check(results: Results, choices: Choices) -> Figure:
    predicted = results.only().predicted
    return (
        _success_and_length(predicted)
        if PREDICTED_BEHAVIOUR in predicted
        else predictive_check(results, choices)
    )


def _has_map(file: Any) -> bool:
    return file.task.floor is not None


FIGURES = {
    "trajectory": {
        "trajectories": Drawing(
            trajectories,
            _has_map,
            leads=True,
            caption="One episode's path, over the mean visits to each cell.",
        ),
        "maze": Drawing(maze, _has_map, caption="The maze."),
    },
    "posterior": {
        "belief": Drawing(belief, lambda file: file.posterior.beliefs is not None, of_one_file=True),
        "fit": Drawing(_check, has_check, of_one_file=True),
        "maze": Drawing(maze, _has_map),
    },
}
