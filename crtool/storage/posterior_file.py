"""Posterior files: the fit, the data that it was fitted to, and the population."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.data.logs import Log
from crtool.inference.behaviour import Behaviour
from crtool.inference.curves import Curves
from crtool.inference.pooling.population import Population
from crtool.inference.posterior import Posterior
from crtool.storage import hdf5, learning_part, parts, population_part, space_part
from crtool.tasks.kinds import AnyTask

KIND = "posterior"


@dataclass(frozen=True, eq=False)
class Predicted:
    """What the fit predicts, for the eye to check against the data."""

    behaviour: Behaviour | None = None
    fitted_accuracy: Floats | None = None  # (rows,): the chance of the right response, if one is right
    curves: Curves | None = None


@dataclass(frozen=True, eq=False)
class ByCondition:
    """A fit of each participant in each of their conditions. A population's members are these."""

    people: Ints
    conditions: Ints
    thetas: Floats  # (units, 3): the mean and the interval
    half_lives: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorFile:
    config: hdf5.Config
    task: AnyTask
    data: Log
    posterior: Posterior
    warnings: list[list[str]]  # for each participant
    notes: list[str]  # what was assumed, and what was left out of the data
    population: Population | None = None
    by_condition: ByCondition | None = None
    predicted: Predicted = field(default_factory=Predicted)
    reading: dict[str, Any] | None = None  # how a table was read
    true_thetas: Floats | None = None  # copied from a simulation after the fit, for figures
    true_beliefs: Floats | None = None


def save(path: Path, file: PosteriorFile) -> None:
    posterior, predicted = file.posterior, file.predicted
    stored = (
        "participants",
        "log_likelihoods",
        "peaks",
        "history",
        "log_predictive",
        "smallest_sizes",
        "beliefs",
    )
    derived = ("mean", "map", "interval", "log_evidence")  # for readers other than crtool
    datasets = {name: getattr(posterior, name) for name in stored + derived} | space_part.point_datasets(
        posterior
    )
    datasets |= {name: getattr(file, name) for name in ("notes", "true_thetas", "true_beliefs")}
    datasets |= {
        "posterior": posterior.probabilities,
        "warnings": ["\n".join(mine) for mine in file.warnings],
    }
    datasets |= {"fitted_accuracy": predicted.fitted_accuracy, "reading": hdf5.as_json(file.reading)}
    groups = {
        "task": parts.task_datasets(file.task),
        "data": parts.log_datasets(file.data),
        "population": population_part.population_datasets(file.population),
        "by_condition": vars(file.by_condition) if file.by_condition else {},
        "behaviour": vars(predicted.behaviour) if predicted.behaviour else {},
        "curves": vars(predicted.curves) if predicted.curves else {},
    }
    for name, group in groups.items():
        datasets |= hdf5.within(name, group)
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> PosteriorFile:
    with hdf5.reading(path, KIND) as file:
        task = parts.read_any_task(file.group("task"))
        data = parts.read_log(file.group("data"), task)
        count, rows, states = len(data.participants), len(data.scored), getattr(task, "n_states", 0)
        posterior = space_part.read_points(file, file.texts("participants", count))
        if not np.isfinite((posterior.log_likelihoods + posterior.log_prior).max(axis=1)).all():
            raise file.refusal("log_likelihoods", "gives a participant no posterior")
        n_thetas = len(file.floats("thetas", "thetas"))
        posterior = replace(
            posterior,
            peaks=file.optional_floats("peaks", count),
            history=file.floats("history", rows, n_thetas) if "history" in file else None,
            log_predictive=file.optional_floats("log_predictive", rows),
            smallest_sizes=file.optional_floats("smallest_sizes", count),
            beliefs=file.optional_floats("beliefs", rows, states),
        )
        by_condition = (
            _read_by_condition(file.group("by_condition"), data) if "by_condition/people" in file else None
        )
        members = count if by_condition is None else len(by_condition.people)
        return PosteriorFile(
            config=file.config,
            task=task,
            data=data,
            posterior=posterior,
            warnings=[text.splitlines() for text in file.texts("warnings", count)],
            notes=list(file.texts("notes", "notes")),
            population=population_part.read_population(file.group("population"), members, n_thetas),
            by_condition=by_condition,
            predicted=_read_predicted(file, count, rows),
            reading=file.optional_json("reading"),
            true_thetas=file.optional_floats("true_thetas", count),
            true_beliefs=file.optional_floats("true_beliefs", rows, states),
        )


def _read_predicted(file: hdf5.Reader, count: int, rows: int) -> Predicted:
    behaviour = None
    if "behaviour/observed" in file:
        behaviour = Behaviour(
            *(file.floats(f"behaviour/{name}", count, 2, finite=False) for name in ("observed", "predicted"))
        )
    curves = learning_part.read_curves(file.group("curves"), count)
    return Predicted(behaviour, file.optional_floats("fitted_accuracy", rows), curves)


def _read_by_condition(file: hdf5.Reader, data: Log) -> ByCondition:
    return ByCondition(
        file.ints("people", "units", below=len(data.participants)),
        file.ints("conditions", "units", below=len(data.conditions or ())),
        file.floats("thetas", "units", 3),
        file.optional_floats("half_lives", "units", 3),
    )
