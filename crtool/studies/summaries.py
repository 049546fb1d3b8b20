"""Each kind of result but a fit, as a tidy table and as its command's JSON."""

from typing import Any

import numpy as np

from crtool.assistance.assessment import Assessment
from crtool.assistance.hints import Help
from crtool.data.logs import NO_HINT, Steps
from crtool.data.rows import Row
from crtool.errors import InputError
from crtool.storage import assistant_file, comparison_file, policy_file, study_file, trajectory_file
from crtool.tasks.task import Task

Summary = dict[str, Any]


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


def policy_summary(file: policy_file.PolicyFile) -> Summary:
    return {"policies": policy_rows(file)}


def trajectory_summary(file: trajectory_file.TrajectoryFile) -> Summary:
    return {"participants": trajectory_rows(file)}


def trajectory_rows(file: trajectory_file.TrajectoryFile) -> list[Row]:
    log, thetas = (
        file.steps,
        [None] * len(file.steps.participants) if file.thetas is None else file.thetas.tolist(),
    )
    rows: list[Row] = [
        {"participant": name, "theta": theta, "steps": length}
        for name, theta, length in zip(log.participants, thetas, log.lengths.tolist(), strict=True)
    ]
    further: list[Row] = []
    if isinstance(log, Steps) and isinstance(file.task, Task):
        further = _episode_rows(file, log, file.task)
    elif log.successes is not None:
        further = [{"correct": count} for count in log.count(log.successes).tolist()]
    kinds: list[Row] = [{"kind": kind} for kind in file.kinds] if file.kinds else [{}] * len(rows)
    return [row | more | kind for row, more, kind in zip(rows, further, kinds, strict=True)]


def _episode_rows(file: trajectory_file.TrajectoryFile, steps: Steps, task: Task) -> list[Row]:
    """Returns are discounted as the task is, and net of what hints cost."""
    rewards, rows = steps.rewards.copy(), []
    for hints, key in ((steps.action_hints, "action_cost"), (steps.memory_hints, "memory_cost")):
        if (given := hints != NO_HINT).any():
            if not isinstance(cost := dict(file.config.get("assistant") or {}).get(key), int | float):
                raise InputError(f"The file has hints, and its config has no assistant.{key}.")
            rewards[given] -= cost
    rewards *= task.discount**steps.step
    for index in range(len(steps.participants)):
        mine = steps.rows_of(index)
        ends = np.flatnonzero(steps.ended[mine])
        row: Row = {
            "episodes": len(ends),
            "mean_return": float(rewards[mine][: ends[-1] + 1].sum() / len(ends)) if len(ends) else None,
        }
        if file.assistant_posterior is not None:
            row["action_hints"] = int((steps.action_hints[mine] != NO_HINT).sum())
            row["accepted"] = int(file.accepted[mine].sum())
            row["memory_hints"] = int((steps.memory_hints[mine] != NO_HINT).sum())
        rows.append(row)
    return rows


def study_rows(file: study_file.StudyFile) -> list[Row]:
    return [{"protocol": file.protocol, **file.study.summary()}]


def study_summary(file: study_file.StudyFile) -> Summary:
    study = file.study
    return study_rows(file)[0] | {
        "over_time": study.over_time(),
        "confusion": dict(zip(("true", "inferred", "shares"), study.confusion(), strict=True)),
        "parameters": study.by_parameter(),
        "kinds": study.by_kind(),
        "fixed": file.fixed and file.fixed.summary() | {"over_time": file.fixed.over_time()},
    }


def comparison_summary(file: comparison_file.ComparisonFile) -> Summary:
    comparison = file.comparison
    favourites = [comparison.leaders(evidence) for evidence in comparison.log_evidence]
    unseen = comparison.held_out
    models = [
        {
            "model": name,
            "log_evidence": float(comparison.totals[index]),
            "log_evidence_se": None if comparison.errors is None else float(comparison.errors[index]),
            "summed": float(comparison.log_evidence[:, index].sum()),
            **({} if unseen is None else {"held_out": float(unseen[:, index].sum())}),
            "probability": float(comparison.probabilities[index]),
            "best_for": sum(name in mine for mine in favourites),
            "method": comparison.methods[index],
        }
        for index, name in enumerate(comparison.models)
    ]
    by_model = {"log_evidence": comparison.log_evidence} | ({} if unseen is None else {"held_out": unseen})
    participants = [
        {"participant": name, "best": next(iter(favourites[index]), None)}
        | {key: dict(zip(comparison.models, values[index], strict=True)) for key, values in by_model.items()}
        for index, name in enumerate(comparison.participants)
    ]
    best, *tied = comparison.winners
    return {
        "best": best,
        "tied": tied,
        "contenders": comparison.contenders,
        "models": models,
        "participants": participants,
        "data": file.reading,
        "notes": file.notes,
    }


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


def assistant_summary(file: assistant_file.AssistantFile) -> Summary:
    return {
        "returns": file.assessment.summary(),
        "best_rule": file.assessment.best_rule,
        "by_theta": _by_theta(file.assessment),
        "filter": str(file.method),
        "unexplained": file.assessment.unexplained,
    }


def _by_theta(assessment: Assessment) -> list[Row]:
    names = {"learned": "learned", "never": "never", "best_rule": assessment.best_rule}
    rows = []
    for index, theta in enumerate(assessment.thetas.tolist()):
        row: Row = {"theta": theta}
        for key, name in names.items():
            position = assessment.names.index(name), index
            row[key], row[f"{key}_se"] = (
                float(assessment.returns[position]),
                float(assessment.errors[position]),
            )
        row["clairvoyant"] = float(assessment.clairvoyant[index])
        row["action_hints"], row["memory_hints"] = assessment.given[
            index, [Help.ACTION, Help.MEMORY]
        ].tolist()
        rows.append(row)
    return rows
