"""`crtool infer` and `crtool compare`: read the data, write the result in each of its forms, and show it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.job import Job, Report, refuse_replacing
from crtool.core.errors import InputError
from crtool.core.parameters import HALF_LIFE, THETA, spoken
from crtool.core.progress import Listener
from crtool.inference.marginal import Marginal
from crtool.io import hdf5
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.io.tables.paths import expand
from crtool.io.tables.writing import TABLE_SUFFIXES
from crtool.report.kinds import Results
from crtool.report.result import RESULT_SUFFIXES, save_result
from crtool.report.text import (
    COMPARING,
    account_table,
    comparison_table,
    convergence_line,
    footnotes,
    nuisance_parameters,
    participant_table,
    performance_tables,
    population_tables,
    span,
    warning_lines,
)
from crtool.settings import Settings
from crtool.workflows.compare import compare
from crtool.workflows.fit import fit
from crtool.workflows.observed import Observed, observe, stored_config

_SHOWN_WARNINGS, _SHOWN_ACCOUNTS = 12, 20
_BAR_WIDTH = 40
_BAR_COUNT = 21


def run_infer(job: Job) -> Report:
    results, paths = _result_of_data(job, fit, "posterior.h5", "participants.csv")
    written = " and ".join(map(str, dict.fromkeys(paths.values())))
    return Report(paths | results.summary(), [*posterior_view(results.only()), f"Wrote {written}"])


def run_compare(job: Job) -> Report:
    results, paths = _result_of_data(job, compare, "comparison.h5")
    summary = results.summary()
    view: list[RenderableType] = [
        *summary["notes"],
        "",
        *_accounts(results.only().reading),
        "Log marginal likelihood by participant:",
        terminal.table(results.rows()),
        "",
        terminal.table(comparison_table(results.only())),
        COMPARING,
        "",
        results.only().comparison.verdict,
    ]
    return Report(paths | summary, [*view, f"Wrote {paths['output']}"])


def _result_of_data(
    job: Job, workflow: Callable[[Observed, Settings, Listener], Any], name: str, table: str | None = None
) -> tuple[Results, dict[str, Path]]:
    """HDF5 is always written, and any `table`. What `--output` does not name goes in the run's folder."""
    folders = [path.resolve() for path in job.inputs["trajectory"] if path.is_dir()]
    sources = job.inputs["trajectory"] = expand(job.inputs["trajectory"])
    paths = {"output": (output := job.output(name, RESULT_SUFFIXES))}
    if output.suffix.lower() in TABLE_SUFFIXES and set(folders) & set(output.resolve().parents):
        raise InputError(
            f"--output {output} is among the data, where it would next be read as a participant's table."
        )
    forms = {"hdf5": (name, hdf5.SUFFIXES), "table": (table, TABLE_SUFFIXES)}
    for form, (default, suffixes) in forms.items():
        if default is not None:
            paths[form] = output if output.suffix.lower() in suffixes else job.folder / default
            refuse_replacing(paths[form], sources)

    stored = stored_config(sources)
    settings = job.settings(stored)
    results = Results.of(workflow(observe(sources, settings, terminal), settings, terminal))
    for path in dict.fromkeys(reversed(paths.values())):
        with terminal.working(f"Writing {path}", None):
            save_result(results, path)
    return results, paths


def posterior_view(file: PosteriorFile) -> list[RenderableType]:
    participants, tables = participant_table(file), performance_tables(file) | population_tables(file)
    view: list[RenderableType] = [*file.notes, "", *_accounts(file.reading), terminal.table(participants), ""]
    if apart := nuisance_parameters(file):
        view += [f"The report and the table of results also have {', '.join(map(spoken, apart))}.", ""]
    if len(file.data.participants) == 1 and file.data.scored.any():
        view += _alone(file)
    for title, rows in tables.items():
        view += [f"{title}:", terminal.table(rows), ""]
    view += footnotes(participants, *tables.values())
    if file.population and (line := convergence_line(file.population)):
        view += [line, ""]
    warnings = warning_lines(file)
    view += [terminal.text(warning, "yellow") for warning in warnings[:_SHOWN_WARNINGS]]
    if len(warnings) > _SHOWN_WARNINGS:
        view.append(f"The table of results has {len(warnings) - _SHOWN_WARNINGS} more warnings.")
    return view


def _accounts(reading: dict[str, Any] | None) -> list[RenderableType]:
    """Only if some row is neither scored nor missing, since the table of participants counts those."""
    if not (reading and reading.get("accounts") and reading["passed_over"] + reading["left_out"]):
        return []
    rows = account_table(reading)
    if len(rows) > _SHOWN_ACCOUNTS:
        return [
            "The rows of everyone together; the report and --json have each participant's:",
            terminal.table(rows[-1:]),
            "",
        ]
    return ["What became of each row:", terminal.table(rows), ""]


def _alone(file: PosteriorFile) -> Iterator[str]:
    lead = file.posterior.space.lead
    yield _bar_chart(file.posterior.marginals[lead], lead)
    for name, marginal in file.posterior.marginals.items():
        if name not in (lead, THETA) and marginal.edges is None and len(marginal.values) > 1:
            pairs = zip(marginal.values, marginal.probabilities[0], strict=True)
            listed = ", ".join(f"{value:g}: {chance:.2f}" for value, chance in pairs)
            yield f"Posterior over {name.replace('_', ' ')}: {listed}"


def _bar_chart(marginal: Marginal, parameter: str) -> str:
    """A fine grid is drawn with several values to a bar, and a continuous range only where its mass is."""
    values, chances = marginal.values, marginal.probabilities[0]
    if marginal.edges is None:
        width = -(-len(values) // _BAR_COUNT)
        parts = [slice(first, first + width) for first in range(0, len(values), width)]
        heights = np.array([chances[part].sum() for part in parts])
        names = [
            " to ".join(dict.fromkeys(f"{value:g}" for value in values[part][[0, -1]])) for part in parts
        ]
    else:
        cumulative = np.append(0, chances.cumsum())
        low, high = np.interp([0.001, 0.999], cumulative, marginal.edges).tolist()
        cuts = np.geomspace(low, high, 11) if parameter == HALF_LIFE else np.linspace(low, high, 11)
        heights = np.diff(np.interp(cuts, marginal.edges, cumulative))
        names = [span(cuts[index : index + 2].tolist(), parameter) for index in range(len(heights))]
    bars = ["█" * round(_BAR_WIDTH * height / heights.max()) for height in heights]
    return "\n".join(
        f"{spoken(parameter)} = {name:<{max(map(len, names))}}  {height:.3f}  {bar}".rstrip()
        for name, height, bar in zip(names, heights, bars, strict=True)
    )
