"""How often the overall evidence picks the memory that generated a study of 20 people."""

from collections.abc import Iterator

import numpy as np

import crtool
from benchmarks.measure import STORE, THETAS, Result
from crtool.inference.engine import GridEngine
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.task import trials_of

MEMORIES = (crtool.Decay(), crtool.Retrieval(), crtool.PowerLaw())
LAPSES = (0.01, 0.05, 0.15, 0.3)
STUDIES, PEOPLE = 30, 20


def hit_rates(env: str, steps: int, highest: float) -> list[float]:
    task, rng = crtool.load_task(env), np.random.default_rng(0)
    models = [
        crtool.load_hypotheses(task, memory, lapses=LAPSES, solver="exact", store=STORE)
        for memory in MEMORIES
    ]
    hits = np.zeros(len(MEMORIES))
    for truth, _ in np.ndindex(len(MEMORIES), STUDIES):
        members = rng.integers(THETAS.index(highest) + 1, size=PEOPLE)
        users = np.take(THETAS, members), [models[truth].banks[0][member] for member in members]
        log = crtool.simulate(
            task,
            MEMORIES[truth],
            *users,
            steps=steps,
            rng=rng,
            acting=crtool.Acting(lapse=0.05),
            beliefs=False,
        ).steps
        fits = [
            GridEngine(model.grid).fit(TrialModel(task, memory, [task.step_limit]), trials_of(log, task), rng)
            if task.paradigm == "delayed_response"
            else crtool.infer(task, memory, model, log, rng=rng, method=crtool.Exact(), beliefs=False)
            for memory, model in zip(MEMORIES, models, strict=True)
        ]
        hits[truth] += (
            np.argmax(
                [population_marginal_likelihood(fit, Design(np.arange(PEOPLE)), 0).value for fit in fits]
            )
            == truth
        )
    return (hits / STUDIES).tolist()


def run() -> Iterator[Result]:
    for env, steps, highest in (
        ("tmaze", 100, 1.0),
        ("delayed_response", 400, 0.6),
        ("delayed_response", 400, 1.0),
    ):
        rates = hit_rates(env, steps, highest)
        detail = ", ".join(
            f"{type(memory).__name__} {rate:.2f}" for memory, rate in zip(MEMORIES, rates, strict=True)
        )
        yield Result(
            f"right picks in {env}, {steps} steps, θ up to {highest}", np.mean(rates), detail, at_least=0.9
        )
