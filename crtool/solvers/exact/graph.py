"""A task and its user's possible beliefs as one finite graph.

A node is a state, the informed and the uninformed belief (see `one_fact`), whether a telling sighting has
occurred, and whether one occurs at this step. With a summary of the memory (`summary`), that is a
Markov state, so values can be computed without sampling.
"""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import NotExactError
from crtool.finite import one_fact
from crtool.finite.belief import PRIOR, BeliefTable
from crtool.finite.sparse import SparseRows
from crtool.finite.task import Task

MAX_NODES = 20_000
MAX_FRONTIER = 500_000
_STATE, _INFORMED, _BLANK, _TOLD, _SIGHTED = range(5)


@dataclass(frozen=True, eq=False)
class BeliefGraph:
    task: Task
    beliefs: SparseRows  # B beliefs
    states: Ints  # (N,), like the four below
    informed: Ints
    uninformed: Ints
    told: Bools
    sighted: Bools
    start: Floats  # (N,)
    entered: Ints  # the node of each way to start, by state and then by observation
    edges: SparseRows  # row n·A + a, column n′. What a row lacks of 1 is the chance that the episode ends.
    rewards: Floats  # (N, A), before the time penalty

    def dense_beliefs(self, rows: slice) -> Floats:
        chosen = np.arange(self.beliefs.n_rows)[rows]
        owners, entries = self.beliefs.entries(chosen)
        dense = np.zeros((len(chosen), self.task.n_states))
        dense[owners, self.beliefs.columns[entries]] = self.beliefs.values[entries]
        return dense


def belief_graph(task: Task, *, forgetting: bool) -> BeliefGraph:
    """Explore every node that some actions reach. Without `forgetting`, beliefs are always informed."""
    explorer = _Explorer(task, forgetting)
    first = np.flatnonzero(task.start)
    before = np.tile([0, PRIOR, PRIOR, 0, 0], (len(first), 1))
    _, entered, chances = explorer.arrive(
        before, np.full(len(first), task.no_action), first, task.start[first]
    )

    found = []
    done = 0
    for _ in range(task.step_limit - 1):  # a node first met at the limit is never left
        if done == len(explorer.nodes):
            break
        found.append(explorer.expand(done))
        done = found[-1][0]
    nodes = np.array(list(explorer.nodes))
    rows, columns, values = (
        np.concatenate([np.zeros(0, int), *(part[i] for part in found)]) for i in (1, 2, 3)
    )

    used, renumbered = np.unique(nodes[:, [_INFORMED, _BLANK]], return_inverse=True)
    renumbered = renumbered.reshape(-1, 2)
    return BeliefGraph(
        task=task,
        beliefs=SparseRows.from_dense(explorer.table[used]),
        states=nodes[:, _STATE],
        informed=renumbered[:, 0],
        uninformed=renumbered[:, 1],
        told=nodes[:, _TOLD] > 0,
        sighted=nodes[:, _SIGHTED] > 0,
        start=np.bincount(entered, chances, len(nodes)).astype(np.float64),
        entered=entered,
        edges=SparseRows.from_entries(rows, columns, values, len(nodes) * task.n_actions),
        rewards=task.transitions.row_sums(task.rewards).reshape(task.n_states, -1)[nodes[:, _STATE]],
    )


class _Explorer:
    def __init__(self, task: Task, forgetting: bool) -> None:
        self.task = task
        self.forgetting = forgetting
        self.table = BeliefTable(task)
        self.nodes: dict[tuple[int, ...], int] = {}

    def expand(self, first: int) -> tuple[int, Ints, Ints, Floats]:
        """The edges of the nodes from `first` on, as (nodes done, rows, columns, probabilities)."""
        task, moves = self.task, self.task.transitions
        nodes = np.array(list(self.nodes)[first:])
        local, actions = np.divmod(np.arange(len(nodes) * task.n_actions), task.n_actions)
        rows = nodes[local, _STATE] * task.n_actions + actions
        self._check_size(moves, rows)
        pairs, entries = moves.entries(rows)
        going = ~task.terminal[moves.columns[entries]]
        pairs, entries = pairs[going], entries[going]
        origins, targets, chances = self.arrive(
            nodes[local[pairs]], actions[pairs], moves.columns[entries], moves.values[entries]
        )
        return first + len(nodes), first * task.n_actions + pairs[origins], targets, chances

    def arrive(self, before: Ints, actions: Ints, states: Ints, chances: Floats) -> tuple[Ints, Ints, Floats]:
        """Branch arrivals in `states` on the observation, as (which arrival, node, probability)."""
        emissions = self.task.emissions
        rows = actions * self.task.n_states + states
        self._check_size(emissions, rows)
        which, entries = emissions.entries(rows)
        before, actions, seen = before[which], actions[which], emissions.columns[entries]
        if self.forgetting:
            told = before[:, _TOLD] > 0
            step = one_fact.advance(self.table, before[:, _INFORMED], before[:, _BLANK], told, actions, seen)
            if not step.one_fact.all():
                raise NotExactError(one_fact.MANY_FACTS)
            minds = (step.informed, step.uninformed, told | step.telling, step.telling)
        else:
            informed = self.table.update(before[:, _INFORMED], actions, seen)
            minds = (informed, informed, np.zeros(len(seen), bool), np.zeros(len(seen), bool))
        keys = np.column_stack([states[which], *minds]).tolist()
        targets = np.array(
            [self.nodes.setdefault(tuple(key), len(self.nodes)) for key in keys], dtype=np.int64
        )
        if len(self.nodes) > MAX_NODES or len(self.table) > 2 * self.table.capacity:
            raise self._too_many()
        return which, targets, chances[which] * emissions.values[entries]

    def _check_size(self, table: SparseRows, rows: Ints) -> None:
        branches = int((table.offsets[rows + 1] - table.offsets[rows]).sum())
        if branches > MAX_FRONTIER or branches * self.task.n_states > 50 * MAX_FRONTIER:
            raise self._too_many()

    def _too_many(self) -> NotExactError:
        return NotExactError(
            f"this task's beliefs do not repeat enough to be listed (the limit is {MAX_NODES:,} pairs of "
            "state and belief)"
        )
