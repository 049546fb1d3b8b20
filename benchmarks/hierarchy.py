"""A hierarchical fit of 400 people × 100 trials with a plateau, against the same model in PyMC with nutpie.

Each is a fresh process that reads the same table. If PyMC has an environment of its own, name that Python
in CRTOOL_PYMC_PYTHON.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import crtool
from benchmarks.groups import OPTIONS, TRIALS
from benchmarks.measure import Result, command, run_peer
from crtool.paradigms.delayed_response.priors import TRIAL_LAPSE

PEOPLE, EACH, DELAYS = 400, 100, (0, 1, 2, 4, 8, 16, 32)
EFFECTIVE = 400
DRAWS = (200, 300, 450, 700, 1000, 2000)  # in each chain
LONG_RUN = 3_000


def peer(folder: Path, draws: int, cache: str) -> tuple[float, dict[str, Any]]:
    """Its seconds and its result. A `cache` that was not used before means compiling."""
    flags, start = f"base_compiledir={folder / cache}", time.perf_counter()
    found = run_peer("pymc", folder, "study.csv", draws, TRIAL_LAPSE.beta[1], PYTENSOR_FLAGS=flags)
    return time.perf_counter() - start, found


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


def study(rng: np.random.Generator) -> pd.DataFrame:
    """Two groups that differ in θ, made without crtool."""
    who = np.arange(PEOPLE).repeat(EACH)
    thetas = np.concatenate([rng.beta(6, 24, PEOPLE // 2), rng.beta(9, 21, PEOPLE // 2)])[who]
    plateaus, lapses = rng.beta(6, 14, PEOPLE)[who], rng.beta(2, 18, PEOPLE)[who]
    delays, (cues, guesses) = rng.choice(DELAYS, len(who)), rng.choice(OPTIONS, (2, len(who)))
    remembers = (1 - lapses) * (plateaus + (1 - plateaus) * (1 - thetas) ** delays)
    choices = np.where(rng.random(len(who)) < remembers, cues, guesses)
    groups = np.where(who < PEOPLE // 2, "a", "b")
    return pd.DataFrame(
        {"participant": who, "group": groups, "cue": cues, "delay": delays, "choice": choices}
    )


def run() -> Iterator[Result]:
    table = study(np.random.default_rng(0))
    fitted = crtool.fit(table, TRIALS, "plateau", columns={"group": "group"})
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
        keys = f"env={TRIALS}", "memory=plateau", "data.columns.group=group"
        ours = float(
            np.median([command(folder, "infer", "--trajectory", "study.csv", *keys)[0] for _ in range(3)])
        )
    yield Result("crtool's effective sample size", fitted.population["effective_draws"], at_least=EFFECTIVE)
    detail = f"{ours:.1f} s against {cached:.1f} s, for an effective sample of {least_effective(found):.0f}."
    yield Result(
        "times faster than PyMC with its code compiled", cached / ours, detail, at_least=30, guard=1.4
    )
    yield Result(
        "the same on PyMC's first run, which compiles", compiling / ours, f"It took {compiling:.1f} s."
    )
