"""What each action is worth to someone who sees the whole state."""

import numpy as np

from crtool.core.arrays import Floats
from crtool.finite.task import Task


def reward_discount(task: Task) -> float:
    """The time penalty as a discount. Some there always is, so that of two ways the shorter wins."""
    return min(task.discount * (1 - task.time_penalty / task.step_limit), 1 - 1e-6)


def action_values(task: Task) -> Floats:
    """(S, A): the values of the fully observed task."""
    return values_of(task, task.rewards, reward_discount(task))


def values_of(task: Task, rewards: Floats, discounts: Floats | float) -> Floats:
    """(S, A), by value iteration. The arguments have a number for each of the task's transitions."""
    moves, values, scale = task.transitions, np.zeros(task.n_states), np.abs(rewards).max()
    for _ in range(task.step_limit):
        q_values = moves.row_sums(rewards + discounts * values[moves.columns]).reshape(task.n_states, -1)
        previous, values = values, q_values.max(axis=1) * ~task.terminal
        if np.abs(values - previous).max() <= 1e-12 * scale:
            break
    return q_values
