"""What ten times the people, or ten times each one's record, costs a whole fit under each model of people."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Result
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.paradigms.own_model import analysis_of
from crtool.workflows.fit import fit
from crtool.workflows.observed import Observed

# The people, and the rows of each.
BASE = {"tmaze": (10, 200), "delayed_response": (40, 100), "associations": (4, 200)}


def cost(env: str, people: int, rows: int) -> float:
    settings, rng = settings_from(from_keywords({"env": env})), np.random.default_rng(0)
    task = settings.task
    log = (
        analysis_of(settings, task, simulated=False)
        .simulate({"theta": rng.uniform(0, 0.5, people)}, rows, rng)
        .steps
    )
    start = time.process_time()
    fit(Observed(task, log), settings)
    return time.process_time() - start


def run() -> Iterator[Result]:
    for env, (people, rows) in BASE.items():
        base = min(cost(env, people, rows) for _ in range(2))  # the first also loads what is compiled
        for what, size in {"people": (10 * people, rows), "rows": (people, 10 * rows)}.items():
            detail = f"From {base:.2f} s for {people} × {rows}."
            yield Result(f"time for 10 × the {what} in {env}", cost(env, *size) / base, detail, at_most=12)
