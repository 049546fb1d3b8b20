"""Whether θ can have any effect on a finite task. It is worth knowing before anything is trained."""

from functools import lru_cache

import numpy as np

from crtool.finite.belief import IMPOSSIBLE, PRIOR, BeliefTable
from crtool.finite.task import Task

_MOST_CELLS = 20_000_000  # updates × states, past which the search gives up


@lru_cache(4)
def why_no_effect(task: Task) -> str | None:
    """It has none if, from every belief that can be reached, a trace says as much as its sighting."""
    reason = "nothing that can be forgotten changes the belief"
    if not task.forgets_actions:
        reason += (
            ". To let users forget their own actions, set env.forget_actions=true, "
            "or forget_actions=True for arrays"
        )
    if not task.forgettable.any():
        return reason
    table, work = BeliefTable(task), 0
    frontier, actions, met = np.array([PRIOR]), np.array([task.no_action]), set[int]()
    for _ in range(task.step_limit):
        if (work := work + len(frontier) * len(actions) * task.n_observations * task.n_states) > _MOST_CELLS:
            return None
        before, last, seen = map(np.ravel, np.meshgrid(frontier, actions, np.arange(task.n_observations)))
        informed = table.update(before, last, seen)
        possible = informed != IMPOSSIBLE
        uninformed = table.update(before[possible], last[possible], task.faded[seen[possible]])
        if not table.same(informed[possible], uninformed).all():
            return None
        if not (new := set(informed[possible].tolist()) - met):
            break
        frontier, actions, met = np.array(sorted(new)), np.arange(task.n_actions), met | new
    return reason
