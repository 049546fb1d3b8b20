"""When any one sighting is as good as all of them.

Call the belief with every sighting remembered *informed*, and the one with none remembered *uninformed*. In
the T-maze these are the only two beliefs that forgetting can lead to, since every sighting tells the
same fact. `advance` carries the pair forward by a step and checks, by induction, that this still holds.
The exact solver, the exact filter and the fast path for the belief all rest on it.
"""

from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.finite.belief import IMPOSSIBLE, BeliefTable, Memo

_FEW_BELIEFS = 4_096
MANY_FACTS = (
    "this task's sightings do not all tell the same fact, "
    "so the belief depends on which of them are remembered"
)


class Advance(NamedTuple):
    informed: Ints  # IMPOSSIBLE where the observation cannot occur
    uninformed: Ints
    telling: Bools  # the observation tells an uninformed mind something that its trace does not
    one_fact: Bools  # whichever sightings are remembered, the belief is `informed` or `uninformed`


def advance(
    table: BeliefTable, informed: Ints, uninformed: Ints, told: Bools, actions: Ints, observations: Ints
) -> Advance:
    """One step of n histories. `told` says which already hold a telling sighting."""
    faded = table.task.faded[observations]
    next_informed = table.update(informed, actions, observations)
    next_uninformed = table.update(uninformed, actions, faded)
    telling, one_fact = np.zeros(len(actions), dtype=bool), np.ones(len(actions), dtype=bool)
    if (rows := np.flatnonzero((faded != observations) & (next_informed != IMPOSSIBLE))).size:
        new_only = table.update(uninformed[rows], actions[rows], observations[rows])
        old_only = table.update(informed[rows], actions[rows], faded[rows])
        tells = ~table.same(new_only, next_uninformed[rows])
        telling[rows] = tells
        one_fact[rows] = (~tells | table.same(new_only, next_informed[rows])) & (
            (tells & ~told[rows]) | table.same(old_only, next_informed[rows])
        )
    return Advance(next_informed, next_uninformed, telling, one_fact)


class Advancer:
    """`advance` in one look-up, while the table's beliefs are few enough to repeat."""

    def __init__(self, table: BeliefTable) -> None:
        self._table, self._memo, task = table, Memo(), table.task
        self._sizes = (_FEW_BELIEFS, _FEW_BELIEFS, 2, task.n_actions + 1, task.n_observations)

    def __call__(self, *step: Any) -> Advance:
        """`advance`'s arguments after the table."""
        if self._table.generation or len(self._table) > _FEW_BELIEFS:
            return advance(self._table, *step)
        packed = self._memo.get(np.ravel_multi_index(step, self._sizes), self._pack)
        return Advance(packed >> 32, (packed & 0xFFFFFFFF) >> 2, packed & 2 > 0, packed & 1 > 0)

    def _pack(self, keys: Ints) -> Ints:
        informed, uninformed, told, actions, observations = np.unravel_index(keys, self._sizes)
        step = advance(self._table, informed, uninformed, told > 0, actions, observations)
        # An uninformed belief is impossible only where the informed one is, and is then never used.
        return step.informed << 32 | step.uninformed.clip(0) << 2 | step.telling * 2 | step.one_fact
