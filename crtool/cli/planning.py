"""`crtool evaluate` and `crtool power`: what simulated studies say of a design."""

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.job import Job, Report
from crtool.core.records import Row
from crtool.inference.recovery import TRACKING
from crtool.io import hdf5
from crtool.io.hdf5 import power_file, recovery_file
from crtool.io.tables.writing import TABLE_SUFFIXES, write_table
from crtool.report.kinds import PICTURES, Results
from crtool.report.result import Result
from crtool.report.summaries import power_rows, power_summary, recovery_summary
from crtool.settings import WITHIN
from crtool.workflows.power import power
from crtool.workflows.recover import recover

PROTOCOLS = {
    "in_bank": "The paper's protocol: the filter holds the users' own networks, which flatters it.",
    "held_out": "Held out: the users act by networks that the filter does not hold.",
    "seed_free": "Seed-free: the users act by the exact policy.",
    "own_model": "The users come from the model that is fitted, which flatters it.",
    "strangers": "Scripted players: the users follow rules of their own, of which the fit knows nothing.",
}
_MEASURES = ("runs", "pm_error", "map_error", "coverage", "width", "steps_to_90", "steps_to_95", *TRACKING)


def run_evaluate(job: Job) -> Report:
    output = job.output("study.h5", hdf5.SUFFIXES)
    recovery_file.save(output, file := recover(job.settings(), terminal))
    summary = recovery_summary(file)
    rows: list[Row] = [
        {
            "measure": name.replace("_", " "),
            "value": summary[name],
            "se": summary.get(f"{name}_se"),
            "with_perfect_memory": summary.get(f"perfect_memory_{name}"),
        }
        | ({"with_fixed_delays": summary["fixed"][name]} if file.fixed else {})
        for name in _MEASURES
    ]
    view: list[RenderableType] = [PROTOCOLS[file.protocol], terminal.table(rows)]
    for key in ("parameters", "kinds"):
        view += ["", terminal.table(summary[key])] if len(summary[key]) > 1 else []
    notes = [file.config["caveat"]] if "caveat" in file.config else []
    return Report({"output": output, **summary, "notes": notes}, [*view, *notes, f"Wrote {output}"])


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
    return Report({"output": output, **power_summary(file)}, [*power_view(file), wrote])


def power_view(file: power_file.PowerFile) -> list[RenderableType]:
    shown: list[Row] = [
        {
            "people" if file.design == WITHIN else "people in each group": row["people"],
            file.unit: row["trials"],
        }
        | ({"delays": row["delays"]} if len(set(file.delays)) > 1 else {})
        | {
            "power": f"{row['power']:.0%}",
            "90% interval": f"{row['power_low']:.0%} to {row['power_high']:.0%}",
        }
        | {"mean estimate": f"{row['estimate']:.3f}", "mean width": f"{row['width']:.3f}"}
        | {"coverage": f"{row['coverage']:.0%}"}
        for row in power_rows(file)
    ]
    counted = "lay on the effect's side of 0" if file.effect else "left out 0, which here is a false finding"
    meaning = (
        f"Power is the share of {file.means.shape[1]:,} studies whose 90% interval for the effect {counted}."
    )
    return [*file.notes, "", terminal.table(shown), "", meaning]
