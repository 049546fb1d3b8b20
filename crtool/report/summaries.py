"""Each kind of result but a fit, as a tidy table and as its command's JSON."""

from typing import Any

import numpy as np

from crtool.assistance.assessment import (
    AHEAD,
    BEHIND,
    BEST_RULE,
    HELD_OUT,
    TIE,
    TRACKED_RECALL,
    Assessment,
    Lead,
    rival_of,
)
from crtool.core.paradigm import paradigm_of
from crtool.core.records import Row
from crtool.inference.hierarchical.population import Entry
from crtool.io.hdf5 import assistant_file, comparison_file, policy_file, recovery_file, trajectory_file
from crtool.io.hdf5.power_file import PowerFile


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


def policy_summary(file: policy_file.PolicyFile) -> Entry:
    return {"policies": policy_rows(file)}


def trajectory_summary(file: trajectory_file.TrajectoryFile) -> Entry:
    return {"participants": trajectory_rows(file)}


def trajectory_rows(file: trajectory_file.TrajectoryFile) -> list[Row]:
    record = file.steps
    columns: dict[str, Any] = {"theta": file.thetas, **file.parameters, "steps": record.lengths}
    rows: list[Row] = [
        {"participant": name}
        | {key: None if values is None else values[who].item() for key, values in columns.items()}
        for who, name in enumerate(record.participants)
    ]
    kinds: list[Row] = [{"kind": kind} for kind in file.kinds] if file.kinds else [{}] * len(rows)
    further = paradigm_of(file.task).user_rows(file)
    return [row | more | kind for row, more, kind in zip(rows, further, kinds, strict=True)]


def recovery_rows(file: recovery_file.RecoveryFile) -> list[Row]:
    return [{"protocol": file.protocol, **file.study.summary()}]


def recovery_summary(file: recovery_file.RecoveryFile) -> Entry:
    study = file.study
    return recovery_rows(file)[0] | {
        "over_time": study.over_time(),
        "confusion": dict(zip(("true", "inferred", "shares"), study.confusion(), strict=True)),
        "parameters": study.by_parameter(),
        "kinds": study.by_kind(),
        "fixed": file.fixed and file.fixed.summary() | {"over_time": file.fixed.over_time()},
    }


def comparison_summary(file: comparison_file.ComparisonFile) -> Entry:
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
    rows, leads = list[Row](), _leads(assessment)
    none = dict.fromkeys(("lead", "lead_se", "verdict"))
    for name in assessment.names:
        mean, error = assessment.overall(name)
        rows.append({"assistant": name, "return": mean, "return_se": error, **leads.get(name, none)})
    bound = assessment.summary()["clairvoyant"]
    return [*rows, {"assistant": "clairvoyant", "return": bound, "return_se": None, **none}]


def _leads(assessment: Assessment) -> dict[str, Row]:
    """Of the assistant over each baseline, on the same users."""
    names = {BEST_RULE: assessment.best_rule} | {
        name: name for name in assessment.names if name != rival_of(name)
    }
    leads = {key: assessment.lead(name) for key, name in names.items()}
    return {
        key: {"lead": one.difference, "lead_se": one.error, "verdict": one.verdict}
        for key, one in leads.items()
    }


def assistant_verdicts(file: assistant_file.AssistantFile) -> list[str]:
    """In sentences."""
    assessment = file.assessment
    against = {
        assessment.best_rule: ("It", f"the best rule that ignores θ, {assessment.best_rule}"),
        BEST_RULE + HELD_OUT: (
            "On one set of policies that it never met (others may differ), it",
            "that rule",
        ),
        TRACKED_RECALL: ("It", "the threshold on tracked recall"),
    }
    return [
        *(f"{name}: {words}." for name, words in assessment.rules.items()),
        *(
            f"{subject} {lead_in_words(assessment.lead(name), baseline)}."
            for name, (subject, baseline) in against.items()
            if name in assessment.names
        ),
    ]


def lead_in_words(lead: Lead, baseline: str) -> str:
    verb = {AHEAD: "beats", TIE: "cannot be told apart from", BEHIND: "does worse than"}[lead.verdict]
    return f"{verb} {baseline} ({lead.difference:+.3g}, standard error {lead.error:.2g})"


def assistant_summary(file: assistant_file.AssistantFile) -> Entry:
    return {
        "returns": file.assessment.summary(),
        "best_rule": file.assessment.best_rule,
        "leads": _leads(file.assessment),
        "rules": dict(file.assessment.rules),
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
            row[key] = float(assessment.returns[position])
            row[f"{key}_se"] = float(assessment.errors[position])
        row["clairvoyant"] = float(assessment.clairvoyant[index])
        given = zip(assessment.kinds[1:], assessment.given[index, 1:].tolist(), strict=True)
        rows.append(row | {f"{kind}_hints": count for kind, count in given})
    return rows


def power_rows(file: PowerFile) -> list[Row]:
    columns = {
        "people": file.people.tolist(),
        "trials": file.trials.tolist(),
        "delays": [name or None for name in file.delays],
        "power": file.power.tolist(),
        "power_low": file.power_intervals[:, 0].tolist(),
        "power_high": file.power_intervals[:, 1].tolist(),
        "estimate": file.means.mean(axis=1).tolist(),
        "width": np.diff(file.intervals).mean(axis=(1, 2)).tolist(),
        "coverage": file.coverage.tolist(),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def power_summary(file: PowerFile) -> dict[str, Any]:
    return {
        "design": file.design,
        "effect": file.effect,
        "studies": file.means.shape[1],
        "power": power_rows(file),
        "notes": file.notes,
    }
