"""From a file's steps to the frames of one episode."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from crtool.arrays import Floats
from crtool.data.logs import NO_HINT, UNKNOWN, Steps
from crtool.errors import InputError
from crtool.inference.space import THETA
from crtool.plots import episode
from crtool.plots.of_files.choices import Choices, chosen_participant
from crtool.plots.of_files.fits import tracked_steps
from crtool.storage.posterior_file import PosteriorFile
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.studies.results import Results
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task

MAX_FRAMES = 200


class _Mind(NamedTuple):
    title: str
    beliefs: Floats  # by row, like `posteriors`
    thetas: Floats | None
    posteriors: Floats | None
    truths: Floats | None  # by participant
    edges: Floats | None = None


def simulated(file: TrajectoryFile, choices: Choices) -> Iterator[Figure]:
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


def fitted(results: Results, choices: Choices) -> Iterator[Figure]:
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
    hinted = (steps.action_hints != NO_HINT) | (steps.memory_hints != NO_HINT)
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
    shown = episode.Episode(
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
    return episode.frames(shown)


def _hint(task: Task, steps: Steps, row: int) -> str:
    if steps.action_hints[row] != NO_HINT:
        return f"action hint: {task.actions[steps.action_hints[row]]}"
    if steps.memory_hints[row] != NO_HINT:
        return f"memory hint: what was seen at step {steps.memory_hints[row]}"
    return ""
