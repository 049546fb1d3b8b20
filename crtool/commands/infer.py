"""`crtool infer`: each participant's posterior over θ, and the population's."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from rich.console import RenderableType

from crtool.commands import fitting, model, reports, terminal
from crtool.commands.job import Job, Report, refuse_replacing
from crtool.errors import check_range
from crtool.inference.behaviour import compare_behaviour
from crtool.inference.doubts import doubts
from crtool.inference.population import MAX_GROUPS, pool
from crtool.inference.trials import fitted_accuracy
from crtool.storage import hdf5, posterior_file, tables_out
from crtool.storage.memory_identity import memory_name
from crtool.storage.posterior_file import PosteriorFile
from crtool.user.logs import Steps, Trials

_SHOWN_NAMES = 8
_SHOWN_WARNINGS = 12


def run(job: Job) -> Report:
    config, output = job.config, job.output("posterior.h5", hdf5.SUFFIXES + tables_out.SUFFIXES)
    data = fitting.load_data(job)
    # A study's table of results goes beside the HDF5 file in the run's own folder, where it replaces nothing.
    as_table = output.suffix.lower() in tables_out.SUFFIXES
    stored, tidy = (
        (job.folder / "posterior.h5", output) if as_table else (output, job.folder / "participants.csv")
    )
    refuse_replacing(stored if as_table else tidy, list(job.inputs.values()))
    check_range("The number of groups", len(set(data.log.groups or [0])), 1, MAX_GROUPS)

    memory, grid, log = model.memory(config), fitting.grid_for(config, data), data.log
    fit = fitting.fit(config, data, memory, grid, model.method(config), beliefs=config["beliefs"])
    posterior, rng = fit.posterior, np.random.default_rng([config.get("seed", int), 1])
    is_study = len(log.participants) > 1
    notes = [
        *data.notes,
        fitting.assumptions(config, data, grid),
        f"Fitted: the memory {memory_name(memory)}, by {fit.method}.",
    ]
    population = pool(posterior.thetas, posterior.theta_log_likelihoods, log.groups) if is_study else []
    file = PosteriorFile(
        config.stored(), data.task, log, posterior, doubts(posterior, log, data.task), notes, population
    )
    if isinstance(log, Trials):
        file = replace(file, fitted_accuracy=fitted_accuracy(data.task, memory, log, posterior, rng))
    elif fit.hypotheses is not None and not log.assisted and (is_study or data.simulation is None):
        file = replace(
            file, behaviour=compare_behaviour(data.task, memory, fit.hypotheses, log, posterior, rng)
        )
    if (truth := data.simulation) is not None:
        comparable = isinstance(log, Steps) and data.task.states == truth.task.states and config["beliefs"]
        file = replace(file, true_thetas=truth.thetas, true_beliefs=truth.beliefs if comparable else None)

    posterior_file.save(stored, file)
    tables_out.write_table(tidy, reports.posterior_rows(file))
    summary = {
        "participants": reports.participant_entries(file),
        "population": reports.population_entry(file),
    }
    summary_of_run = {
        "output": output,
        "hdf5": stored,
        "table": tidy,
        **summary,
        "data": data.reading,
        "notes": notes,
    }
    return Report(summary_of_run, [*view(file), f"Wrote {stored} and {tidy}"])


def view(file: PosteriorFile) -> list[RenderableType]:
    entries, posterior = reports.participant_entries(file), file.posterior
    for entry in entries:
        entry["90% interval"] = _span(entry["interval"])
    columns = [
        "participant",
        "group",
        "steps",
        "mean",
        "map",
        "90% interval",
        "pooled_mean",
        "lapse",
        "temperature",
        "log_evidence",
    ]
    items: list[RenderableType] = [
        *file.notes,
        "",
        terminal.table(entries, [c for c in columns if entries[0][c] is not None]),
        "",
    ]
    if len(entries) == 1:
        items.append(terminal.bar_chart(posterior.thetas, posterior.probabilities[0]))
        for name, marginal in entries[0]["marginals"].items():
            if len(marginal["values"]) > 1:
                pairs = zip(marginal["values"], marginal["posterior"], strict=True)
                items.append(
                    f"Posterior over {name.replace('_', ' ')}: "
                    + ", ".join(f"{v:g}: {p:.2f}" for v, p in pairs)
                )
    population = reports.population_entry(file) or {"groups": [], "differences": []}
    for group in population["groups"]:
        items.append(
            f"Population {group['group']!r} ({group['participants']} participants): "
            f"mean θ {group['mean']:.3f}, 90% interval {_span(group['interval'])}"
        )
        if len(population["groups"]) == 1:
            items.append(terminal.bar_chart(posterior.thetas, group["distribution"]))
    for gap in population["differences"]:
        items.append(
            f"Difference {gap['second']!r} − {gap['first']!r}: {gap['mean']:.3f}, "
            f"90% interval {_span(gap['interval'])}"
        )
    return items + _warnings(file)


def _warnings(file: PosteriorFile) -> list[RenderableType]:
    who = defaultdict(list)
    for name, mine in zip(file.data.participants, file.warnings, strict=True):
        for warning in mine:
            who[warning].append(name)
    lines: list[RenderableType] = []
    # A tie between θ values is the mildest doubt, so it comes last.
    for warning, names in sorted(who.items(), key=lambda pair: ("tell apart" in pair[0], -len(pair[1])))[
        :_SHOWN_WARNINGS
    ]:
        others = f" and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else ""
        lines.append(
            terminal.text(
                f"Warning (participant {', '.join(names[:_SHOWN_NAMES])}{others}): {warning}", "yellow"
            )
        )
    return lines + (
        [f"The table of results has {len(who) - _SHOWN_WARNINGS} more warnings."]
        if len(who) > _SHOWN_WARNINGS
        else []
    )


def _span(interval: list[float]) -> str:
    return f"{interval[0]:g} to {interval[1]:g}"
