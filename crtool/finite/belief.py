"""Bayes' rule over a task's states: `predict`, then `condition`.

Eq. 4 is these two folded over a remembered history. A trace has the summed likelihood of the
observations that leave it, so the belief sums over what was lost. A user who is still acting also knows
that the episode has not ended, so terminal states get no belief.

Beliefs by number.

Few distinct beliefs occur in most tasks: 39 in the T-maze. The table numbers each when it is first met
and remembers each (belief, action, percept) → belief update, so a step for thousands of users is one
look-up. In a noisy task beliefs never repeat. There the misses are computed in batches, and `make_room`
drops every belief that no pinned array refers to, which keeps the table bounded.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, row_shares, widened
from crtool.finite.task import Task

DENSE_CELLS = 100_000
_FEW_SLOTS, _MANY_SLOTS = 4_093, 262_139  # primes, so that strided keys spread out
PRIOR = 0
"""The number of the belief before the first observation."""
IMPOSSIBLE = -1

TABLE_CELLS = 16_000_000
MAX_CAPACITY = 32_768
_BATCH_CELLS = 1_000_000
_NOISE_BITS = np.uint64(12)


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
        return row_shares(self._joint(predicted, actions, percepts))

    def update(self, beliefs: Floats, actions: Ints, percepts: Ints) -> Floats:
        """Both steps. Where the action is forgotten with the observation, each action is as likely."""
        task = self.task
        lost = (percepts >= task.n_observations) & (actions != task.no_action) & task.forgets_actions
        updated = np.empty_like(beliefs)
        known, last = ~lost, actions[~lost]
        updated[known] = self.condition(self.predict(beliefs[known], last), last, percepts[known])
        if lost.any():
            before, traces = beliefs[lost], percepts[lost]
            joint: Any = sum(
                self._joint(before @ moves, np.full(len(before), action), traces)
                for action, moves in enumerate(self._transitions)
            )
            updated[lost] = row_shares(joint)
        return updated

    def _joint(self, predicted: Floats, actions: Ints, percepts: Ints) -> Floats:
        likelihoods = self._likelihoods[actions * self.task.n_percepts + percepts]
        return predicted * (likelihoods if isinstance(likelihoods, np.ndarray) else likelihoods.toarray())


def _matrix(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Any:
    """A dense array if small, else a SciPy one. Entries in the same place add up."""
    if shape[0] * shape[1] <= DENSE_CELLS:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)
    from scipy.sparse import csr_array  # slow to import, so only for tasks that need it

    return csr_array((values, (rows, columns)), shape=shape)


class Memo:
    """Each key has one slot, which the latest takes. It starts small, as a live study holds many."""

    def __init__(self) -> None:
        self._computed = 0
        self.clear()

    def clear(self) -> None:
        slots = _FEW_SLOTS if self._computed <= _FEW_SLOTS // 4 else _MANY_SLOTS
        self._keys, self._results = np.full(slots, -1), np.zeros(slots, dtype=np.int64)

    def get(self, keys: Ints, compute: Callable[[Ints], Ints]) -> Ints:
        """`compute` is given the distinct keys that are not held, in order."""
        slots = keys % len(self._keys)
        results, missed = self._results.take(slots), self._keys.take(slots) != keys
        if missed.any():
            new_keys, inverse = np.unique(keys[missed], return_inverse=True)
            found = compute(new_keys)
            results[missed] = found[inverse]
            self._computed += len(new_keys)
            if len(self._keys) == _FEW_SLOTS and self._computed > _FEW_SLOTS // 4:
                self.clear()
            slots = new_keys % len(self._keys)
            self._keys[slots] = new_keys
            stored = self._keys[slots] == new_keys  # two keys may want one slot
            self._results[slots[stored]] = found[stored]
        return results


class BeliefTable:
    def __init__(self, task: Task, capacity: int | None = None) -> None:
        self.task = task
        self.capacity = capacity or min(MAX_CAPACITY, TABLE_CELLS // task.n_states)
        self.generation = 0  # rises whenever beliefs are renumbered
        self.pinned: dict[str, Ints] = {}  # arrays of belief numbers that `make_room` renumbers in place
        self._bayes = Bayes(task)
        self._rows = task.start[None].astype(np.float64)
        self._spreads = np.square(self._rows).sum(axis=1)  # tells most beliefs apart with one number
        self._numbers = {_digests(self._rows)[0]: PRIOR}
        self._limit = self.capacity
        self._memo = Memo()

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, numbers: Ints | int) -> Floats:
        return self._rows[numbers]

    def update(self, numbers: Ints, actions: Ints | int, percepts: Ints | int) -> Ints:
        """The belief after an action and a percept, or IMPOSSIBLE. The arguments broadcast."""
        keys: Any = (numbers * (self.task.n_actions + 1) + actions) * self.task.n_percepts + percepts
        return self._memo.get(keys, self._compute)

    def same(self, first: Ints, second: Ints) -> Bools:
        """Whether beliefs are equal, allowing for rounding that gave one belief two numbers."""
        equal = first == second
        close = np.abs(self._spreads[first] - self._spreads[second]) < 1e-9
        if (unsure := np.flatnonzero(close & ~equal)).size:
            rows, other = self[first[unsure]], self[second[unsure]]
            equal[unsure] = (np.abs(rows - other) <= 1e-9 * rows).all(axis=1)
        return equal

    def make_room(self) -> None:
        """If the table is full, keep only the pinned beliefs. Any other number held elsewhere is void."""
        if len(self) <= self._limit:
            return
        live = np.zeros(len(self), dtype=bool)
        live[PRIOR] = True
        for numbers in self.pinned.values():
            live[numbers] = True
        renumbered = live.cumsum() - 1
        for numbers in self.pinned.values():
            numbers[...] = renumbered[numbers]
        self._rows[: live.sum()] = self._rows[: len(live)][live]
        self._spreads[: live.sum()] = self._spreads[: len(live)][live]
        kept = (digest for digest, alive in zip(self._numbers, live.tolist(), strict=True) if alive)
        self._numbers = {digest: number for number, digest in enumerate(kept)}
        self._memo.clear()
        self._limit = max(self.capacity, len(self) + self.capacity // 2)
        self.generation += 1

    def _compute(self, keys: Ints) -> Ints:
        size = max(1, _BATCH_CELLS // self.task.n_states)
        return np.concatenate([self._compute_batch(keys[i : i + size]) for i in range(0, len(keys), size)])

    def _compute_batch(self, keys: Ints) -> Ints:
        pairs, percepts = np.divmod(keys, self.task.n_percepts)
        numbers, actions = np.divmod(pairs, self.task.n_actions + 1)
        rows = self._bayes.update(self[numbers], actions, percepts)
        possible = np.flatnonzero(rows.any(axis=1))
        known = len(self)
        results = np.full(len(keys), IMPOSSIBLE)
        table = self._numbers
        results[possible] = [table.setdefault(digest, len(table)) for digest in _digests(rows[possible])]
        self._rows, self._spreads = widened(self._rows, len(self)), widened(self._spreads, len(self))
        fresh = results >= known
        self._rows[results[fresh]] = rows[fresh]
        self._spreads[results[fresh]] = np.square(rows[fresh]).sum(axis=1)
        return results


def _digests(rows: Floats) -> list[bytes]:
    """Hashes that ignore the last bits of each number. Rounding is relative: tiny stays apart from zero."""
    rounded = (rows.view(np.uint64) + (np.uint64(1) << (_NOISE_BITS - np.uint64(1)))) >> _NOISE_BITS
    return [hashlib.sha256(row).digest() for row in rounded]
