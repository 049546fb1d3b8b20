"""Training's inner loops, compiled. Each has a plain version that the tests hold it to.

They fill arrays that they are given, one number at a time: array expressions take seconds to compile.
"""

from typing import Any, NamedTuple

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.compiled import compiled


class Draws(NamedTuple):
    """`SparseRows`, as a kernel samples it."""

    offsets: Ints
    columns: Ints
    cumulative: Floats


class Ways(NamedTuple):
    """A task and its `BeliefGraph`. A step draws a transition and an emission, which pick one edge."""

    moves: Draws  # the transitions, and then the start as one more row
    emissions: Draws
    skips: Ints  # for each entry of `moves`: how many of its row's edges come before its own
    first_edges: Ints  # for each node and action, and then for the start
    targets: Ints  # each edge's node
    rewards: Floats
    time_factors: Floats  # for each step up to the limit
    terminal: Bools
    forgettable: Bools
    states: Ints  # by node, like the three below
    informed: Ints
    uninformed: Ints
    telling: Bools
    n_actions: int


class Walkers(NamedTuple):
    """E users, each with up to `step_limit` sightings."""

    nodes: Ints  # (E,), like the four below
    steps: Ints
    beliefs: Ints
    counts: Ints  # of sightings
    entries: Ints  # the last transition
    born: Ints  # (E, step_limit): the step of each sighting
    useful: Bools  # (E, step_limit): it is telling, and not lost for good
    uniforms: Floats  # (E, 4), used as `Crowd` uses them


class Walk(NamedTuple):
    """T steps of E users."""

    beliefs: Ints  # (T + 1, E)
    times: Ints  # (T, E), like the rest: the step within the episode
    actions: Ints
    rewards: Floats
    ended: Bools
    truncated: Bools


@compiled
def _pick(cumulative: Floats, first: int, stop: int, uniform: float) -> int:
    """`SparseRows.sample`, for the row whose entries run from `first` to `stop`."""
    goal = cumulative[first] + uniform
    while stop - first > 1:
        middle = (first + stop) // 2
        first, stop = (middle, stop) if cumulative[middle] <= goal else (first, middle)
    return first


@compiled
def walk(
    ways: Ways, users: Walkers, policy: Floats, memory: Floats, fades: bool, rng: Any, out: Walk, begin: bool
) -> None:
    """Step users as a `Crowd` would, with the same random numbers. `begin` only starts their episodes.

    `policy` is (B, A), cumulative. By age, `memory` is the chance of keeping an item if it `fades`, and
    otherwise the chance of failing to retrieve it.
    """
    nodes, steps, beliefs, counts, entries, born, useful, uniforms = users
    move_offsets, arrivals, move_cumulative = ways.moves
    seen_offsets, observations, seen_cumulative = ways.emissions
    _, _, skips, first_edges, targets, rewards, time_factors, terminal = ways[:8]
    forgettable, states, informed, uninformed, telling, n_actions = ways[8:]
    met, times, actions, paid, ended, truncated = out
    for now in range(1 if begin else len(actions)):
        for user in range(0 if begin else len(nodes)):
            belief, action = beliefs[user], 0
            for option in range(n_actions):
                action += policy[belief, option] <= uniforms[user, 3] * policy[belief, n_actions - 1]
            row = states[nodes[user]] * n_actions + action
            entry = _pick(move_cumulative, move_offsets[row], move_offsets[row + 1], uniforms[user, 2])
            met[now, user], times[now, user], actions[now, user] = belief, steps[user], action
            entries[user], paid[now, user] = entry, rewards[entry] * time_factors[steps[user]]
            steps[user] += 1
            over = terminal[arrivals[entry]]
            truncated[now, user] = not over and steps[user] >= len(time_factors)
            ended[now, user] = over or truncated[now, user]

        for user in range(len(nodes)):
            for use in range(4):
                uniforms[user, use] = rng.random()
        for user in range(len(nodes)):
            if begin or ended[now, user]:
                entry = _pick(move_cumulative, move_offsets[-2], move_offsets[-1], uniforms[user, 0])
                action, edge, steps[user], counts[user] = n_actions, first_edges[-1], 0, 0
            else:
                entry, action = entries[user], actions[now, user]
                edge = first_edges[nodes[user] * n_actions + action]
            row = action * len(terminal) + arrivals[entry]
            shown = _pick(seen_cumulative, seen_offsets[row], seen_offsets[row + 1], uniforms[user, 1])
            nodes[user] = node = targets[edge + skips[entry] + shown - seen_offsets[row]]

            count = counts[user]
            born[user, count], useful[user, count] = steps[user], telling[node]
            counts[user] = count = count + forgettable[observations[shown]]
            recalls = False
            for item in range(count):
                below = rng.random() < memory[steps[user] - born[user, item]]
                if fades:
                    useful[user, item] &= below
                recalls |= useful[user, item] & (below == fades)
            beliefs[user] = informed[node] if recalls else uninformed[node]


@compiled
def number_as_met(numbers: Ints, places: Ints, met: Ints) -> int:
    """Renumber in order of first appearance, list the old numbers in `met`, and count them.

    `places` starts at −1 for every old number. Unlike a table's order, this one ignores the other learners.
    """
    count = 0
    for step in range(numbers.shape[0]):
        for env in range(numbers.shape[1]):
            number = numbers[step, env]
            if places[number] < 0:
                places[number], met[count] = count, number
                count += 1
            numbers[step, env] = places[number]
    return count


@compiled
def estimate_advantages(
    rows: Ints, rewards: Floats, onward: Floats, cut: Bools, values: Floats, gae_lambda: float, out: Floats
) -> None:
    """Generalised advantage estimates for a `Rollout`, from each input's value. `out` is (T + 1, E) zeros."""
    for step in range(len(rewards) - 1, -1, -1):
        for env in range(rewards.shape[1]):
            ahead = values[rows[step + 1, env]] + gae_lambda * out[step + 1, env]
            estimate = rewards[step, env] + onward[step, env] * ahead - values[rows[step, env]]
            out[step, env] = 0.0 if cut[step, env] else estimate


@compiled
def add_by_input(rows: Ints, actions: Ints, advantages: Floats, mean: float, sums: Floats) -> None:
    """By minibatch and input, add up A gains and A losses about the mean, the steps, and the advantages."""
    minibatches, _, width = sums.shape
    for batch in range(minibatches):
        for step in range(len(actions)):
            for env in range(batch, actions.shape[1], minibatches):
                row, gain = rows[step, env], advantages[step, env] - mean
                sums[batch, row, actions[step, env] + (gain < 0) * (width // 2 - 1)] += gain
                sums[batch, row, width - 2] += 1
                sums[batch, row, width - 1] += advantages[step, env]


@compiled
def add_returns(rewards: Floats, ended: Bools, discount: float, meter: Floats) -> None:
    """Add (T, E) steps to the (4, E) state of a `ReturnMeter`."""
    running, weights, totals, episodes = meter[0], meter[1], meter[2], meter[3]
    for step in range(len(rewards)):
        for env in range(rewards.shape[1]):
            running[env] += weights[env] * rewards[step, env]
            weights[env] *= discount
            if ended[step, env]:
                totals[env] += running[env]
                episodes[env] += 1
                running[env], weights[env] = 0.0, 1.0
