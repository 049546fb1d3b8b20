"""The MiniGrid example: its training from an empty store, its success by θ, and the recovery of θ."""

import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np

import crtool
from benchmarks.measure import Result
from examples.memory_s7 import task as make_task

THETAS = [0.0, 0.2, 0.3, 0.4, 0.6]
USERS, STEPS = 500, 300


def run() -> Iterator[Result]:
    task, memory, rng = make_task(), crtool.Decay(), np.random.default_rng(0)
    with TemporaryDirectory() as store:
        start = time.perf_counter()
        policies = crtool.load_policies(task, memory, THETAS, store=store)
        yield Result("minutes to train", (time.perf_counter() - start) / 60, at_most=5)

        steps = crtool.simulate(task, memory, THETAS, policies, steps=20_000, rng=rng).steps
        success = steps.count(steps.rewards > 0) / steps.count(steps.ended)
        detail = f"At θ = {THETAS}: {success.round(2).tolist()}."
        yield Result("success at θ = 0", success[0], detail, at_least=0.9)

        truths = rng.uniform(0, 0.6, USERS)
        users = crtool.simulate(task, memory, truths, policies[:1] * USERS, steps=STEPS, rng=rng)
        for seed, whose, most in (
            (0, "the users' own network", 0.03),
            (1, "a network of another seed", 0.06),
        ):
            found = crtool.fit(users, **{"policy.seed": seed}).participants
            lows, highs = np.array(found.interval.tolist()).T
            detail = f"Coverage {((lows <= truths) & (truths <= highs)).mean():.0%}."
            yield Result(
                f"error in θ, fitted with {whose}",
                np.abs(found["mean"] - truths).mean(),
                detail,
                at_most=most,
            )
