"""Figures of policies and of simulated users."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.report.figures.style import MAX_PANELS, SERIES, label, legend_below, panels, series
from crtool.report.kinds import Choices, Results

_WINDOW = 9


def training_curves(curves: Sequence[tuple[str, Floats]]) -> Figure:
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


def action_shares(users: Sequence[tuple[str, Sequence[str], Floats, float | None]]) -> Figure:
    """For a task without a map. An entry is a title, the actions, their shares, and the mean reward."""
    figure, axes = panels(len(users), size=(3.4, 1.4 + 0.22 * min(len(users[0][1]), 40)), sharex=True)
    for axis, (title, actions, shares, reward) in zip(axes, users, strict=True):
        axis.barh(range(len(actions)), shares, color=SERIES[0])
        axis.set_yticks(range(len(actions)), [label(action, 16) for action in actions])
        axis.set_title(
            label(title, 30) + ("" if reward is None else f"\nreward {reward:.3g} a step"), fontsize=10
        )
        axis.set_xlabel("share of actions")
        axis.invert_yaxis()
    return figure


def learning(results: Results, choices: Choices) -> Figure:
    named = results.named(ignore="memory.theta")
    curves = [
        (f"θ = {trained.theta:g}" + (name and f", {name}"), trained.curve)
        for name, file in named
        for trained in file.policies
    ]
    if all(len(set(file.addresses)) < len(file.addresses) for _, file in named):  # one network serves every θ
        curves = [(name or "every θ", file.policies[0].curve) for name, file in named]
    if not all(len(curve) for _, curve in curves):
        raise InputError("An exact policy or a rule has no learning curve. Use --figure returns.")
    return training_curves(curves)


def returns(results: Results, choices: Choices) -> Figure:
    banks: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for name, file in results.named(ignore="memory.theta"):
        banks[name or "policy"] += [
            (p.theta, p.mean_return, best) for p, best in zip(file.policies, file.best_returns, strict=True)
        ]
    return returns_by_theta([(name, np.array(rows)) for name, rows in banks.items()])


def users_by_theta(results: Results, most: int = MAX_PANELS) -> Iterator[tuple[str, Any, Any]]:
    """A title, a file and the rows of its users of one θ."""
    for name, file in results.named(ignore="memory.theta"):
        thetas = np.full(len(file.steps.participants), -1.0) if file.thetas is None else file.thetas
        if rounded := len(np.unique(thetas)) > most:  # drawn from a continuous range
            thetas = (thetas * 5).round() / 5
        for theta in np.unique(thetas):
            title = ", ".join(
                filter(None, [f"θ {'≈' if rounded else '='} {theta:.3g}" if theta >= 0 else "", name])
            )
            yield title, file, np.flatnonzero(thetas[file.steps.owners] == theta)


def actions(results: Results, choices: Choices) -> Figure:
    if not results.files[0].task.actions:
        raise InputError("These users' responses are real numbers, so they have no actions to count.")
    shares = [
        (
            title,
            file.task.actions,
            np.bincount(file.steps.responses[rows], minlength=len(file.task.actions)) / len(rows),
            np.mean(paid[rows])
            if (paid := getattr(file.steps, "rewards", file.steps.successes)) is not None
            else None,
        )
        for title, file, rows in users_by_theta(results)
    ]
    return action_shares(shares)
