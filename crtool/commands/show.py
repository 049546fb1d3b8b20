"""`crtool show`: what a file or a sweep holds."""

from pathlib import Path
from typing import Any

from rich.console import RenderableType

from crtool.commands import live_file, terminal
from crtool.commands.job import Report, check_output
from crtool.commands.posterior_view import posterior_view
from crtool.commands.sweep import gather
from crtool.config.values import lookup
from crtool.data.rows import Row
from crtool.plots.exporting import REPORT, save_result
from crtool.storage import hdf5, posterior_file, tables_out
from crtool.storage.study_database import is_study_database
from crtool.studies.results import Results

_NAMES = ("name", "_target_", "path")


def run(sources: list[Path], output: Path | None) -> Report:
    if len(sources) == 1 and is_study_database(sources[0]):
        return live_file.show(sources[0], output)
    results = gather(sources)
    if output is not None:
        check_output(output, (*tables_out.SUFFIXES, REPORT), results.paths)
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
        save_result(results, output)
        view.append(f"Wrote {output}")
    return Report(data, view)


def _table(results: Results, rows: list[Row]) -> RenderableType:
    """A terminal has no room for every column."""
    wordy = ("warnings", "belief_", "action_accuracy", "action_log", "perfect_memory_", "map_error_se")
    return terminal.table(
        rows,
        [
            name
            for name in tables_out.columns_of(rows)
            if not name.startswith(wordy) or results.kind == "comparison"
        ],
    )
