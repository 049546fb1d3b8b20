"""From what each user has seen and done to the questions that they now face."""

from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import NotExactError
from crtool.finite.histories import Histories
from crtool.finite.one_fact import MANY_FACTS
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task
from crtool.paradigms.pomdp.habit.options import Chart, Options
from crtool.paradigms.pomdp.habit.questions import MAX_LOOKS, MAX_VISITS, Course


class Situations:
    """Of many users. A step is `see`, then `move`."""

    def __init__(self, task: Task, chart: Chart, users: int) -> None:
        self.histories = Histories(task, users)
        self.sighted = np.zeros(users, dtype=bool)  # this step shows the fact
        self._chart, self._task = chart, task
        self._last_actions, self._headings, self._courses, self.visits, self.looks = np.zeros(
            (5, users), np.int64
        )
        self._options: list[Options] = []
        self._best: list[tuple[int, ...] | None] = []
        self._known: dict[int, Options] = {}  # by belief
        self._generation = 0

    def see(self, observations: Ints, fresh: Bools) -> None:
        histories, start = self.histories, self._task.no_action
        histories.append(np.where(fresh, start, self._last_actions), observations)
        if not histories.one_fact.all():
            raise NotExactError(f"The habit model cannot be used: {MANY_FACTS}. Use model=solved.")
        self.sighted = histories.telling[histories.users, histories.now]
        self._headings[fresh], self.visits[fresh], self.looks[fresh] = start, 0, 0
        self._courses[fresh | self.sighted] = Course.ONWARD
        self.looks = np.minimum(self.looks + 1, MAX_LOOKS) * self.sighted
        self.visits = np.minimum(self.visits + (self.looks == 1), MAX_VISITS)

        if self._generation != histories.table.generation:
            self._known, self._generation = {}, histories.table.generation
        same = histories.table.same(histories.informed, histories.uninformed).tolist()
        self._options = [self._options_under(belief) for belief in histories.uninformed.tolist()]
        self._best = [
            None if blind else self._options_under(belief).goalward
            for belief, blind in zip(histories.informed.tolist(), same, strict=True)
        ]

    def current(self, action_hints: Ints | None) -> list[tuple[Any, ...]]:
        """The fields of each user's `Situation`."""
        hints = np.full(len(self._best), NO_HINT) if action_hints is None else action_hints
        numbers = (self._headings, self._courses, self.visits, self.looks, hints)
        return list(zip(self._options, self._best, *(array.tolist() for array in numbers), strict=True))

    def reminded_of(self, memory_hints: Ints) -> Ints:
        """The hints, but for those that show nothing of the fact."""
        users, steps = np.flatnonzero(memory_hints != NO_HINT), memory_hints.astype(np.int64)
        self.histories.check_hints(users, steps[users])
        steps[users[~self.histories.telling[users, steps[users]]]] = NO_HINT
        return steps

    def move(self, actions: Ints) -> None:
        self._last_actions = actions.astype(np.int64)
        idle, back, parting = np.array(
            [
                (action in options.idle, action in options.looks, options.parting)
                for action, options in zip(actions.tolist(), self._options, strict=True)
            ]
        ).T
        self._headings = np.where(idle, self._headings, actions)
        turn = np.where(parting, Course.TURNED_AT_PARTING, Course.TURNED)
        self._courses = ~self.sighted * np.where(
            self._courses >= Course.TURNED,
            np.where(idle, self._courses, np.where(back, Course.GOING_BACK, Course.RESUMED)),
            np.where(idle, Course.PAUSED, np.where(back, turn, Course.ONWARD)),
        )

    def _options_under(self, belief: int) -> Options:
        if (options := self._known.get(belief)) is None:
            options = self._known[belief] = self._chart.options(self.histories.table[belief])
        return options
