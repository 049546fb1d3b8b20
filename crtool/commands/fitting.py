"""What `infer` and `compare` share: reading the data, and writing the result in each of its forms."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from crtool.commands import terminal
from crtool.commands.job import Job, refuse_replacing
from crtool.errors import InputError
from crtool.plots import exporting
from crtool.storage import hdf5, tables_out
from crtool.storage.paths import expand
from crtool.studies.context import Listener
from crtool.studies.observed import Observed, observe, stored_config
from crtool.studies.results import Results
from crtool.studies.settings import Settings


def study_of_data(
    job: Job, study: Callable[[Observed, Settings, Listener], Any], name: str, table: str | None = None
) -> tuple[Results, dict[str, Path]]:
    """HDF5 is always written, and any `table`. What `--output` does not name goes in the run's folder."""
    folders = [path.resolve() for path in job.inputs["trajectory"] if path.is_dir()]
    sources = job.inputs["trajectory"] = expand(job.inputs["trajectory"])
    paths = {"output": (output := job.output(name, exporting.SUFFIXES))}
    if output.suffix.lower() in tables_out.SUFFIXES and set(folders) & set(output.resolve().parents):
        raise InputError(
            f"--output {output} is among the data, where it would next be read as a participant's table."
        )
    forms = {"hdf5": (name, hdf5.SUFFIXES), "table": (table, tables_out.SUFFIXES)}
    for form, (default, suffixes) in forms.items():
        if default is not None:
            paths[form] = output if output.suffix.lower() in suffixes else job.folder / default
            refuse_replacing(paths[form], sources)

    stored = stored_config(sources)
    settings = job.settings(stored)
    idle = {"memory.theta": settings.thetas, "steps": settings.steps, "participants": settings.participants}
    for key in (key for key, value in idle.items() if value is not None):
        terminal.say(f"The setting {key} has no effect on a fit of {sources[0]}.")
    results = Results.of(study(observe(sources, settings, terminal), settings, terminal))
    for path in dict.fromkeys(reversed(paths.values())):
        exporting.save_result(results, path)
    return results, paths
