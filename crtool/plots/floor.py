"""The map of a task, and paths across it (Figs. 1 and 2)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crtool.arrays import Floats, Ints
from crtool.plots.style import GREEN, GREY, SKY, VERMILION, label, legend_below, panels
from crtool.tasks.task import Floor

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
    looks: int  # its sightings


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


def maze(floor: Floor, name: str) -> Figure:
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


def trajectories(floor: Floor, walks: Sequence[Walks]) -> Figure:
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
        looks = f"{walk.looks} {'look' if walk.looks == 1 else 'looks'}"
        axis.set_title(
            f"{label(walk.title)}\n{len(walk.path) - 1} steps, {looks}",
            fontsize=10,
        )
    figure.colorbar(ScalarMappable(shading, _VISITS), ax=axes, shrink=0.7, label="mean visits in an episode")
    bar = figure.colorbar(ScalarMappable(Normalize(-0.1, 1), _TIME), ax=axes, shrink=0.7)
    bar.ax.set_ylim(0, 1)
    bar.set_ticks([0, 1], labels=["first step", "last step"])
    legend_below(figure, [Line2D([], [], **style) for style in (_START, _END)], ["start", "end"])
    return figure
