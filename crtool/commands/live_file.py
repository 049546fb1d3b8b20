"""`plot` and `show` of a live study's file, which holds data and no result."""

from dataclasses import replace
from pathlib import Path

from crtool.commands import terminal
from crtool.commands.job import Report, check_output
from crtool.config.build import settings_from
from crtool.config.keywords import composed
from crtool.storage import study_database, tables_out
from crtool.storage.study_database_log import read_progress, read_study_database, study_rows
from crtool.studies.fit import fit
from crtool.studies.observed import observe, stored_config
from crtool.studies.results import Results


def fitted(path: Path) -> Results:
    """As `infer` fits it with no further keys."""
    settings = settings_from(composed({}), stored_config([path]))
    return replace(Results.of(fit(observe([path], settings, terminal), settings, terminal)), paths=[path])


def show(path: Path, output: Path | None) -> Report:
    """The sessions. `output` gets every response, as the researcher's page exports them."""
    record = read_study_database(path)
    names = ("participant", "code", "rounds", "done", "focus_lost")
    rows = [{name: getattr(standing, name) for name in names} for standing in read_progress(path)]
    heading = f"{path}: a live study of {record.task.name}, started by crtool {record.crtool_version}"
    if output is not None:
        check_output(output, tables_out.SUFFIXES, [path])
        tables_out.write_table(output, study_rows(record))
    return Report(
        {
            "output": output,
            "kind": study_database.KIND,
            "files": [path],
            "rows": rows,
            "config": record.config,
        },
        [heading, *record.reading.notes, terminal.table(rows), *([f"Wrote {output}"] if output else [])],
    )
