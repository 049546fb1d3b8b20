"""What the benchmarks share."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import crtool
from crtool.core.arrays import Floats
from crtool.finite.simulation import Adviser, play
from crtool.paradigms.analysis import dealt_kinds
from crtool.paradigms.pomdp.scripted import KINDS, ScriptedPlayers

THETAS = [step / 10 for step in range(11)]
STORE = Path("outputs/policies").absolute()
# A child's peak memory starts from its parent's, so a small process must stand between it and this one.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


class Verdict(Enum):
    MET = "met"
    NOT_YET = "goal not yet reached"
    REGRESSION = "REGRESSION"


@dataclass(frozen=True)
class Result:
    """A figure and its target. A miss is a regression, unless the target is a goal, which has a `guard`."""

    what: str
    value: float
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf
    guard: float | None = None  # the worst value that is no regression: today's, with room for noise

    @property
    def verdict(self) -> Verdict:
        if self.at_least <= self.value <= self.at_most:
            return Verdict.MET
        if self.guard is not None and min(self.at_least, self.guard) <= self.value <= max(
            self.at_most, self.guard
        ):
            return Verdict.NOT_YET
        return Verdict.REGRESSION

    def __str__(self) -> str:
        ends = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {end:g}" for sign, end in ends.items() if math.isfinite(end))
        guard = "" if self.guard is None else f"; a regression beyond {self.guard:g}"
        verdict = target and f" ({target}{guard}: {self.verdict.value})"
        return f"{self.what}: {self.value:.4g}{verdict}. {self.detail}"


def error_of_best_constant(truths: Floats) -> float:
    """The least mean absolute error that can be had without looking at the data."""
    return float(np.abs(truths - np.median(truths)).mean())


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several tries, which other programs disturb least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _environment() -> dict[str, str]:
    """An installed package has its bytecode cached, so the checkout gets the same."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def process(folder: Path, *arguments: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a fresh Python."""
    launch = [sys.executable, "-I", "-S", "-c", _LAUNCHER, sys.executable, *arguments]
    ran = subprocess.run(launch, cwd=folder, env=_environment(), stdout=subprocess.PIPE, check=False)
    if ran.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed")
    taken, peak = map(float, ran.stdout.split())
    return taken, peak / (1e9 if sys.platform == "darwin" else 1e6)


def command(folder: Path, *arguments: str) -> tuple[float, float]:
    return process(folder, "-m", "crtool", *arguments, f"store='{STORE}'")


def run_peer(name: str, folder: Path, source: str, *arguments: object, **variables: str) -> dict[str, Any]:
    """What the script `<name>_peer.py` finds in a file, run by the Python in `CRTOOL_<NAME>_PYTHON`."""
    python = os.environ.get(f"CRTOOL_{name.upper()}_PYTHON", sys.executable)
    script, found = Path(__file__).with_name(f"{name}_peer.py"), folder / "peer.json"
    launch = [python, "-W", "ignore", "-P", *map(str, (script, source, found, *arguments))]
    subprocess.run(launch, cwd=folder, env=_environment() | variables, check=True, stdout=subprocess.DEVNULL)
    return dict(json.loads(found.read_text()))


def simulate_scripted(
    task: crtool.Task,
    memory: crtool.Memory,
    thetas: Any,
    *,
    steps: int,
    rng: Any,
    kinds: Any = None,
    beliefs: bool = True,
    adviser: Adviser | None = None,
) -> SimpleNamespace:
    """A `Simulation` of scripted players, with their `kinds`."""
    cast = dealt_kinds(kinds, list(KINDS), len(thetas), rng := np.random.default_rng(rng))
    run = play(
        ScriptedPlayers(task, memory, np.array(thetas, dtype=float), cast, rng), steps, adviser, beliefs
    )
    return SimpleNamespace(**vars(run), kinds=cast)
