"""The grids that the families of steps and of trials share, and how they are put in words."""

from crtool.inference.grid import Axis, Grid
from crtool.inference.space import LAPSE, THETA, Parameter

PERFECT_MEMORY_LAPSES = (0.001, 0.01, 0.025, 0.05, *(step / 10 for step in range(1, 10)))


def perfect(grid: Grid, *, wider: bool) -> Grid:
    """With θ = 0. `wider` adds lapse rates to a list, since they must now explain every error."""

    kept = Grid((*grid.axes[:-1], Axis.listed(Parameter(THETA), [0.0])))
    if not wider or LAPSE not in grid or grid[LAPSE].continuous:
        return kept
    lapses = sorted({*grid[LAPSE].values.tolist(), *PERFECT_MEMORY_LAPSES})
    return kept.with_axes(Axis.listed(Parameter(LAPSE), lapses))


def listed(axis: Axis) -> str:
    return ", ".join(f"{value:g}" for value in axis.values)


def in_words(axis: Axis) -> str:
    name = {THETA: "θ"}.get(axis.name, axis.name.replace("_", "-"))
    if axis.continuous:
        return f"{name} {axis.parameter.prior}"
    if axis.name == THETA:
        return f"{len(axis.values)} values of θ from {axis.values[0]:g} to {axis.values[-1]:g}"
    return f"{name} {listed(axis)}"
