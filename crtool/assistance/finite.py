"""The assistive POMDP in a finite task. All of an episode's sightings count as one fact."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import UNSEEN, Choice, Given, Help, Situation
from crtool.assistance.problem import (
    ANYWHERE,
    NO_LIMIT,
    NOWHERE,
    Acted,
    AssistiveProblem,
    Cast,
    Population,
    RuleSpace,
    Watcher,
)
from crtool.core.arrays import Bools, Floats, Ints, widened
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.model import BoundModel
from crtool.core.records import Hint
from crtool.finite.acting import Acting
from crtool.finite.policies import Policy
from crtool.finite.simulation import Hints, Users
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.finite.task import Task, numbered
from crtool.finite.values import action_values
from crtool.inference.grid import Grid
from crtool.inference.methods import Method

HABIT_FILTER = "the habit filter"
N_HABIT_FEATURES = 8
_FARTHEST = 4  # steps from the last decision; a place further off counts as this one


@runtime_checkable
class ScriptedBank(Protocol):
    """Kinds of scripted player, which stand in for policies."""

    def players(self, task: Task, memory: Memory, cast: Cast, rng: np.random.Generator) -> Any: ...

    def replace(self, players: Any, which: Bools, cast: Cast) -> None: ...


class UserModel(Protocol):
    """What the assistant's filter holds, and whom it trains on."""

    @property
    def grid(self) -> Grid: ...

    @property
    def policies(self) -> Sequence[Policy] | Sequence[str]: ...

    @property
    def unseen(self) -> Sequence[str] | None:
        """If it is for people, the scripted players that it is tested on."""

    def model(self, task: Task, memory: Memory, method: Method | None, threshold: float) -> BoundModel: ...

    def watch_habits(self, batch: Any, users: int) -> Any:
        """If it is for people, the source of its further features."""


class HintSource:
    def __init__(self, task: Task) -> None:
        self.task = task
        q_values = action_values(task)
        self.best_actions = q_values.argmax(axis=1)
        self.regrets = (q_values.max(axis=1, keepdims=True) - q_values) / task.reward_scale  # (S, A)

    def last_decisions(self) -> Bools:
        """(S,): where an action can end the episode; in a task without an end, where most is at stake."""
        task = self.task
        stakes = (self._chances_of(task.terminal) if task.terminal.any() else self.regrets).max(axis=1)
        return stakes >= stakes.max() / 2

    @cached_property
    def places(self) -> Ints:
        """(S,): the fewest steps to a last decision."""
        near, places = self.last_decisions(), np.zeros(self.task.n_states, dtype=np.int64)
        for _ in range(_FARTHEST):
            places += ~near
            near |= self._chances_of(near & ~self.task.terminal).max(axis=1) >= 0.5
        return places

    def _chances_of(self, states: Bools) -> Floats:
        """(S, A): that an action leads to one of these."""
        transitions = self.task.transitions
        return transitions.row_sums(states[transitions.columns] * 1.0).reshape(self.task.n_states, -1)


def check_acting(acting: Acting) -> None:
    if acting.final_temperature is not None:
        raise InputError("An assistant cannot be trained with a schedule; unset user.final_temperature.")


@dataclass(frozen=True, eq=False, kw_only=True)
class FiniteProblem(AssistiveProblem):
    task: Task
    acting: Acting
    hypotheses: UserModel
    method: Method | None  # people need none

    has_last_decision = True

    def __post_init__(self) -> None:
        check_acting(self.acting)

    @cached_property
    def source(self) -> HintSource:
        return HintSource(self.task)

    @property
    def grid(self) -> Grid:
        return self.hypotheses.grid

    @cached_property
    def model(self) -> BoundModel:
        return self.hypotheses.model(self.task, self.memory, self.method, self.terms.threshold)

    @cached_property
    def trained_on(self) -> Population:
        return self.population(self.hypotheses.policies)

    @cached_property
    def unseen(self) -> Population | None:
        return None if (bank := self.hypotheses.unseen) is None else self.population(bank)

    @property
    def n_features(self) -> int:
        task, habits = self.task, N_HABIT_FEATURES if self.for_people else 0
        return len(self.thetas) + 2 * task.n_states + task.n_actions + 6 + habits

    @property
    def rule_space(self) -> RuleSpace:
        places = ((0, 0), (0, 1), (0, 2), ANYWHERE)
        return RuleSpace(
            (0, 1, 2, 3, 5), places, (1, 2, 3, NO_LIMIT), "steps to the last decision", (NOWHERE, 0)
        )

    @property
    def discount(self) -> float:
        return self.task.discount

    @property
    def reward_scale(self) -> float:
        return self.task.reward_scale

    @property
    def has_solved_users(self) -> bool:
        return not self.for_people

    def population(self, bank: Sequence[Any]) -> Population:
        return Population(self.thetas, self.grid.theta_prior, bank)

    def players(self, bank: Sequence[Any], cast: Cast, rng: np.random.Generator) -> "FinitePlayers":
        return FinitePlayers(self, bank, cast, rng)

    def watcher(self, users: int, rng: np.random.Generator, tracking: bool = True) -> "FiniteWatcher":
        return FiniteWatcher(self, users, rng, tracking)


class Shown(NamedTuple):
    observations: Ints
    states: Ints
    fresh: Bools


class FinitePlayers:
    """They are stepped as arrays, so nobody rests."""

    def __init__(
        self, problem: FiniteProblem, bank: Sequence[Any], cast: Cast, rng: np.random.Generator
    ) -> None:
        self._bank, self._threshold = bank, problem.terms.threshold
        task, memory = problem.task, problem.memory
        if isinstance(bank, ScriptedBank):
            self._users = bank.players(task, memory, cast, rng)
        else:
            self._users = Users(task, memory, cast.thetas, bank, problem.acting, rng)
        self.crowd = self._users.crowd
        self.crowd.thetas = cast.thetas.copy()
        self.replace(np.ones(len(cast.thetas), dtype=bool), cast)

    def perceive(self, going: Bools) -> Shown:
        self.crowd.perceive()
        return Shown(self.crowd.observations, self.crowd.worlds.states, self.crowd.histories.fresh)

    def act(self, hints: Hints, going: Bools) -> Acted:
        actions, _, outcome = self._users.act(hints, self._threshold)
        return Acted(actions, outcome.rewards, outcome.ended)

    def replace(self, which: Bools, cast: Cast) -> None:
        self.crowd.thetas[which] = cast.thetas
        if isinstance(self._bank, ScriptedBank):
            self._bank.replace(self._users, which, cast)
        else:
            self._users.policy_of[which] = cast.members


class FiniteWatcher(Watcher):
    problem: FiniteProblem
    hints: Hints

    def __init__(self, problem: FiniteProblem, users: int, rng: np.random.Generator, tracking: bool) -> None:
        super().__init__(problem, users, 1, rng, tracking)
        self._users, self._sighted = np.arange(users), np.zeros((users, 1), dtype=bool)  # by step
        self._allowed = np.ones((users, problem.task.n_actions), dtype=bool)
        self._habits = tracking and problem.hypotheses.watch_habits(self.tracker.batch, users)

    def see(self, shown: Shown) -> None:
        (observations, states, fresh), source = shown, self.problem.source
        if self.tracking:
            self.tracker.batch.see(Sight(observations, fresh))
        sighted = self.problem.task.forgettable[observations]
        steps, given, lags = self._count(fresh, sighted[:, None])
        self._sighted = widened(self._sighted, int(steps.max()) + 1, axis=1)
        self._sighted[fresh] = False
        self._sighted[self._users, steps] = sighted
        needed = np.where(lags[:, 0] == UNSEEN, NO_HINT, 0)
        place, best = source.places[states], source.best_actions[states]
        self.situation = Situation(steps, given, states[:, None], lags, needed, place, best, self._allowed)
        if self.tracking:
            self.features, self.shortlist = self._features(states, fresh), needed[:, None]

    def _features(self, states: Ints, fresh: Bools) -> Floats:
        problem, tracker = self.problem, self.tracker
        posterior, beliefs = tracker.theta_posterior(), tracker.batch.beliefs(tracker.weights)
        actions, here = tracker.batch.predict(tracker.weights), np.zeros_like(beliefs)
        here[self._users, states] = 1
        scalars = (
            posterior @ problem.thetas,
            beliefs[self._users, states],
            self.situation.needed != NO_HINT,
            self._steps / problem.task.step_limit,
            self._episodes_to_come(),
            (actions * problem.source.regrets[states]).sum(axis=1),  # what acting unaided is expected to lose
        )
        habits = [self._habits.features(tracker.weights, fresh)] if self._habits else []
        return np.column_stack([posterior, beliefs, here, actions, *habits, *scalars])

    def at_risk(self) -> tuple[Ints, Floats]:
        return self.situation.needed, self.recall()[:, 0]

    def recall(self) -> Floats:
        return self.tracker.batch.recall(self.tracker.weights)[:, None]

    def read(self, observation: Any, state: Any, last_action: int | None) -> Shown:
        task = self.problem.task
        seen, here = (
            numbered("observation", observation, task.observations),
            numbered("state", state, task.states),
        )
        return Shown(seen, here, np.array([last_action is None]))

    def number_of(self, action: int | str) -> Ints:
        return numbered("action", action, self.problem.task.actions)

    def hint(self) -> Hint | None:
        task, kind = self.problem.task, self.problem.repertoire.names[self.given.kinds[0]]
        action, step = (None if hint[0] == NO_HINT else int(hint[0]) for hint in self.hints)
        if step is not None:
            sighting = int(self.tracker.batch.histories.observations[0, step])
            return Hint(kind, task.observations[sighting], sighting, step, (0,), action)
        return None if action is None else Hint(kind, task.actions[action], action, action=action)

    def _deliver(self, choice: Choice, given: Given) -> Hints:
        """A memory hint draws one of the episode's sightings. Whoever asks uses up a random number."""
        memories = np.full(len(self._users), NO_HINT)
        if (asked := np.flatnonzero(given.facts[:, 0] | (choice.kinds == Help.MEMORY.value))).size:
            so_far = self._sighted[asked].cumsum(axis=1)
            memories[asked] = (so_far <= (self._rng.random(len(asked)) * so_far[:, -1])[:, None]).sum(axis=1)
        return Hints(given.actions, np.where(given.facts[:, 0], memories, NO_HINT))

    def _answered(self, actions: Ints) -> Move:
        if self._habits:
            self._habits.note(self.hints)
        return Move(actions, None, *self.hints)


class RecordingAdviser:
    """An assistant at work on the users of a simulation. It keeps its posterior over θ after each step."""

    def __init__(self, assistant: Assistant, users: int, rng: np.random.Generator) -> None:
        assistant.check_crowd(users)
        self.threshold = assistant.problem.terms.threshold
        self._assistant, self.watcher = assistant, assistant.problem.watcher(users, rng)
        self._posteriors: list[Floats] = []

    def advise(self, observations: Ints, states: Ints, fresh: Bools) -> Hints:
        self.watcher.see(Shown(observations, states, fresh))
        self.watcher.give(self._assistant.choose(self.watcher))
        return self.watcher.hints

    def witness(self, actions: Ints) -> None:
        self.watcher.witness(actions)
        self._posteriors.append(self.watcher.tracker.theta_posterior())

    def history(self) -> Floats:
        """(rows, Θ), in the order of a simulation's rows."""
        return np.stack(self._posteriors, axis=1).reshape(-1, self._posteriors[0].shape[1])
