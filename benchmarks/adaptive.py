"""Chosen delays: how well they find θ, and their speed against QUEST+ on the same grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import questplus

import crtool
from benchmarks.measure import Result, seconds
from crtool.inference.engine import GridEngine
from crtool.inference.grid import Axis, Grid
from crtool.paradigms.delayed_response.adaptive import DelayChooser
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.priors import trial_grid

DELAYS, DOUBLING = list(range(31)), [0, 1, 2, 4, 8, 16]
PEOPLE, TRIALS, OPTIONS, TIMED_PEOPLE = 4_000, 40, 4, 10
TASK, MEMORY = crtool.load_task("delayed_response", delays=DELAYS), crtool.Decay()
GRID = trial_grid(np.array(DELAYS), crtool.Decay())


def is_right(delay: float, theta: float, lapse: float, rng: np.random.Generator) -> bool:
    """A person played out step by step, with none of the model's code."""
    knows = (rng.random(int(delay) + 1) >= theta).all() and rng.random() >= lapse
    return bool(knows or rng.integers(OPTIONS) == 0)


def accuracy(rng: np.random.Generator) -> Iterator[Result]:
    thetas, lapses = rng.random(PEOPLE), rng.uniform(0.01, 0.2, PEOPLE)
    estimates = []
    for theta, lapse in zip(thetas, lapses, strict=True):
        trials = crtool.AdaptiveTrials(TASK, MEMORY, rng=rng)
        for _ in range(TRIALS):
            delay = trials.next_delay()
            trials.record(delay, is_right(delay, theta, lapse, rng))
        estimates.append((trials.mean, *trials.interval))
    means, lows, highs = np.transpose(estimates)
    errors, what = np.abs(means - thetas), f"{TRIALS} chosen trials"
    yield Result(f"error after {what}", errors.mean(), f"± {errors.std() / PEOPLE**0.5:.4f}.", at_most=0.075)
    covered = ((lows <= thetas) & (thetas <= highs)).mean()
    yield Result(f"coverage after {what}", covered, f"Mean width {(highs - lows).mean():.3f}.", at_least=0.87)
    doubling = TrialModel(TASK, MEMORY, DOUBLING)
    for length in (TRIALS, 2 * TRIALS):
        data = doubling.simulate({"theta": thetas, "lapse": lapses}, length, rng)
        posterior = GridEngine(GRID).fit(doubling, data, rng)
        yield Result(f"error after {length} trials at {DOUBLING}", np.abs(posterior.mean - thetas).mean())


def quest(grid: Grid) -> Any:
    """Under decay, the chance of a wrong choice is a Weibull function of delay + 1, with a slope of 1."""
    thetas, lapses = grid["theta"], grid["lapse"]
    return questplus.QuestPlus(
        stim_domain={"intensity": np.array(DELAYS) + 1},
        param_domain={
            "threshold": -1 / np.log1p(-thetas.values),
            "slope": 1,
            "lower_asymptote": (1 - 1 / OPTIONS) * lapses.values,
            "lapse_rate": 1 / OPTIONS,
        },
        prior={"threshold": thetas.masses, "lower_asymptote": lapses.masses},
        outcome_domain={"response": ["wrong", "right"]},
        func="weibull",
        stim_scale="linear",
    )


def by_quest(grid: Grid, theta: float, rng: np.random.Generator) -> tuple[list[tuple[int, bool]], float]:
    staircase, history = quest(grid), []
    for _ in range(TRIALS):
        stimulus = staircase.next_stim
        history.append((delay := stimulus["intensity"] - 1, is_right(delay, theta, 0.1, rng)))
        staircase.update(stim=stimulus, outcome={"response": "right" if history[-1][1] else "wrong"})
    return history, float(staircase.marginal_posterior["threshold"] @ grid["theta"].values)


def by_us(theta: float, rng: np.random.Generator) -> float:
    trials = crtool.AdaptiveTrials(TASK, MEMORY, rng=rng)
    for _ in range(TRIALS):
        delay = trials.next_delay()
        trials.record(delay, is_right(delay, theta, 0.1, rng))
    return trials.mean


def against_quest(rng: np.random.Generator) -> Iterator[Result]:
    grid, thetas = GRID, rng.random(TIMED_PEOPLE)
    runs = [by_quest(grid, theta, rng) for theta in thetas]
    gap = max(abs(crtool.AdaptiveTrials(TASK, MEMORY, history=record).mean - mean) for record, mean in runs)
    yield Result("largest gap from questplus's mean of θ, on the same trials", gap, at_most=0.005)

    # QUEST+ seeks θ and the lapse together. With the lapse known, its aim is ours.
    known = Grid((Axis.listed(grid["lapse"].parameter, [0.1]), grid.axes[-1]))
    chooser, same = DelayChooser(TrialModel(TASK, MEMORY, DELAYS), known, rng), []
    for theta in thetas:
        totals = np.zeros((1, known.size))
        for trial, (delay, right) in enumerate(by_quest(known, theta, rng)[0]):
            same.append(chooser.choose(totals, trial)[0] == delay)
            totals += chooser.scores(chooser.right[[delay]], np.array([right]))
    yield Result(
        "share of questplus's choices that are ours, with a known lapse", np.mean(same), at_least=0.99
    )

    theirs = seconds(lambda: [by_quest(grid, theta, rng) for theta in thetas])
    ours = seconds(lambda: [by_us(theta, rng) for theta in thetas])
    each = 1_000 / (TIMED_PEOPLE * TRIALS)
    detail = (
        f"{ours * each:.3f} against {theirs * each:.2f} ms a trial, set-up included, on {grid.size} points."
    )
    yield Result("speed-up over questplus", theirs / ours, detail, at_least=3)


def run() -> Iterator[Result]:
    yield from accuracy(np.random.default_rng(0))
    yield from against_quest(np.random.default_rng(1))
