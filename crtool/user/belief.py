"""Bayes' rule over a task's states: `predict`, then `condition`.

Eq. 4 is these two folded over a remembered history. A trace has the summed likelihood of the
observations that leave it, so the belief sums over what was lost. A user who is still acting also knows
that the episode has not ended, so terminal states get no belief.
"""

from typing import Any

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.tasks.task import Task

DENSE_CELLS = 100_000


class Bayes:
    """A task's arrays, laid out for updating many beliefs at once."""

    def __init__(self, task: Task) -> None:
        self.task = task
        moves, seen = task.transitions, task.emissions
        origins, actions = np.divmod(moves.rows, task.n_actions)
        square = (task.n_states, task.n_states)
        self._transitions = [
            _matrix(origins[mine], moves.columns[mine], moves.values[mine], square)
            for mine in (actions == action for action in range(task.n_actions))
        ]
        last_actions, states = np.divmod(seen.rows, task.n_states)
        chances = seen.values * ~task.terminal[states]
        lost = task.forgettable[seen.columns]
        first_rows = last_actions * task.n_percepts
        self._likelihoods = _matrix(
            np.concatenate([first_rows + seen.columns, (first_rows + task.faded[seen.columns])[lost]]),
            np.concatenate([states, states[lost]]),
            np.concatenate([chances, chances[lost]]),
            ((task.n_actions + 1) * task.n_percepts, task.n_states),
        )

    def predict(self, beliefs: Floats, actions: Ints) -> Floats:
        """(n, S) beliefs after (n,) actions. `task.no_action` leaves a belief as it is."""
        predicted = beliefs.copy()
        for action in np.flatnonzero(np.bincount(actions)[: self.task.n_actions]):
            mine = actions == action
            predicted[mine] = beliefs[mine] @ self._transitions[action]
        return predicted

    def condition(self, predicted: Floats, actions: Ints, percepts: Ints) -> Floats:
        """(n, S) beliefs after (n,) percepts. An impossible percept gives a row of zeros."""
        likelihoods = self._likelihoods[actions * self.task.n_percepts + percepts]
        joint = predicted * (likelihoods if isinstance(likelihoods, np.ndarray) else likelihoods.toarray())
        totals = joint.sum(axis=1, keepdims=True)
        return joint / np.where(totals > 0, totals, 1.0)


def _matrix(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Any:
    """A dense array if small, else a SciPy one. Entries in the same place add up."""
    if shape[0] * shape[1] <= DENSE_CELLS:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
    from scipy.sparse import csr_array  # slow to import, so only for tasks that need it

    return csr_array((values, (rows, columns)), shape=shape)
