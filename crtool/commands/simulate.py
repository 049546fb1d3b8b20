"""`crtool simulate`: users' trajectories, with or without an assistant."""

from dataclasses import replace
from pathlib import Path

from crtool.assistance.people import HABIT_FILTER
from crtool.commands import terminal
from crtool.commands.job import Job, Report
from crtool.config.build import OF_USERS
from crtool.config.values import lookup, only_set
from crtool.errors import InputError
from crtool.storage import assistant_file, hdf5, policy_file, tables_out, trajectory_file
from crtool.studies.context import pomdp_of
from crtool.studies.settings import MODEL
from crtool.studies.simulate import recorded_rows, simulate
from crtool.studies.summaries import trajectory_rows
from crtool.user.memory import CUSTOM, MEMORIES


def run(job: Job) -> Report:
    output = job.output("trajectory.h5", hdf5.SUFFIXES + tables_out.SUFFIXES)
    as_table = output.suffix.lower() in tables_out.SUFFIXES
    # The users are by default those that the assistant, and then the policies, were trained for.
    helping = assistant_file.load(job.inputs["assistant"][0]) if "assistant" in job.inputs else None
    given = _given_policies(job, job.inputs["policy"][0]) if "policy" in job.inputs else None
    stored = {group: helping.config.get(group) for group in (*OF_USERS, "assistant")} if helping else {}
    if helping and helping.method == HABIT_FILTER and job.values.get("users") == MODEL:
        del stored["policy"], stored["user"]  # it has none of the paper's users to offer
    stored |= _described(given.config) if given else {}
    settings, assistant = job.settings(stored, list(stored)), None
    if helping is not None:
        if settings.env_is_set and (task := pomdp_of(settings.env)).fingerprint != helping.task.fingerprint:
            raise InputError(
                f"{job.inputs['assistant'][0]} holds an assistant for another task than this {task.name}."
            )
        if as_table and helping.task.is_trial:
            raise InputError("A trial table has no place for hints. Write HDF5 instead.")
        memory = None if helping.memory in MEMORIES else settings.memory
        assistant = replace(helping, terms=settings.assistant.terms).assistant(memory)

    file = simulate(replace(settings, beliefs=settings.beliefs and not as_table), assistant, given, terminal)
    if as_table:
        tables_out.write_table(output, recorded_rows(file))
    else:
        trajectory_file.save(output, file)
    rows = trajectory_rows(file)
    return Report({"output": output, "participants": rows}, [terminal.table(rows), f"Wrote {output}"])


def _given_policies(job: Job, path: Path) -> policy_file.PolicyFile:
    if only_set(job.values["policy"]):
        raise InputError("With --policy, the policy config has no effect. Give one or the other.")
    return policy_file.load(path)


def _described(config: hdf5.Config) -> hdf5.Config:
    """A file from the store has only the name of its task, and of a memory class of the user's own."""
    known = {
        "env": lookup(config, "env.kind"),
        "memory": lookup(config, "memory.name") != CUSTOM,
        "policy": True,
    }
    return {group: config.get(group) for group in known if known[group]}
