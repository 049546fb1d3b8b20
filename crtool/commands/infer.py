"""`crtool infer`: each participant's posterior over θ, and the population's."""

from dataclasses import replace

import numpy as np

from crtool.commands import fitting, model, reports
from crtool.commands.config import Config
from crtool.commands.job import Job, Report, refuse_replacing
from crtool.commands.posterior_view import posterior_view
from crtool.data.logs import Steps, Trials
from crtool.errors import check_range
from crtool.inference.behaviour import compare_behaviour
from crtool.inference.doubts import delay_doubts, doubts
from crtool.inference.population import MAX_GROUPS, pool
from crtool.inference.trials import fitted_accuracy
from crtool.storage import hdf5, posterior_file, tables_out
from crtool.storage.memory_identity import memory_name
from crtool.storage.posterior_file import PosteriorFile


def run(job: Job) -> Report:
    output = job.output("posterior.h5", hdf5.SUFFIXES + tables_out.SUFFIXES)
    # Both an HDF5 file and a table are written. The one that was not asked for goes in the run's own folder.
    if output.suffix.lower() in tables_out.SUFFIXES:
        stored, table = job.folder / "posterior.h5", output
    else:
        stored, table = output, job.folder / "participants.csv"
    for path in (stored, table):
        refuse_replacing(path, list(job.inputs.values()))

    data = fitting.load_data(job)
    file = _with_truth(_fitted(job.config, data), data)
    posterior_file.save(stored, file)
    tables_out.write_table(table, reports.posterior_rows(file))
    summary = {
        "output": output,
        "hdf5": stored,
        "table": table,
        "participants": reports.participant_entries(file),
        "population": reports.population_entry(file),
        "data": data.reading,
        "notes": file.notes,
    }
    return Report(summary, [*posterior_view(file), f"Wrote {stored} and {table}"])


def _fitted(config: Config, data: fitting.Data) -> PosteriorFile:
    task, log, simulated = data.task, data.log, data.simulation is not None
    check_range("The number of groups", len(set(log.groups or [0])), 1, MAX_GROUPS)
    memory, grid = model.memory(config), fitting.grid_for(config, data)
    fit = fitting.fit(config, data, memory, grid, model.method(config), beliefs=config["beliefs"])
    posterior, rng = fit.posterior, np.random.default_rng([config.get("seed", int), 1])
    is_study = len(log.participants) > 1
    method = f"Fitted: the memory {memory_name(memory)}, by {fit.method}."
    file = PosteriorFile(
        config=config.stored(),
        task=task,
        data=log,
        posterior=posterior,
        warnings=doubts(posterior, log, task, simulated),
        notes=[*data.notes, fitting.assumptions(config, data, grid), method],
        population=pool(posterior.thetas, posterior.theta_log_likelihoods, log.groups) if is_study else [],
    )
    if isinstance(log, Trials):
        shared = delay_doubts(task, memory, log, posterior.thetas, rng)
        fitted = fitted_accuracy(task, memory, log, posterior, rng)
        return replace(file, warnings=[shared + mine for mine in file.warnings], fitted_accuracy=fitted)
    if fit.hypotheses is None or log.assisted or (simulated and not is_study):
        return file
    return replace(file, behaviour=compare_behaviour(task, memory, fit.hypotheses, log, posterior, rng))


def _with_truth(file: PosteriorFile, data: fitting.Data) -> PosteriorFile:
    """Only figures use it."""
    if (truth := data.simulation) is None:
        return file
    tracked = isinstance(data.log, Steps) and file.posterior.beliefs is not None
    comparable = tracked and data.task.states == truth.task.states
    return replace(file, true_thetas=truth.thetas, true_beliefs=truth.beliefs if comparable else None)
