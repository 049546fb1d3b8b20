"""A task from plain dense arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crtool.core.arguments import checked
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.finite.sparse import SparseRows
from crtool.finite.task import (
    MAX_ACTIONS,
    MAX_ENTRIES,
    MAX_OBSERVATIONS,
    MAX_STATES,
    NOTHING_SEEN,
    UNFORGETTABLE,
    Task,
    check_limit,
)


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
) -> Task:
    """Build and validate a task.

    Args:
        start: (S,) start probabilities.
        transitions: (S, A, S′) probabilities.
        emissions: (S′, Ω) observation probabilities, or (A, S′, Ω) where they depend on the last action.
        rewards: (S, A) or (S, A, S′).
        first_emissions: (S, Ω) probabilities of the first observation. Without them it is empty.
        terminal: (S,) booleans. By default only the step limit ends an episode.
        traces: (Ω,) integers. Observations with the same number look alike once forgotten, and −1 is
            never forgotten. By default every observation can be forgotten entirely.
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
    return Task(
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
