"""The posterior from delayed-response trials, in closed form.

A trial has one sighting, and only its choice is informative. The user chooses the cue that they hold,
guesses if they hold none, and lapses. With r the chance that the true cue is held at the choice, the
chance of a right one among K is 1/K + (1 − 1/K)(1 − lapse)·r. No policy or temperature enters.
"""

import numpy as np

from crtool.arrays import Floats, Ints, Progress, log, log_sum_exp, no_progress
from crtool.data.logs import Trials
from crtool.inference.fit import check_history_cells, refusal_at
from crtool.inference.hypotheses import LAPSE, THETA, Grid
from crtool.inference.posterior import Posterior
from crtool.tasks.task import Task
from crtool.user.memory import (
    Confusion,
    Memory,
    Sightings,
    checked_step,
    fading,
    is_independent,
    is_retrieval,
    survival,
)

RECALL_SAMPLES = 20_000
_BLOCK_CELLS = 1_000_000


def has_closed_form(memory: Memory) -> bool:
    return is_independent(memory) or type(memory) is Confusion


def recall_curve(task: Task, memory: Memory, thetas: Floats, delays: int, rng: np.random.Generator) -> Floats:
    """(delays, Θ): r at each delay from 0. A false memory that is uniform over the cues counts as none."""
    if (loses := fading(memory)) is not None:
        return survival(loses, thetas, delays)
    if is_retrieval(memory):
        return np.tile(1 - thetas, (delays, 1))
    if type(memory) is Confusion:
        return (1 - thetas) ** np.arange(1, delays + 1)[:, None]
    return np.stack([_sampled_recall(task, memory, theta, delays, rng) for theta in thetas], axis=1)


def _sampled_recall(
    task: Task, memory: Memory, theta: float, delays: int, rng: np.random.Generator
) -> Floats:
    seen = np.flatnonzero(task.forgettable)[:1, None]
    faded = task.faded[seen]
    held: Ints = np.repeat(seen, RECALL_SAMPLES, axis=1)
    curve = np.zeros(delays)
    for age in range(delays):
        sightings = Sightings(task, held, seen, faded, np.array([[age]]), np.array([[0]]))
        held = checked_step(memory, sightings, np.array([[theta]]), rng)
        right = (held == seen).mean() + (held == faded).mean() / task.n_actions
        curve[age] = (right - 1 / task.n_actions) / (1 - 1 / task.n_actions)
    return curve


def accuracy(recall: Floats, grid: Grid, options: int) -> Floats:
    """(n, H): the chance of a right choice, from (n, Θ) values of r."""
    attentive = 1 - np.asarray(grid.lapses, dtype=float)[grid.coordinates[LAPSE]]
    return (1 + (options - 1) * attentive * recall[:, grid.coordinates[THETA]]) / options


def infer_trials(
    task: Task,
    memory: Memory,
    grid: Grid,
    trials: Trials,
    *,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Posterior:
    rows, count, options = len(trials.cues), len(trials.participants), task.n_actions
    check_history_cells(rows, count, grid.size, len(grid.thetas))
    recall = recall_curve(
        task, memory, np.asarray(grid.thetas, dtype=float), trials.delays.max(initial=0) + 1, rng
    )
    totals, history, log_predictive = (
        np.zeros((count, grid.size)),
        np.zeros((rows, len(grid.thetas))),
        np.zeros(rows),
    )
    block = max(1, _BLOCK_CELLS // grid.size)
    for participant, total in enumerate(totals):
        mine = trials.rows_of(participant)
        for first in range(mine.start, mine.stop, block):
            part = slice(first, min(first + block, mine.stop))
            right = accuracy(recall[trials.delays[part]], grid, options)
            wrong = np.maximum(1 - right, 0) / (options - 1)
            chances = np.where((trials.choices[part] == trials.cues[part])[:, None], right, wrong)
            running = np.vstack([total, np.where(trials.scored[part, None], log(chances), 0.0)]).cumsum(
                axis=0
            )
            evidence = log_sum_exp(running + grid.log_prior)
            _refuse_impossible(trials, first + np.flatnonzero(np.isneginf(evidence)) - 1)
            history[part] = grid.marginal(np.exp(running + grid.log_prior - evidence[:, None]), THETA)[1:]
            log_predictive[part], total[:] = np.diff(evidence), running[-1]
            progress(part.stop - part.start)
    return Posterior(
        grid=grid,
        participants=trials.participants,
        offsets=trials.offsets,
        log_likelihoods=totals,
        history=history,
        log_predictive=log_predictive,
        smallest_sizes=np.full(count, np.inf),
    )


def _refuse_impossible(trials: Trials, rows: Ints) -> None:
    if rows.size:
        problem = (
            "no hypothesis allows a wrong choice. Allow for slips, such as with inference.lapses=[0.01,0.1]."
        )
        raise refusal_at(trials, int(rows[0]), problem)


def fitted_accuracy(
    task: Task, memory: Memory, trials: Trials, posterior: Posterior, rng: np.random.Generator
) -> Floats:
    """(rows,): the chance of a right choice in each trial, under its participant's final posterior."""
    grid = posterior.grid
    recall = recall_curve(task, memory, posterior.thetas, trials.delays.max(initial=0) + 1, rng)
    attentive = 1 - np.asarray(grid.lapses, dtype=float)[grid.coordinates[LAPSE]]
    by_theta = grid.marginal(posterior.weights * attentive, THETA)
    return (
        1 + (task.n_actions - 1) * (recall[trials.delays] * by_theta[trials.owners]).sum(axis=1)
    ) / task.n_actions
