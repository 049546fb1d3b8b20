"""The frames of an animated episode: where the user is, what they believe, the posterior, and any hint."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.paradigm import AnyTask
from crtool.core.parameters import THETA
from crtool.core.records import UNKNOWN
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.pomdp.figures import draw_floor, tracked_steps
from crtool.report.figures.fits import draw_posterior
from crtool.report.figures.style import BLUE, GREEN, MAX_FRAMES, SKY, VERMILION, label, panels
from crtool.report.kinds import Choices, Drawing, Results, chosen_participant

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


def _frames(episode: Episode) -> Iterator[Figure]:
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


class _Mind(NamedTuple):
    title: str
    beliefs: Floats  # by row, like `posteriors`
    thetas: Floats | None
    posteriors: Floats | None
    truths: Floats | None  # by participant
    edges: Floats | None = None


def _simulated(file: TrajectoryFile, choices: Choices) -> Iterator[Figure]:
    """By default of a user who got memory hints."""
    if file.beliefs is None or not isinstance(file.steps, Steps):
        raise InputError(
            "This file holds no beliefs: its users have none, or it was simulated with beliefs=false."
        )
    reminded = file.steps.owners[file.steps.memory_hints != NO_HINT]
    who = chosen_participant(file.steps, choices, int(reminded[len(reminded) // 2]) if reminded.size else 0)
    mind = _Mind(
        "The user's belief", file.beliefs, file.assistant_thetas, file.assistant_posterior, file.thetas
    )
    return _animate(file.task, file.steps, who, choices, mind)


def _fitted(results: Results, choices: Choices) -> Iterator[Figure]:
    file: PosteriorFile = results.only()
    steps, beliefs = tracked_steps(file)
    mind = _Mind(
        "The tracked belief",
        beliefs,
        file.posterior.thetas,
        file.posterior.history,
        file.true_thetas,
        file.posterior.marginals[THETA].edges,
    )
    return _animate(file.task, steps, chosen_participant(steps, choices), choices, mind)


def _animate(task: AnyTask, steps: Steps, who: int, choices: Choices, mind: _Mind) -> Iterator[Figure]:
    """By default the participant's episode with the earliest hint, or else their first."""
    assert isinstance(task, Task)
    rows = np.arange(len(steps.step))[steps.rows_of(who)]
    hinted = steps.hinted
    number = (
        steps.episode[rows[np.where(hinted, steps.step, np.inf)[rows].argmin()]]
        if choices.episode is None
        else choices.episode
    )
    if not (rows := rows[steps.episode[rows] == number]).size or (steps.states[rows] == UNKNOWN).any():
        raise InputError(
            f"Participant {steps.participants[who]!r} has no episode {number} with known states."
        )
    if len(rows) > MAX_FRAMES:
        raise InputError(f"Episode {number} has {len(rows)} steps; an animation's limit is {MAX_FRAMES}.")
    shown = Episode(
        task=task,
        title=f"Participant {steps.participants[who]}, episode {number}",
        states=steps.states[rows],
        captions=[(task.actions[steps.actions[row]], _hint(task, steps, row)) for row in rows],
        beliefs=mind.beliefs[rows],
        belief_title=mind.title,
        thetas=mind.thetas,
        edges=mind.edges,
        posteriors=None if mind.posteriors is None else mind.posteriors[rows],
        truth=None if mind.truths is None else float(mind.truths[who]),
    )
    return _frames(shown)


def _hint(task: Task, steps: Steps, row: int) -> str:
    if steps.action_hints[row] != NO_HINT:
        return f"action hint: {task.actions[steps.action_hints[row]]}"
    if steps.memory_hints[row] != NO_HINT:
        return f"memory hint: what was seen at step {steps.memory_hints[row]}"
    return ""


ANIMATIONS = {
    "trajectory": Drawing(
        lambda results, choices: _simulated(results.only(), choices),
        lambda file: file.beliefs is not None,
        of_one_file=True,
    ),
    "posterior": Drawing(_fitted, lambda file: file.posterior.beliefs is not None, of_one_file=True),
    "assistant": Drawing(
        lambda results, choices: _simulated(results.only().example, choices), of_one_file=True
    ),
}
