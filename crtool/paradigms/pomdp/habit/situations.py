"""What it is sensible to do under a belief, and from that the situation that each user now faces."""

from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import NotExactError
from crtool.finite.histories import Histories
from crtool.finite.one_fact import MANY_FACTS
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task
from crtool.finite.values import action_values, reward_discount, values_of
from crtool.paradigms.pomdp.habit.questions import MAX_LOOKS, MAX_VISITS, LastMoves, Options

_NOTABLE = 0.01  # a state counts if it has this share of the likeliest one's belief
_LOOKING_DISCOUNT = 0.99


def _best(q_values: Floats, discount: float) -> Bools:
    """The actions that lose less than a quarter of what a wasted step does."""
    top = q_values.max(axis=1, keepdims=True)
    return top - q_values <= (1 - discount) * np.abs(top) / 4


class ActionRoles:
    """(S, A) tables of what each action is good for."""

    def __init__(self, task: Task) -> None:
        moves, seen, discount = task.transitions, task.emissions, reward_discount(task)
        origins, actions = np.divmod(moves.rows, task.n_actions)
        self._best = _best(action_values(task), discount)

        observed = task.faded[: task.n_observations]
        telling = np.bincount(observed)[observed] > 1  # its trace could be that of another observation
        shows = seen.row_sums(telling[seen.columns] * 1.0)[actions * task.n_states + moves.columns]
        shows *= ~task.terminal[moves.columns]
        looking = values_of(task, shows, _LOOKING_DISCOUNT * (1 - shows))
        self._looks = _best(looking, _LOOKING_DISCOUNT) & (looking > 0)

        self._stays = moves.row_sums((moves.columns == origins) * 1.0).reshape(task.n_states, -1)
        self._ends = moves.row_sums(task.terminal[moves.columns] * 1.0).reshape(task.n_states, -1)
        self.waits = tuple(np.flatnonzero((self._stays[~task.terminal] > 0.999).all(axis=0)).tolist())

    def options(self, belief: Floats) -> Options:
        states = np.flatnonzero(belief >= _NOTABLE * belief.max())
        shares = belief[states] / belief[states].sum()
        support = self._best[states].sum(axis=0)
        goal_directed = np.argsort(-support, kind="stable")[: np.count_nonzero(support)]
        at_fork, idle = bool(support.max() < len(states)), shares @ self._stays[states] > 0.5
        looks = self._looks[states].any(axis=0)
        if not at_fork or (looks & idle).any():  # at a fork, the route to the cue may lead to a goal too
            looks &= support == 0
        return Options(
            place=int(np.argmax(belief >= 0.99 * belief.max())),
            goal_directed=tuple(goal_directed.tolist()),
            looks=tuple(np.flatnonzero(looks).tolist()),
            detours=tuple(np.flatnonzero(~idle & ~looks & (support == 0)).tolist()),
            idle=tuple(np.flatnonzero(idle).tolist()),
            at_fork=at_fork,
            final=bool((shares @ self._ends[states] > 0.5)[goal_directed].all()),
        )


class Situations:
    """Of many users. A step is `see`, then `move`."""

    def __init__(self, task: Task, roles: ActionRoles, users: int) -> None:
        self.histories = Histories(task, users)
        self.sighted = np.zeros(users, dtype=bool)  # this step shows the fact
        self._roles, self._task = roles, task
        self._last_actions, self._headings, self._last_moves, self.visits, self.looks = np.zeros(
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
        self._last_moves[fresh | self.sighted] = LastMoves.ONWARD
        self.looks = np.minimum(self.looks + 1, MAX_LOOKS) * self.sighted
        self.visits = np.minimum(self.visits + (self.looks == 1), MAX_VISITS)

        if self._generation != histories.table.generation:
            self._known, self._generation = {}, histories.table.generation
        same = histories.table.same(histories.informed, histories.uninformed).tolist()
        self._options = [self._options_under(belief) for belief in histories.uninformed.tolist()]
        self._best = [
            None if unseen else self._options_under(belief).goal_directed
            for belief, unseen in zip(histories.informed.tolist(), same, strict=True)
        ]

    def current(self, action_hints: Ints | None) -> list[tuple[Any, ...]]:
        """The fields of each user's `Situation`."""
        hints = np.full(len(self._best), NO_HINT) if action_hints is None else action_hints
        numbers = (self._headings, self._last_moves, self.visits, self.looks, hints)
        return list(zip(self._options, self._best, *(array.tolist() for array in numbers), strict=True))

    def reminded_of(self, memory_hints: Ints) -> Ints:
        """The hints, but for those that show nothing of the fact."""
        users, steps = np.flatnonzero(memory_hints != NO_HINT), memory_hints.astype(np.int64)
        self.histories.check_hints(users, steps[users])
        steps[users[~self.histories.telling[users, steps[users]]]] = NO_HINT
        return steps

    def move(self, actions: Ints) -> None:
        self._last_actions = actions.astype(np.int64)
        idle, back, at_fork = np.array(
            [
                (action in options.idle, action in options.looks, options.at_fork)
                for action, options in zip(actions.tolist(), self._options, strict=True)
            ]
        ).T
        self._headings = np.where(idle, self._headings, actions)
        turn = np.where(at_fork, LastMoves.TURNED_AT_FORK, LastMoves.TURNED)
        self._last_moves = ~self.sighted * np.where(
            self._last_moves >= LastMoves.TURNED,
            np.where(idle, self._last_moves, np.where(back, LastMoves.GOING_BACK, LastMoves.RESUMED)),
            np.where(idle, LastMoves.PAUSED, np.where(back, turn, LastMoves.ONWARD)),
        )

    def _options_under(self, belief: int) -> Options:
        if (options := self._known.get(belief)) is None:
            options = self._known[belief] = self._roles.options(self.histories.table[belief])
        return options
