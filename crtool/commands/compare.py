"""`crtool compare`: which model explains the data."""

from rich.console import RenderableType

from crtool.commands import terminal
from crtool.commands.fitting import study_of_data
from crtool.commands.job import Job, Report
from crtool.studies.compare import compare


def run(job: Job) -> Report:
    results, paths = study_of_data(job, compare, "comparison.h5")
    summary = results.summary()
    view: list[RenderableType] = [
        *summary["notes"],
        "",
        "Log evidence by participant:",
        terminal.table(results.rows()),
        "",
        terminal.table(summary["models"]),
        "",
        results.only().comparison.verdict,
    ]
    return Report(paths | summary, [*view, f"Wrote {paths['output']}"])
