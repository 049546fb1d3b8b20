"""Exact values of a policy of the belief, on the chain of graph nodes and memory levels.

The level says whether a memory holds any telling sighting, and starts at 0. Under `decay` it is the count of
surviving sightings, and under `retrieval` the count of stored ones. Where survival depends on age the count
is not enough, and the level is the number of steps for which the longest-lived sighting will still be held.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from crtool.core.arrays import Floats, Ints, softmax
from crtool.core.errors import NotExactError
from crtool.core.memory import NOT_INDEPENDENT, Memory, fading, is_independent, is_retrieval, keep_table
from crtool.core.parameters import THETA
from crtool.finite.policies import Policy
from crtool.finite.task import Task
from crtool.solvers.exact.graph import BeliefGraph, belief_graph

NEGLIGIBLE = 1e-12  # levels are merged where that changes a probability by less than this
MAX_CELLS = 50_000_000
MAX_WORK = 5e10
FINISHED = 1e-12  # the share of episodes, discounted, that may be left running
_DENSE_NODES = 100
_BELIEF_BATCH = 256


@dataclass(frozen=True, eq=False)
class MemoryLevels:
    quiet: Floats  # (C, C): from level to level, in a step without a telling sighting
    sighted: Floats  # (C, C): in a step with one
    recall: Floats  # (C,): the chance of the informed belief at each level
    hinted: Ints | None  # (C,): the level after a memory hint; None if the level cannot tell


PERFECT = MemoryLevels(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), np.zeros(1, dtype=int))
AMNESIC = MemoryLevels(np.ones((1, 1)), np.ones((1, 1)), np.zeros(1), None)


def memory_levels(memory: Memory, theta: float, step_limit: int) -> MemoryLevels:
    if is_retrieval(memory):
        return _stored_count(theta, step_limit)
    if (loses := fading(memory)) is None:
        raise NotExactError(NOT_INDEPENDENT)
    keep = keep_table(loses, {THETA: np.array([theta])}, step_limit)[:, 0]
    if (keep == keep[0]).all():
        return _surviving_count(float(keep[0]), step_limit)
    return _lifetime(keep.cumprod())


def _one_more(levels: int) -> Ints:
    return np.minimum(np.arange(levels) + 1, levels - 1)


def _stored_count(theta: float, step_limit: int) -> MemoryLevels:
    if theta == 0:
        return PERFECT
    failure = theta ** np.arange(step_limit + 1.0)
    levels = 2 if theta == 1 else min(int((failure >= NEGLIGIBLE).sum()) + 1, len(failure))
    stay = np.eye(levels)
    return MemoryLevels(stay, stay[_one_more(levels)], 1 - failure[:levels], np.arange(levels))


def _surviving_count(keep: float, step_limit: int) -> MemoryLevels:
    if keep == 1:
        return PERFECT
    # Even a user who looks at every step rarely holds many. One more level leaves room for a hint.
    counts = np.ones(1)
    for age in range(step_limit):
        counts = np.convolve(counts, [1 - keep ** (age + 1), keep ** (age + 1)])
        counts = counts[: np.flatnonzero(counts >= NEGLIGIBLE / step_limit)[-1] + 1]
    levels = len(counts) + 1
    thinning = np.zeros((levels, levels))
    thinning[0, 0] = 1
    for count in range(1, levels):
        thinning[count] = np.convolve(thinning[count - 1], [1 - keep, keep])[:levels]
    return MemoryLevels(
        thinning, thinning[_one_more(levels)], np.arange(levels).clip(0, 1) * 1.0, _one_more(levels)
    )


def _lifetime(surviving: Floats) -> MemoryLevels:
    at_most = np.append(1 - surviving[surviving >= NEGLIGIBLE], 1.0)  # P(a new item is held for ≤ n steps)
    levels = np.arange(len(at_most))
    aged = (levels - 1).clip(0)
    longest = np.diff(np.where(levels >= aged[:, None], at_most, 0.0), axis=1, prepend=0.0)
    return MemoryLevels(np.eye(len(levels))[aged], longest, levels.clip(0, 1) * 1.0, None)


class Chain:
    """The user of one θ in one task. Arrays over it are (N nodes, C levels)."""

    def __init__(self, graph: BeliefGraph, summary: MemoryLevels) -> None:
        self.task = task = graph.task
        self.graph = graph
        self.summary = summary
        nodes, levels = len(graph.states), len(self.summary.recall)
        cells = nodes * levels * task.step_limit
        if cells > MAX_CELLS or cells * levels > MAX_WORK:
            raise NotExactError(
                f"{nodes:,} nodes × {levels} memory levels × {task.step_limit} steps is too large to solve"
            )
        self.origins, self.actions = np.divmod(graph.edges.rows, task.n_actions)
        self._sighted = graph.sighted[:, None]

    def forget(self, arrived: Floats) -> Floats:
        """Carry probability through one step of the memory process."""
        return np.where(self._sighted, arrived @ self.summary.sighted, arrived @ self.summary.quiet)

    def before_forgetting(self, values: Floats) -> Floats:
        """Carry values back through one step of the memory process."""
        return np.where(self._sighted, values @ self.summary.sighted.T, values @ self.summary.quiet.T)

    def moves(self, by_node: Floats) -> Any:
        """The (N, N) matrix of a step, for (N, A) action probabilities."""
        edges, nodes = self.graph.edges, len(self.graph.states)
        chances = edges.values * by_node[self.origins, self.actions]
        matrix = csr_array((chances, (self.origins, edges.columns)), shape=(nodes, nodes))
        return matrix.toarray() if nodes <= _DENSE_NODES else matrix

    def mix(self, informed: Floats, uninformed: Floats) -> Floats:
        """The expectation over whether the user recalls."""
        return uninformed + self.summary.recall * (informed - uninformed)

    def occupancy(self, policy: Floats) -> Floats:
        """(T, N, C): the discounted chance of being somewhere at each step, under a (B, A) policy."""
        graph, recall = self.graph, self.summary.recall
        informed, uninformed = (
            self.moves(policy[beliefs]).T for beliefs in (graph.informed, graph.uninformed)
        )
        arrived = np.zeros((len(graph.start), len(recall)))
        arrived[:, 0] = graph.start
        history = []
        for _ in range(self.task.step_limit):
            here = self.forget(arrived)
            history.append(here)
            arrived = self.task.discount * (informed @ (here * recall) + uninformed @ (here * (1 - recall)))
            if arrived.sum() < FINISHED:
                break
        return np.array(history)

    def total(self, occupancy: Floats, informed: Floats, uninformed: Floats) -> Floats:
        """(T,): the expected payment at each step, given (N,) payments if informed and if not."""
        recall = self.summary.recall
        return (occupancy @ recall) @ informed + (occupancy @ (1 - recall)) @ uninformed

    def node_rewards(self, policy: Floats) -> tuple[Floats, Floats]:
        """The expected reward at each node if informed and if not, before the time penalty."""
        graph = self.graph
        return (policy[graph.informed] * graph.rewards).sum(1), (
            policy[graph.uninformed] * graph.rewards
        ).sum(1)

    def expected_return(self, policy: Floats, occupancy: Floats | None = None) -> float:
        occupancy = self.occupancy(policy) if occupancy is None else occupancy
        by_step = self.total(occupancy, *self.node_rewards(policy))
        return float(by_step @ self.task.time_factor(np.arange(len(by_step))))

    def logits_of(self, policy: Policy) -> Floats:
        """(B, A): any policy's logits at the graph's beliefs."""
        firsts = range(0, self.graph.beliefs.n_rows, _BELIEF_BATCH)
        return np.concatenate(
            [policy.logits(self.graph.dense_beliefs(slice(i, i + _BELIEF_BATCH))) for i in firsts]
        )

    def return_of(self, policy: Policy) -> float:
        """The exact mean return of any policy, at temperature 1 and without lapses."""
        return self.expected_return(softmax(self.logits_of(policy)))


def chain_of(task: Task, memory: Memory, theta: float) -> Chain:
    """Raises NotExactError, with the reason, where the task or the memory has no finite chain."""
    summary = memory_levels(memory, theta, task.step_limit)
    graph = _graph(task, True)
    if isinstance(graph, str) and summary is PERFECT:
        graph = _graph(task, False)
    if isinstance(graph, str):
        raise NotExactError(graph)
    return Chain(graph, summary)


def chain_if_exact(task: Task, memory: Memory, theta: float) -> Chain | None:
    try:
        return chain_of(task, memory, theta)
    except NotExactError:
        return None


def graph_if_exact(task: Task, memory: Memory) -> BeliefGraph | None:
    """The graph that serves every θ."""
    graph = _graph(task, True) if is_independent(memory) else None
    return None if isinstance(graph, str) else graph


def allows_exact(task: Task, memory: Memory) -> bool:
    """Whether the exact filter serves every history that the task can produce."""
    return graph_if_exact(task, memory) is not None


@lru_cache(maxsize=4)
def _graph(task: Task, forgetting: bool) -> BeliefGraph | str:
    """The graph, or why there is none. Either takes a while to find, and all θ share it."""
    try:
        return belief_graph(task, forgetting=forgetting)
    except NotExactError as error:
        return str(error)
