"""What `infer` and `compare` share: loading the data, and fitting one model to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crtool.commands import model, terminal
from crtool.commands.config import Config
from crtool.commands.job import Job
from crtool.data.logs import Steps, Trials, trials_of
from crtool.errors import InputError
from crtool.inference.fit import check_history_cells, infer
from crtool.inference.hypotheses import Grid, Hypotheses
from crtool.inference.methods import Exact, Method
from crtool.inference.posterior import Posterior
from crtool.inference.trials import RECALL_SAMPLES, has_closed_form, infer_trials
from crtool.storage import sheets, trajectory_file
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.tasks.task import Task
from crtool.user.memory import Memory

_SLOW_PARTICLE_STEPS = 500_000_000


@dataclass(frozen=True, eq=False)
class Data:
    task: Task
    log: Steps | Trials
    notes: list[str]
    simulation: TrajectoryFile | None = None  # None for a table
    reading: dict[str, Any] | None = None  # of a table


@dataclass(frozen=True, eq=False)
class Fit:
    posterior: Posterior
    method: str
    hypotheses: Hypotheses | None  # None for trials, which need no policy


def load_data(job: Job) -> Data:
    config, path = job.config, job.inputs["trajectory"]
    is_table = path.suffix.lower() in sheets.SUFFIXES
    for key in ("memory.theta", "steps", "participants", *([] if is_table else ["data"])):
        if config.touches(key):
            terminal.say(f"The setting {key} has no effect on a fit of {path}.")
    if is_table:
        return _table(job)
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(
            f"{path} is a kind of spreadsheet that crtool does not read. Save it as xlsx or CSV."
        )
    file = trajectory_file.load(path)
    config.inherit(file.config, ["env", "memory", "policy", "user"])
    if file.steps.assisted and not config.is_chosen("assistant.threshold"):
        config.values["assistant"]["threshold"] = Config(file.config)["assistant.threshold"]
    task = model.task(config) if config.touches("env") else file.task
    if (task.observations, task.actions) != (file.task.observations, file.task.actions):
        raise InputError(
            f"{path} was recorded in a task with other observations or actions than this {task.name}."
        )
    steps = (
        file.steps
        if task.states == file.task.states
        else replace(file.steps, states=np.full_like(file.steps.states, -1))
    )
    as_trials = file.task.is_trial and not steps.assisted
    return Data(task, trials_of(file.steps, file.task) if as_trials else steps, [], file)


def _table(job: Job) -> Data:
    from crtool.storage.step_table import read_step_table
    from crtool.storage.trial_table import read_trial_table

    task, settings, path = model.task(job.config), model.table_settings(job.config), job.inputs["trajectory"]
    with terminal.working("Reading the table", None):
        log, reading = (read_trial_table if task.is_trial else read_step_table)(path, task, settings)
    return Data(task, log, reading.notes, reading={k: v for k, v in vars(reading).items() if k != "notes"})


def grid_for(config: Config, data: Data) -> Grid:
    grid = model.grid(config, cautious=data.simulation is None)
    if isinstance(data.log, Trials):
        grid = replace(grid, temperatures=(1.0,), policy_seeds=(0,))
    check_history_cells(len(data.log.scored), len(data.log.participants), grid.size, len(grid.thetas))
    return grid


def fit(
    config: Config,
    data: Data,
    memory: Memory,
    grid: Grid,
    method: Method,
    *,
    beliefs: bool,
    label: str = "Filtering",
) -> Fit:
    rng, rows = np.random.default_rng(config.get("seed", int)), len(data.log.scored)
    if isinstance(data.log, Trials):
        with terminal.working(label, rows) as progress:
            posterior = infer_trials(data.task, memory, grid, data.log, rng=rng, progress=progress)
        return Fit(
            posterior,
            "closed form" if has_closed_form(memory) else f"{RECALL_SAMPLES:,} simulated trials",
            None,
        )
    if isinstance(method, Exact):
        method.check(memory)  # before any policy is trained for it
    elif rows * grid.size * method.particles > _SLOW_PARTICLE_STEPS:
        from crtool.solvers.chain import allows_exact  # loads SciPy

        if allows_exact(data.task, memory):
            terminal.say("This will take a while. inference=exact also serves this model, and is far faster.")
    hypotheses = model.hypotheses(config, model.store(config, data.task, memory), grid)
    threshold = model.terms(config).threshold
    with terminal.working(label, rows) as progress:
        posterior = infer(
            data.task,
            memory,
            hypotheses,
            data.log,
            rng=rng,
            method=method,
            threshold=threshold,
            beliefs=beliefs,
            progress=progress,
        )
    return Fit(posterior, str(method), hypotheses)


def assumptions(config: Config, data: Data, grid: Grid) -> str:
    def listed(values: Any) -> str:
        return ", ".join(f"{value:g}" for value in values)

    parts = [
        f"{len(grid.thetas)} values of θ from {grid.thetas[0]:g} to {grid.thetas[-1]:g}",
        f"lapse {listed(grid.lapses)}",
    ]
    if isinstance(data.log, Trials):
        parts.append(
            "a remembered cue is chosen and a forgotten one is guessed, so no policy or temperature enters"
        )
        if data.simulation is None and (seconds := config["data.seconds_per_step"]):
            parts.append(f"θ is per step of {seconds:g} s")
    else:
        parts.append(f"temperature {listed(grid.temperatures)}")
        parts.append(
            "the exact policy"
            if config["policy.name"] == "exact"
            else f"PPO policies of seed {listed(grid.policy_seeds)}"
        )
    return f"Assumed: the task {data.task.name}; {'; '.join(parts)}."
