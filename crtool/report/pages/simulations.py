"""The pages of what is simulated: recovery, power, an assistant, policies and users."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from crtool.assistance.assessment import HELD_OUT, LEARNED
from crtool.assistance.baselines import NEVER
from crtool.core.description import from_stored
from crtool.core.parameters import THETA, spoken
from crtool.core.records import Row
from crtool.inference.marginal import INTERVAL
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.hdf5.power_file import PowerFile
from crtool.io.hdf5.recovery_file import RecoveryFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.report.kinds import Results
from crtool.report.pages.glossary import parameter_terms
from crtool.report.pages.layout import Page, Section, counted, figures, methods
from crtool.report.planning_text import PROTOCOLS, power_meaning, power_table, recovery_tables
from crtool.report.summaries import assistant_summary, assistant_verdicts, lead_in_words
from crtool.report.text import amount, span, without_empty_columns
from crtool.settings import WITHIN

_CUSTOMARY_POWER = 0.8
_SIMULATED = "These users are simulated. People may behave in ways that they do not."
_TERMS = {
    "coverage": "The share of 90% credible intervals that hold the true value. It should be near 0.9.",
    "bias": "The mean of the estimate less the true value.",
    "correlation": "Between the estimates and the true values.",
    "belief error": "The squared distance between a user's true belief and its estimate. Lower is better.",
    "action accuracy": "The share of a user's next actions that the model predicts.",
    "action log loss": "Minus the mean log-probability that it gives those actions. Lower is better.",
    "policy": "A rule for choosing actions, given what is believed.",
    "return": "The sum of an episode's rewards, less the cost of any hints, and discounted if the task is. "
    "Higher is better.",
}
_WAYS = {
    LEARNED: "The trained assistant.",
    NEVER: "No help.",
    "always_action": "An action hint at every step.",
    "always_memory": "A memory hint at every step at which a fact is needed.",
    "last_action": "One action hint, at the last decision.",
    "last_memory": "One memory hint, at the last decision.",
    "last_action_if_unseen": "An action hint at the last decision, if the cue was never seen.",
    "last_memory_else_action": "The same, and a memory hint if it was seen.",
    "tuned_rule": "The best of many fixed rules that ignore θ.",
    "tracked_recall": "Help if the estimated probability of recall is under a threshold.",
    "told_theta": "That threshold, with the user's θ known.",
    "best_rule": "The best of the rules that ignore θ.",
    "clairvoyant": "An upper bound: an assistant that sees θ and the memory.",
}
_ASSISTING = (
    "The assistant sees the task and the user's actions, but neither θ nor the memory. As in Zhu, Katt and "
    "Kaski (AAAI 2026), a filter tracks both, and a policy that was trained by proximal policy optimisation "
    "(PPO) chooses the help. Every way of helping was then tried on the same fresh users."
)


def _page(
    results: Results,
    title: str,
    finding: Sequence[str],
    said: Sequence[str],
    tables: Mapping[str, list[Row]],
    done: Sequence[str],
    *,
    warnings: Sequence[str] = (),
    parameters: Iterable[str] = (THETA,),
    terms: Mapping[str, str] | None = None,
) -> Page:
    """`said` introduces the `tables`, and `done` the methods."""
    config: dict[str, Any] = results.only().config
    parts = from_stored(config.get("description"))
    body = [Section("Results", said, tables=tables, figures=figures(results))]
    body += methods(config, parts, done)
    own = _TERMS | dict(terms or {}) | parameter_terms(parts, parameters)
    return Page(title, "A simulation.", finding, warnings, [_SIMULATED], body, own)


def recovery_page(results: Results) -> Page:
    file: RecoveryFile = results.only()
    study, found = file.study, file.study.summary()
    name, runs, coverage = spoken(study.parameter), len(study.truths), study.coverage()
    warnings = [PROTOCOLS.get(file.protocol, file.protocol), *filter(None, [file.config.get("caveat")])]
    if coverage < INTERVAL - 2 * np.sqrt(INTERVAL * (1 - INTERVAL) / runs):
        warnings.insert(0, "The coverage is clearly under 90%, so the credible intervals claim too much.")
    finding = [
        f"For {counted(runs, 'simulated user')}, the estimate of {name} missed the true value by "
        f"{amount(found['pm_error'])} on average.",
        f"The 90% credible interval held the true value for {coverage:.0%} of them, and its mean width was "
        f"{amount(found['width'])}.",
    ]
    return _page(
        results,
        f"How well {name} is recovered",
        finding,
        ["An error is the mean distance between the estimate and the true value. Lower is better."],
        recovery_tables(file),
        ["Users were simulated with known parameters, and each one's record was fitted with this model."],
        warnings=warnings,
        parameters=[study.parameter, *study.estimates],
    )


def power_page(results: Results) -> Page:
    file: PowerFile = results.only()
    changed, rows = str(file.config.get("effect_on", THETA)), results.summary()["power"]
    enough = [row for row in rows if row["power"] >= _CUSTOMARY_POWER]
    best = max(rows, key=lambda row: row["power"])
    if not file.effect:
        first, which = f"No effect on {spoken(changed)} was simulated, so any finding is false.", "At worst"
    elif enough:
        best, which = min(enough, key=lambda row: row["people"] * row["trials"]), "In the smallest"
        first = f"Of {counted(len(rows), 'design')}, {len(enough)} found an effect of {file.effect:g} on "
        first += f"{spoken(changed)} in at least {_CUSTOMARY_POWER:.0%} of the simulated studies."
    else:
        first, which = f"No design found an effect of {file.effect:g} on {spoken(changed)} ", "At best"
        first += f"in {_CUSTOMARY_POWER:.0%} of the simulated studies."
    people = f"{best['people']} people{'' if file.design == WITHIN else ' in each group'}"
    delays = f" at {best['delays']} delays" if len(set(file.delays)) > 1 else ""
    second = (
        f"{which}, with {people} and {best['trials']} {file.unit} each{delays}, {best['power']:.0%} of the "
        f"studies found one (90% confidence interval {best['power_low']:.0%} to {best['power_high']:.0%})."
    )
    warnings = file.notes[1:]
    if file.effect and best["power_low"] < _CUSTOMARY_POWER < best["power_high"]:
        warnings.insert(0, "Too few studies were simulated to say whether that design has 80% power.")
    return _page(
        results,
        "The power of a planned study",
        [first, second],
        [
            power_meaning(file),
            "The estimate and the width are those of the effect and its credible interval.",
        ],
        {"": power_table(file)},
        [*file.notes[:1], "Each study was fitted with a hierarchical model."],
        warnings=warnings,
        parameters=[changed],
    )


def assistant_page(results: Results) -> Page:
    file: AssistantFile = results.only()
    assessment, summary = file.assessment, assistant_summary(file)
    finding = [
        f"With the assistant, the mean return was {amount(assessment.overall(LEARNED)[0])}.",
        f"It {lead_in_words(assessment.lead(NEVER), 'never helping')}.",
        f"It {lead_in_words(assessment.lead(assessment.best_rule), 'the best fixed rule that ignores θ')}.",
    ]
    rows: list[dict[str, Any]] = results.rows()
    ways = [
        {
            "way of helping": spoken(row["assistant"]),
            "return": row["return"],
            "standard error": row["return_se"],
        }
        | {"lead": row["lead"], "its standard error": row["lead_se"], "what it is": _way(row["assistant"])}
        for row in rows
        if np.isfinite(row["return"])
    ]
    by_theta = [
        {spoken(key): value for key, value in row.items() if not key.endswith("_se") and np.isfinite(value)}
        for row in summary["by_theta"]
    ]
    warnings = []
    if assessment.unexplained:
        warnings.append(f"{assessment.unexplained:,} actions were impossible under the assistant's model.")
    terms = {
        "lead": "The assistant's return less that of this row, on the same users. Within two standard "
        "errors of 0, it shows neither a difference nor that there is none.",
        "action hint": "The assistant suggests what to do.",
        "memory hint": "The assistant shows again something that was seen.",
    }
    return _page(
        results,
        f"An assistant for the task {file.task.name}",
        finding,
        assistant_verdicts(file),
        {"Ways of helping": ways, "Returns, and the assistant's hints in an episode, by θ": by_theta},
        [_ASSISTING, f"The assistant tracked each user with {file.method}."],
        warnings=warnings,
        terms=terms,
    )


def _way(name: str) -> str:
    said = _WAYS.get(name.removesuffix(HELD_OUT), "")
    return f"{said} Here on users whose policies it never met." if name.endswith(HELD_OUT) else said


def policy_page(results: Results) -> Page:
    file: PolicyFile = results.only()
    rows = sorted(results.summary()["policies"], key=lambda row: row["theta"])
    ends = dict.fromkeys(f"{amount(row['return'])} at θ = {row['theta']:g}" for row in (rows[0], rows[-1]))
    finding = [
        f"This file has a policy for {counted(len(rows), 'value')} of θ.",
        f"A user who follows it has a mean return of {', and '.join(ends)}.",
    ]
    warnings = []
    if np.isfinite(gaps := [row["best"] - row["return"] for row in rows]).all():
        finding.append(f"The largest shortfall from the best possible return is {max(0, *gaps):.2g}.")
    else:
        warnings.append(
            "The best possible return is not known for every θ, so a policy may fall short of it."
        )
    names = {"theta": "θ", "return_se": "standard error", "best": "best possible return"}
    trained = any(len(one.curve) for one in file.policies)
    return _page(
        results,
        "How users with a faulty memory should act",
        finding,
        [],
        {"": [{names.get(key, key): value for key, value in row.items()} for row in rows]},
        [
            "Each policy was trained by proximal policy optimisation (PPO), for users with this memory."
            if trained
            else "No policy was trained: each is an exact solution or the task's own rule, under this memory."
        ],
        warnings=warnings,
    )


def trajectory_page(results: Results) -> Page:
    file: TrajectoryFile = results.only()
    record, truths = file.steps, ({} if file.thetas is None else {THETA: file.thetas}) | dict(file.parameters)
    finding = [
        f"This file has {counted(len(record.scored), record.unit)} of "
        f"{counted(len(record.participants), 'simulated user')}, and nothing was estimated from them."
    ]
    for name, values in list(truths.items())[:1]:
        told = f"ranges from {span([values.min(), values.max()])}" if np.ptp(values) else f"is {values[0]:g}"
        finding.append(f"Their true {spoken(name)} {told}.")
    rows = without_empty_columns([{spoken(key): cell for key, cell in row.items()} for row in results.rows()])
    return _page(
        results,
        f"Simulated users in the task {file.task.name}",
        finding,
        ["The parameters are the true ones."],
        {"": rows},
        [
            "The users are scripted players, who share only the memory with what is described below."
            if file.kinds
            else "The users were simulated with what is described below."
        ],
        parameters=truths,
    )
