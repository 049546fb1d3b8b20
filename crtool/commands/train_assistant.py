"""`crtool train-assistant`: train an assistant, and try it against the baselines."""

from typing import Any

import numpy as np
from rich.console import RenderableType

from crtool.assistance.people import HABIT_FILTER
from crtool.commands import terminal
from crtool.commands.job import Job, Report
from crtool.storage import assistant_file, hdf5
from crtool.studies.summaries import assistant_rows, assistant_summary
from crtool.studies.train_assistant import train_and_assess


def run(job: Job) -> Report:
    output = job.output("assistant.h5", hdf5.SUFFIXES)
    assistant_file.save(output, file := train_and_assess(job.settings(), terminal))
    data: dict[str, Any] = {"output": output, **assistant_summary(file)}
    assessment, returns, by_theta = file.assessment, data["returns"], data["by_theta"]
    view: list[RenderableType] = [
        f"Mean return of an episode, net of costs. The assistant used {file.method}."
    ]
    if file.method == HABIT_FILTER:
        view.append("These users are strangers, of kinds that it never met in training.")
    view += [
        terminal.table(assistant_rows(file)),
        "",
        terminal.table(by_theta, [key for key in by_theta[0] if not key.endswith("_se")]),
        "",
    ]
    if returns["learned"] < returns["best_rule"] - 2 * np.hypot(
        returns["learned_se"], returns["best_rule_se"]
    ):
        view.append(f"It does worse than the rule {assessment.best_rule}. Raise assistant.ppo.rounds.")
    elif np.isfinite(returns["gap_closed"]):
        view.append(
            f"It closes {returns['gap_closed']:.0%} of the gap from never helping to the clairvoyant bound."
        )
    if assessment.unexplained:
        view.append(
            f"{assessment.unexplained:,} actions fitted no hypothesis, and the filter left them unscored."
        )
    return Report(data, [*view, f"Wrote {output}"])
