"""`crtool train-cr`: a user policy for each θ."""

from pathlib import Path

from crtool.commands import terminal
from crtool.commands.job import Job, Report
from crtool.storage import hdf5, policy_file
from crtool.studies.simulate import train_users
from crtool.studies.summaries import policy_rows


def run(job: Job) -> Report:
    output, settings = job.output("policies.h5", hdf5.SUFFIXES), job.settings()
    policy_file.save(output, file := train_users(settings, terminal))
    paths = [str(Path(settings.store) / f"{address}.h5") for address in file.addresses]
    entries = [row | {"path": path} for row, path in zip(policy_rows(file), paths, strict=True)]
    shown = [name for name in entries[0] if name != "return_se" or any(row[name] for row in entries)]
    return Report(
        {"output": output, "policies": entries}, [terminal.table(entries, shown), f"Wrote {output}"]
    )
