"""Half-lives from trials in real time: error and coverage, on people made without any of the model's code."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import crtool
from benchmarks.measure import Result

PEOPLE = 1_000
DESIGNS = {  # the delays in seconds, the trials and the options
    "0 to 120 s, 120 trials": ([0, 2, 5, 15, 45, 120], 120, 4),
    "0, 15 and 30 s, 60 trials": ([0, 15, 30], 60, 3),
    "jittered 1 to 60 s, 200 trials": (np.geomspace(1, 60, 97).round(3), 200, 2),
}


def run() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    for name, (delays, trials, options) in DESIGNS.items():
        lives, lapses = np.exp(rng.uniform(np.log(2), np.log(200), PEOPLE)), rng.uniform(0, 0.2, PEOPLE)
        who = np.repeat(np.arange(PEOPLE), trials)
        delay = rng.choice(delays, len(who))
        holds = (rng.exponential(lives[who] / np.log(2)) > delay) & (rng.random(len(who)) > lapses[who])
        frame = pd.DataFrame(
            {
                "participant": who,
                "delay": delay,
                "correct": holds | (rng.integers(options, size=len(who)) == 0),
            }
        )
        keys = {"alternatives": options, "columns": {"correct": "correct"}}
        found = crtool.fit(frame, "delayed_response", delay_unit="s", **keys).participants
        low, high = np.array(found.half_life_interval.tolist()).T
        factor = np.exp(np.median(np.abs(np.log(found.half_life / lives))))
        bounded = found.half_life_bound.notna().mean()
        detail = f"The median error is a factor of {factor:.2f}; {bounded:.0%} get only a bound."
        yield Result(
            f"coverage, {name}",
            ((low <= lives) & (lives <= high)).mean(),
            detail,
            at_least=0.85,
            at_most=0.95,
        )
