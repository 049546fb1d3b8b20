"""What it is sensible to do under a belief, from the task's arrays alone."""

from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.finite.task import Task
from crtool.finite.values import action_values, reward_discount, values_of

_NOTABLE = 0.01  # a state counts if it has this share of the likeliest one's belief
_LOOKING_DISCOUNT = 0.99


class Options(NamedTuple):
    place: int  # the likeliest state
    goalward: tuple[int, ...]  # best in some state that may be the true one; those best in most come first
    looks: tuple[int, ...]  # quickest ways to a sighting
    detours: tuple[int, ...]  # the rest of those that lead somewhere
    idle: tuple[int, ...]  # actions that lead nowhere from here
    parting: bool  # no action is best in all of those states
    final: bool  # every onward action ends the episode


def _best(q_values: Floats, discount: float) -> Bools:
    """The actions that lose less than a quarter of what a wasted step does."""
    top = q_values.max(axis=1, keepdims=True)
    return top - q_values <= (1 - discount) * np.abs(top) / 4


class Chart:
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
        goalward = np.argsort(-support, kind="stable")[: np.count_nonzero(support)]
        parting, idle = bool(support.max() < len(states)), shares @ self._stays[states] > 0.5
        looks = self._looks[states].any(axis=0)
        if not parting or (looks & idle).any():  # else the way back to the cue may be some goal's way on, too
            looks &= support == 0
        return Options(
            place=int(np.argmax(belief >= 0.99 * belief.max())),
            goalward=tuple(goalward.tolist()),
            looks=tuple(np.flatnonzero(looks).tolist()),
            detours=tuple(np.flatnonzero(~idle & ~looks & (support == 0)).tolist()),
            idle=tuple(np.flatnonzero(idle).tolist()),
            parting=parting,
            final=bool((shares @ self._ends[states] > 0.5)[goalward].all()),
        )
