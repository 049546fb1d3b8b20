"""The frames of an animated episode: where the user is, what they believe, the posterior, and any hint."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from crtool.arrays import Floats, Ints
from crtool.plots.floor import draw_floor
from crtool.plots.posterior import draw_posterior
from crtool.plots.style import BLUE, GREEN, SKY, VERMILION, label, panels
from crtool.tasks.task import Task

_NAMED_BARS = 8


@dataclass(frozen=True, eq=False)
class Episode:
    """T steps."""

    task: Task
    title: str
    states: Ints  # (T,)
    captions: list[tuple[str, str]]  # what the user did, and any hint
    beliefs: Floats  # (T, S)
    belief_title: str
    thetas: Floats | None
    edges: Floats | None  # of their cells, if θ is continuous
    posteriors: Floats | None  # (T, Θ)
    truth: float | None


def frames(episode: Episode) -> Iterator[Figure]:
    """One figure, redrawn for each step."""
    task = episode.task
    figure, axes = panels(1 + (task.floor is not None) + (episode.posteriors is not None), size=(3.3, 3.1))
    # A belief over states is easier to read by the task's last field, such as the target.
    field, values = list(task.state_fields.items())[-1] if task.state_fields else ("state", task.states)
    names = [name for name in dict.fromkeys(values) if name]
    beliefs = np.stack([episode.beliefs[:, np.array(values) == name].sum(axis=1) for name in names], axis=1)
    for step, (action, hint) in enumerate(episode.captions):
        remaining = iter(axes)
        for axis in axes:
            axis.clear()
        if task.floor is not None:
            axis, path = next(remaining), task.floor.positions[episode.states[: step + 1]]
            draw_floor(axis, task.floor, corner=True)
            axis.plot(*path.T, color=SKY, linewidth=3)
            axis.plot(*path[-1], "o", color=VERMILION, markersize=10)
            axis.set_title(f"{field}: {label(values[episode.states[step]], 20)}")
        axis = next(remaining)
        axis.bar(range(len(names)), beliefs[step], color=BLUE)
        if len(names) <= _NAMED_BARS:
            axis.set_xticks(range(len(names)), [label(name, 36 // len(names)) for name in names])
        axis.set(title=episode.belief_title, xlabel=field, ylabel="probability", ylim=(0, 1))
        if episode.thetas is not None and episode.posteriors is not None:
            axis = next(remaining)
            draw_posterior(axis, episode.thetas, episode.posteriors[step], episode.edges)
            if episode.truth is not None:
                axis.axvline(episode.truth, color=GREEN)
            axis.set(
                title="Posterior over θ",
                xlabel="θ" if episode.truth is None else "θ (line: the truth)",
                ylim=(0, 1 if episode.edges is None else (episode.posteriors / np.diff(episode.edges)).max()),
            )
        figure.suptitle(f"{label(episode.title, 60)}, step {step}: {label(action)}")
        figure.supxlabel(label(hint, 70) or " ", color=VERMILION, fontweight="bold")
        yield figure
        figure.set_layout_engine("none")  # so that the panels do not jitter
