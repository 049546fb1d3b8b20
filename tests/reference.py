"""Plain, slow versions of the model, written from the paper's equations, to test the fast ones against."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

import crtool
from crtool.finite.policies import Network
from crtool.finite.steps import NO_HINT, Steps

LOST = "lost"


def dense(table, columns):
    matrix = np.zeros((table.n_rows, columns))
    matrix[table.rows, table.columns] = table.values
    return matrix


def transitions(task):
    return dense(task.transitions, task.n_states).reshape(task.n_states, task.n_actions, task.n_states)


def emissions(task):
    return dense(task.emissions, task.n_observations).reshape(task.n_actions + 1, task.n_states, -1)


def random_task(rng, states=3, actions=2, observations=4, terminal=False, empty_first=False, step_limit=6):
    def rows(*shape):
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1])

    ends = (np.arange(states) == states - 1) & terminal
    start = rows(states) * ~ends
    return crtool.task_from_arrays(
        start=start / start.sum(),
        transitions=rows(states, actions, states),
        emissions=rows(actions, states, observations),
        first_emissions=None if empty_first else rows(states, observations),
        rewards=rng.normal(size=(states, actions)),
        terminal=ends,
        traces=[-1] + [index % 2 for index in range(observations - 1)],
        step_limit=step_limit,
    )


def random_policy(rng, task, sharpness=2.0):
    sizes = (task.n_states, 6, 6, task.n_actions)
    weights = tuple(sharpness * rng.normal(size=sizes[depth : depth + 2]) / 2 for depth in range(3))
    return Network(weights, tuple(rng.normal(size=size) / 4 for size in sizes[1:]))


def likelihood(task, seen, last_action, observation, held):
    """(S,): of one remembered item. A lost one may have been any observation with its trace."""
    alike = (
        task.traces == task.traces[observation] if held == LOST else np.arange(task.n_observations) == held
    )
    return seen[last_action][:, alike].sum(axis=1) * ~task.terminal


def enumerated_belief(task, observations, actions, memory):
    """Eq. 4 as it is written: a sum over every sequence of states."""
    moves, seen, before = transitions(task), emissions(task), [task.no_action, *actions]
    factors = [likelihood(task, seen, *item) for item in zip(before, observations, memory, strict=False)]
    belief = np.zeros(task.n_states)
    for path in product(range(task.n_states), repeat=len(memory)):
        weight = task.start[path[0]] * np.prod(
            [factor[state] for factor, state in zip(factors, path, strict=True)]
        )
        belief[path[-1]] += weight * np.prod(
            [moves[path[i], actions[i], path[i + 1]] for i in range(len(path) - 1)]
        )
    return belief / belief.sum()


def folded_belief(task, moves, seen, observations, actions, memory):
    """Eq. 4 by the forward recursion. Of memories that contradict each other, the newest wins."""
    belief = blank = task.start
    for step, held in enumerate(memory):
        action, observation = actions[step - 1] if step else task.no_action, observations[step]
        if step:
            belief, blank = belief @ moves[:, action], blank @ moves[:, action]
        factor = likelihood(task, seen, action, observation, held)
        trace = likelihood(
            task, seen, action, observation, LOST if task.forgettable[observation] else observation
        )
        belief = next(b for b in (belief * factor, blank * factor, blank * trace) if b.any())
        belief, blank = belief / belief.sum(), blank * trace / (blank * trace).sum()
    return belief


def item_outcomes(task, name, theta, observation, held, age):
    """What one step of a memory process can make of one item, with the probabilities."""
    if not task.forgettable[observation]:
        return [(held, 1.0)]
    if name == "retrieval":
        return [(observation, 1 - theta), (LOST, theta)]
    if name == "confusion":
        alike = np.flatnonzero(task.traces == task.traces[observation]).tolist()
        return [(held, 1 - theta), *((other, theta / len(alike)) for other in alike)]
    keep = 1 - theta
    if name == "power_law" and theta < 1:
        keep = ((age + 2) / (age + 1)) ** np.log2(1 - theta)
    return [(held, keep), (LOST, 1 - keep)]


def enumerated_likelihood(task, name, theta, policy, steps, temperature=1.0, lapse=0.0, threshold=0.0):
    """The probability of one participant's actions, summed over all that their memory may have done."""
    moves, seen = transitions(task), emissions(task)
    memories = {(): 1.0}
    for row, step in enumerate(steps.step):
        if step == 0:
            memories = {(): sum(memories.values())}
        observations, actions = (
            steps.observations[row - step : row + 1].tolist(),
            steps.actions[row - step : row],
        )
        memories = {(*memory, observations[-1]): weight for memory, weight in memories.items()}
        for index, observation in enumerate(observations):
            after = defaultdict(float)
            for memory, weight in memories.items():
                for held, chance in item_outcomes(
                    task, name, theta, observation, memory[index], step - index
                ):
                    restored = observation if steps.memory_hints[row] == index else held
                    if chance > 0:
                        after[(*memory[:index], restored, *memory[index + 1 :])] += weight * chance
            memories = after
        for memory in memories:
            logits = policy.logits(folded_belief(task, moves, seen, observations, actions, memory)[None])[0]
            chances = np.exp((logits - logits.max()) / temperature)
            chances = (1 - lapse) * chances / chances.sum() + lapse / task.n_actions
            unsure = -(chances @ np.log(chances)) / np.log(task.n_actions) >= threshold
            if steps.action_hints[row] != NO_HINT and unsure:
                chances = np.eye(task.n_actions)[steps.action_hints[row]]
            memories[memory] *= chances[steps.actions[row]] if steps.scored[row] else 1.0
    return sum(memories.values())


def walk(task, *episodes, **columns):
    """One participant's steps in a deterministic task. An episode is a start state and the actions' names."""
    rows, moves, seen = [], transitions(task), emissions(task)
    for number, (start, actions) in enumerate(episodes):
        state = task.states.index(start)
        for step, name in enumerate(actions.split()):
            action = task.actions.index(name)
            rows.append((number, step, seen[0, state].argmax(), action, state))
            state = moves[state, action].argmax()
    episode, step, observations, actions, states = np.array(rows).T
    steps = Steps(
        participants=("p",),
        offsets=np.array([0, len(rows)]),
        scored=np.ones(len(rows), dtype=bool),
        source_rows=np.arange(len(rows)) + 2,
        episode=episode,
        step=step,
        observations=observations,
        actions=actions,
        states=states,
        rewards=np.zeros(len(rows)),
        ended=np.zeros(len(rows), dtype=bool),
        action_hints=np.full(len(rows), NO_HINT),
        memory_hints=np.full(len(rows), NO_HINT),
    )
    return replace(steps, **{name: np.array(values) for name, values in columns.items()})
