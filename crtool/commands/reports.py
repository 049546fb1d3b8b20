"""Each kind of file as a tidy table, one row for each policy, participant or study."""

from pathlib import Path
from typing import Any

import numpy as np

from crtool.commands.config import Config
from crtool.data.logs import NO_HINT, Trials
from crtool.errors import InputError
from crtool.inference.hypotheses import BANK, LAPSE, TEMPERATURE
from crtool.inference.population import differences
from crtool.inference.posterior import central_interval
from crtool.storage import (
    assistant_file,
    comparison_file,
    hdf5,
    policy_file,
    posterior_file,
    study_file,
    trajectory_file,
)
from crtool.storage.tables_out import Row


def policy_rows(file: policy_file.PolicyFile) -> list[Row]:
    return [
        {
            "theta": trained.theta,
            "return": trained.mean_return,
            "return_se": trained.return_se,
            "best": float(best),
        }
        for trained, best in zip(file.policies, file.best_returns, strict=True)
    ]


def trajectory_rows(file: trajectory_file.TrajectoryFile) -> list[Row]:
    """Returns are discounted as the task is, and net of what hints cost."""
    steps, rows = file.steps, []
    rewards = steps.rewards.copy()
    for hints, key in ((steps.action_hints, "action_cost"), (steps.memory_hints, "memory_cost")):
        if (given := hints != NO_HINT).any():
            rewards[given] -= Config(file.config).get(f"assistant.{key}", float)
    rewards *= file.task.discount**steps.step
    for index, name in enumerate(steps.participants):
        mine = steps.rows_of(index)
        ends = np.flatnonzero(steps.ended[mine])
        row: Row = {
            "participant": name,
            "theta": None if file.thetas is None else float(file.thetas[index]),
            "steps": mine.stop - mine.start,
            "episodes": len(ends),
            "mean_return": float(rewards[mine][: ends[-1] + 1].sum() / len(ends)) if len(ends) else None,
        }
        if file.assistant_posterior is not None:
            row["action_hints"] = int((steps.action_hints[mine] != NO_HINT).sum())
            row["accepted"] = int(file.accepted[mine].sum())
            row["memory_hints"] = int((steps.memory_hints[mine] != NO_HINT).sum())
        rows.append(row)
    return rows


def participant_entries(file: posterior_file.PosteriorFile) -> list[dict[str, Any]]:
    """What `infer --json` lists."""
    posterior, data, grid = file.posterior, file.data, file.posterior.grid
    axes = {"policy_seeds": BANK, "temperatures": TEMPERATURE, "lapses": LAPSE}
    marginals = {name: grid.marginal(posterior.weights, axis) for name, axis in axes.items()}
    pooled = np.full_like(posterior.probabilities, np.nan)
    for group in file.population:
        pooled[group.members] = group.pooled
    nothing = [None] * len(pooled)
    columns = {
        "participant": data.participants,
        "group": data.groups or nothing,
        "steps": data.lengths.tolist(),
        "missing": np.bincount(data.owners[~data.scored], minlength=len(pooled)).tolist(),
        "thetas": [list(grid.thetas)] * len(pooled),
        "posterior": posterior.probabilities.tolist(),
        "mean": posterior.mean.tolist(),
        "map": posterior.map.tolist(),
        "interval": posterior.interval.tolist(),
        "log_evidence": posterior.log_evidence.tolist(),
        "lapse": (marginals["lapses"] @ grid.lapses).tolist(),
        "temperature": nothing
        if isinstance(data, Trials)
        else (marginals["temperatures"] @ grid.temperatures).tolist(),
        "pooled_mean": (pooled @ posterior.thetas).tolist() if file.population else nothing,
        "pooled_interval": central_interval(pooled, posterior.thetas).tolist()
        if file.population
        else nothing,
        "warnings": file.warnings,
    }
    entries = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    for index, entry in enumerate(entries):
        entry["marginals"] = {
            name: {"values": list(getattr(grid, name)), "posterior": marginals[name][index].tolist()}
            for name in axes
        }
    return entries


def posterior_rows(file: posterior_file.PosteriorFile) -> list[Row]:
    return [
        {key: entry[key] for key in ("participant", "group", "steps", "missing", "mean", "map")}
        | dict(zip(("interval_low", "interval_high"), entry["interval"], strict=True))
        | {key: entry[key] for key in ("pooled_mean", "lapse", "temperature", "log_evidence")}
        | {"warnings": " ".join(entry["warnings"])}
        for entry in participant_entries(file)
    ]


def population_entry(file: posterior_file.PosteriorFile) -> dict[str, Any] | None:
    if not file.population:
        return None
    groups = [
        {
            "group": g.name,
            "participants": len(g.members),
            "mean": g.mean,
            "interval": g.interval,
            "distribution": g.distribution,
        }
        for g in file.population
    ]
    return {
        "groups": groups,
        "differences": [vars(difference) for difference in differences(file.population)],
    }


def study_rows(file: study_file.StudyFile) -> list[Row]:
    return [{"protocol": file.protocol, **file.study.summary()}]


def comparison_rows(file: comparison_file.ComparisonFile) -> list[Row]:
    comparison = file.comparison
    return [
        {"participant": name, "best": " = ".join(comparison.leaders(evidence)) or None}
        | dict(zip(comparison.models, evidence.tolist(), strict=True))
        for name, evidence in zip(comparison.participants, comparison.log_evidence, strict=True)
    ]


def assistant_rows(file: assistant_file.AssistantFile) -> list[Row]:
    assessment = file.assessment
    rows: list[Row] = []
    for name in assessment.names:
        mean, error = assessment.overall(name)
        rows.append({"assistant": name, "return": mean, "return_se": error})
    return [
        *rows,
        {"assistant": "clairvoyant", "return": assessment.summary()["clairvoyant"], "return_se": None},
    ]


_KINDS: dict[str, tuple[Any, Any]] = {
    policy_file.KIND: (policy_file.load, policy_rows),
    trajectory_file.KIND: (trajectory_file.load, trajectory_rows),
    posterior_file.KIND: (posterior_file.load, posterior_rows),
    study_file.KIND: (study_file.load, study_rows),
    comparison_file.KIND: (comparison_file.load, comparison_rows),
    assistant_file.KIND: (assistant_file.load, assistant_rows),
}


def load_any(path: Path) -> tuple[str, Any]:
    """A file's kind, and its contents."""
    with hdf5.reading(path) as file:
        if (kind := file.kind) not in _KINDS:
            raise InputError(f"this file's kind is {kind!r}, which is none of {', '.join(_KINDS)}.")
    return kind, _KINDS[kind][0](path)


def rows_of(kind: str, file: Any) -> list[Row]:
    return _KINDS[kind][1](file)
