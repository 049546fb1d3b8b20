"""The assistive POMDP where there are many facts, and the assistant's side of it.

The filter ranks the facts by the chance that showing one would change the next action. The policy is told of
the first few, and chooses among them, so its size does not grow with the task's.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crtool.assistance.hints import Choice, Given, Situation
from crtool.assistance.problem import AssistiveProblem, Cast, Population, RuleSpace, Watcher
from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError
from crtool.core.memory import Memory, is_independent, with_one_sighting_a_step
from crtool.core.model import BoundModel
from crtool.core.parameters import LAPSE, THETA, Space, fixed_values
from crtool.core.records import Hint
from crtool.finite.steps import NO_HINT
from crtool.inference.grid import Grid
from crtool.paradigms.facts.assisted.guide import Cues, Guide, RuleGuide, Scene
from crtool.paradigms.facts.assisted.players import FactPlayers, RulePlayers, ScriptedPlayers, Shown
from crtool.paradigms.facts.assisted.tracking import N_TRAITS, Answer, ParticleModel
from crtool.paradigms.facts.exploring import Exploring
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FactTask, live_moment

_SHORTLIST = 3
_OF_EACH_FACT, _SCALARS = 4, 8  # among the features
_SURE = 0.93  # that a user ignores hints


def cells_around(thetas: Floats) -> Floats | None:
    """The edges of the cells that these values stand for. A single value is known, and stands for itself."""
    return np.r_[0, (thetas[:-1] + thetas[1:]) / 2, 1] if len(thetas) > 1 else None


@dataclass(frozen=True, eq=False, kw_only=True)
class FactProblem(AssistiveProblem):
    task: FactTask
    rule: Rule
    theta_grid: Grid
    fixed: dict[str, float]  # of the rule's parameters
    particles: int
    has_action_hints: bool

    shortlist = _SHORTLIST
    looks_ahead = False  # an episode is long, and the noise of later ones would drown a hint's worth

    @property
    def grid(self) -> Grid:
        return self.theta_grid

    @cached_property
    def _memory(self) -> Memory:
        """Search and Pairs bring one sighting a step, so a capacity acts by age. A hint takes no place."""
        return self.memory if self.task.design is None else with_one_sighting_a_step(self.memory)

    @property
    def is_scripted(self) -> bool:
        """Whether it trains on scripted players. Otherwise its users follow the rule."""
        return self.task.design is not None and is_independent(self._memory)

    @cached_property
    def personal(self) -> Space:
        free = tuple(one for one in self.rule.parameters if one.name not in self.fixed)
        return Space(free, fixed_values(self.memory) | self.fixed)

    @cached_property
    def guide(self) -> Guide:
        if self.task.design is not None:
            return self.task.design.guide()
        means = {
            one.name: one.from_unit(np.array(one.beta[0] / sum(one.beta))) for one in self.personal.parameters
        }
        typical: dict[str, Any] = {**self.personal.fixed, **means, THETA: 0.0, LAPSE: 0.0}
        return RuleGuide(self.task, self.rule, typical)

    @cached_property
    def model(self) -> BoundModel:
        if self.is_scripted and isinstance(self.rule, Exploring):
            from crtool.paradigms.facts.assisted.assumed_density import AssumedDensityModel  # loads Numba

            return AssumedDensityModel(self.task, self._memory, self.rule)
        return ParticleModel(self.task, self.memory, self.rule, self.personal, self.particles)

    @cached_property
    def trained_on(self) -> Population:
        return self.population(self.task.design.familiar if self.is_scripted else [{}])

    @cached_property
    def unseen(self) -> Population | None:
        return self.population(self.task.design.held_out) if self.is_scripted else None

    @property
    def n_features(self) -> int:
        return _SCALARS + N_TRAITS + (1 + _SHORTLIST) * _OF_EACH_FACT + self.guide.n_features

    @property
    def rule_space(self) -> RuleSpace:
        return self.guide.rule_space

    @property
    def suggests(self) -> bool:
        return self.has_action_hints

    @property
    def theta_edges(self) -> Floats | None:
        return cells_around(self.thetas)

    def population(self, members: Sequence[Any]) -> Population:
        """A member is a kind of scripted player, or the values of some of the rule's parameters."""
        return Population(self.thetas, self.grid.theta_prior, [one for one in members for _ in self.thetas])

    def players(self, bank: Sequence[Any], cast: Cast, rng: np.random.Generator) -> FactPlayers:
        task = self.task
        if isinstance(bank[0], str):
            return ScriptedPlayers(task, self._memory, bank, cast, rng)
        return RulePlayers(task, self._memory, self.rule, self.personal, bank, cast, rng)

    def watcher(self, users: int, rng: np.random.Generator, tracking: bool = True) -> "FactWatcher":
        return FactWatcher(self, users, rng, tracking)


class FactWatcher(Watcher):
    problem: FactProblem
    hints: Given

    def __init__(self, problem: FactProblem, users: int, rng: np.random.Generator, tracking: bool) -> None:
        super().__init__(problem, users, problem.task.slots, rng, tracking)
        self._users, self._seen = np.arange(users)[:, None], np.full((users, problem.task.slots), NOTHING)
        self._seen_at = np.zeros_like(self._seen)
        self._waited: int | None = None  # since the last action, until the next step is seen

    def see(self, shown: Shown) -> None:
        views, sightings, fresh, states = shown
        steps, given, lags = self._count(fresh, sighted := sightings != NOTHING)
        waited, self._waited = 0 if fresh.any() else self._waited or 0, None
        if waited:
            lags = self._age(waited)
        self._seen = np.where(sighted | fresh[:, None], sightings, self._seen)
        self._seen_at = np.where(sighted, steps[:, None], self._seen_at)
        cues = self.problem.guide.cues(scene := Scene(views, sighted, self._seen, lags, steps, states))
        if not self.problem.suggests:
            cues = cues._replace(best_action=np.full(len(views), NO_HINT))
        self.situation = Situation(steps, given, views, lags, *cues)
        if self.tracking:
            self.tracker.batch.see((scene, cues))
            self.tracker.batch.wait(waited)
            self._summarise(scene, cues)

    def wait(self, steps: int) -> None:
        """What an action showed arrives with the next step. It fades in the wait too, so that is put off."""
        if self._waited is None:
            super().wait(steps)
        else:
            self._waited += steps

    def _summarise(self, scene: Scene, cues: Cues) -> None:
        weights, slots = self.tracker.weights, scene.seen.shape[1]
        recall, sway, ignores, traits = self.tracker.batch.outlook(weights)
        is_seen = scene.seen != NOTHING
        ranked = np.argsort(np.where(is_seen, -sway, 1), axis=1, kind="stable")[:, :_SHORTLIST]
        self.shortlist = np.full((len(weights), _SHORTLIST), NO_HINT)
        self.shortlist[:, :slots] = np.where(is_seen[self._users, ranked], ranked, NO_HINT)
        self._risk = sway.sum(axis=1).clip(0, 1)

        facts = np.column_stack([cues.needed, self.shortlist])
        of_each = np.stack([is_seen, sway, recall, np.log1p(scene.lags.clip(0)) / 4], axis=2)
        of_facts = of_each[self._users, facts] * (facts != NO_HINT)[..., None]
        ranks = np.linspace(0, 1, weights.shape[1])  # the list of θ may be logarithmic
        mean_rank = weights @ ranks
        scalars = (
            mean_rank,
            3 * np.sqrt((weights @ ranks**2 - mean_rank**2).clip(0)),
            weights @ self.problem.thetas,
            self._risk,
            # Told of weaker evidence, PPO gives up on a user too soon: it seldom sees that trying again pays.
            ((ignores - _SURE) / (1 - _SURE)).clip(0),
            self._episodes_to_come(),
            np.log1p(scene.steps) / 5,
            np.log1p(self.situation.hints) / 4,
        )
        own = self.problem.guide.features(scene, cues, recall)
        self.features = np.column_stack([*scalars, traits, of_facts.reshape(len(facts), -1), own])

    def at_risk(self) -> tuple[Ints, Floats]:
        return self.shortlist[:, 0], 1 - self._risk

    def recall(self) -> Floats:
        batch, problem = self.tracker.batch, self.problem
        if self._waited:
            batch = copy.deepcopy(
                batch, {id(part): part for part in (problem.model, problem.rule, problem.memory)}
            )
            batch.wait(self._waited)
        return batch.recall(self.tracker.weights)

    def read(self, observation: Any, state: Any, last_action: int | None) -> Shown:
        states = self.problem.guide.state(state, observation, last_action)
        if last_action is None:
            self._follow = self.problem.task.follower()
        _, view, sightings = live_moment(self._follow, last_action, observation)
        if isinstance(rule := self.problem.rule, Exploring) and not rule.available(view[None]).any():
            raise InputError("This episode is over. Call new_episode() before the next advise().")
        return Shown(view[None], sightings[None], np.array([last_action is None]), states)

    def number_of(self, action: int | str) -> Ints:
        return np.array([self.problem.task.number_of(action, self.situation.view[0])])

    def hint(self) -> Hint | None:
        task, kind = self.problem.task, self.problem.repertoire.names[self.given.kinds[0]]
        facts, action = tuple(np.flatnonzero(self.given.facts[0]).tolist()), int(self.given.actions[0])
        suggested = None if action == NO_HINT else action + task.world.first_action
        if facts:
            label = task.slot_names[facts[0]]
            return Hint(kind, label, facts[0], int(self._seen_at[0, facts[0]]), facts, suggested)
        return None if suggested is None else Hint(kind, task.actions[action], suggested, action=suggested)

    def _deliver(self, choice: Choice, given: Given) -> Given:
        return given

    def _answered(self, actions: Ints) -> Answer:
        self._waited = 0
        return Answer(actions, self.given.facts, self.given.actions)
