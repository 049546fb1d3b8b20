"""From policy and trajectory files to their figures."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crtool.errors import InputError
from crtool.plots import floor, learning
from crtool.plots.of_files.choices import Choices
from crtool.plots.style import MAX_PANELS
from crtool.studies.results import Results
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Floor, Task


def _floor(task: AnyTask) -> Floor:
    if not isinstance(task, Task) or task.floor is None:
        raise InputError(f"The task {task.name} has no map to draw.")
    return task.floor


def maze(results: Results, choices: Choices) -> Figure:
    task = results.files[0].task
    return floor.maze(_floor(task), task.name)


def learning_curves(results: Results, choices: Choices) -> Figure:
    named = results.named(ignore="memory.theta")
    curves = [
        (f"θ = {trained.theta:g}" + (name and f", {name}"), trained.curve)
        for name, file in named
        for trained in file.policies
    ]
    if not all(len(curve) for _, curve in curves):
        raise InputError("An exact policy has no learning curve. Use --figure returns.")
    return learning.learning_curves(curves)


def returns(results: Results, choices: Choices) -> Figure:
    banks: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for name, file in results.named(ignore="memory.theta"):
        banks[name or "policy"] += [
            (p.theta, p.mean_return, best) for p, best in zip(file.policies, file.best_returns, strict=True)
        ]
    return learning.returns_by_theta([(name, np.array(rows)) for name, rows in banks.items()])


def _by_theta(results: Results) -> Iterator[tuple[str, Any, Any]]:
    """A title, a file and the rows of its users of one θ."""
    for name, file in results.named(ignore="memory.theta"):
        thetas = np.full(len(file.steps.participants), -1.0) if file.thetas is None else file.thetas
        if len(np.unique(thetas)) > MAX_PANELS:  # drawn from a continuous range
            thetas = (thetas * 5).round() / 5
        for theta in np.unique(thetas):
            title = ", ".join(filter(None, [f"θ = {theta:.3g}" if theta >= 0 else "", name]))
            yield title, file, np.flatnonzero(thetas[file.steps.owners] == theta)


def trajectories(results: Results, choices: Choices) -> Figure:
    """The path is the episode nearest to the mean in length and in sightings: typical, and not picked."""
    walks, plan = [], _floor(results.files[0].task)
    for title, file, rows in _by_theta(results):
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
        walks.append(floor.Walks(title, visits, cells[np.append(states, final)], traits[typical, 1]))
    return floor.trajectories(plan, walks)


def actions(results: Results, choices: Choices) -> Figure:
    shares = [
        (
            title,
            file.task.actions,
            np.bincount(file.steps.responses[rows], minlength=file.task.n_actions) / len(rows),
            (file.steps.rewards if file.steps.successes is None else file.steps.successes)[rows].mean(),
        )
        for title, file, rows in _by_theta(results)
    ]
    return learning.action_shares(shares)
