"""What each action is worth to someone who sees the whole state."""

import numpy as np

from crtool.arrays import Floats
from crtool.tasks.task import Task


def action_values(task: Task) -> Floats:
    """(S, A): the values of the fully observed task, by value iteration.

    The time penalty enters as a discount. Some discount there always is, so that of two ways to the
    same reward the shorter wins.
    """
    discount = min(task.discount * (1 - task.time_penalty / task.step_limit), 1 - 1e-6)
    moves, values = task.transitions, np.zeros(task.n_states)
    for _ in range(task.step_limit):
        q_values = moves.row_sums(task.rewards + discount * values[moves.columns]).reshape(task.n_states, -1)
        previous, values = values, q_values.max(axis=1) * ~task.terminal
        if np.abs(values - previous).max() <= 1e-12 * task.reward_scale:
            break
    return q_values
