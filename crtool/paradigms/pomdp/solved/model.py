"""The paper's model, of `theta`, `temperature`, `lapse` and `policy_seed`, and its functions in the API."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crtool.core.arguments import checked
from crtool.core.arrays import Floats, Seed, generator
from crtool.core.errors import InputError, check_range
from crtool.core.memory import NOT_INDEPENDENT, Memory, fading, is_independent
from crtool.core.model import Batch, BoundModel
from crtool.core.parameters import Points
from crtool.core.progress import Progress, no_progress
from crtool.core.records import Hint
from crtool.finite.acting import Acting
from crtool.finite.policies import Policy
from crtool.finite.simulation import check_belief_cells
from crtool.finite.steps import Move, Sight, Steps
from crtool.finite.task import Task, numbered
from crtool.inference.engine import Following, GridEngine, Tracker
from crtool.inference.grid import Grid, seeds_of
from crtool.inference.marginal import Marginal
from crtool.inference.methods import Method, Particles
from crtool.inference.online import Followable
from crtool.inference.posterior import Posterior
from crtool.paradigms.pomdp.solved.filter import Filter, Policies, RetrievalFilter, UserTypes, not_exact
from crtool.paradigms.pomdp.solved.particles import ParticleFilter, RaoBlackwellisedFilter

MAX_PARTICLE_CELLS = 500_000_000  # hypotheses × particles × steps in an episode, for one user
_BATCH_CELLS = 20_000_000
_BATCH_COPIES = 200_000  # more would fall out of the processor's cache


@dataclass(frozen=True, eq=False)
class SolvedModel(BoundModel):
    task: Task
    memory: Memory
    policies: Policies
    filtering: Method
    threshold: float = 0.0  # the entropy from which a user takes an action hint
    schedule: Acting = field(default_factory=Acting)

    @property
    def method(self) -> str:
        return str(self.filtering)

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Filter:
        task, types = self.task, UserTypes(points, self.policies, self.schedule)
        check_method(self.filtering, task, self.memory, types.size)
        if isinstance(method := self.filtering, Particles):
            can_split = method.resample and method.particles > 1 and is_independent(self.memory)
            kind = RaoBlackwellisedFilter if can_split else ParticleFilter
            return kind(task, self.memory, types, users, self.threshold, rng, method)
        if (loses := fading(self.memory)) is None:
            return RetrievalFilter(task, types, users, self.threshold)
        from crtool.paradigms.pomdp.solved.fading import FadingFilter  # loads Numba

        return FadingFilter(task, loses, types, users, self.threshold)

    def batch_size(self, points: int) -> int:
        sampled = isinstance(self.filtering, Particles) and points * self.filtering.particles
        copies, beliefs = sampled or 2 * points, sampled or 2
        cells = max(copies * self.task.step_limit, beliefs * self.task.n_states)
        return max(1, min(_BATCH_COPIES // copies, _BATCH_CELLS // cells, 1024))


def check_method(method: Method, task: Task, memory: Memory, hypotheses: int) -> None:
    """Refuse what the filter cannot do, before any policy is trained for it."""
    if isinstance(method, Particles):
        cells = hypotheses * method.particles * task.step_limit
        check_range("hypotheses × inference.particles × env.step_limit", cells, 1, MAX_PARTICLE_CELLS)
    elif not is_independent(memory):
        raise not_exact(NOT_INDEPENDENT)


@dataclass(frozen=True, eq=False)
class Hypotheses(Followable):
    """A grid, with the policies that its users act by."""

    grid: Grid
    banks: Sequence[Sequence[Policy]]  # for each of the grid's policy seeds, a policy for each θ
    schedule: Acting = field(default_factory=Acting)  # of the temperature, from each of the grid's

    def __post_init__(self) -> None:
        n_banks, _, _, n_thetas = self.grid.shape
        if [len(bank) for bank in self.banks] != [n_thetas] * n_banks:
            raise InputError(f"The grid needs {n_banks} bank(s) of {n_thetas} policies, one for each θ.")

    @property
    def policies(self) -> Sequence[Policy]:
        return [policy for bank in self.banks for policy in bank]

    @property
    def unseen(self) -> None:
        return None

    def watch_habits(self, batch: Batch, users: int) -> None:
        return None

    def model(self, task: Task, memory: Memory, method: Method | None, threshold: float = 0.0) -> SolvedModel:
        keys = [(seed, theta) for seed in seeds_of(self.grid) for theta in self.grid.thetas.tolist()]
        policies = dict(zip(keys, self.policies, strict=True))
        return SolvedModel(task, memory, policies, method or Particles(), threshold, self.schedule)

    def follow(
        self, task: Any, memory: Memory, method: Method | None, rng: np.random.Generator
    ) -> "SolvedUser":
        if not isinstance(task, Task):
            raise InputError("OnlineFilter: task must be the instance of Task that these hypotheses are for.")
        return SolvedUser(self.model(task, memory, method), self.grid, rng)


@checked
def infer(
    task: Task,
    memory: Memory,
    hypotheses: Hypotheses,
    steps: Steps,
    *,
    rng: Seed,
    method: Method | None = None,
    threshold: float = 0.0,
    beliefs: bool = True,
    predictions: bool = False,
    progress: Progress = no_progress,
) -> Posterior:
    """Fit the paper's model to the `steps` of a simulation. For people's data, use `fit`.

    `hypotheses` is what `load_hypotheses` returns, and `method` is `Particles()` or `Exact()`. `threshold` is
    the entropy from which users accept an action hint.

    The result has `thetas`. For each participant it has `probabilities`, `mean`, `map`, `interval` and
    `log_evidence`, and for each step it has `history` and `beliefs`.
    """
    if steps.observations.max() >= task.n_observations or steps.actions.max() >= task.n_actions:
        raise InputError(
            f"These steps are of a task with more observations or actions than this {task.name}."
        )
    if beliefs:
        check_belief_cells(task, len(steps.actions))
    model = hypotheses.model(task, memory, method, threshold)
    following = Following(task.n_states * beliefs, predictions)
    return GridEngine(hypotheses.grid).fit(model, steps, generator(rng), following, progress)


class SolvedUser:
    """One live user. Its memory does not grow across episodes."""

    def __init__(self, model: SolvedModel, grid: Grid, rng: np.random.Generator) -> None:
        self._task, self._tracker, self._fresh = model.task, Tracker(model, grid, 1, rng), True

    def update(self, observation: Any, action: int | str, hint: Hint | None) -> None:
        task, batch = self._task, self._tracker.batch
        seen = numbered("observation", observation, task.observations)
        move = Move(numbered("action", action, task.actions))
        if hint is not None and hint.action is not None:
            move = move._replace(action_hints=numbered("action", hint.action, task.actions))
        if hint is not None and hint.facts:
            earlier = [] if self._fresh else batch.histories.sighted[0, : batch.histories.now[0] + 1].tolist()
            if hint.step not in np.flatnonzero([*earlier, task.forgettable[seen[0]]]).tolist():
                raise InputError(
                    f"A memory hint names step {hint.step!r}, where this episode has no sighting."
                )
            move = move._replace(memory_hints=np.array([hint.step], dtype=np.int64))
        batch.see(Sight(seen, np.array([self._fresh])))
        self._fresh = False
        if self._tracker.condition(move)[0] == -np.inf:
            raise InputError(batch.objection(move, 0))

    def new_episode(self) -> None:
        self._fresh = True

    @property
    def theta(self) -> Marginal:
        return Marginal.of(self._tracker.grid.thetas, self._tracker.theta_posterior())

    @property
    def posterior(self) -> Floats:
        return self._tracker.theta_posterior()[0]

    @property
    def log_evidence(self) -> float:
        return float(self._tracker.log_evidence[0])

    @property
    def belief(self) -> Floats:
        """(S,): the estimate of the biased belief behind the last action."""
        batch = self._tracker.batch
        return batch.beliefs(self._tracker.weights)[0] if batch.histories.now[0] >= 0 else self._task.start
