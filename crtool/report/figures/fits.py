"""From posterior files to their figures."""

import numpy as np
from matplotlib.figure import Figure

from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.core.parameters import HALF_LIFE, THETA
from crtool.inference.diagnostics import half_life_bounds
from crtool.inference.predictive import FITTED, BinnedOutcomes, binned
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report.figures import participants, population
from crtool.report.kinds import Choices, Results, chosen_participant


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
    return participants.posterior_at_steps(
        lead, fitted.space.lead, panels, truth, file.data.participants[who]
    )


def forest(results: Results, choices: Choices) -> Figure:
    """Whoever never answered has no estimate, and no line."""
    files: list[PosteriorFile] = results.files
    (lead, *others), lines = {file.posterior.space.lead for file in files}, []
    if others:
        raise InputError(
            "These fits lead with different parameters, such as θ in steps and a half-life, which do not compare."
        )
    for name, file in results.named():
        marginal, data = file.posterior.marginals[lead], file.data
        bounds = half_life_bounds(file.posterior) if lead == HALF_LIFE else [None] * len(data.participants)
        for who in np.flatnonzero(data.count(data.scored)):
            group = name if len(files) > 1 else data.groups[who] if data.groups else ""
            truth = np.nan if file.true_thetas is None or lead != THETA else file.true_thetas[who]
            low, high = marginal.interval[who]
            lines.append(
                participants.Line(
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
    return participants.forest(lines, lead)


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


def predictive_check(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = None if choices.participant is None else chosen_participant(file.data, choices)
    if (check := binned_outcomes(file, who)) is None:
        raise InputError(
            "This fit has no prediction to draw. That takes scored responses, in a maze some at a fork, and a model "
            "that can simulate. The paper's model needs a table or several participants, and no hints."
        )
    return participants.observed_and_predicted(check)


def binned_outcomes(file: PosteriorFile, who: int | None = None) -> BinnedOutcomes | None:
    data = file.data
    chosen = data.scored if who is None else data.scored & (data.owners == who)
    return binned(paradigm_of(file.task).outcomes(file.task, data), file.predicted.get(FITTED), chosen)
