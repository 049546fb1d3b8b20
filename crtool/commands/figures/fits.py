"""From posterior files to their figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crtool.commands.figures.choices import Choices, chosen_participant
from crtool.commands.results import Results
from crtool.data.logs import UNKNOWN, Steps, Trials
from crtool.errors import InputError
from crtool.plots import posterior, study
from crtool.storage.posterior_file import PosteriorFile


def at_steps(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = chosen_participant(file.data, choices)
    history = file.posterior.history[file.data.rows_of(who)]
    steps = np.unique(np.linspace(0, len(history), 5).round().clip(1).astype(int)).tolist()
    if choices.steps is not None:
        parts = [part.strip() for part in choices.steps.strip("[]").split(",")]
        if not all(part.isdecimal() and 1 <= int(part) <= len(history) for part in parts):
            raise InputError(f"--steps must list numbers from 1 to {len(history)}, not {choices.steps!r}.")
        steps = [int(part) for part in parts]
    truth = None if file.true_thetas is None else float(file.true_thetas[who])
    unit = "trial" if isinstance(file.data, Trials) else "step"
    return posterior.posterior_at_steps(
        file.posterior.thetas, history, steps, truth, file.data.participants[who], unit
    )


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
    return posterior.tracked_belief(tracked, true, steps.step[rows] == 0, steps.participants[who])


def forest(results: Results, choices: Choices) -> Figure:
    files: list[PosteriorFile] = results.files
    names = [participant for file in files for participant in file.data.participants]
    groups = (
        files[0].data.groups
        if len(files) == 1
        else [name for name, file in results.named() for _ in file.data.participants]
    )
    means, intervals = (
        np.concatenate([getattr(file.posterior, key) for file in files]) for key in ("mean", "interval")
    )
    truths = [file.true_thetas for file in files if file.true_thetas is not None]
    return study.forest(
        names, means, intervals, groups, np.concatenate(truths) if len(truths) == len(files) else None
    )


def groups(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not file.population:
        raise InputError("A population needs two or more participants.")
    return study.group_posteriors(file.posterior.thetas, file.population)


def fit(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if isinstance(data := file.data, Trials) and file.fitted_accuracy is not None:
        rows = data.scored & (
            True if choices.participant is None else data.owners == chosen_participant(data, choices)
        )
        if rows.any():
            right = data.choices == data.cues
            return study.accuracy_by_delay(
                data.delays[rows], right[rows], file.fitted_accuracy[rows], file.task.n_actions
            )
    if file.behaviour is None:
        raise InputError(
            "This figure needs scored data without hints, from a table or from two or more participants."
        )
    return study.success_and_length(file.behaviour)
