"""Writing a result in the form that a file's name asks for."""

from pathlib import Path

from crtool.errors import InputError
from crtool.storage import hdf5, tables_out
from crtool.storage.files import replacing
from crtool.studies.results import KINDS, Results

REPORT = ".html"
SUFFIXES = (*hdf5.SUFFIXES, *tables_out.SUFFIXES, REPORT)


def save_result(results: Results, path: Path) -> None:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path} must end in {' or '.join(SUFFIXES)}.")
    if suffix in hdf5.SUFFIXES:
        KINDS[results.kind].storage.save(path, results.only())
    elif suffix == REPORT:
        from crtool.plots.report import report  # loads matplotlib

        page = report(results).encode(errors="replace")
        with replacing(path) as file:
            file.write(page)
    else:
        tables_out.write_table(path, results.rows())
