"""A policy maps the biased belief, and nothing else, to logits. Stored policies run on NumPy alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from crtool.core.arrays import Floats, Ints, distinct, widened
from crtool.core.errors import InputError
from crtool.finite.belief import BeliefTable
from crtool.finite.sparse import SparseRows

_BATCH_CELLS = 2_000_000
_SMALL_TABLE_CELLS = 4_096


@runtime_checkable
class Policy(Protocol):
    def logits(self, beliefs: Floats) -> Floats:
        """(n, S) beliefs → (n, A) logits."""


@dataclass(frozen=True, eq=False)
class Network:
    """A multilayer perceptron with tanh between its layers."""

    weights: tuple[Floats, ...]  # each (inputs, outputs)
    biases: tuple[Floats, ...]

    def logits(self, beliefs: Floats) -> Floats:
        if beliefs.shape[-1] != len(self.weights[0]):
            raise InputError("This policy is for a task with another number of states.")
        activity = beliefs.astype(self.weights[0].dtype, copy=False)
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            activity = activity @ weight
            np.tanh(np.add(activity, bias, out=activity), out=activity)
        return activity @ self.weights[-1] + self.biases[-1]


@dataclass(frozen=True, eq=False)
class LookupPolicy:
    """Logits listed for every belief that the task can lead to."""

    beliefs: SparseRows  # a row a belief, a column a state
    table: Floats  # (beliefs, A)

    def logits(self, beliefs: Floats) -> Floats:
        order, keys = self._sorted_keys
        wanted = beliefs @ _probe(np.arange(beliefs.shape[1]))
        nearest = np.searchsorted((keys[:-1, 0] + keys[1:, 0]) / 2, wanted[:, 0])
        if (np.abs(keys[nearest] - wanted) > 1e-9).any():
            raise InputError("The exact policy does not list this belief: it is for another task or memory.")
        return self.table[order[nearest]]

    @cached_property
    def _sorted_keys(self) -> tuple[Ints, Floats]:
        """Two projections of each belief: one to find it by, and one to confirm it."""
        keys = np.stack([self.beliefs.row_sums(probe) for probe in _probe(self.beliefs.columns).T], axis=1)
        order = np.argsort(keys[:, 0])
        return order, keys[order]


def _probe(states: Ints) -> Floats:
    """Two fixed, irregular numbers for each state."""
    return np.sin((states[:, None] + 1.0) ** 2 * np.sqrt([2.0, 3.0]))


class PolicyCache:
    """Evaluates each of several policies once for each belief that it meets."""

    def __init__(self, table: BeliefTable, policies: Sequence[Policy]) -> None:
        self.table = table
        self.policies = policies
        self._generation = table.generation
        self._known = np.zeros(0, dtype=bool)
        self._logits = np.zeros((0, table.task.n_actions))

    def logits(self, which: Ints, beliefs: Ints) -> Floats:
        """(n, A) logits of policy `which[i]` at the belief numbered `beliefs[i]`."""
        count = len(self.policies)
        if self._generation != self.table.generation:
            self._generation = self.table.generation
            self._known.fill(False)
        self._known = widened(self._known, len(self.table) * count)
        self._logits = widened(self._logits, len(self._known))
        keys = beliefs * count + which
        if not (known := self._known[keys]).all():
            self._evaluate(distinct(keys[~known], len(self._known))[0])
        return self._logits.take(keys, axis=0)

    def _evaluate(self, keys: Ints) -> None:
        count, n_states = len(self.policies), self.table.task.n_states
        batch = max(1, _BATCH_CELLS // n_states)
        for index in np.flatnonzero(np.bincount(keys % count)).tolist():
            policy, beliefs = self.policies[index], keys[keys % count == index] // count
            if isinstance(policy, Network) and len(self.table) * n_states <= _SMALL_TABLE_CELLS:
                beliefs = np.arange(len(self.table))  # one call costs less than many misses would
            for first in range(0, len(beliefs), batch):
                part = beliefs[first : first + batch]
                self._logits[part * count + index] = policy.logits(self.table[part])
            self._known[beliefs * count + index] = True


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    theta: float
    policy: Network | LookupPolicy | None  # None where users act by their task's rule
    mean_return: float  # at temperature 1, discounted as the task is
    return_se: float  # 0 where the return is exact
    curve: Floats  # see `Learner.curve`; empty for an exact policy
    origin: Mapping[str, Any] | None = None  # the `policy` and `store` keys that find it again

    def logits(self, beliefs: Floats) -> Floats:
        if self.policy is None:
            raise InputError("These users act by their task's rule, which has no logits.")
        return self.policy.logits(beliefs)
