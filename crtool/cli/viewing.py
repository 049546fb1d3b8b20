"""`crtool plot` and `crtool show`: what a file, a sweep or a live study holds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.fitting import posterior_view
from crtool.cli.job import Report, check_output
from crtool.cli.sweep import gather
from crtool.config.build import settings_from
from crtool.config.values import lookup
from crtool.core.errors import InputError
from crtool.core.records import Row
from crtool.io import hdf5
from crtool.io.hdf5 import posterior_file
from crtool.io.tables.writing import TABLE_SUFFIXES, columns_of
from crtool.live.database import LIVE_STUDY, is_study_database
from crtool.live.exports import participant_rows, study_rows, write_export
from crtool.live.records import read_progress, read_study_database
from crtool.report.kinds import Choices, Results
from crtool.report.result import REPORT, save_result
from crtool.workflows.fit import fit
from crtool.workflows.observed import observe, stored_config

_NAMES = ("name", "_target_", "path")


def run_plot(sources: list[Path], output: Path | None, name: str | None, choices: Choices) -> Report:
    from crtool.report.figures.catalogue import (  # loads matplotlib
        chosen_figure,
        draw_figure,
        figures_of,
        suffixes_of,
    )

    is_live = len(sources) == 1 and is_study_database(sources[0])
    results = _fitted_live(sources[0]) if is_live else gather(sources)
    name = chosen_figure(results, name, choices, output)
    if output is None:
        stem = sources[0] / name if sources[0].is_dir() else sources[0].with_name(f"{sources[0].stem}-{name}")
        output = Path(f"{stem}{suffixes_of(name)[0]}")
    check_output(output, suffixes_of(name), results.paths)
    with terminal.working(f"Drawing {output}", None):
        draw_figure(results, name, choices, output)
    others = ", ".join(other for other in figures_of(results) if other != name)
    view = f"Wrote {output}" + (f". --figure also offers: {others}" if others else "")
    return Report(
        {"output": output, "kind": results.kind, "figure": name, "figures": figures_of(results)}, [view]
    )


def run_show(sources: list[Path], output: Path | None, participants: Path | None) -> Report:
    if len(sources) == 1 and is_study_database(sources[0]):
        return _show_live(sources[0], output, participants)
    if participants is not None:
        raise InputError("--participants is for the file of a live study. Use --output for this one's table.")
    with terminal.working("Reading the results", None):
        results = gather(sources)
    if output is not None:
        check_output(output, (*TABLE_SUFFIXES, REPORT), results.paths)
    rows = results.rows()
    notes = list(dict.fromkeys(note for file in results.files for note in getattr(file, "notes", ())))
    if warned := sum(bool(row.get("warnings")) for row in rows):
        notes.append(
            f"{warned} of these rows have warnings. --output writes them, and `show` of one file prints them."
        )
    data: dict[str, Any] = {"output": output, "kind": results.kind, "files": results.paths, "rows": rows}
    view: list[RenderableType] = [*notes, _table(results, rows)]
    if len(results.paths) == 1:
        with hdf5.reading(results.paths[0]) as file:
            shapes = {name: shape for name, shape in file.shapes().items() if "/" not in name}
            data |= {
                "format_version": file.format_version,
                "crtool_version": file.crtool_version,
                "config": file.config,
                "datasets": shapes,
            }
        made = ", ".join(
            f"{group} {name}"
            for group in ("env", "memory", "policy")
            if (name := next(filter(None, (lookup(file.config, f"{group}.{key}") for key in _NAMES)), None))
        )
        header = [
            f"{results.paths[0]}: kind {results.kind}, format version {file.format_version}, "
            f"by crtool {file.crtool_version}; {made}",
            "Datasets: " + ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items()),
            "",
        ]
        view = [*header, *(posterior_view(results.files[0]) if results.kind == posterior_file.KIND else view)]
    if output is not None:
        with terminal.working(f"Writing {output}", None):
            save_result(results, output)
        view.append(f"Wrote {output}")
    return Report(data, view)


def _table(results: Results, rows: list[Row]) -> RenderableType:
    """A terminal has no room for every column."""
    wordy = ("warnings", "belief_", "action_accuracy", "action_log", "perfect_memory_", "map_error_se")
    return terminal.table(
        rows,
        [name for name in columns_of(rows) if not name.startswith(wordy) or results.kind == "comparison"],
    )


def _fitted_live(path: Path) -> Results:
    """As `infer` fits it with no further keys."""
    settings = settings_from({}, stored_config([path]))
    return replace(Results.of(fit(observe([path], settings, terminal), settings, terminal)), paths=[path])


def _show_live(path: Path, output: Path | None, participants: Path | None) -> Report:
    """The sessions. The two tables are those that the researcher's page offers."""
    live = read_study_database(path)
    names = (
        "participant",
        *(["arm"] if "arms" in live.config else []),
        "code",
        "rounds",
        "done",
        "focus_lost",
    )
    rows = [{name: getattr(progress, name) for name in names} for progress in read_progress(path)]
    heading = f"{path}: a live study of {live.task.name}, started by crtool {live.crtool_version}"
    if output and participants and output.resolve() == participants.resolve():
        raise InputError("--output and --participants must be two files.")
    tables = {file: of for file, of in ((output, study_rows), (participants, participant_rows)) if file}
    for file in tables:
        check_output(file, TABLE_SUFFIXES, [path])
    for file, rows_of in tables.items():
        write_export(file, rows_of(live))
    return Report(
        {"output": output, "kind": LIVE_STUDY, "files": [path], "rows": rows, "config": live.config},
        [heading, *live.reading.notes, terminal.table(rows), *(f"Wrote {file}" for file in tables)],
    )
