"""The policy that needs no seed: a fixed point of π = softmax(β·Q).

Q is the soft value, penalised by the policy's KL divergence from uniform over β, and averaged over the
situations in which each belief occurs. The iteration is natural-gradient ascent on that penalised
return, so it finds a local optimum. Guessing and exploring are separate optima, and it starts from both.
"""

from functools import lru_cache

import numpy as np

from crtool.core.arrays import Floats, entropy, softmax
from crtool.core.errors import NotExactError
from crtool.core.memory import Memory, memory_label
from crtool.finite.policies import LookupPolicy, TrainedPolicy
from crtool.finite.task import Task
from crtool.solvers.exact.chain import AMNESIC, PERFECT, Chain, chain_if_exact, chain_of
from crtool.solvers.exact.graph import BeliefGraph
from crtool.solvers.settings import ExactSettings


def solvable_chain(task: Task, memory: Memory, theta: float) -> Chain:
    try:
        return chain_of(task, memory, theta)
    except NotExactError as error:
        raise NotExactError(
            f"policy=exact cannot be used with {memory_label(memory)} at θ = {theta:g}: {error}. "
            "Use policy=ppo."
        ) from error


def solve_exactly(task: Task, memory: Memory, theta: float, settings: ExactSettings) -> TrainedPolicy:
    chain = solvable_chain(task, memory, theta)
    beta = settings.beta / task.reward_scale
    starts = _starts(chain.graph, settings)
    _, logits = max((_ascend(chain, start, beta, settings) for start in starts), key=lambda result: result[0])
    value = chain.expected_return(softmax(logits))
    return TrainedPolicy(theta, LookupPolicy(chain.graph.beliefs, logits), value, 0.0, np.zeros((0, 2)))


def best_return(task: Task, memory: Memory, theta: float) -> float:
    """The highest return found for any policy of the belief, by raising β until the penalty is negligible.

    NaN where the task or the memory has no chain.
    """
    if (chain := chain_if_exact(task, memory, theta)) is None:
        return np.nan
    rough = ExactSettings(iterations=12)
    starts = _starts(chain.graph, ExactSettings())
    for beta in np.array([1e3, 1e4, 1e5]) / task.reward_scale:
        results = [_ascend(chain, start, beta, rough) for start in starts]
        leader = max(objective for objective, _ in results)
        starts = [logits for objective, logits in results if objective >= leader - 10 / beta]
    return max(chain.expected_return(softmax(logits)) for logits in starts)


@lru_cache(maxsize=2)
def _starts(graph: BeliefGraph, settings: ExactSettings) -> list[Floats]:
    """The logits of an explorer, who recalls everything, and of a guesser, who recalls nothing."""
    uniform = np.zeros((graph.beliefs.n_rows, graph.task.n_actions))
    beta = settings.beta / graph.task.reward_scale
    extremes = (PERFECT, AMNESIC) if graph.sighted.any() else (PERFECT,)
    return [_ascend(Chain(graph, summary), uniform, beta, settings)[1] for summary in extremes]


def _ascend(chain: Chain, logits: Floats, beta: float, settings: ExactSettings) -> tuple[float, Floats]:
    """Damped iteration towards the fixed point. A step that lowers the objective is halved."""
    objective, q_values = _soft_values(chain, softmax(logits), beta)
    step = 0.5
    for _ in range(settings.iterations):
        target = beta * (q_values - q_values.max(axis=1, keepdims=True))
        if np.abs(softmax(target) - softmax(logits)).max() < settings.tolerance:
            return objective, target
        if step < 1e-6:
            break
        trial = logits + step * (target - logits)
        trial_objective, trial_q = _soft_values(chain, softmax(trial), beta)
        if trial_objective >= objective - 1e-11 * chain.task.reward_scale:
            logits, objective, q_values, step = trial, trial_objective, trial_q, min(1.0, step * 1.5)
        else:
            step /= 2
    return objective, logits


def _soft_values(chain: Chain, policy: Floats, beta: float) -> tuple[float, Floats]:
    """The penalised return, and the (B, A) soft action values."""
    task, graph, recall = chain.task, chain.graph, chain.summary.recall
    occupancy = chain.occupancy(policy)
    factors = task.time_factor(np.arange(len(occupancy)))
    penalty = (np.log(task.n_actions) - entropy(policy)) / beta
    minds = ((graph.informed, recall), (graph.uninformed, 1 - recall))
    informed, uninformed = (chain.moves(policy[beliefs]) for beliefs, _ in minds)
    paid = chain.mix(*(rewards[:, None] for rewards in chain.node_rewards(policy)))
    charged = chain.mix(penalty[graph.informed, None], penalty[graph.uninformed, None])

    ahead = np.zeros_like(occupancy)  # [t]: the discounted value of arriving somewhere at step t + 1
    arriving: Floats = np.zeros(occupancy.shape[1:])
    for step in reversed(range(len(occupancy))):
        ahead[step] = future = task.discount * arriving
        values = factors[step] * paid - charged + chain.mix(informed @ future, uninformed @ future)
        arriving = chain.before_forgetting(values)

    totals, visits = np.zeros_like(policy), np.zeros(len(policy))
    future_by_node = ahead.transpose(1, 0, 2).reshape(len(graph.states), -1)
    for beliefs, share in minds:
        weights = (occupancy * share).transpose(1, 0, 2)  # (N, T, C)
        by_step = weights.sum(axis=2)
        along_edges = _row_products(weights.reshape(len(beliefs), -1), future_by_node, chain)
        onward = graph.edges.row_sums(along_edges).reshape(-1, task.n_actions)
        np.add.at(totals, beliefs, (by_step @ factors)[:, None] * graph.rewards + onward)
        np.add.at(visits, beliefs, by_step.sum(axis=1))
    return float(graph.start @ arriving[:, 0]), totals / np.where(visits > 0, visits, 1.0)[:, None]


def _row_products(weights: Floats, futures: Floats, chain: Chain) -> Floats:
    """For each edge, its origin's row of `weights` times its target's row of `futures`."""
    origins, targets = chain.origins, chain.graph.edges.columns
    if len(weights) <= 400:  # one product of every pair is quicker than picking out the rows
        return (weights @ futures.T)[origins, targets]
    batch = max(1, 500_000 // weights.shape[1])
    parts = (slice(first, first + batch) for first in range(0, len(origins) + 1, batch))
    return np.concatenate([np.einsum("ek,ek->e", weights[origins[p]], futures[targets[p]]) for p in parts])
