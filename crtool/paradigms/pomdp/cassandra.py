"""A task from Cassandra's .POMDP format.

The format gives no observation before the first action, so the first one is empty. A reward that
depends on the observation is replaced by its expectation. An absorbing state whose best action pays
nothing is terminal, unless an episode can start there.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.finite.sparse import SparseRows
from crtool.finite.task import MAX_ENTRIES, MAX_STEP_LIMIT, NOTHING_SEEN, UNFORGETTABLE, Task
from crtool.paradigms.pomdp.cassandra_syntax import ALL, AXES, Header, Parser, Statement, refusal

ROUNDING = 1e-3  # how far from 1 a row may sum, since files round their numbers; it is then rescaled
_MAX_WRITES = 5 * MAX_ENTRIES

Row = dict[int, float]
MAX_TASK_BYTES = 20_000_000


def pomdp_task(
    text: str, *, name: str = "pomdp", forgettable: Sequence[str] | None = None, step_limit: int = 100
) -> Task:
    """`forgettable` names the observations that can be forgotten, by default all. They then look alike."""
    check_range("env.step_limit", step_limit, 1, MAX_STEP_LIMIT)
    parser = Parser(text)
    header = parser.header()
    states, actions, observations = (header.names[axis] for axis in ("states", "actions", "observations"))
    if abs(header.start.sum() - 1) > ROUNDING:
        raise refusal(header.start_line, f"the start probabilities sum to {header.start.sum():.6g}, not 1.")
    start = header.start / header.start.sum()
    statements = list(parser.statements())

    pairs = list(product(range(len(actions)), range(len(states))))
    moves = _Table("T", header, statements).finish(sorted(pairs, key=lambda pair: pair[::-1]), parser.line)
    seen = _Table("O", header, statements).finish(pairs, parser.line)
    rewards = _rewards(header, statements, moves, seen) * (-1 if header.is_cost else 1) + 0.0
    origins = moves.rows // len(actions)
    absorbing = np.bincount(origins, moves.columns != origins, len(states)) == 0
    pays_nothing = moves.row_sums(rewards).reshape(len(states), -1).max(axis=1) == 0
    nothing = NOTHING_SEEN
    while nothing in observations:
        nothing += "'"
    return Task(
        name=name,
        states=states,
        actions=actions,
        observations=(*observations, nothing),
        start=start,
        transitions=moves,
        rewards=rewards,
        emissions=SparseRows(
            np.append(seen.offsets, seen.offsets[-1] + 1 + np.arange(len(states))),
            np.append(seen.columns, np.full(len(states), len(observations))),
            np.append(seen.values, np.ones(len(states))),
        ),
        terminal=absorbing & pays_nothing & (start == 0),
        traces=_traces(observations, forgettable),
        step_limit=step_limit,
        discount=header.discount,
    )


def _traces(observations: tuple[str, ...], forgettable: Sequence[str] | None) -> Ints:
    chosen = set(observations if forgettable is None else forgettable)
    if unknown := sorted(chosen - set(observations)):
        raise InputError(
            f"env.forgettable names {unknown[0]!r}, which is not one of the file's observations."
        )
    return np.array([0 if label in chosen else UNFORGETTABLE for label in observations] + [UNFORGETTABLE])


class _Table:
    """T or O: a sparse row for each action and state."""

    def __init__(self, table: str, header: Header, statements: list[Statement]) -> None:
        self._table, self._header = table, header
        self._sizes = [len(header.names[axis]) for axis in AXES[table]]
        self._rows: dict[tuple[int, int], Row] = defaultdict(dict)
        self._lines: dict[tuple[int, int], int] = {}
        self._writes = 0
        for statement in statements:
            if statement.table == table:
                self._apply(statement)

    def _apply(self, statement: Statement) -> None:
        indices, values = (*statement.indices, ALL, ALL)[:3], statement.values
        actions, states = (
            range(size) if i == ALL else [i] for i, size in zip(indices[:2], self._sizes, strict=False)
        )
        shared = (
            None
            if (isinstance(values, str) and values == "identity") or np.ndim(values) == 2
            else self._row(statement)
        )
        if indices[2] != ALL:
            written = len(states)
        elif shared is not None:
            written = len(states) * max(1, len(shared))
        else:
            written = len(states) if isinstance(values, str) else int(np.count_nonzero(values))
        self._writes += len(actions) * written
        if len(actions) * written > MAX_ENTRIES or self._writes > _MAX_WRITES:
            raise refusal(statement.line, f"{self._table} gets over {MAX_ENTRIES:,} entries, the limit.")

        for state in states:
            row = (
                shared
                if shared is not None
                else {state: 1.0}
                if isinstance(values, str)
                else _sparse(values[state])
            )
            for action in actions:
                self._lines[action, state] = statement.line
                if indices[2] == ALL:
                    self._rows[action, state] = dict(row)
                else:
                    self._rows[action, state].update(row)

    def _row(self, statement: Statement) -> Row:
        values, width = statement.values, self._sizes[2]
        if isinstance(values, str):
            return _sparse(self._header.start if values == "reset" else np.full(width, 1 / width))
        if values.ndim == 0 and statement.indices[2] != ALL:
            return {statement.indices[2]: float(values)}
        return _sparse(np.broadcast_to(values, width))

    def finish(self, order: list[tuple[int, int]], last_line: int) -> SparseRows:
        """The rows in the given order, checked and rescaled."""
        offsets, columns, values = [0], [], []
        for action, state in order:
            row = self._rows.get((action, state), {})
            if abs((total := sum(row.values())) - 1) > ROUNDING:
                names = self._header.names
                where = f"{self._table}: {names['actions'][action]} : {names['states'][state]}"
                problem = (
                    f"sums to {total:.6g}, not 1" if (action, state) in self._lines else "is never given"
                )
                raise refusal(self._lines.get((action, state), last_line), f"the row `{where}` {problem}.")
            kept = sorted(column for column, value in row.items() if value > 0)
            columns += kept
            values += [row[column] / total for column in kept]
            offsets.append(len(columns))
        if len(columns) > MAX_ENTRIES:
            raise refusal(last_line, f"{self._table} has over {MAX_ENTRIES:,} entries, the limit.")
        return SparseRows(np.array(offsets), np.array(columns), np.array(values))


def _sparse(dense: Floats) -> Row:
    columns = np.flatnonzero(dense)
    return dict(zip(columns.tolist(), dense[columns].tolist(), strict=True))


def _rewards(header: Header, statements: list[Statement], moves: SparseRows, seen: SparseRows) -> Floats:
    """The expected reward of each transition. R is only ever evaluated where it can be paid."""
    n_states, n_actions = len(header.names["states"]), len(header.names["actions"])
    paying = [statement for statement in statements if statement.table == "R"]
    origins, actions = np.divmod(moves.rows, n_actions)
    by_observation = [s for s in paying if len(s.indices) < 4 or s.indices[3] != ALL]
    if by_observation:
        rows = actions * n_states + moves.columns
        if np.diff(seen.offsets)[rows].sum() > MAX_ENTRIES:
            raise refusal(by_observation[0].line, f"R gets over {MAX_ENTRIES:,} entries, the limit.")
        owners, entries = seen.entries(rows)
        observations, chances = seen.columns[entries], seen.values[entries]
    else:
        owners = np.arange(len(origins))
        observations, chances = np.zeros_like(owners), np.ones(len(owners))
    axes = (actions[owners], origins[owners], moves.columns[owners], observations)
    firsts = np.searchsorted(axes[1], np.arange(n_states + 1))

    paid, work = np.zeros(len(owners)), 0
    for statement in paying:
        origin = statement.indices[1]
        cases = np.arange(len(owners)) if origin == ALL else np.arange(firsts[origin], firsts[origin + 1])
        if (work := work + len(cases)) > 20 * _MAX_WRITES:
            raise refusal(
                statement.line, "R has too many wildcard statements for a task of this size, past the limit."
            )
        for axis, index in zip(axes, statement.indices, strict=False):
            cases = cases if index == ALL else cases[axis[cases] == index]
        paid[cases] = np.asarray(statement.values)[
            tuple(axis[cases] for axis in axes[len(statement.indices) :])
        ]
    return np.bincount(owners, paid * chances, len(origins)).astype(np.float64)
