"""Running a filter over recorded steps, many participants at a time."""

import numpy as np

from crtool.arrays import Ints, Progress, no_progress
from crtool.data.logs import Log, Steps
from crtool.errors import InputError
from crtool.inference.filter import Filter
from crtool.inference.hypotheses import Hypotheses
from crtool.inference.methods import Method, Particles
from crtool.inference.posterior import Posterior
from crtool.tasks.task import Task
from crtool.user.histories import ImpossibleStepError
from crtool.user.memory import Memory
from crtool.user.simulation import check_belief_cells

MAX_HISTORY_CELLS = 120_000_000


def infer(
    task: Task,
    memory: Memory,
    hypotheses: Hypotheses,
    steps: Steps,
    *,
    rng: np.random.Generator,
    method: Method | None = None,
    threshold: float = 0.0,
    beliefs: bool = True,
    predictions: bool = False,
    progress: Progress = no_progress,
) -> Posterior:
    """Filter each participant's steps. `threshold` is the entropy at which they accept an action hint."""
    method, grid = method or Particles(), hypotheses.grid
    rows, count = len(steps.actions), len(steps.participants)
    check_history_cells(rows, count, grid.size, len(grid.thetas))
    if beliefs:
        check_belief_cells(task, rows)
    posterior = Posterior(
        grid=grid,
        participants=steps.participants,
        offsets=steps.offsets,
        log_likelihoods=np.zeros((count, grid.size)),
        history=np.zeros((rows, len(grid.thetas))),
        log_predictive=np.zeros(rows),
        smallest_sizes=np.full(count, np.inf),
        beliefs=np.zeros((rows, task.n_states), dtype=np.float32) if beliefs else None,
        predictions=np.zeros(rows, dtype=np.int32) if predictions else None,
    )
    order = np.argsort(steps.lengths, kind="stable")  # a batch runs for as long as its longest member
    order = order[steps.lengths[order] > 0]
    size = method.batch_size(task, grid.size)
    for first in range(0, len(order), size):
        batch = order[first : first + size]
        _run(
            method.start(task, memory, hypotheses, len(batch), rng),
            steps,
            batch,
            threshold,
            posterior,
            progress,
        )
    return posterior


def _run(
    filter_: Filter, steps: Steps, batch: Ints, threshold: float, into: Posterior, progress: Progress
) -> None:
    firsts, lengths = steps.offsets[batch], steps.lengths[batch]
    for now in range(lengths.max()):
        live = now < lengths
        rows = firsts + now % lengths  # one who has finished replays their steps, unscored
        try:
            filter_.observe(steps.observations[rows], steps.step[rows] == 0)
            filter_.remind(steps.memory_hints[rows])
            if into.predictions is not None:
                into.predictions[rows[live]] = filter_.expected_actions().argmax(axis=1)[live]
            scores = filter_.condition(
                steps.actions[rows], steps.scored[rows] & live, steps.action_hints[rows], threshold
            )
        except ImpossibleStepError as error:
            raise refusal_at(steps, int(rows[error.user]), str(error)) from error
        into.log_predictive[rows[live]] = scores[live]
        into.history[rows[live]] = filter_.theta_posterior()[live]
        if into.beliefs is not None:
            into.beliefs[rows[live]] = filter_.expected_beliefs()[live]
        into.smallest_sizes[batch[live]] = np.minimum(into.smallest_sizes[batch], filter_.effective_sizes)[
            live
        ]
        progress(int(live.sum()))
    into.log_likelihoods[batch] = filter_.log_likelihoods


def refusal_at(log: Log, row: int, problem: str) -> InputError:
    who = log.participants[log.owners[row]]
    where = f", episode {log.episode[row]}, step {log.step[row]}" if isinstance(log, Steps) else ""
    return InputError(f"Row {log.source_rows[row]} (participant {who}{where}): {problem}")


def check_history_cells(rows: int, participants: int, hypotheses: int, thetas: int) -> None:
    if (cells := max(rows * thetas, participants * hypotheses)) > MAX_HISTORY_CELLS:
        raise InputError(
            f"The posteriors would take {cells:,} numbers; the limit is {MAX_HISTORY_CELLS:,}. "
            "Use a coarser grid, or fit fewer participants at a time."
        )
