"""Learning curves, and returns by θ."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from crtool.arrays import Floats
from crtool.plots.style import SERIES, label, legend_below, panels, series

_WINDOW = 9


def learning_curves(curves: Sequence[tuple[str, Floats]]) -> Figure:
    """Each curve is (rounds, 2): steps and mean return."""
    figure, (axis,) = panels(size=(7, 3.8))
    lines = []
    for index, (_, curve) in enumerate(curves):
        known = ~np.isnan(curve[:, 1])
        sums, counts = (
            np.convolve(part, np.ones(_WINDOW))[: len(curve)] for part in (np.nan_to_num(curve[:, 1]), known)
        )
        style = (
            series(index)
            if len(curves) <= len(SERIES)
            else {"color": colormaps["viridis"](index / len(curves))}
        )
        lines += axis.plot(curve[:, 0] / 1e6, sums / np.where(counts > 0, counts, np.nan), **style)
    axis.set(xlabel="training steps (millions)", ylabel=f"return (mean of up to {_WINDOW} rounds)")
    legend_below(figure, lines, [label(name) for name, _ in curves])
    return figure


def returns_by_theta(banks: Sequence[tuple[str, Floats]]) -> Figure:
    """Each bank is (policies, 3): θ, return and the best achievable."""
    figure, (axis,) = panels(size=(6, 3.6))
    handles, names = [], []
    for index, (name, rows) in enumerate(banks):
        thetas, returns, best = rows[np.argsort(rows[:, 0])].T
        handles += axis.plot(thetas, returns, marker="o", markersize=4, **series(index))
        names.append(label(name))
        marks = axis.plot(thetas, best, "k_", markersize=11)
    if any(np.isfinite(rows[:, 2]).any() for _, rows in banks):
        handles, names = handles + marks, [*names, "best achievable"]
    axis.set(xlabel="memory bound θ", ylabel="mean return")
    legend_below(figure, handles, names)
    return figure


def action_shares(users: Sequence[tuple[str, Sequence[str], Floats, float]]) -> Figure:
    """For a task without a map. An entry is a title, the actions, their shares, and the mean reward."""
    figure, axes = panels(len(users), size=(3.4, 1.4 + 0.22 * min(len(users[0][1]), 40)), sharex=True)
    for axis, (title, actions, shares, reward) in zip(axes, users, strict=True):
        axis.barh(range(len(actions)), shares, color=SERIES[0])
        axis.set_yticks(range(len(actions)), [label(action, 16) for action in actions])
        axis.set_title(f"{label(title, 30)}\nreward {reward:.3g} a step", fontsize=10)
        axis.set_xlabel("share of actions")
        axis.invert_yaxis()
    return figure
