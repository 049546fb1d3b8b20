"""The online particle filter against a literal Algorithm 1, and its distance from the exact filter."""

from collections.abc import Iterator

import numpy as np

import crtool
from benchmarks.literal import LiteralFilter, LiteralModel
from benchmarks.measure import STORE, THETAS, Result, seconds
from crtool.finite.steps import Steps

PARTICLES, TEMPERATURE, STEPS = 50, 3.0, 100


def replay(filter_: LiteralFilter | crtool.OnlineFilter, steps: Steps) -> None:
    for step, observation, action in zip(steps.step, steps.observations, steps.actions, strict=True):
        if step == 0:
            filter_.new_episode()
        filter_.update(observation, action)


def run() -> Iterator[Result]:
    task, rng, acting = crtool.load_task("tmaze"), np.random.default_rng(0), crtool.Acting(TEMPERATURE)
    memory = crtool.Decay()
    hypotheses = crtool.load_hypotheses(task, memory, temperatures=[TEMPERATURE], store=STORE)
    bank, method = hypotheses.banks[0], crtool.Particles(PARTICLES)
    steps = crtool.simulate(task, memory, [0.4], bank[4:5], steps=STEPS, rng=rng, acting=acting).steps
    ours = seconds(
        lambda: replay(crtool.OnlineFilter(task, memory, hypotheses, rng=rng, method=method), steps)
    )
    literal = seconds(
        lambda: replay(LiteralFilter(LiteralModel(task, rng), THETAS, bank, PARTICLES, TEMPERATURE), steps)
    )
    detail = f"{1000 * ours / STEPS:.2f} against {1000 * literal / STEPS:.0f} ms an update."
    yield Result(f"speed-up at 11 × {PARTICLES} particles", literal / ours, detail, at_least=100)

    for memory in (crtool.Decay(), crtool.Retrieval()):
        hypotheses = crtool.load_hypotheses(task, memory, temperatures=[TEMPERATURE], store=STORE)
        steps = crtool.simulate(
            task, memory, THETAS * 20, list(hypotheses.banks[0]) * 20, steps=STEPS, rng=rng, acting=acting
        ).steps
        exact, *sampled = (
            crtool.infer(task, memory, hypotheses, steps, rng=rng, method=method, beliefs=False).probabilities
            for method in (crtool.Exact(), crtool.Particles(10), crtool.Particles(), crtool.Particles(1000))
        )
        few, default, many = (
            np.abs(found - exact).sum(axis=1).reshape(-1, len(THETAS)).mean(axis=0).max() / 2
            for found in sampled
        )
        detail = f"With 10 particles {few:.4f}, with 1,000 {many:.4f}."
        what = f"total variation from exact at the worst θ, {type(memory).__name__}"
        yield Result(what, default, detail, at_most=0.05)
