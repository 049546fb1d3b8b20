"""The assistive POMDP of the paper's appendix, for any task.

Its hidden state is the user's θ and memory. The assistant sees the task and the user's actions, and a
`Watcher` turns those into its belief. `AssistedUsers` is the POMDP itself. A kind of task supplies its
simulated users and its watcher, through `AssistiveProblem`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from crtool.assistance.hints import UNSEEN, Choice, Given, Help, KindOfHelp, Repertoire, Situation, Terms
from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.memory import Memory
from crtool.core.model import BoundModel
from crtool.core.records import Hint
from crtool.finite.steps import NO_HINT
from crtool.inference.engine import Tracker
from crtool.inference.grid import Grid

NO_LIMIT, NOWHERE = 2**31, -1
ANYWHERE = (0, NO_LIMIT)


class RuleSpace(NamedTuple):
    """What a task's fixed rules are tuned over."""

    lags: Sequence[int]
    places: Sequence[tuple[int, int]]  # ranges
    counts: Sequence[int]  # the most hints in an episode
    counted: str  # what a place counts, in the plural
    fallbacks: Sequence[int] = (NOWHERE,)  # up to which place an action hint is given, if no fact is needed


class Cast(NamedTuple):
    """Simulated users. The same cast gives the same people, whoever helps them."""

    thetas: Floats
    members: Ints  # each one's place in a bank
    seeds: Ints  # of their traits

    def of(self, users: Any) -> "Cast":
        return Cast(*(field[users] for field in self))


@dataclass(frozen=True, eq=False)
class Population:
    thetas: Floats
    prior: Floats
    bank: Sequence[Any]  # policies or kinds of player: one for each θ, and that any number of times

    def cast(self, members: Ints, rng: np.random.Generator) -> Cast:
        return Cast(self.thetas[members % len(self.thetas)], members, rng.integers(2**53, size=len(members)))

    def drawn(self, count: int, rng: np.random.Generator) -> Cast:
        """By the prior."""
        banks = len(self.bank) // len(self.thetas)
        return self.cast(rng.choice(len(self.bank), size=count, p=np.tile(self.prior, banks) / banks), rng)

    def evenly(self, users_per_theta: int, rng: np.random.Generator) -> Cast:
        """The values of θ come round in order."""
        return self.cast(np.arange(len(self.thetas) * users_per_theta) % len(self.bank), rng)


class Acted(NamedTuple):
    actions: Ints
    rewards: Floats
    ended: Bools


class Players(Protocol):
    """Simulated users. Those who are not `going` may rest."""

    def perceive(self, going: Bools) -> Any:
        """What the watcher is to `see`."""

    def act(self, hints: Any, going: Bools) -> Acted:
        """`hints` are the watcher's."""

    def replace(self, which: Bools, cast: Cast) -> None:
        """New people take these places, whose episodes have just ended."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AssistiveProblem(ABC):
    task: Any
    memory: Memory
    terms: Terms
    own_kinds: Sequence[KindOfHelp] = ()

    shortlist: ClassVar[int] = 1  # the facts among which the policy chooses
    looks_ahead: ClassVar[bool] = True  # the objective runs on over a user's later episodes
    has_last_decision: ClassVar[bool] = False  # it is the place 0

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @property
    @abstractmethod
    def model(self) -> BoundModel:
        """Of the assistant's filter."""

    @property
    @abstractmethod
    def trained_on(self) -> Population: ...

    @property
    @abstractmethod
    def unseen(self) -> Population | None:
        """Scripted players of kinds that are kept out of training, if it is for people."""

    @property
    @abstractmethod
    def n_features(self) -> int: ...

    @property
    @abstractmethod
    def rule_space(self) -> RuleSpace: ...

    @abstractmethod
    def players(self, bank: Sequence[Any], cast: Cast, rng: np.random.Generator) -> Players: ...

    @abstractmethod
    def watcher(self, users: int, rng: np.random.Generator, tracking: bool = True) -> "Watcher": ...

    @cached_property
    def repertoire(self) -> Repertoire:
        return Repertoire(self.terms, self.own_kinds)

    @property
    def n_options(self) -> int:
        """The policy's outputs: each kind of help, and then a memory hint for each further fact."""
        return len(self.repertoire.names) + self.shortlist - 1

    @property
    def thetas(self) -> Floats:
        return self.grid.thetas

    @property
    def for_people(self) -> bool:
        return self.unseen is not None

    @property
    def has_solved_users(self) -> bool:
        """Whether they are the paper's, who differ in little but θ."""
        return False

    @property
    def suggests(self) -> bool:
        """Whether action hints are on offer."""
        return True

    @property
    def discount(self) -> float:
        return 1.0

    @property
    def reward_scale(self) -> float | None:
        """None if it has to be measured."""
        return None

    @property
    def theta_edges(self) -> Floats | None:
        """Where each value of θ stands for a cell."""
        return None


class Watcher(ABC):
    """The assistant's side of each step: `see`, then `give`, then `witness`.

    Without `tracking` it is only an onlooker, as a fixed rule needs.
    """

    situation: Situation
    hints: Any  # the last that were given, as this task's players and filter take them
    # These two need `tracking`.
    features: Floats  # (U, F): the policy's input
    shortlist: Ints  # (U, facts on it): those most worth showing again, or NO_HINT

    def __init__(
        self, problem: AssistiveProblem, users: int, facts: int, rng: np.random.Generator, tracking: bool
    ) -> None:
        self.problem, self.tracking, self._rng = problem, tracking, rng
        if tracking:
            self.tracker = Tracker(problem.model, problem.grid, users, rng)
        self.unexplained = 0  # actions that no hypothesis allowed; they are left unscored
        self._episodes, self._steps, self._given = np.zeros((3, users), dtype=np.int64)
        self._lags = np.full((users, facts), UNSEEN)

    @abstractmethod
    def see(self, shown: Any) -> None:
        """Set the `situation`, and with `tracking` the belief's summaries (Eqs. 13 and 14)."""

    @abstractmethod
    def at_risk(self) -> tuple[Ints, Floats]:
        """The fact to show, and the chance that they recall what their next action needs."""

    @abstractmethod
    def recall(self) -> Floats:
        """(U, facts): the chance that each is recalled."""

    @abstractmethod
    def read(self, observation: Any, state: Any, last_action: int | None) -> Any:
        """What to `see` of one live user. There is no last action at the start of an episode."""

    @abstractmethod
    def number_of(self, action: int | str) -> Ints:
        """Of one live user's action."""

    @abstractmethod
    def hint(self) -> Hint | None:
        """What one live user was just given."""

    @abstractmethod
    def _deliver(self, choice: Choice, given: Given) -> Any:
        """The `hints`."""

    @abstractmethod
    def _answered(self, actions: Ints) -> Any:
        """What the filter is conditioned on."""

    def choice(self, options: Ints) -> Choice:
        """What the policy's outputs stand for."""
        ranks = (options - len(self.problem.repertoire.names) + 1).clip(0)
        kinds = np.where(ranks > 0, Help.MEMORY.value, options)
        return Choice(kinds, self.shortlist[np.arange(len(options)), ranks])

    def give(self, choice: Choice) -> Given:
        """A later call in the same step takes the place of this one."""
        self.given = self.problem.repertoire.given(choice, self.situation)
        self.hints = self._deliver(choice, self.given)
        return self.given

    def withdraw(self) -> None:
        self.give(Choice(np.zeros_like(self._steps), np.full_like(self._steps, NO_HINT)))

    def witness(self, actions: Ints) -> None:
        """A user outside the model must not stop the help for the rest of their session."""
        self._given += self.given.kinds != Help.NOTHING.value
        self._lags[self.given.facts] = 0
        if self.tracking:
            self.unexplained += int(np.isneginf(self.tracker.condition(self._answered(actions))).sum())

    def wait(self, steps: int) -> None:
        """So many steps pass, in which nothing is seen or done."""
        self._age(steps)
        self.tracker.batch.wait(steps)

    def new_users(self, which: Bools, priors: Floats | None = None) -> None:
        self._episodes[which] = 0
        if self.tracking:
            self.tracker.new_users(which, priors)

    def _count(self, fresh: Bools, sighted: Bools) -> tuple[Ints, Ints, Ints]:
        """A step begins, with these (U, facts) sightings. Gives the first counts of a `Situation`."""
        self._episodes += fresh
        self._steps, self._given = (self._steps + 1) * ~fresh, self._given * ~fresh
        is_old = (self._lags != UNSEEN) & ~fresh[:, None]
        self._lags = np.where(sighted, 0, np.where(is_old, self._lags + 1, UNSEEN))
        return self._steps, self._given.copy(), self._lags.copy()

    def _age(self, steps: int) -> Ints:
        self._lags += steps * (self._lags != UNSEEN)
        return self._lags.copy()

    def _episodes_to_come(self) -> Floats:
        return (1 - self._episodes / self.problem.terms.episodes).clip(0)


class AssistedUsers:
    """Many users under help. A step is `perceive`, then `step`."""

    def __init__(
        self,
        problem: AssistiveProblem,
        bank: Sequence[Any],
        cast: Cast,
        rng: np.random.Generator,
        tracking: bool = True,
        told: bool = False,
    ) -> None:
        """If `told`, the filter starts from the value on its grid that is nearest to each user's θ."""
        self.problem, self._told, count = problem, told, len(cast.members)
        own, filtering = rng.spawn(2)
        self.players = problem.players(bank, cast, own)
        self.watcher = problem.watcher(count, filtering, tracking)
        self.episodes_done, self.going = np.zeros(count, dtype=np.int64), np.ones(count, dtype=bool)
        self._introduce(self.going, cast)

    @property
    def finished(self) -> Bools:
        return self.episodes_done >= self.problem.terms.episodes

    def perceive(self) -> None:
        self.watcher.see(self.players.perceive(self.going))

    def step(self, choice: Choice) -> tuple[Acted, Given]:
        """The rewards are net of costs. A hint costs whether or not it is taken."""
        given = self.watcher.give(choice._replace(kinds=choice.kinds * self.going))
        acted = self.players.act(self.watcher.hints, self.going)
        self.watcher.witness(acted.actions)
        self.episodes_done += acted.ended
        return acted._replace(rewards=acted.rewards - given.costs), given

    def replace(self, which: Bools, cast: Cast) -> None:
        """New users take these places, whose episodes have just ended."""
        self.episodes_done[which] = 0
        self.players.replace(which, cast)
        self._introduce(which, cast)

    def _introduce(self, which: Bools, cast: Cast) -> None:
        thetas, priors = self.problem.thetas, None
        if self._told:
            nearest = np.abs(cast.thetas[:, None] - thetas).argmin(axis=1)
            priors = (nearest[:, None] == np.arange(len(thetas))) * 1.0
        self.watcher.new_users(which, priors)
