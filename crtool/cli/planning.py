"""`crtool evaluate` and `crtool power`: what simulated studies say of a design."""

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.job import Job, Report
from crtool.io import hdf5
from crtool.io.hdf5 import power_file, recovery_file
from crtool.io.tables.writing import TABLE_SUFFIXES, write_table
from crtool.report.kinds import PICTURES, Results
from crtool.report.planning_text import PROTOCOLS, power_meaning, power_table, recovery_tables
from crtool.report.result import Result
from crtool.report.summaries import power_rows, power_summary, recovery_summary
from crtool.workflows.power import power
from crtool.workflows.recover import recover


def run_evaluate(job: Job) -> Report:
    output = job.output("study.h5", hdf5.SUFFIXES)
    recovery_file.save(output, file := recover(job.settings(), terminal))
    view: list[RenderableType] = [PROTOCOLS[file.protocol]]
    for title, rows in recovery_tables(file).items():
        view += ["", f"{title}:", terminal.table(rows)]
    notes = [file.config["caveat"]] if "caveat" in file.config else []
    return Report(
        {"output": output, **recovery_summary(file), "notes": notes}, [*view, *notes, f"Wrote {output}"]
    )


def run_power(job: Job) -> Report:
    output = job.output("power.h5", (*hdf5.SUFFIXES, *TABLE_SUFFIXES, *PICTURES))
    file = power(job.settings(), terminal)
    # The studies took a while, so they are kept even where a table or a picture was asked for.
    stored = output if output.suffix.lower() in hdf5.SUFFIXES else job.folder / "power.h5"
    power_file.save(stored, file)
    if output.suffix.lower() in PICTURES:
        Result(Results.of(file)).plot(output=output)
    elif output != stored:
        write_table(output, power_rows(file))
    wrote = f"Wrote {' and '.join(map(str, dict.fromkeys([output, stored])))}"
    view: list[RenderableType] = [
        *file.notes,
        "",
        terminal.table(power_table(file)),
        "",
        power_meaning(file),
        wrote,
    ]
    return Report({"output": output, **power_summary(file)}, view)
