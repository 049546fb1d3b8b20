"""A task is a finite POMDP held as arrays, with one addition: what is left of an observation once forgotten.

That remnant is the observation's *trace*. Observations with the same trace are the ones that a person
can no longer tell apart after forgetting. A *percept* is what memory holds of a step: either an
observation, numbered from 0, or a trace, numbered from `n_observations`.
"""

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crtool.core.arguments import checked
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
    """A finite POMDP with S states, A actions and Ω observations. It is validated when it is made.

    Make one with `load_task` or `task_from_arrays`. Its public attributes are `name`, the labels `states`,
    `actions` and `observations`, the arrays `start` and `terminal`, `step_limit` and `discount`.
    """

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
    forgets_actions: bool = False  # a step that is forgotten loses its action too; see `forgetting_actions`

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
        digest.update(b"forgets actions" if self.forgets_actions else b"")
        return digest.hexdigest()

    def forgetting_actions(self) -> "Task":
        """The task in which every step is a sighting, whose loss takes the action that led to it (Eq. 2).

        What is left is the observation's trace, or all of an observation that is never forgotten.
        """
        apart = np.where(self.forgettable, self.traces, self.n_observations + np.arange(self.n_observations))
        return replace(self, traces=np.unique(apart, return_inverse=True)[1], forgets_actions=True)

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


@checked
def task_from_arrays(
    *,
    start: ArrayLike,
    transitions: ArrayLike,
    emissions: ArrayLike,
    rewards: ArrayLike,
    first_emissions: ArrayLike | None = None,
    terminal: ArrayLike | None = None,
    traces: ArrayLike | None = None,
    step_limit: int = 100,
    discount: float = 1.0,
    states: Sequence[Any] | str | None = None,
    actions: Sequence[Any] | str | None = None,
    observations: Sequence[Any] | str | None = None,
    name: str = "arrays",
    forget_actions: bool = False,
) -> Task:
    """Build and validate a finite task with S states, A actions and Ω observations.

    Args:
        start: (S,) start probabilities.
        transitions: (S, A, S′) probabilities.
        emissions: (S′, Ω) observation probabilities, or (A, S′, Ω) where they depend on the last action.
        rewards: (S, A) or (S, A, S′).
        first_emissions: (S, Ω) probabilities of the first observation. Without them it is empty.
        terminal: (S,) booleans. By default only the step limit ends an episode.
        traces: (Ω,) integers. Observations with the same number look alike once forgotten, and −1 is
            never forgotten. By default every observation can be forgotten entirely.
        step_limit: The most steps in an episode.
        discount: The factor by which a reward is discounted for each step.
        states: Labels for the states.
        actions: Labels for the actions.
        observations: Labels for the observations.
        name: The task's name in reports.
        forget_actions: Whether a forgotten step loses its action too.
    """
    shape, seen_shape = _shape("transitions", transitions), _shape("emissions", emissions)
    if len(shape) != 3 or not seen_shape:
        raise InputError(f"transitions must be (S, A, S) and emissions (S, Ω), not {shape} and {seen_shape}.")
    n_states, n_actions, n_observations = shape[0], shape[1], seen_shape[-1]
    check_limit("states", n_states, MAX_STATES)
    check_limit("actions", n_actions, MAX_ACTIONS)
    check_limit("observations", n_observations, MAX_OBSERVATIONS)

    by_state, by_pair = (n_states, n_observations), (n_states, n_actions)
    dense_moves = _checked("transitions", transitions, (*by_pair, n_states))
    check_limit("possible transitions", int(np.count_nonzero(dense_moves)), MAX_ENTRIES)
    moves = SparseRows.from_dense(dense_moves.reshape(n_states * n_actions, n_states))
    paid = _checked("rewards", rewards, by_pair, (*by_pair, n_states))
    seen = np.broadcast_to(
        _checked("emissions", emissions, by_state, (n_actions, *by_state)), (n_actions, *by_state)
    )
    remnants = np.zeros(n_observations) if traces is None else _checked("traces", traces, (n_observations,))
    if (remnants != np.round(remnants)).any():
        raise InputError("traces must be whole numbers.")
    ends = np.zeros(n_states) if terminal is None else _checked("terminal", terminal, (n_states,))
    if not np.isin(ends, (0, 1)).all():
        raise InputError("terminal must hold one boolean for each state.")

    labels = _labels("observations", observations, n_observations)
    if first_emissions is None:
        labels += (NOTHING_SEEN,)
        remnants = np.append(remnants, UNFORGETTABLE)
        seen = np.pad(seen, ((0, 1), (0, 0), (0, 1)))
        seen[-1, :, -1] = 1
    else:
        seen = np.concatenate([seen, _checked("first_emissions", first_emissions, by_state)[None]])
    task = Task(
        name=name,
        states=_labels("states", states, n_states),
        actions=_labels("actions", actions, n_actions),
        observations=labels,
        start=_checked("start", start, (n_states,)),
        transitions=moves,
        rewards=paid.reshape(moves.n_rows, -1)[moves.rows, moves.columns if paid.ndim == 3 else 0],
        emissions=SparseRows.from_dense(seen.reshape(-1, len(labels))),
        terminal=ends.astype(bool),
        traces=remnants.astype(np.int64),
        step_limit=step_limit,
        discount=discount,
    )
    return task.forgetting_actions() if forget_actions else task


def _shape(name: str, values: ArrayLike) -> tuple[int, ...]:
    try:
        return np.shape(values)
    except ValueError as error:
        raise InputError(f"{name} is ragged: its rows differ in length.") from error


def _checked(name: str, values: ArrayLike, *shapes: tuple[int, ...]) -> Floats:
    if (shape := _shape(name, values)) not in shapes or 0 in shape:
        raise InputError(f"{name} has shape {shape}; the task needs {' or '.join(map(str, shapes))}.")
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers.") from error


def _labels(name: str, labels: Sequence[Any] | None, count: int) -> tuple[str, ...]:
    if labels is not None and len(labels) != count:
        raise InputError(f"{name} has {len(labels)} names; the arrays have {count}.")
    return tuple(map(str, range(count) if labels is None else labels))
