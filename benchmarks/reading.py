"""What ten times the participants' files costs to read."""

import csv
import json
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crtool
from benchmarks.measure import Result, seconds
from crtool.io.tables.reading import read_records
from crtool.io.tables.settings import TableSettings

TRIALS = 100  # in each file, among twice as many rows
SETTINGS = TableSettings(keep={"part": "test"}, delay_unit="ms")


def _write(path: Path, rng: np.random.Generator) -> None:
    rows = [
        {"part": part, "cue": cue, "delay": round(delay, 1), "choice": choice, "rt": rng.random()}
        for cue, choice, delay in zip(
            *rng.choice(list("ABCD"), (2, TRIALS)).tolist(),
            rng.uniform(0, 9999, TRIALS).tolist(),
            strict=True,
        )
        for part in ("sample", "test")
    ]
    with path.open("w", newline="") as file:
        if path.suffix == ".json":
            json.dump(rows, file)
        else:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])


def _cost(files: list[Path]) -> tuple[float, int]:
    """Seconds, and peak bytes."""
    task = crtool.load_task("delayed_response")

    def read() -> None:
        _, log, _ = read_records(files, task, SETTINGS, default_options=False)
        assert (len(log.participants), len(log.scored)) == (len(files), len(files) * TRIALS)

    time = seconds(read)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak


def run() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    for form in ("csv", "json"):
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, f"p{number}.{form}") for number in range(1000)]
            for path in files:
                _write(path, rng)
            (short, small), (long, large) = _cost(files[:100]), _cost(files)
        yield Result(f"time for 10 × the {form} files", long / short, f"{long:.1f} s for 1,000.", at_most=12)
        yield Result(
            f"memory for 10 × the {form} files", large / small, f"{large / 1e6:.0f} MB for 1,000.", at_most=12
        )
