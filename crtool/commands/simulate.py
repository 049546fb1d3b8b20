"""`crtool simulate`: users' trajectories, with or without an assistant."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from crtool.assistance.assistant import Assistant, RecordingAdviser
from crtool.commands import model, reports, terminal
from crtool.commands.config import Config
from crtool.commands.job import Job, Report
from crtool.data.logs import trials_of
from crtool.errors import InputError
from crtool.storage import assistant_file, hdf5, policy_file, tables_out, trajectory_file
from crtool.storage.memory_identity import CUSTOM
from crtool.storage.policy_file import PolicyFile
from crtool.storage.step_table import step_rows
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.storage.trial_table import trial_rows
from crtool.tasks.task import Task
from crtool.user.memory import MEMORIES, Memory
from crtool.user.policies import Policy
from crtool.user.simulation import check_size, simulate

Member = tuple[float, Policy, str]  # a user's θ, their policy, and its address


def run(job: Job) -> Report:
    config, output = job.config, job.output("trajectory.h5", hdf5.SUFFIXES + tables_out.SUFFIXES)
    as_table = output.suffix.lower() in tables_out.SUFFIXES
    assistant = _assistant(job) if "assistant" in job.inputs else None
    given = _given_policies(job) if "policy" in job.inputs else None
    task, memory = model.task(config) if assistant is None else assistant.problem.task, model.memory(config)
    if as_table and assistant is not None and task.is_trial:
        raise InputError("A trial table has no place for hints. Write HDF5 instead.")
    rng, beliefs = np.random.default_rng(config.get("seed", int)), config["beliefs"] and not as_table
    members = _members(job, task, memory, given, rng, beliefs)
    file = record(config, task, memory, members, assistant, config.get("steps", int), rng, beliefs)
    if not as_table:
        trajectory_file.save(output, file)
    elif not task.is_trial:
        tables_out.write_table(output, step_rows(task, file.steps, file.accepted))
    elif file.steps.ended.any():
        tables_out.write_table(output, trial_rows(task, trials_of(file.steps, task)))
    else:
        raise InputError(f"No trial ended within steps={config['steps']}. Raise it.")
    rows = reports.trajectory_rows(file)
    return Report({"output": output, "participants": rows}, [terminal.table(rows), f"Wrote {output}"])


def record(
    config: Config,
    task: Task,
    memory: Memory,
    members: Sequence[Member],
    assistant: Assistant | None,
    steps: int,
    rng: np.random.Generator,
    beliefs: bool,
) -> TrajectoryFile:
    thetas, policies, addresses = zip(*members, strict=True)
    adviser = None if assistant is None else RecordingAdviser(assistant, len(thetas), rng.spawn(1)[0])
    with terminal.working("Simulating", len(thetas) * steps) as progress:
        run = simulate(
            task,
            memory,
            thetas,
            policies,
            steps=steps,
            rng=rng,
            acting=model.acting(config),
            adviser=adviser,
            beliefs=beliefs,
            progress=progress,
        )
    watched = () if adviser is None else (adviser.watcher.problem.thetas, adviser.history())
    return TrajectoryFile(
        config.stored(), task, run.steps, run.thetas, run.beliefs, run.accepted, addresses, *watched
    )


def _assistant(job: Job) -> Assistant:
    """The users are by default those that the assistant was trained for."""
    config, path = job.config, job.inputs["assistant"]
    file = assistant_file.load(path)
    config.inherit(file.config, ["env", "memory", "policy", "user", "assistant"])
    if config.touches("env") and model.task(config).fingerprint != file.task.fingerprint:
        raise InputError(f"{path} holds an assistant made for another task than this {config['env.name']}.")
    return replace(file, terms=model.terms(config)).assistant(
        None if file.memory in MEMORIES else model.memory(config)
    )


def _given_policies(job: Job) -> PolicyFile:
    """The users by default have the task and the memory that the policies were trained for."""
    if job.config.touches("policy"):
        raise InputError("With --policy, the policy config has no effect. Give one or the other.")
    file = policy_file.load(job.inputs["policy"])
    stored = Config(file.config)
    # A file from the store has only the name of its task, and of a memory class of the user's own.
    described = {
        "env": stored["env.kind"] is not None,
        "memory": stored["memory.name"] != CUSTOM,
        "policy": True,
    }
    job.config.inherit(file.config, [group for group, known in described.items() if known])
    return file


def _members(
    job: Job, task: Task, memory: Memory, given: PolicyFile | None, rng: np.random.Generator, beliefs: bool
) -> list[Member]:
    config, thetas = job.config, model.memory_thetas(job.config)
    if given is not None:
        given.check_task(task, job.inputs["policy"])
        thetas = thetas or [trained.theta for trained in given.policies]
    count = config.get("participants", int | None) or len(thetas or [0])
    check_size(task, count, config.get("steps", int), beliefs)
    if thetas is None:
        grid = model.grid(config)
        terminal.say(
            "memory.theta is not set, so each user's θ is drawn from the prior over inference.thetas."
        )
        thetas = rng.choice(grid.thetas, size=count, p=grid.theta_prior).tolist()
    elif count < len(thetas):
        raise InputError(f"participants={count} is too few for the {len(thetas)} values of memory.theta.")

    distinct = list(dict.fromkeys(thetas))
    if given is None:
        store, seed = model.store(config, task, memory), config.get("policy.seed", int)
        pairs = zip(
            store.get(distinct, seed), (store.path(theta, seed).stem for theta in distinct), strict=True
        )
        known = dict(zip(distinct, pairs, strict=True))
    else:
        known = {
            trained.theta: (trained, address)
            for trained, address in zip(given.policies, given.addresses, strict=True)
        }
        if absent := [theta for theta in distinct if theta not in known]:
            raise InputError(f"{job.inputs['policy']} has no policy for θ = {absent[0]:g}.")
    return [(theta, *known[theta]) for theta in islice(cycle(thetas), count)]
