"""Posterior files: the fit, the data that it was fitted to, and the population."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.arrays import Floats
from crtool.data.logs import Steps, Trials
from crtool.inference.behaviour import Behaviour
from crtool.inference.population import MEANS, Group
from crtool.inference.posterior import Posterior
from crtool.storage import hdf5, parts
from crtool.tasks.task import Task

KIND = "posterior"


@dataclass(frozen=True, eq=False)
class PosteriorFile:
    config: hdf5.Config
    task: Task
    data: Steps | Trials
    posterior: Posterior
    warnings: list[list[str]]  # for each participant
    notes: list[str]  # what was assumed, and what was left out of the data
    population: list[Group]  # empty for a single participant
    behaviour: Behaviour | None = None  # of steps
    fitted_accuracy: Floats | None = None  # of trials
    true_thetas: Floats | None = None  # copied from a simulation after the fit, for figures
    true_beliefs: Floats | None = None


def save(path: Path, file: PosteriorFile) -> None:
    posterior = file.posterior
    stored = ("participants", "log_likelihoods", "history", "log_predictive", "smallest_sizes", "beliefs")
    derived = ("mean", "map", "interval", "log_evidence")  # for readers other than crtool
    datasets = {name: getattr(posterior, name) for name in stored + derived}
    datasets |= {
        name: getattr(file, name) for name in ("notes", "fitted_accuracy", "true_thetas", "true_beliefs")
    }
    datasets |= {
        "posterior": posterior.probabilities,
        "warnings": ["\n".join(mine) for mine in file.warnings],
    }
    datasets |= parts.grid_datasets(posterior.grid)
    datasets |= hdf5.within("task", parts.task_datasets(file.task)) | hdf5.within(
        "data", parts.log_datasets(file.data)
    )
    datasets |= hdf5.within("behaviour", vars(file.behaviour) if file.behaviour else {})
    datasets["population/names"] = [group.name for group in file.population]
    for index, group in enumerate(file.population):
        arrays = {
            name: getattr(group, name) for name in ("members", "mean_posterior", "distribution", "pooled")
        }
        datasets |= hdf5.within(f"population/{index}", arrays)
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> PosteriorFile:
    with hdf5.reading(path, KIND) as file:
        task, grid = parts.read_task(file.group("task")), parts.read_grid(file)
        data = (parts.read_trials if "data/cues" in file else parts.read_steps)(file.group("data"), task)
        count, rows, n_thetas = len(data.participants), len(data.scored), len(grid.thetas)
        posterior = Posterior(
            grid=grid,
            participants=file.texts("participants", count),
            offsets=data.offsets,
            log_likelihoods=file.floats("log_likelihoods", count, grid.size, finite=False),
            history=file.floats("history", rows, n_thetas),
            log_predictive=file.floats("log_predictive", rows),
            smallest_sizes=file.floats("smallest_sizes", count, finite=False),
            beliefs=file.optional_floats("beliefs", rows, task.n_states),
        )
        if not np.isfinite((posterior.log_likelihoods + grid.log_prior).max(axis=1)).all():
            raise file.refusal("log_likelihoods", "gives a participant no posterior")
        behaviour = None
        if "behaviour/observed" in file:
            behaviour = Behaviour(
                *(
                    file.floats(f"behaviour/{name}", count, 2, finite=False)
                    for name in ("observed", "predicted")
                )
            )
        names = file.texts("population/names", "groups")
        return PosteriorFile(
            config=file.config,
            task=task,
            data=data,
            posterior=posterior,
            warnings=[text.splitlines() for text in file.texts("warnings", count)],
            notes=list(file.texts("notes", "notes")),
            population=[
                _read_group(file.group(f"population/{i}"), name, count, n_thetas)
                for i, name in enumerate(names)
            ],
            behaviour=behaviour,
            fitted_accuracy=file.optional_floats("fitted_accuracy", rows),
            true_thetas=file.optional_floats("true_thetas", count),
            true_beliefs=file.optional_floats("true_beliefs", rows, task.n_states),
        )


def _read_group(file: hdf5.Reader, name: str, participants: int, n_thetas: int) -> Group:
    return Group(
        name=name,
        members=file.ints("members", "members", below=participants),
        mean_posterior=file.floats("mean_posterior", len(MEANS)),
        distribution=file.floats("distribution", n_thetas),
        pooled=file.floats("pooled", "members", n_thetas),
    )
