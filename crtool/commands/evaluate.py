"""`crtool evaluate`: the recovery study."""

from rich.console import RenderableType

from crtool.commands import terminal
from crtool.commands.job import Job, Report
from crtool.data.rows import Row
from crtool.inference.recovery import TRACKING
from crtool.storage import hdf5, study_file
from crtool.studies.recover import recover
from crtool.studies.summaries import study_summary

PROTOCOLS = {
    "in_bank": "The paper's protocol: the filter holds the users' own networks, which flatters it.",
    "held_out": "Held out: the users act by networks that the filter does not hold.",
    "seed_free": "Seed-free: the users act by the exact policy.",
    "own_model": "The users come from the model that is fitted, which flatters it.",
    "strangers": "Strangers: the users follow rules of their own, of which the fit knows nothing.",
}
_MEASURES = ("runs", "pm_error", "map_error", "coverage", "width", "steps_to_90", "steps_to_95", *TRACKING)


def run(job: Job) -> Report:
    output = job.output("study.h5", hdf5.SUFFIXES)
    study_file.save(output, file := recover(job.settings(), terminal))
    summary = study_summary(file)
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
