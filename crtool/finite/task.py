"""A task is a finite POMDP held as arrays, with one addition: what is left of an observation once forgotten.

That remnant is the observation's *trace*. Observations with the same trace are the ones that a person
can no longer tell apart after forgetting. A *percept* is what memory holds of a step: either an
observation, numbered from 0, or a trace, numbered from `n_observations`.
"""

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.finite.sparse import SparseRows

UNFORGETTABLE = -1
NOTHING_SEEN = "(none)"
"""The label of the empty first observation."""

PROBABILITY_TOLERANCE = 1e-6
MAX_STATES = 20_000
MAX_ACTIONS = 100
MAX_OBSERVATIONS = 20_000
MAX_ENTRIES = 10_000_000  # non-zero probabilities, in the transitions and in the observations each
MAX_STEP_LIMIT = 10_000


@dataclass(frozen=True, eq=False)
class Floor:
    """How to draw a task whose states are places."""

    walls: Bools  # (height, width)
    marks: tuple[tuple[int, int, str, str], ...]  # x, y, symbol, label
    positions: Ints  # (S, 2): the x and y of each state


@dataclass(frozen=True, eq=False)
class Task:
    """A finite POMDP with S states, A actions and Ω observations. It is validated when made."""

    name: str
    states: tuple[str, ...]
    actions: tuple[str, ...]
    observations: tuple[str, ...]
    start: Floats  # (S,)
    transitions: SparseRows  # row s·A + a, column s′
    rewards: Floats  # one for each entry of `transitions`
    emissions: SparseRows  # row a·S + s′, column o; a = A gives the first observation
    terminal: Bools  # (S,): entering one ends the episode
    traces: Ints  # (Ω,): each observation's trace, from 0, or UNFORGETTABLE
    step_limit: int
    discount: float = 1.0
    time_penalty: float = 0.0  # the n-th action's reward is scaled by 1 − time_penalty · n / step_limit
    state_fields: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # table column → label a state
    floor: Floor | None = None
    paradigm: str = "pomdp"

    def __post_init__(self) -> None:
        self._check_labels()
        self._check_shapes()
        self._check_probabilities()
        check_range("step_limit", self.step_limit, 1, MAX_STEP_LIMIT)
        check_range("discount", self.discount, 0, 1)
        check_range("time_penalty", self.time_penalty, 0, 1)

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def n_actions(self) -> int:
        return len(self.actions)

    @property
    def n_observations(self) -> int:
        return len(self.observations)

    @property
    def no_action(self) -> int:
        """The "last action" of an episode's first step."""
        return self.n_actions

    @cached_property
    def n_percepts(self) -> int:
        return self.n_observations + int(self.traces.max()) + 1

    @cached_property
    def forgettable(self) -> Bools:
        """(Ω,): the paper's critical observations. One that occurs is a *sighting*."""
        return self.traces != UNFORGETTABLE

    @cached_property
    def faded(self) -> Ints:
        """The percept that is left of each percept once it is forgotten."""
        faded = np.arange(self.n_percepts)
        faded[: self.n_observations][self.forgettable] = self.n_observations + self.traces[self.forgettable]
        return faded

    @cached_property
    def reward_scale(self) -> float:
        return float(np.abs(self.rewards).max()) or 1.0

    def time_factor(self, steps: Ints | int) -> Floats:
        """What the reward is multiplied by when the action is taken at `steps`, counted from 0."""
        return 1.0 - self.time_penalty * (np.asarray(steps) + 1) / self.step_limit

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a policy depends on. Labels are no part of it."""
        digest = hashlib.sha256()
        tables = (self.transitions, self.emissions)
        for part in (
            [self.n_states, self.n_actions, self.step_limit, self.discount, self.time_penalty],
            *(self.start, self.rewards, self.terminal, self.traces),
            *(array for table in tables for array in (table.offsets, table.columns, table.values)),
        ):
            digest.update(np.asarray(part, dtype="<f8").tobytes())
        return digest.hexdigest()

    def _check_labels(self) -> None:
        for what, labels, limit in (
            ("states", self.states, MAX_STATES),
            ("actions", self.actions, MAX_ACTIONS),
            ("observations", self.observations, MAX_OBSERVATIONS),
        ):
            check_limit(what, len(labels), limit)
            if not labels or len(set(labels)) < len(labels):
                raise InputError(f"A task needs one or more {what}, each with a name of its own.")

    def _check_shapes(self) -> None:
        self.transitions.check_layout("transitions", self.n_states * self.n_actions, self.n_states)
        self.emissions.check_layout("observations", (self.n_actions + 1) * self.n_states, self.n_observations)
        shapes = {
            "start": (self.start.shape, (self.n_states,)),
            "terminal": (self.terminal.shape, (self.n_states,)),
            "rewards": (self.rewards.shape, self.transitions.values.shape),
            "traces": (self.traces.shape, (self.n_observations,)),
            **{name: ((len(labels),), (self.n_states,)) for name, labels in self.state_fields.items()},
        }
        if self.floor is not None:
            shapes["positions"] = (self.floor.positions.shape, (self.n_states, 2))
        for name, (found, expected) in shapes.items():
            if found != expected:
                raise InputError(f"{name} has shape {found}; the task needs {expected}.")
        if not np.isfinite(self.rewards).all():
            raise InputError("rewards must be finite numbers.")
        if ((self.traces < UNFORGETTABLE) | (self.traces >= self.n_observations)).any():
            raise InputError(f"traces must lie between {UNFORGETTABLE} and {self.n_observations - 1}.")

    def _check_probabilities(self) -> None:
        def transition(row: int) -> str:
            state, action = divmod(row, self.n_actions)
            return f"The transitions from state {self.states[state]} under action {self.actions[action]}"

        def emission(row: int) -> str:
            action, state = divmod(row, self.n_states)
            when = "at the start" if action == self.no_action else f"after action {self.actions[action]}"
            return f"The observation probabilities in state {self.states[state]} {when}"

        _check_distributions(SparseRows.from_dense(self.start[None]), lambda _: "The start probabilities")
        _check_distributions(self.transitions, transition)
        _check_distributions(self.emissions, emission)
        if (ended := np.flatnonzero(self.terminal & (self.start > 0))).size:
            raise InputError(f"An episode cannot start in the terminal state {self.states[ended[0]]}.")


def _check_distributions(table: SparseRows, describe: Callable[[int], str]) -> None:
    if (unsound := np.flatnonzero(~(table.values > 0))).size:
        entry = unsound[0]
        raise InputError(f"{describe(int(table.rows[entry]))} include {table.values[entry]}.")
    sums = table.row_sums()
    if (wrong := np.flatnonzero(~(np.abs(sums - 1) <= PROBABILITY_TOLERANCE))).size:
        raise InputError(f"{describe(int(wrong[0]))} sum to {sums[wrong[0]]:.7g}, not 1.")


def check_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"The task has {count:,} {what}; the limit is {limit:,}.")


def numbered(what: str, value: int | str, labels: Sequence[str]) -> Ints:
    """A batch of one: the number of something given by number or by name."""
    try:
        number = labels.index(value) if isinstance(value, str) else operator.index(value)
    except (ValueError, TypeError):
        number = -1
    if not 0 <= number < len(labels):
        raise InputError(
            f"{value!r} is no {what} of this task. Give a number from 0 to {len(labels) - 1}, "
            f"or a name such as {labels[0]!r}."
        )
    return np.array([number])
