"""Simulation-based calibration of the habit model.

θ, the style and every habit are drawn from the prior. Under an exact posterior, the rank of the true θ, which
is the posterior probability below it, is then uniform. So whatever is not comes from the approximations.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import kstest

import crtool
from benchmarks.measure import Result, Verdict, error_of_best_constant
from crtool.core.arrays import Bools, Floats
from crtool.finite.simulation import Simulation, play
from crtool.inference.engine import GridEngine
from crtool.paradigms.pomdp.habit.model import HabitModel
from crtool.paradigms.pomdp.habit.priors import STYLES, Style, step_grid
from crtool.paradigms.pomdp.habit.users import HabitUsers

STEPS = 400
USERS = {"tmaze": 2_000, "lost_phone": 500}
WRONGLY_FITTED = 500


class Calibration(NamedTuple):
    """Each array has a number for each user."""

    ranks: Floats
    errors: Floats  # of the posterior mean
    held: Bools  # the 90% credible interval that a fit reports holds the true θ

    def checks(self) -> list[Result]:
        """The Kolmogorov-Smirnov test is weak against too narrow a posterior, which coverage shows."""
        detail = f"By tenths: {np.histogram(self.ranks, 10, (0, 1))[0].tolist()}."
        checks = [
            Result("p-value of uniform ranks", kstest(self.ranks, "uniform").pvalue, detail, at_least=0.01)
        ]
        for level in (0.5, 0.9):
            covered = np.abs(self.ranks - 0.5) <= level / 2
            checks.append(
                Result(f"coverage of the central {level:.0%}", covered.mean(), "", *self.band(level))
            )
        return checks

    def band(self, level: float) -> tuple[float, float]:
        """Three standard errors either way."""
        margin = 3 * math.sqrt(level * (1 - level) / len(self.ranks))
        return round(level - margin, 3), round(level + margin, 3)


def from_prior(task: crtool.Task, users: int, styles: Sequence[Style] = STYLES) -> Simulation:
    rng = np.random.default_rng(0)
    return play(HabitUsers(task, crtool.Decay(), rng.random(users), rng, styles=styles), STEPS, beliefs=False)


def calibration(model: HabitModel, run: Simulation) -> Calibration:
    posterior = GridEngine(step_grid()).fit(model, run.steps, np.random.default_rng(0))
    theta = posterior.headline
    below = np.pad(theta.probabilities.cumsum(axis=1), ((0, 0), (1, 0)))
    ranks = [np.interp(truth, theta.edges, own) for truth, own in zip(run.thetas, below, strict=True)]
    low, high = theta.interval.T
    held = (low <= run.thetas) & (run.thetas <= high)
    return Calibration(np.array(ranks), np.abs(theta.mean - run.thetas), held)


def right_model(task: crtool.Task, users: int) -> Iterator[Result]:
    found = calibration(HabitModel(task, crtool.Decay()), run := from_prior(task, users))
    yield from found.checks()
    # It may hold more than 90%, since for a flat posterior it is the whole range.
    yield Result("coverage of the reported interval", found.held.mean(), at_least=found.band(0.9)[0])
    # A fit that ignored the data would be calibrated too.
    error, constant = found.errors.mean(), error_of_best_constant(run.thetas)
    yield Result(
        "error over the best constant's",
        error / constant,
        f"{error:.3f} against {constant:.3f}.",
        at_most=0.9,
    )


def wrong_models() -> Iterator[Result]:
    task, likeliest = crtool.load_task("tmaze"), max(STYLES, key=lambda style: style.weight)
    run = from_prior(task, WRONGLY_FITTED)
    for what, model in {
        "a power law for decay": HabitModel(task, crtool.PowerLaw()),
        "one style for everyone": HabitModel(task, crtool.Decay(), [likeliest]),
    }.items():
        checks = calibration(model, run).checks()
        failed = sum(check.verdict != Verdict.MET for check in checks)
        detail = "; ".join(f"{check.what} {check.value:.3g}" for check in checks)
        yield Result(f"checks that a wrong model fails, with {what}", failed, detail, at_least=1)


def run() -> Iterator[Result]:
    for env, users in USERS.items():
        for result in right_model(crtool.load_task(env), users):
            yield replace(result, what=f"{env}, {users} users, {result.what}")
    yield from wrong_models()
