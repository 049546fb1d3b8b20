"""The assistive POMDP of the paper's appendix.

Its hidden state is the user's θ and memory. The assistant sees the task's state, the observations and
the user's actions; `Watcher` turns those into its belief. `AssistedUsers` is the POMDP itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.assistance.hints import HintSource, kinds_of
from crtool.assistance.people import N_MANNERS, Manners, People
from crtool.data.logs import Move, Sight, Steps
from crtool.errors import InputError, check_range
from crtool.inference.hypotheses import Hypotheses
from crtool.inference.tracker import Tracker
from crtool.models.model import Model
from crtool.models.solved.methods import Method
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.histories import Histories
from crtool.user.memory import Memory
from crtool.user.policies import Policy
from crtool.user.simulation import Hints, Users
from crtool.user.strangers import Strangers

Bank = Sequence[Policy] | Sequence[str]
"""Policies, or kinds of stranger: one for each θ, and that any number of times."""


@dataclass(frozen=True)
class Terms:
    """What help costs, and whom it is for."""

    action_cost: float = 0.3
    memory_cost: float = 0.1
    threshold: float = 0.0  # the entropy, scaled to [0, 1], from which a user takes an action hint
    episodes: int = 3  # for each user

    def __post_init__(self) -> None:
        check_range("assistant.action_cost", self.action_cost, 0)
        check_range("assistant.memory_cost", self.memory_cost, 0)
        check_range("assistant.threshold", self.threshold, 0, 1)
        check_range("assistant.episodes", self.episodes, 1, 100)

    @property
    def costs(self) -> Floats:
        """By kind of help."""
        return np.array([0.0, self.action_cost, self.memory_cost])


def check_acting(acting: Acting) -> None:
    if acting.final_temperature is not None:
        raise InputError("An assistant cannot be trained with a schedule; unset user.final_temperature.")


@dataclass(frozen=True, eq=False)
class Problem:
    task: Task
    memory: Memory
    acting: Acting
    hypotheses: Hypotheses | People  # what the assistant's filter holds, and whom it trains on
    method: Method | None  # people need none
    terms: Terms

    def __post_init__(self) -> None:
        check_acting(self.acting)

    @cached_property
    def source(self) -> HintSource:
        return HintSource(self.task)

    @cached_property
    def model(self) -> Model[Steps]:
        return self.hypotheses.model(self.task, self.memory, self.method, self.terms.threshold)

    @property
    def for_people(self) -> bool:
        return isinstance(self.hypotheses, People)

    @property
    def thetas(self) -> Floats:
        return self.hypotheses.grid.thetas

    def theta_of(self, members: Ints) -> Floats:
        return self.thetas[members % len(self.thetas)]

    @property
    def n_features(self) -> int:
        return count_features(self.task, len(self.thetas), self.for_people)


def count_features(task: Task, n_thetas: int, for_people: bool) -> int:
    """The length of what `Watcher.see` returns."""
    return n_thetas + 2 * task.n_states + task.n_actions + 6 + N_MANNERS * for_people


class Watcher:
    """The assistant's side of each step: `see`, then `give`, then `witness`."""

    def __init__(self, problem: Problem, users: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.tracker = Tracker(problem.model, problem.hypotheses.grid, users, rng)
        self.histories: Histories = self.tracker.batch.histories
        self.unexplained = 0  # actions that no hypothesis allowed; they are left unscored
        self._episodes = np.zeros(users)  # begun so far
        self._hints: Hints | tuple[()] = ()
        self._manners = Manners(self.tracker.batch, users) if problem.for_people else None

    def see(self, observations: Ints, states: Ints, fresh: Bools) -> Floats:
        """The policy's (U, F) input: summaries of the filter's belief, and the task's state."""
        problem, histories, tracker = self.problem, self.histories, self.tracker
        tracker.batch.see(Sight(observations, fresh))
        self._episodes += fresh
        posterior, beliefs = tracker.theta_posterior(), tracker.batch.beliefs(tracker.weights)
        actions, here = tracker.batch.predict(tracker.weights), np.zeros_like(beliefs)
        here[histories.users, states] = 1
        scalars = (
            posterior @ problem.thetas,
            beliefs[histories.users, states],
            histories.sighted.any(axis=1),
            histories.now / problem.task.step_limit,
            (1 - self._episodes / problem.terms.episodes).clip(0),
            (actions * problem.source.regrets[states]).sum(axis=1),  # what acting unaided is expected to lose
        )
        manners = [self._manners.features(tracker.weights, fresh)] if self._manners else []
        return np.column_stack([posterior, beliefs, here, actions, *manners, *scalars])

    def new_users(self, which: Bools) -> None:
        self.tracker.new_users(which)
        self._episodes[which] = 0

    def give(self, hints: Hints) -> None:
        self._hints = hints
        if self._manners:
            self._manners.note(hints)

    def witness(self, actions: Ints) -> None:
        """A user outside the model must not stop the help for the rest of their session."""
        self.unexplained += int(np.isneginf(self.tracker.condition(Move(actions, None, *self._hints))).sum())


class AssistedUsers:
    """Many users under help. A step is `perceive`, then `step`."""

    def __init__(
        self,
        problem: Problem,
        bank: Bank,
        members: Ints,
        rng: np.random.Generator,
        watched: bool = True,
    ) -> None:
        """`members` gives each user's place in the `bank`."""
        self.problem = problem
        self._rng, own, filtering = rng.spawn(3)
        self._bank: list[Any] = list(bank)
        self._users: Users | Strangers
        shared = problem.task, problem.memory, problem.theta_of(members)
        if isinstance(bank[0], str):
            self._users = Strangers(*shared, [self._bank[member] for member in members], own)
        else:
            self._users = Users(*shared, self._bank, problem.acting, own)
            self._users.policy_of = members.copy()
        self.crowd = self._users.crowd
        self.watcher = Watcher(problem, len(members), filtering) if watched else None
        self.episodes_done = np.zeros(len(members), dtype=np.int64)
        self.features: Floats = np.zeros((len(members), 0))

    @property
    def finished(self) -> Bools:
        return self.episodes_done >= self.problem.terms.episodes

    def perceive(self) -> None:
        crowd = self.crowd
        crowd.perceive()
        if self.watcher is not None:
            self.features = self.watcher.see(crowd.observations, crowd.worlds.states, crowd.histories.fresh)

    def step(self, kinds: Ints) -> tuple[Floats, Ints]:
        """The reward net of costs, and the help that was given. A hint costs whether or not it is taken."""
        crowd, terms = self.crowd, self.problem.terms
        hints = self.problem.source.hints(kinds, crowd.worlds.states, crowd.histories, self._rng)
        actions, _, outcome = self._users.act(hints, terms.threshold)
        if self.watcher is not None:
            self.watcher.give(hints)
            self.watcher.witness(actions)
        self.episodes_done += outcome.ended
        given = kinds_of(hints)
        return outcome.rewards - terms.costs[given], given

    def replace_finished(self) -> None:
        """Each user who has had all their episodes gives way to a new one, drawn from the prior."""
        if (finished := self.finished).any():
            self.replace(finished, draw_members(self.problem, int(finished.sum()), self._rng))

    def replace(self, which: Bools, members: Ints) -> None:
        """New users take these places, whose episodes have just ended."""
        self.crowd.thetas[which], self.episodes_done[which] = self.problem.theta_of(members), 0
        if isinstance(self._users, Strangers):
            self._users.replace(which, [self._bank[member] for member in members])
        else:
            self._users.policy_of[which] = members
        if self.watcher is not None:
            self.watcher.new_users(which)


def draw_members(problem: Problem, count: int, rng: np.random.Generator) -> Ints:
    """Places in the filter's own banks, by the prior."""
    banks = len(problem.hypotheses.policies) // len(problem.thetas)
    return rng.choice(
        banks * len(problem.thetas), size=count, p=np.tile(problem.hypotheses.grid.theta_prior, banks) / banks
    )
