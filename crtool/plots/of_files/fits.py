"""From posterior files to their figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crtool.data.logs import UNKNOWN, Steps
from crtool.errors import InputError
from crtool.inference.accuracy import accuracy_of
from crtool.inference.doubts import half_life_bounds
from crtool.inference.space import THETA
from crtool.plots import associations, population, posterior, study
from crtool.plots.of_files.choices import Choices, chosen_participant
from crtool.storage.posterior_file import PosteriorFile
from crtool.studies.results import Results


def at_steps(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = chosen_participant(file.data, choices)
    if not file.data.count(file.data.scored)[who]:
        raise InputError(
            f"Participant {file.data.participants[who]!r} has no response, and so no estimate to draw."
        )
    fitted, length = file.posterior, int(file.data.lengths[who])
    lead, first = fitted.marginals[fitted.space.lead], length if fitted.history is None else 1
    steps = np.unique(np.linspace(0, length, 5).round().clip(first).astype(int)).tolist()
    if choices.steps is not None and fitted.history is None:
        raise InputError("This fit keeps only the final posterior, so --steps cannot be used.")
    if choices.steps is not None:
        parts = [part.strip() for part in choices.steps.strip("[]").split(",")]
        if not all(part.isdecimal() and 1 <= int(part) <= length for part in parts):
            raise InputError(f"--steps must list numbers from 1 to {length}, not {choices.steps!r}.")
        steps = [int(part) for part in parts]
    truth = None if file.true_thetas is None or fitted.space.lead != THETA else float(file.true_thetas[who])
    history = (
        lead.probabilities[who, None] if fitted.history is None else fitted.history[file.data.rows_of(who)]
    )
    panels = [(f"{file.data.unit} {step}", history[step - first]) for step in steps]
    return posterior.posterior_at_steps(lead, fitted.space.lead, panels, truth, file.data.participants[who])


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
    """Whoever never answered has no estimate, and no line."""
    files: list[PosteriorFile] = results.files
    (lead, *others), lines = {file.posterior.space.lead for file in files}, []
    if others:
        raise InputError("Some of these fits are in real time and some in steps, so their θ do not compare.")
    for name, file in results.named():
        marginal, data = file.posterior.marginals[lead], file.data
        bounds = half_life_bounds(file.posterior) if lead != THETA else [None] * len(data.participants)
        for who in np.flatnonzero(data.count(data.scored)):
            group = name if len(files) > 1 else data.groups[who] if data.groups else ""
            truth = np.nan if file.true_thetas is None or lead != THETA else file.true_thetas[who]
            low, high = marginal.interval[who]
            lines.append(
                study.Line(
                    data.participants[who],
                    group,
                    marginal.mean[who],
                    low,
                    high,
                    truth,
                    bounds[who],
                )
            )
    if not lines:
        raise InputError("Nobody has a response, so there is no estimate to draw.")
    return study.forest(lines, lead)


def groups(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not file.population:
        raise InputError("A population needs two or more participants.")
    return population.groups(file.posterior.thetas, file.population)


def effects(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not (file.population and file.population.effects):
        raise InputError(
            "This fit has no effects. They need data.columns.condition or data.columns.covariates."
        )
    return population.effects(file.population)


def fit(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    data = file.data
    who = None if choices.participant is None else chosen_participant(data, choices)
    if (curves := file.predicted.curves) is not None and data.scored.any():
        return associations.learning_curves(curves, file.task.n_actions, data.groups, who)
    if accuracy := accuracy_of(
        data, file.task, file.predicted.fitted_accuracy, who is None or data.owners == who
    ):
        return study.accuracy_by_delay(accuracy)
    if file.predicted.behaviour is None:
        raise InputError(
            "This fit has no prediction to draw. That takes scored responses, and in a maze some at a fork. "
            "The paper's model needs a table or several participants, and no hints."
        )
    return study.success_and_length(file.predicted.behaviour)
