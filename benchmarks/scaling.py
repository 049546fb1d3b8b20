"""What ten times the steps, the users or the particles costs."""

from collections.abc import Iterator

import numpy as np

import crtool
from benchmarks.measure import STORE, Result, seconds

BASE = {"steps": 100, "users": 20, "particles": 100}


def run() -> Iterator[Result]:
    task, memory, rng = crtool.load_task("tmaze"), crtool.Decay(), np.random.default_rng(0)
    hypotheses = crtool.load_hypotheses(task, memory, temperatures=[3.0], store=STORE)

    def cost(steps: int, users: int, particles: int) -> float:
        policies = [hypotheses.banks[0][4]] * users
        log = crtool.simulate(
            task, memory, [0.4] * users, policies, steps=steps, rng=rng, acting=crtool.Acting(3)
        ).steps
        return seconds(
            lambda: crtool.infer(task, memory, hypotheses, log, rng=rng, method=crtool.Particles(particles))
        )

    base = cost(**BASE)
    for name, size in BASE.items():
        yield Result(
            f"time for 10 × the {name}", cost(**BASE | {name: 10 * size}) / base, f"From {size}.", at_most=12
        )
