"""An upper bound on any assistant: the best that one could do who sees θ and the user's memory.

That is the assistive POMDP's whole state, (s_t, h̃_{t−1}, θ), so the problem becomes an MDP. The bound is
generous in one way: its memory hint always picks a lost sighting.
"""

import numpy as np
from scipy.sparse import csr_array

from crtool.assistance.finite import FiniteProblem
from crtool.core.arrays import Floats
from crtool.finite.acting import action_probabilities, is_unsure
from crtool.finite.policies import Policy
from crtool.solvers.exact.chain import chain_if_exact


def clairvoyant_return(problem: FiniteProblem, theta: float, policy: Policy) -> float:
    """The net return of an episode, by backward induction. NaN where the task or the memory has no chain."""
    task, terms = problem.task, problem.terms
    chain = chain_if_exact(task, problem.memory, theta)
    if chain is None or chain.summary.hinted is None:
        return np.nan
    graph, hinted = chain.graph, chain.summary.hinted
    nodes = np.arange(len(graph.states))
    edges = csr_array(
        (graph.edges.values, graph.edges.columns, graph.edges.offsets), (graph.edges.n_rows, len(nodes))
    )
    chances = action_probabilities(chain.logits_of(policy), problem.acting.temperature, problem.acting.lapse)
    takes_hint = is_unsure(chances, terms.threshold)

    arriving: Floats = np.zeros((len(nodes), len(hinted)))
    for step in reversed(range(task.step_limit)):
        future = (edges @ arriving).reshape(len(nodes), task.n_actions, -1)
        q_values = task.time_factor(step) * graph.rewards[:, :, None] + task.discount * future
        alone = [
            np.einsum("na,nac->nc", chances[beliefs], q_values)
            for beliefs in (graph.informed, graph.uninformed)
        ]
        advised = q_values[nodes, problem.source.best_actions[graph.states]]
        followed = (
            np.where(takes_hint[beliefs, None], advised, own)
            for own, beliefs in zip(alone, (graph.informed, graph.uninformed), strict=True)
        )
        unaided = chain.before_forgetting(chain.mix(*alone))
        with_action = chain.before_forgetting(chain.mix(*followed)) - terms.action_cost
        with_memory = chain.before_forgetting(alone[0][:, hinted]) - terms.memory_cost
        arriving = np.maximum(
            np.maximum(unaided, with_action), np.where(graph.told[:, None], with_memory, -np.inf)
        )
    return float(graph.start @ arriving[:, 0])
