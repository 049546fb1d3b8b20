"""`crtool train-cr`, `simulate` and `train-assistant`: simulated users, their policies and their helper."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType

from crtool.assistance.assessment import BEHIND, BEST_RULE
from crtool.assistance.finite import HABIT_FILTER
from crtool.cli import terminal
from crtool.cli.job import Job, Report
from crtool.config.build import OF_USERS
from crtool.config.values import lookup, only_set
from crtool.core.errors import InputError
from crtool.core.memory import CUSTOM
from crtool.core.paradigm import paradigm_of
from crtool.io import hdf5
from crtool.io.hdf5 import assistant_file, policy_file, trajectory_file
from crtool.io.tables.writing import TABLE_SUFFIXES, columns_of, write_table
from crtool.report.summaries import (
    assistant_rows,
    assistant_summary,
    assistant_verdicts,
    policy_rows,
    trajectory_rows,
)
from crtool.settings import MODEL
from crtool.workflows.simulate import assistant_for, simulate, train_assessed_assistant, train_users


def run_train_cr(job: Job) -> Report:
    output, settings = job.output("policies.h5", hdf5.SUFFIXES), job.settings()
    policy_file.save(output, file := train_users(settings, terminal))
    paths = [str(Path(settings.store) / f"{address}.h5") if address else None for address in file.addresses]
    entries = [row | {"path": path} for row, path in zip(policy_rows(file), paths, strict=True)]
    shown = [
        name for name in entries[0] if name not in ("return_se", "path") or any(row[name] for row in entries)
    ]
    return Report(
        {"output": output, "policies": entries}, [terminal.table(entries, shown), f"Wrote {output}"]
    )


def run_simulate(job: Job) -> Report:
    output = job.output("trajectory.h5", hdf5.SUFFIXES + TABLE_SUFFIXES)
    as_table = output.suffix.lower() in TABLE_SUFFIXES
    # The users are by default those that the assistant, and then the policies, were trained for.
    helping = assistant_file.load(job.inputs["assistant"][0]) if "assistant" in job.inputs else None
    given = _given_policies(job, job.inputs["policy"][0]) if "policy" in job.inputs else None
    stored = {group: helping.config.get(group) for group in (*OF_USERS, "assistant")} if helping else {}
    if helping and helping.method == HABIT_FILTER and job.values.get("users") == MODEL:
        del stored["policy"], stored["user"]  # it has none of the paper's users to offer
    stored |= _described(given.config) if given else {}
    settings, assistant = job.settings(stored, list(stored)), None
    if helping is not None:
        assistant = assistant_for(
            replace(helping, terms=settings.assistant.terms), job.inputs["assistant"][0], settings
        )

    file = simulate(replace(settings, beliefs=settings.beliefs and not as_table), assistant, given, terminal)
    if as_table:
        write_table(output, paradigm_of(file.task).table_rows(file))
    else:
        trajectory_file.save(output, file)
    rows = trajectory_rows(file)
    shown = [name for name in columns_of(rows) if rows[0].get(name, "") is not None]
    return Report({"output": output, "participants": rows}, [terminal.table(rows, shown), f"Wrote {output}"])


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


def run_train_assistant(job: Job) -> Report:
    output = job.output("assistant.h5", hdf5.SUFFIXES)
    assistant_file.save(output, file := train_assessed_assistant(job.settings(), terminal))
    data: dict[str, Any] = {"output": output, **assistant_summary(file)}
    assessment, returns, by_theta = file.assessment, data["returns"], data["by_theta"]
    view: list[RenderableType] = [
        f"Mean return of an episode, net of costs. The assistant used {file.method}."
    ]
    if file.example.kinds:
        view.append("These users are scripted players, of kinds that it never met in training.")
    has_bound = bool(np.isfinite(returns["clairvoyant"]))
    hidden = () if has_bound else ("clairvoyant",)
    view += [
        "A lead is the assistant's over that row, on the same users. Within two standard errors it is a tie.",
        terminal.table([row for row in assistant_rows(file) if row["assistant"] not in hidden]),
        "",
        terminal.table(by_theta, [key for key in by_theta[0] if not key.endswith(("_se", *hidden))]),
        "",
        *assistant_verdicts(file),
    ]
    if data["leads"][BEST_RULE]["verdict"] == BEHIND:
        view.append("More training may help: raise assistant.ppo.rounds.")
    elif np.isfinite(returns["gap_closed"]):
        view.append(
            f"It closes {returns['gap_closed']:.0%} of the gap from never helping to the clairvoyant bound."
        )
    if assessment.unexplained:
        view.append(
            f"{assessment.unexplained:,} actions fitted no hypothesis, and the filter left them unscored."
        )
    return Report(data, [*view, f"Wrote {output}"])
