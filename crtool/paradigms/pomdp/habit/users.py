"""Users drawn from the habit model's prior.

They answer its questions one at a time, with habits and memories that are sampled. So they share the
model with the filter, and none of its approximations.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.memory import Memory
from crtool.core.parameters import Points
from crtool.finite.crowd import Crowd, Outcome
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task
from crtool.paradigms.pomdp.habit.priors import DRIFT, REMINDER, STYLES, Prior, Style
from crtool.paradigms.pomdp.habit.questions import FOLLOW_ADVICE, Node, Question, Situation, plan
from crtool.paradigms.pomdp.habit.situations import ActionRoles, Situations


class _Person:
    """A style, and habits that are drawn when they are first needed."""

    def __init__(self, styles: Sequence[Style], rng: np.random.Generator) -> None:
        self.style, self._rng = _by_weight(styles, rng), rng
        self._habits: dict[Hashable, tuple[int, float]] = {}  # a component of the prior, and its x

    def says_yes(self, habit: Hashable, prior: Prior, recalls: bool) -> bool:
        rng = self._rng
        if habit not in self._habits or rng.random() < DRIFT:
            index = _by_weight(prior, rng)
            self._habits[habit] = index, rng.beta(*prior[index].shape)
        index, share = self._habits[habit]
        low, high = prior[index].recalling if recalls else prior[index].uninformed
        return rng.random() < low + share * (high - low)

    def act(self, node: Node, recalls: bool) -> tuple[int, bool]:
        """The action, and whether it came from following a hint."""
        advised = False
        while isinstance(node, Question):
            yes = self.says_yes(node.habit, node.prior, recalls)
            advised |= yes and node.habit == FOLLOW_ADVICE
            node = node.yes if yes else node.no
        return node[self._rng.integers(len(node))], advised


def _by_weight(parts: Sequence[Style] | Prior, rng: np.random.Generator) -> int:
    weights = np.array([part.weight for part in parts])
    return int(rng.choice(len(parts), p=weights / weights.sum()))


class HabitUsers:
    """Many at once. Each has a slip rate of their own, unless a `lapse` is given."""

    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Floats,
        rng: np.random.Generator,
        named: Points | None = None,
        lapse: float | None = None,
        styles: Sequence[Style] = STYLES,
    ) -> None:
        world, self._rng = rng.spawn(2)
        self.crowd = Crowd(task, memory, thetas, [world], named=named)
        self._task, self._roles, self._lapse, self._styles = task, ActionRoles(task), lapse, styles
        self._situations = Situations(task, self._roles, len(thetas))
        self._people = [_Person(styles, self._rng) for _ in thetas]
        self._plans: dict[tuple[Any, ...], Node] = {}

    def act(self, hints: Hints | None = None, threshold: float = 0.0) -> tuple[Ints, Bools, Outcome]:
        """The actions, which action hints were taken, and the outcome. They have no `threshold`."""
        crowd, situations = self.crowd, self._situations
        situations.see(crowd.observations, crowd.histories.fresh)
        if hints is not None:
            self._take_reminders(situations.reminded_of(hints.memories))
        faced = situations.current(None if hints is None else hints.actions)
        choices = [
            person.act(self._plan(at, person.style), recalls)
            for person, at, recalls in zip(self._people, faced, self._recalling(), strict=True)
        ]
        actions, accepted = map(np.array, zip(*choices, strict=True))
        if self._lapse is not None:
            lapsed = self._rng.random(len(actions)) < self._lapse
            actions[lapsed] = self._rng.integers(self._task.n_actions, size=lapsed.sum())
            accepted[lapsed] = False
        situations.move(actions)
        return actions, accepted, crowd.move(actions)

    def _recalling(self) -> list[bool]:
        crowd = self.crowd
        return (~crowd.table.same(crowd.beliefs, crowd.histories.uninformed)).tolist()

    def _take_reminders(self, steps: Ints) -> None:
        taken = [
            step != NO_HINT and person.says_yes("reminder", REMINDER, recalls)
            for person, step, recalls in zip(self._people, steps, self._recalling(), strict=True)
        ]
        self.crowd.remind(np.where(taken, steps, NO_HINT))

    def _plan(self, at: tuple[Any, ...], style: int) -> Node:
        if (at, style) not in self._plans:
            setting = self._task.n_actions, self._roles.waits, self._lapse is None
            self._plans[at, style] = plan(Situation(*at), self._styles[style], *setting)
        return self._plans[at, style]
