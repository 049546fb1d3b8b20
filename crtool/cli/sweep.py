"""A sweep's folder: where its jobs write, and how their results are found again."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from crtool.cli import terminal
from crtool.cli.job import Report
from crtool.core.errors import InputError
from crtool.core.records import Row
from crtool.io import hdf5
from crtool.io.files import replacing, to_json
from crtool.report.kinds import Results, swept_keys

RECORD = "job.json"
JobRecord = dict[str, Any]


def output_of_job(output: Path | None, number: int) -> Path | None:
    """`--output a.h5` gives a-0.h5, a-1.h5 and so on."""
    return output.with_stem(f"{output.stem}-{number}") if output is not None and output.suffix else None


def write_record(folder: Path, record: JobRecord) -> None:
    with replacing(folder / RECORD) as file:
        file.write(to_json(record).encode())


def read_records(folder: Path, run_id: str | None = None) -> list[JobRecord]:
    """Those of one run, by default the folder's latest, in the order of their jobs."""
    records = []
    # hydra.sweep.subdir may nest the jobs. A folder with results of its own is no such sweep.
    is_plain = run_id is None and any(path.suffix in hdf5.SUFFIXES for path in folder.iterdir())
    for path in sorted(
        folder.glob(f"{'*' if is_plain else '**'}/{RECORD}"), key=lambda path: path.stat().st_mtime_ns
    ):
        try:
            record = json.loads(path.read_bytes())
            records.append(
                record | {"run": str(record["run"]), "job": int(record["job"]), "folder": path.parent}
            )
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a job's record.") from error
    latest = run_id or (records[-1]["run"] if records else None)
    return sorted((record for record in records if record["run"] == latest), key=lambda record: record["job"])


def report(folder: Path, run_id: str, stopped: str | None) -> Report | None:
    if not (records := read_records(folder, run_id)):
        if stopped is not None:
            raise InputError(f"The launcher stopped before any job had finished: {stopped}")
        return None
    jobs = [
        {key: value for key, value in record.items() if key not in ("run", "folder")} for record in records
    ]
    failures = [
        f"Job {job['job']} ({' '.join(job['overrides'])}) failed: {job['error']}"
        for job in jobs
        if "error" in job
    ]
    if stopped is not None:
        failures.append(f"The launcher stopped before every job had finished: {stopped}")
    for failure in failures:
        terminal.complain(failure)
    swept = swept_keys([job["overrides"] for job in jobs])
    rows: list[Row] = [
        {"job": job["job"], **keys, **_concerns(job), "output": job.get("output", "failed")}
        for job, keys in zip(jobs, swept, strict=True)
    ]
    exit_code = 1 if stopped else min((job["exit_code"] for job in jobs if "error" in job), default=0)
    data = {"output": folder, "jobs": jobs, "failed": len(failures)}
    return Report(
        data,
        [terminal.table(rows), f"`crtool show {folder}` and `crtool plot {folder}` gather the results."],
        exit_code,
    )


def _concerns(job: JobRecord) -> Row:
    """What a fit would have said had it run alone."""
    counts = {name: (job.get("data") or {}).get(name) for name in ("left_out", "missing")}
    counts["warnings"] = sum(len(entry.get("warnings", ())) for entry in job.get("participants", ()))
    return {name: count for name, count in counts.items() if count}


def gather(sources: Sequence[Path]) -> Results:
    return Results.load(
        [path for source in sources for path in (_result_files(source) if source.is_dir() else [source])]
    )


def _result_files(folder: Path) -> list[Path]:
    """The HDF5 results of a sweep's folder; of any other folder, the HDF5 files in it."""
    if not (records := read_records(folder)):
        if not (found := sorted(path for path in folder.iterdir() if path.suffix in hdf5.SUFFIXES)):
            raise InputError(f"{folder} holds no sweep and no HDF5 file.")
        return found
    found = []
    for record in records:
        if not isinstance(record.get("output"), str):
            terminal.say(f"Job {record['job']} failed, so it is left out.")
            continue
        output = Path(record.get("hdf5") or record["output"])
        beside = record["folder"] / output.name  # the folder may have been moved since
        found.append(beside if beside.exists() else output)
    if not found:
        raise InputError(f"Every job in {folder} failed.")
    return found
