"""The recovery study: simulate users whose θ is known, infer it, and score the answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.arrays import Floats, Ints, Progress, log, no_progress, standard_error
from crtool.inference.fit import infer
from crtool.inference.hypotheses import Hypotheses
from crtool.inference.methods import Method
from crtool.inference.posterior import INTERVAL, central_interval, mode
from crtool.tasks.task import Task
from crtool.user.acting import Acting, action_probabilities
from crtool.user.histories import Histories
from crtool.user.memory import Memory
from crtool.user.policies import Policy, PolicyCache
from crtool.user.simulation import Simulation, simulate

LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
TRACKING = ("belief_error", "action_accuracy", "action_log_loss")
_BATCH_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Study:
    """R runs of T steps each."""

    thetas: Floats  # (Θ,): the filter's grid
    truths: Floats  # (R,)
    posteriors: Floats  # (R, Θ), after the last step
    pm_errors: Floats  # (R, T): the absolute error of the posterior mean
    map_errors: Floats  # (R, T)
    tracking: Floats  # (R, 3): each run's mean of TRACKING
    perfect_tracking: Floats  # (R, 3): the same for a model with perfect memory

    def coverage(self, level: float = INTERVAL) -> float:
        low, high = central_interval(self.posteriors, self.thetas, level).T
        return float(((low - 1e-9 <= self.truths) & (self.truths <= high + 1e-9)).mean())

    def claimed(self, level: float) -> float:
        """The mean posterior mass of the intervals. On a grid it exceeds the level."""
        low, high = central_interval(self.posteriors, self.thetas, level).T[:, :, None]
        return float((self.posteriors * ((low <= self.thetas) & (self.thetas <= high))).sum(axis=1).mean())

    def steps_to_drop(self, share: float) -> int | None:
        """The first step at which the mean error has fallen by this share of its value at step 1."""
        errors = self.pm_errors.mean(axis=0)
        reached = np.flatnonzero(errors <= (1 - share) * errors[0])
        return int(reached[0]) + 1 if reached.size else None

    def confusion(self) -> tuple[Floats, Floats]:
        """The true θ values, and for each the share of its runs whose MAP is each of the grid's."""
        truths, rows = np.unique(self.truths, return_inverse=True)
        counts = np.zeros((len(truths), len(self.thetas)))
        np.add.at(counts, (rows, np.searchsorted(self.thetas, mode(self.posteriors, self.thetas))), 1)
        return truths, counts / counts.sum(axis=1, keepdims=True)

    def over_time(self) -> dict[str, Floats]:
        """The mean errors after each step, and their standard errors."""
        errors = {"pm_error": self.pm_errors, "map_error": self.map_errors}
        means = {name: runs.mean(axis=0) for name, runs in errors.items()}
        return means | {f"{name}_se": standard_error(runs) for name, runs in errors.items()}

    def summary(self) -> dict[str, float | int | None]:
        final = {"pm_error": self.pm_errors[:, -1], "map_error": self.map_errors[:, -1]}
        final |= dict(zip(TRACKING, self.tracking.T, strict=True))
        final |= {
            f"perfect_memory_{name}": runs
            for name, runs in zip(TRACKING, self.perfect_tracking.T, strict=True)
        }
        figures: dict[str, float | int | None] = {"runs": len(self.truths)}
        for name, runs in final.items():
            figures |= {name: float(runs.mean()), f"{name}_se": float(standard_error(runs))}
        drops = {"steps_to_90": self.steps_to_drop(0.9), "steps_to_95": self.steps_to_drop(0.95)}
        return figures | {"coverage": self.coverage()} | drops


def recovery_study(
    task: Task,
    memory: Memory,
    users: Sequence[tuple[float, Policy]],
    hypotheses: Hypotheses,
    perfect: Policy,
    *,
    steps: int,
    acting: Acting,
    method: Method,
    seed: int,
    progress: Progress = no_progress,
) -> Study:
    """Run each of `users`, a θ and a policy. `perfect` is the policy of the perfect-memory model."""
    # Separate streams, so that studies that differ only in the filter see the same users.
    simulating, filtering = np.random.default_rng(seed).spawn(2)
    batch = max(1, _BATCH_CELLS // (steps * task.n_states))
    parts = []
    for first in range(0, len(users), batch):
        thetas, policies = zip(*users[first : first + batch], strict=True)
        run = simulate(task, memory, thetas, policies, steps=steps, rng=simulating, acting=acting)
        fit = infer(
            task,
            memory,
            hypotheses,
            run.steps,
            rng=filtering,
            method=method,
            predictions=True,
            progress=progress,
        )
        history = fit.history.reshape(len(thetas), steps, -1)
        errors = (
            np.abs(guess - run.thetas[:, None]) for guess in (history @ fit.thetas, mode(history, fit.thetas))
        )
        tracking = _tracking(run, fit.beliefs, fit.predictions, fit.log_predictive)
        parts.append(
            (run.thetas, fit.probabilities, *errors, tracking, _perfect_tracking(task, run, perfect, acting))
        )
    return Study(
        np.asarray(hypotheses.grid.thetas, dtype=float), *map(np.concatenate, zip(*parts, strict=True))
    )


def _tracking(
    run: Simulation, beliefs: Floats | None, predictions: Ints | None, log_predictive: Floats
) -> Floats:
    """(runs, 3): squared distance from the true belief, and two scores of next-action prediction."""
    assert run.beliefs is not None and beliefs is not None
    by_row: tuple[Any, ...] = (
        np.square(beliefs - run.beliefs).sum(axis=1),
        predictions == run.steps.actions,
        -log_predictive,
    )
    return np.stack([scores.reshape(len(run.thetas), -1).mean(axis=1) for scores in by_row], axis=1)


def _perfect_tracking(task: Task, run: Simulation, policy: Policy, acting: Acting) -> Floats:
    users = len(run.thetas)
    step, seen, actions = (
        a.reshape(users, -1) for a in (run.steps.step, run.steps.observations, run.steps.actions)
    )
    histories = Histories(task, users)
    cache = PolicyCache(histories.table, [policy])
    beliefs = np.zeros((*step.shape, task.n_states), dtype=np.float32)
    chances = np.zeros((*step.shape, task.n_actions))
    for now in range(step.shape[1]):
        histories.append(np.where(step[:, now] == 0, task.no_action, actions[:, now - 1]), seen[:, now])
        beliefs[:, now] = histories.table[histories.informed]
        logits = cache.logits(np.zeros(users, dtype=int), histories.informed)
        chances[:, now] = action_probabilities(logits, acting.temperature_at(now), acting.lapse)
    taken = np.take_along_axis(chances, actions[:, :, None], axis=2)
    return _tracking(
        run, beliefs.reshape(-1, task.n_states), chances.argmax(axis=2).ravel(), log(taken.ravel())
    )
