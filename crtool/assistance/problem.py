"""The assistive POMDP of the paper's appendix.

Its hidden state is the user's θ and memory. The assistant sees the task's state, the observations and
the user's actions; `Watcher` turns those into its belief. `AssistedUsers` is the POMDP itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from crtool.core.arguments import checked_class
from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.core.memory import Memory
from crtool.core.model import BoundModel
from crtool.finite.acting import Acting
from crtool.finite.crowd import Crowd
from crtool.finite.histories import Histories
from crtool.finite.policies import Policy
from crtool.finite.simulation import Hints, Users
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.finite.task import Task
from crtool.finite.values import action_values
from crtool.inference.engine import Tracker
from crtool.inference.grid import Grid
from crtool.inference.methods import Method

HABIT_FILTER = "the habit filter"
N_HABIT_FEATURES = 8


@runtime_checkable
class ScriptedBank(Protocol):
    """Kinds of scripted player, which stand in for policies."""

    def __len__(self) -> int: ...

    def players(
        self, task: Task, memory: Memory, thetas: Floats, members: Ints, rng: np.random.Generator
    ) -> Any: ...

    def replace(self, players: Any, which: Bools, members: Ints) -> None: ...


Bank = Sequence[Policy] | ScriptedBank
"""One for each θ, and that any number of times."""


class UserModel(Protocol):
    """What the assistant's filter holds, and whom it trains on."""

    @property
    def grid(self) -> Grid: ...

    @property
    def policies(self) -> Bank: ...

    @property
    def unseen(self) -> Bank | None:
        """If it is for people, the scripted players that it is tested on."""

    def model(self, task: Task, memory: Memory, method: Method | None, threshold: float) -> BoundModel: ...

    def watch_habits(self, batch: Any, users: int) -> Any:
        """If it is for people, the source of its further features."""


class Help(IntEnum):
    NOTHING = 0
    ACTION = 1
    MEMORY = 2


def kinds_of(hints: Hints) -> Ints:
    return (hints.actions != NO_HINT) * int(Help.ACTION) + (hints.memories != NO_HINT) * int(Help.MEMORY)


class HintSource:
    def __init__(self, task: Task) -> None:
        self.task = task
        q_values = action_values(task)
        self.best_actions = q_values.argmax(axis=1)
        self.regrets = (q_values.max(axis=1, keepdims=True) - q_values) / task.reward_scale  # (S, A)

    def last_decisions(self) -> Bools:
        """(S,): where an action can end the episode; in a task without an end, where most is at stake."""
        task = self.task
        ending = task.transitions.row_sums(task.terminal[task.transitions.columns] * 1.0)
        stakes = (ending.reshape(task.n_states, -1) if task.terminal.any() else self.regrets).max(axis=1)
        return stakes >= stakes.max() / 2

    def hints(self, kinds: Ints, states: Ints, histories: Histories, rng: np.random.Generator) -> Hints:
        """A memory hint draws one of the episode's sightings. With none to draw, no hint is given."""
        memories = np.full(len(kinds), NO_HINT)
        if (asked := np.flatnonzero(kinds == Help.MEMORY.value)).size:
            so_far = histories.sighted[asked].cumsum(axis=1)
            drawn = (so_far <= (rng.random(len(asked)) * so_far[:, -1])[:, None]).sum(axis=1)
            memories[asked] = np.where(so_far[:, -1] > 0, drawn, NO_HINT)
        return Hints(np.where(kinds == Help.ACTION.value, self.best_actions[states], NO_HINT), memories)


@checked_class
@dataclass(frozen=True)
class Terms:
    """What help costs, and whom it is for. The defaults are those of the paper's authors."""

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
class AssistiveProblem:
    task: Task
    memory: Memory
    acting: Acting
    hypotheses: UserModel
    method: Method | None  # people need none
    terms: Terms

    def __post_init__(self) -> None:
        check_acting(self.acting)

    @cached_property
    def source(self) -> HintSource:
        return HintSource(self.task)

    @cached_property
    def model(self) -> BoundModel:
        return self.hypotheses.model(self.task, self.memory, self.method, self.terms.threshold)

    @cached_property
    def for_people(self) -> bool:
        return self.hypotheses.unseen is not None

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
    return n_thetas + 2 * task.n_states + task.n_actions + 6 + (N_HABIT_FEATURES if for_people else 0)


class Watcher:
    """The assistant's side of each step: `see`, then `give`, then `witness`."""

    def __init__(self, problem: AssistiveProblem, users: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.tracker = Tracker(problem.model, problem.hypotheses.grid, users, rng)
        self.histories: Histories = self.tracker.batch.histories
        self.unexplained = 0  # actions that no hypothesis allowed; they are left unscored
        self._episodes = np.zeros(users)  # begun so far
        self._hints: Hints | tuple[()] = ()
        self._habits = problem.hypotheses.watch_habits(self.tracker.batch, users)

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
        habits = [self._habits.features(tracker.weights, fresh)] if self._habits else []
        return np.column_stack([posterior, beliefs, here, actions, *habits, *scalars])

    def new_users(self, which: Bools) -> None:
        self.tracker.new_users(which)
        self._episodes[which] = 0

    def give(self, hints: Hints) -> None:
        self._hints = hints
        if self._habits:
            self._habits.note(hints)

    def witness(self, actions: Ints) -> None:
        """A user outside the model must not stop the help for the rest of their session."""
        self.unexplained += int(np.isneginf(self.tracker.condition(Move(actions, None, *self._hints))).sum())


class AssistedUsers:
    """Many users under help. A step is `perceive`, then `step`."""

    def __init__(
        self,
        problem: AssistiveProblem,
        bank: Bank,
        members: Ints,
        rng: np.random.Generator,
        watched: bool = True,
    ) -> None:
        """`members` gives each user's place in the `bank`."""
        self.problem = problem
        self._rng, own, filtering = rng.spawn(3)
        self._bank = bank
        shared = problem.task, problem.memory, problem.theta_of(members)
        if isinstance(bank, ScriptedBank):
            self._users = bank.players(*shared, members, own)
        else:
            self._users = Users(*shared, bank, problem.acting, own)
            self._users.policy_of = members.copy()
        self.crowd: Crowd = self._users.crowd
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
        if isinstance(self._bank, ScriptedBank):
            self._bank.replace(self._users, which, members)
        else:
            self._users.policy_of[which] = members
        if self.watcher is not None:
            self.watcher.new_users(which)


def draw_members(problem: AssistiveProblem, count: int, rng: np.random.Generator) -> Ints:
    """Places in the filter's own banks, by the prior."""
    banks = len(problem.hypotheses.policies) // len(problem.thetas)
    return rng.choice(
        banks * len(problem.thetas), size=count, p=np.tile(problem.hypotheses.grid.theta_prior, banks) / banks
    )
