"""A hierarchical fit of 40 people × 100 trials in two groups, against the same model in PyMC with nutpie.

Each is a fresh process that reads the same table. If PyMC has an environment of its own, name that Python
in CRTOOL_PYMC_PYTHON.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import crtool
from benchmarks.groups import TRIALS, trial_table
from benchmarks.measure import Result, command
from crtool.paradigms.delayed_response.priors import TRIAL_LAPSE

EFFECTIVE = 400
DRAWS = (200, 300, 450, 700, 1000, 2000)  # in each chain
LONG_RUN = 4_000


def peer(folder: Path, draws: int, cache: str) -> tuple[float, dict[str, Any]]:
    """Its seconds and its result. A `cache` that was not used before means compiling."""
    python, script = (
        os.environ.get("CRTOOL_PYMC_PYTHON", sys.executable),
        Path(__file__).with_name("pymc_peer.py"),
    )
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    variables["PYTENSOR_FLAGS"] = f"base_compiledir={folder / cache}"
    arguments = [
        python,
        "-W",
        "ignore",
        "-P",
        script,
        "study.csv",
        "peer.json",
        str(draws),
        str(TRIAL_LAPSE.beta[1]),
    ]
    start = time.perf_counter()
    subprocess.run(arguments, cwd=folder, env=variables, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, json.loads((folder / "peer.json").read_text())


def least_effective(found: dict[str, Any]) -> float:
    return min(entry["effective"] for entries in found["estimates"].values() for entry in entries)


def disagreement(draws: Any, found: dict[str, Any]) -> float:
    """The largest gap in a mean or in an end of a central interval, as a share of the interval's width.

    It takes our draws, since an interval that crtool reports may run from a bound, and the peer's never does.
    """
    gaps = []
    for name, theirs in found["estimates"].items():
        first, second = (draws[name].sel(group=group).to_numpy() for group in "ab")
        for ours, their in zip((first, second, second - first), theirs, strict=True):
            summary = [ours.mean(), *np.quantile(ours, [0.05, 0.95])]
            gap = np.subtract(summary, [their["mean"], *their["interval"]])
            gaps.append(np.abs(gap).max() / np.ptp(their["interval"]))
    return max(gaps)


def run() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    thetas = np.concatenate([rng.beta(6, 34, 20), rng.beta(11, 29, 20)])
    table = trial_table(thetas, rng.beta(2, 18, 40), 100, rng, group=np.repeat(["a", "b"], 20))
    fitted = crtool.fit(table, TRIALS, columns={"group": "group"})
    with TemporaryDirectory() as name:
        table.to_csv((folder := Path(name)) / "study.csv", index=False)
        _, reference = peer(folder, LONG_RUN, "used")
        detail = f"Against {least_effective(reference):,.0f} effective draws of {reference['versions']}."
        gap = disagreement(fitted.to_arviz().posterior, reference)
        yield Result("largest disagreement with PyMC, in interval widths", gap, detail, at_most=0.1)

        # The search for the shortest run that is enough is not charged to PyMC.
        for draws in DRAWS:
            cached, found = peer(folder, draws, "used")
            if least_effective(found) >= EFFECTIVE:
                break
        compiling, _ = peer(folder, draws, "fresh")
        fit = ("infer", "--trajectory", "study.csv", f"env={TRIALS}", "data.columns.group=group")
        ours = float(np.median([command(folder, *fit)[0] for _ in range(3)]))
    yield Result("crtool's effective draws", fitted.population["effective_draws"], at_least=EFFECTIVE)
    detail = (
        f"{ours:.2f} s against {compiling:.1f} s, which gave {least_effective(found):.0f} effective draws."
    )
    yield Result(
        "times faster than PyMC, start-up and compilation included",
        compiling / ours,
        detail,
        at_least=30,
        guard=14,
    )
    yield Result(
        "times faster than PyMC with its compiled code cached", cached / ours, f"It took {cached:.1f} s."
    )
