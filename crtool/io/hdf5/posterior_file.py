"""Posterior files: the fit, the data that it was fitted to, and the population."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.records import Record
from crtool.inference.diagnostics import TIE
from crtool.inference.hierarchical.population import Population
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED
from crtool.inference.study_check import StudyCheck
from crtool.io import hdf5
from crtool.io.hdf5.points import point_datasets, read_points
from crtool.io.hdf5.population import population_datasets, read_population
from crtool.io.hdf5.records import read_task, record_datasets, task_datasets

KIND = "posterior"
# Before these were marked, a note on the methods and a tie between values were known by their first words.
_OLD_METHODS, _OLD_TIE = ("Assumed:", "Priors:", "This θ", "Fitted:"), "These data cannot tell apart"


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
    data: Record
    posterior: Posterior
    warnings: list[list[Diagnostic]]  # for each participant
    notes: list[str]  # what was assumed, and what was left out of the data
    methods: Sequence[str] = ()  # those of the notes that describe the model
    population: Population | None = None
    by_condition: ByCondition | None = None
    predicted: hdf5.Datasets = field(default_factory=dict)  # for the posterior predictive check
    study_check: StudyCheck | None = None
    guess_rates: Floats | None = None  # (participants, conditions, actions); NaN without trials
    reading: dict[str, Any] | None = None  # how a table was read
    true_thetas: Floats | None = None  # copied from a simulation after the fit, for figures
    true_beliefs: Floats | None = None


def save(path: Path, file: PosteriorFile) -> None:
    posterior = file.posterior
    stored = (
        "participants",
        "log_likelihoods",
        "central",
        "peaks",
        "history",
        "log_predictive",
        "smallest_sizes",
        "beliefs",
    )
    derived = ("mean", "map", "interval", "log_evidence")  # for readers other than crtool
    datasets = {name: getattr(posterior, name) for name in stored + derived} | point_datasets(posterior)
    datasets |= {
        name: getattr(file, name) for name in ("notes", "true_thetas", "true_beliefs", "guess_rates")
    }
    datasets |= {
        "posterior": posterior.probabilities,
        "allowance": posterior.allowance or None,
        "warnings": ["\n".join(" ".join(one.splitlines()) for one in mine) for mine in file.warnings],
        "warning_codes": ["\n".join(one.code for one in mine) for mine in file.warnings],
        "about_methods": np.array([note in file.methods for note in file.notes], dtype=bool),
    }
    datasets |= {**file.predicted, "reading": hdf5.as_json(file.reading)}
    groups = {
        "task": task_datasets(file.task),
        "data": record_datasets(file.data),
        "population": population_datasets(file.population),
        "by_condition": vars(file.by_condition) if file.by_condition else {},
        "study_check": vars(check) | {"outcome": [check.outcome]} if (check := file.study_check) else {},
    }
    for name, group in groups.items():
        datasets |= hdf5.within(name, group)
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> PosteriorFile:
    with hdf5.reading(path, KIND) as file:
        task = read_task(file.group("task"))
        data = paradigm_of(task).read_record(file.group("data"), task)
        count, rows, states = len(data.participants), len(data.scored), getattr(task, "n_states", 0)
        posterior = read_points(file, file.texts("participants", count))
        if not np.isfinite((posterior.log_likelihoods + posterior.log_prior).max(axis=1)).all():
            raise file.refusal("log_likelihoods", "gives a participant no posterior")
        n_thetas = len(file.floats("thetas", "thetas"))
        posterior = replace(
            posterior,
            central="central" not in file or bool(file.bools("central")),
            allowance=float(file.floats("allowance")) if "allowance" in file else 0.0,
            peaks=file.optional_floats("peaks", count),
            history=file.floats("history", rows, n_thetas) if "history" in file else None,
            log_predictive=file.optional_floats("log_predictive", rows),
            smallest_sizes=file.optional_floats("smallest_sizes", count),
            beliefs=file.optional_floats("beliefs", rows, states),
        )
        by_condition = (
            _read_by_condition(file.group("by_condition"), data) if "by_condition/people" in file else None
        )
        notes = list(file.texts("notes", "notes"))
        marks = (
            file.bools("about_methods", "notes")
            if "about_methods" in file
            else [note.startswith(_OLD_METHODS) for note in notes]
        )
        fitted = {FITTED: file.optional_floats(FITTED, rows)} if FITTED in file else {}
        members = count if by_condition is None else len(by_condition.people)
        return PosteriorFile(
            config=file.config,
            task=task,
            data=data,
            posterior=posterior,
            warnings=_read_warnings(file, count),
            notes=notes,
            methods=[note for note, mark in zip(notes, marks, strict=True) if mark],
            population=read_population(file.group("population"), members, n_thetas),
            by_condition=by_condition,
            predicted=fitted | paradigm_of(task).read_predicted(file, count),
            study_check=_read_study_check(file.group("study_check")) if "study_check/by" in file else None,
            guess_rates=file.optional_floats("guess_rates", count, data.n_levels, len(task.actions)),
            reading=file.optional_json("reading"),
            true_thetas=file.optional_floats("true_thetas", count),
            true_beliefs=file.optional_floats("true_beliefs", rows, states),
        )


def _read_by_condition(file: hdf5.Reader, data: Record) -> ByCondition:
    return ByCondition(
        file.ints("people", "units", below=len(data.participants)),
        file.ints("conditions", "units", below=len(data.conditions or ())),
        file.floats("thetas", "units", 3),
        file.optional_floats("half_lives", "units", 3),
    )


def _read_study_check(file: hdf5.Reader) -> StudyCheck:
    return StudyCheck(
        outcome=file.texts("outcome", 1)[0],
        by=file.texts("by", "bins"),
        within=file.texts("within", "bins"),
        bins=file.texts("bins", "bins"),
        counts=file.ints("counts", "bins"),
        observed=file.floats("observed", "bins"),
        predicted=file.floats("predicted", "bins"),
        intervals=file.floats("intervals", "bins", 2),
        fails=file.bools("fails", "bins"),
    )


def _read_warnings(file: hdf5.Reader, count: int) -> list[list[Diagnostic]]:
    texts = [text.splitlines() for text in file.texts("warnings", count)]
    if "warning_codes" not in file:
        return [
            [Diagnostic(one, TIE if one.startswith(_OLD_TIE) else "other") for one in mine] for mine in texts
        ]
    codes = (text.splitlines() for text in file.texts("warning_codes", count))
    return [list(map(Diagnostic, *mine)) for mine in zip(texts, codes, strict=True)]
