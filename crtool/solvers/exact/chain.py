"""Exact values of a policy of the belief, on the chain of graph nodes and memory levels."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from crtool.core.arrays import Floats, softmax
from crtool.core.errors import NotExactError
from crtool.core.memory import Memory, is_independent
from crtool.finite.policies import Policy
from crtool.finite.task import Task
from crtool.solvers.exact.graph import BeliefGraph, belief_graph
from crtool.solvers.exact.levels import PERFECT, MemoryLevels, memory_levels

MAX_CELLS = 50_000_000
MAX_WORK = 5e10
FINISHED = 1e-12  # the share of episodes, discounted, that may be left running
_DENSE_NODES = 100
_BELIEF_BATCH = 256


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
        """(T,): the expected payment at each step, given (N,) payments when informed and when blank."""
        recall = self.summary.recall
        return (occupancy @ recall) @ informed + (occupancy @ (1 - recall)) @ uninformed

    def node_rewards(self, policy: Floats) -> tuple[Floats, Floats]:
        """The expected reward at each node when informed and when blank, before the time penalty."""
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
