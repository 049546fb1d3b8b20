"""What an onlooker can tell of a task with many facts, with no model of the user's memory."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.assistance.problem import ANYWHERE, NO_LIMIT, RuleSpace
from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.parameters import Points
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FactTask

_LEAST_STAKE = 0.1


class Scene(NamedTuple):
    """Of U users, before their next action."""

    views: NDArray[Any]
    sighted: Bools  # (U, slots): at this step
    seen: Ints  # (U, slots): each one's latest value in the episode, or NOTHING
    lags: Ints
    steps: Ints
    states: Ints | None  # (U, slots): what the task hides, where it has such a state


class Cues(NamedTuple):
    """The last four fields of a `Situation`."""

    needed: Ints
    place: Ints
    best_action: Ints
    allowed: Bools


class Guide(ABC):
    rule_space: RuleSpace
    n_features: int

    @abstractmethod
    def cues(self, scene: Scene) -> Cues: ...

    @abstractmethod
    def features(self, scene: Scene, cues: Cues, recall: Floats) -> Floats:
        """(U, n_features): what the policy is told of the task."""

    def state(self, given: Any, observation: Any, last_action: int | None) -> Ints | None:
        """A live user's, checked."""
        return None


class RuleGuide(Guide):
    """For a researcher's own task, it asks what a typical user would do who recalled everything."""

    def __init__(self, task: FactTask, rule: Rule, typical: Points) -> None:
        self._rule, self._typical, self._actions = rule, typical, len(task.actions)
        places = (ANYWHERE, (0, 3), (0, 10), (3, NO_LIMIT), (10, NO_LIMIT))
        self.rule_space = RuleSpace((0, 1, 2, 3, 5, 8, 13), places, (1, 2, 3, 6, NO_LIMIT), "steps so far")
        self.n_features = task.view_size + 2 * task.slots + self._actions

    def cues(self, scene: Scene) -> Cues:
        """The fact that is needed is the one whose loss would change that user's action most."""
        users, slots = np.nonzero(scene.seen != NOTHING)
        without = scene.seen[users]
        without[np.arange(len(users)), slots] = NOTHING
        views, recalled = np.vstack([scene.views, scene.views[users]]), np.vstack([scene.seen, without])
        points = {name: np.full(len(views), value) for name, value in self._typical.items()}
        informed, lacking = np.split(self._rule.probabilities(views, recalled, points), [len(scene.views)])
        stakes = np.zeros(scene.seen.shape)
        stakes[users, slots] = np.abs(lacking - informed[users]).sum(axis=1) / 2
        needed = np.where(stakes.max(axis=1) >= _LEAST_STAKE, stakes.argmax(axis=1), NO_HINT)
        return Cues(needed, scene.steps, informed.argmax(axis=1), np.ones(informed.shape, dtype=bool))

    def features(self, scene: Scene, cues: Cues, recall: Floats) -> Floats:
        best = cues.best_action[:, None] == np.arange(self._actions)
        # The view's numbers may be of any size.
        return np.column_stack([np.arcsinh(scene.views) / 2, scene.seen != NOTHING, recall, best])
