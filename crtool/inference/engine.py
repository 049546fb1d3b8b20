"""An engine turns a model and a record into a posterior. This is the one that tries every point of a grid.

Its `Tracker` is the outer half of Algorithm 1: a log-weight for each point, for many users at once. What a
point makes of a user is the inner half, which is the model's business.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from crtool.core.arrays import Bools, Floats, log, log_sum_exp
from crtool.core.errors import InputError
from crtool.core.model import BoundModel, batches, blaming, in_step
from crtool.core.parameters import Space
from crtool.core.progress import Progress, no_progress
from crtool.core.records import Record
from crtool.inference.grid import Grid
from crtool.inference.monte_carlo import steady_on_grid
from crtool.inference.posterior import Posterior

MAX_CELLS = 120_000_000
MAX_CONTINUOUS_HISTORY_CELLS = 25_000_000  # past this the history is not kept


class Following(NamedTuple):
    """Asks an engine for the arrays by row, as far as it and the model have them."""

    states: int = 0  # if not 0, keep a belief over so many states
    predictions: bool = False
    strict: bool = True  # refuse a response that no point allows, instead of leaving it unscored


class Engine(Protocol):
    @property
    def space(self) -> Space: ...

    def check(self, data: Record) -> None:
        """Refuse a record that is too large, before any work."""

    def work(self, data: Record) -> int:
        """The total that `fit` reports to its `Progress`."""

    def prior(self, rng: np.random.Generator) -> Posterior:
        """Of one participant who has done nothing yet."""

    def fit(
        self,
        model: BoundModel,
        data: Record,
        rng: np.random.Generator,
        following: Following | None = None,
        progress: Progress = no_progress,
    ) -> Posterior: ...


@dataclass(frozen=True, eq=False)
class GridEngine:
    grid: Grid

    @property
    def space(self) -> Space:
        return self.grid.space

    def check(self, data: Record) -> None:
        check_posterior_size(self.grid, len(data.participants), len(data.scored))

    def work(self, data: Record) -> int:
        return len(data.scored)

    def prior(self, rng: np.random.Generator) -> Posterior:
        return Posterior.on_grid(self.grid, ("",), np.zeros((1, self.grid.size)))

    def fit(
        self,
        model: BoundModel,
        data: Record,
        rng: np.random.Generator,
        following: Following | None = None,
        progress: Progress = no_progress,
    ) -> Posterior:
        self.check(data)
        if following is None:
            if model.threaded:
                return _apart(model, self.grid, data, rng, progress)
            totals = model.log_likelihoods(data, self.grid.points, rng, progress)
            return Posterior.on_grid(self.grid, data.participants, totals)
        return _follow(model, self.grid, data, rng, following, progress)


def _apart(
    model: BoundModel, grid: Grid, data: Record, rng: np.random.Generator, progress: Progress
) -> Posterior:
    fits = by_participant(partial(steady_on_grid, model, grid), data, rng, None, progress)
    totals, warnings = zip(*fits, strict=True)
    return replace(Posterior.on_grid(grid, data.participants, np.array(totals)), warnings=warnings)


def by_participant(
    work: Callable[[Record, np.random.Generator], Any],
    data: Record,
    rng: np.random.Generator,
    threads: int | None,
    progress: Progress,
) -> list[Any]:
    """Each has a generator of their own, so the threads do not change the result."""
    from threadpoolctl import threadpool_limits

    people, results = len(data.participants), list[Any]()
    with threadpool_limits(1):  # the linear algebra's own threads would only compete with these
        pool = ThreadPoolExecutor(threads or _cores())
        try:
            for result in pool.map(
                lambda who, own: work(data.only(who), own), range(people), rng.spawn(people)
            ):
                progress(int(data.lengths[len(results)]))
                results.append(result)
        finally:
            pool.shutdown(cancel_futures=True)  # an error or Ctrl-C does not wait for everyone else
    return results


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_posterior_size(grid: Grid, participants: int, rows: int) -> None:
    history = sum(rows * len(axis.values) for axis in grid.axes[-1:] if not axis.continuous)
    if (cells := max(history, participants * grid.size)) > MAX_CELLS:
        raise InputError(
            f"The posteriors would take {cells:,} numbers; the limit is {MAX_CELLS:,}. "
            "Use a coarser grid, or fit fewer participants at a time."
        )


def _follow(
    model: BoundModel,
    grid: Grid,
    data: Any,
    rng: np.random.Generator,
    following: Following,
    progress: Progress,
) -> Posterior:
    count, total, continuous = len(data.participants), len(data.scored), grid.axes[-1].continuous
    log_likelihoods: Floats = np.zeros((count, grid.size))
    log_predictive = np.zeros(total)
    sizes = np.full(count, np.inf)
    kept = not continuous or total * grid.shape[-1] <= MAX_CONTINUOUS_HISTORY_CELLS
    history = np.zeros((total, grid.shape[-1]), np.float32 if continuous else float) if kept else None
    beliefs = np.zeros((total, following.states), dtype=np.float32) if following.states else None
    predictions: Floats | None = None
    for members in batches(data, model.batch_size(grid.size)):
        tracker = Tracker(model, grid, len(members), rng)
        batch = tracker.batch
        for rows, live in in_step(data, members):
            answered, written = data.answered(rows, data.scored[rows] & live), rows[live]
            with blaming(data, rows):
                batch.see(data.shown(rows))
                if following.predictions:
                    chances = batch.predict(tracker.weights)
                    predictions = np.zeros((total, chances.shape[1])) if predictions is None else predictions
                    predictions[written] = chances[live]
                scores = tracker.condition(answered)
            if following.strict and scores[user := int(scores.argmin())] == -np.inf:
                raise data.refusal(int(rows[user]), batch.objection(answered, user))
            log_predictive[written] = scores[live]
            if history is not None:
                history[written] = tracker.theta_posterior()[live]
            if beliefs is not None:
                if (believed := batch.beliefs(tracker.weights)) is None:
                    beliefs = None
                else:
                    beliefs[written] = believed[live]
            sizes[members[live]] = np.minimum(sizes[members], batch.effective_sizes(tracker.weights))[live]
            progress(len(written))
        log_likelihoods[members] = tracker.log_likelihoods
    if not model.filter_is_exact:
        log_likelihoods = model.log_likelihoods(data, grid.points, rng)
    return replace(
        Posterior.on_grid(grid, data.participants, log_likelihoods),
        history=history,
        log_predictive=log_predictive,
        smallest_sizes=sizes,
        beliefs=beliefs,
        predictions=predictions,
    )


class Tracker:
    """A row is `batch.see`, and then `condition`."""

    def __init__(self, model: BoundModel, grid: Grid, users: int, rng: np.random.Generator) -> None:
        self.grid = grid
        self.batch: Any = model.start(grid.points, users, rng)
        self.log_likelihoods: Floats = np.zeros((users, grid.size))
        self.weights = np.tile(np.exp(grid.log_prior), (users, 1))  # the posterior, (U, H)
        self.log_evidence: Floats = np.zeros(users)
        self._log_prior = grid.log_prior  # (H,), or (U, H) once users have their own

    def condition(self, answered: Any) -> Floats:
        """Weigh by the responses (lines 6 to 12), and return the log-probability that each was given.

        That is −∞ for a response that no point allows, which is then left unscored.
        """
        log_likelihoods = log(self.batch.condition(answered)) + self.log_likelihoods
        joint = log_likelihoods + self._log_prior
        peaks = joint.max(axis=1)
        if (ruled_out := peaks == -np.inf).any():
            log_likelihoods[ruled_out] = self.log_likelihoods[ruled_out]
            joint = log_likelihoods + self._log_prior
            peaks = joint.max(axis=1)
        joint -= peaks[:, None]
        totals = np.exp(joint, out=joint).sum(axis=1)
        joint /= totals[:, None]
        before, self.log_evidence = self.log_evidence, peaks + np.log(totals)
        self.log_likelihoods, self.weights = log_likelihoods, joint
        return np.where(ruled_out, -np.inf, self.log_evidence - before)

    def new_users(self, which: Bools, theta_priors: Floats | None = None) -> None:
        """Go back to the prior, or to their own (n, Θ) ones. Their next row must begin an episode."""
        log_prior = self.grid.log_prior
        if theta_priors is not None:
            others = log_sum_exp(log_prior.reshape(-1, self.grid.shape[-1]))
            log_prior = (others[:, None] + log(theta_priors)[:, None]).reshape(len(theta_priors), -1)
            self._log_prior = np.broadcast_to(self._log_prior, self.weights.shape).copy()
        if self._log_prior.ndim > 1:
            self._log_prior[which] = log_prior
        self.log_likelihoods[which] = 0.0
        self.weights[which] = np.exp(log_prior)
        self.log_evidence[which] = 0.0
        self.batch.new_users(which)

    def theta_posterior(self) -> Floats:
        """(U, Θ)."""
        return self.weights.reshape(len(self.weights), -1, self.grid.shape[-1]).sum(axis=1)
