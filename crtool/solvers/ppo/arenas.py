"""Where users' policies gather experience: on a task's belief graph if it has a small one, or in a `Crowd`.

The two use the same random numbers in the same way, so the choice changes only the time taken.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from crtool.core.arrays import Floats, draw, softmax
from crtool.core.memory import Memory, fading, keep_chances
from crtool.finite.belief import BeliefTable
from crtool.finite.crowd import Crowd
from crtool.finite.policies import Network, PolicyCache
from crtool.finite.sparse import SparseRows
from crtool.finite.task import Task
from crtool.solvers.exact.chain import graph_if_exact
from crtool.solvers.exact.graph import BeliefGraph
from crtool.solvers.ppo import kernels
from crtool.solvers.ppo.kernels import Draws, Walk, Walkers, Ways
from crtool.solvers.ppo.training import ReturnMeter, Rollout
from crtool.solvers.settings import UserTraining

MAX_GRAPH_CELLS = 200_000  # beliefs × states; on a graph, every round evaluates the policy at every belief


class UserArena(ABC):
    _beliefs: Floats | BeliefTable

    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Sequence[float],
        settings: UserTraining,
        rngs: Sequence[np.random.Generator],
        expected_rewards: bool = False,
    ) -> None:
        """With `expected_rewards`, an action pays what the belief expects of it, so luck teaches no habit."""
        by_state = task.transitions.row_sums(task.rewards).reshape(task.n_states, -1)
        self._expected = by_state.T if expected_rewards else None
        self._task, self._memory, self._settings, self._rngs = task, memory, settings, rngs
        self._thetas = np.asarray(thetas, dtype=np.float64)
        self._meters = [ReturnMeter(settings.envs, task.discount) for _ in thetas]
        self._factors = task.time_factor(np.arange(task.step_limit + 1))
        self._begin()

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _walks(self, actors: Sequence[Network], thetas: Floats) -> Iterator[Walk]:
        """A round for each actor, with its beliefs numbered as in `_beliefs`."""

    def collect(self, actors: Sequence[Network], progress: float) -> tuple[list[Rollout], Floats]:
        walks = self._walks(actors, self._thetas * self._settings.theta_share(progress))
        rollouts = [self._rollout(*own) for own in zip(walks, self._meters, strict=True)]
        return rollouts, np.concatenate([meter.read(1) for meter in self._meters])

    def _rollout(self, walk: Walk, meter: ReturnMeter) -> Rollout:
        task, rows, rewards = self._task, walk.beliefs, walk.rewards
        met = np.empty(rows.size, np.int64)
        inputs = self._beliefs[met[: kernels.number_as_met(rows, np.full(len(self._beliefs), -1), met)]]
        meter.add(rewards, walk.ended)
        if self._expected is not None:
            hoped = np.column_stack([(inputs * by_state).sum(axis=1) for by_state in self._expected])
            rewards = hoped[rows[:-1], walk.actions] * self._factors.take(walk.times)
        # The critic cannot see the time, so to it a wasted step would be free. Dividing the time penalty
        # out of the rewards and into the discount gives the same objective in a form that it can see.
        divisors = np.maximum(self._factors[:-1], 1e-12)
        rewards /= (task.reward_scale * divisors).take(walk.times)
        onward = (task.discount * self._factors[1:] / divisors).take(walk.times) * ~walk.ended
        cut = walk.truncated & (task.discount < 1)  # a discounted task's limit only stands in for "forever"
        return Rollout(inputs, rows, walk.actions, rewards, onward, cut)

    def _blank_walk(self, envs: int) -> Walk:
        shape = (self._settings.horizon, envs)
        return Walk(
            beliefs=np.zeros((shape[0] + 1, envs), np.int64),
            times=np.zeros(shape, np.int64),
            actions=np.zeros(shape, np.int64),
            rewards=np.zeros(shape),
            ended=np.zeros(shape, bool),
            truncated=np.zeros(shape, bool),
        )


class CrowdArena(UserArena):
    """For any task and any memory."""

    def _begin(self) -> None:
        self._crowd = Crowd(self._task, self._memory, self._thetas.repeat(self._settings.envs), self._rngs)
        self._beliefs = self._crowd.table
        self._crowd.perceive()

    def _walks(self, actors: Sequence[Network], thetas: Floats) -> Iterator[Walk]:
        crowd, envs = self._crowd, self._settings.envs
        crowd.thetas, learner_of = thetas.repeat(envs), np.arange(len(actors)).repeat(envs)
        cache, walk = PolicyCache(crowd.table, actors), self._blank_walk(len(learner_of))
        crowd.table.pinned["rollout"] = walk.beliefs
        for step in range(self._settings.horizon):
            walk.beliefs[step], walk.times[step] = crowd.beliefs, crowd.worlds.steps
            walk.actions[step] = draw(softmax(cache.logits(learner_of, crowd.beliefs)), crowd.action_uniforms)
            outcome = crowd.move(walk.actions[step])
            walk.rewards[step], walk.ended[step] = outcome.rewards, crowd.ended
            walk.truncated[step] = outcome.truncated
            crowd.perceive()
        walk.beliefs[-1] = crowd.beliefs
        for first in range(0, len(learner_of), envs):
            yield Walk._make(array[:, first : first + envs].copy() for array in walk)


class GraphArena(UserArena):
    """For independent forgetting, in a task whose beliefs can be listed."""

    _beliefs: Floats

    def _begin(self) -> None:
        graph, envs = graph_if_exact(self._task, self._memory), self._settings.envs
        assert graph is not None
        self._ways, self._beliefs = _ways_of(graph), graph.dense_beliefs(slice(None))
        self._fading = fading(self._memory)
        self._users = [_blank_walkers(envs, self._task.step_limit) for _ in self._thetas]
        for learner, chances in enumerate(self._chances(self._thetas)):
            self._walk(learner, np.zeros((1, 1)), chances, begin=True)

    def _walks(self, actors: Sequence[Network], thetas: Floats) -> Iterator[Walk]:
        for learner, (actor, chances) in enumerate(zip(actors, self._chances(thetas), strict=True)):
            policy = np.ascontiguousarray(softmax(actor.logits(self._beliefs)).cumsum(axis=1))
            yield self._walk(learner, policy, chances, begin=False)

    def _walk(self, learner: int, policy: Floats, chances: Floats, begin: bool) -> Walk:
        users, rng, walk = self._users[learner], self._rngs[learner], self._blank_walk(self._settings.envs)
        kernels.walk(self._ways, users, policy, chances, self._fading is not None, rng, walk, begin)
        walk.beliefs[-1] = users.beliefs
        return walk

    def _chances(self, thetas: Floats) -> Floats:
        """(Θ, ages): see `kernels.walk`."""
        ages, column = np.arange(self._task.step_limit), thetas[:, None]
        chances = column if self._fading is None else keep_chances(self._fading, ages[None], column)
        return np.broadcast_to(chances, (len(thetas), len(ages))).copy()


def arena_for(task: Task, memory: Memory) -> type[UserArena]:
    graph = graph_if_exact(task, memory)
    small = graph is not None and graph.beliefs.n_rows * task.n_states <= MAX_GRAPH_CELLS
    return GraphArena if small else CrowdArena


def _blank_walkers(envs: int, step_limit: int) -> Walkers:
    nodes, steps, beliefs, counts, entries = np.zeros((5, envs), np.int64)
    born, useful = np.zeros((envs, step_limit), np.int64), np.zeros((envs, step_limit), bool)
    return Walkers(nodes, steps, beliefs, counts, entries, born, useful, np.zeros((envs, 4)))


@lru_cache(maxsize=1)
def _ways_of(graph: BeliefGraph) -> Ways:
    task, start = graph.task, SparseRows.from_dense(graph.task.start[None])
    transitions, emissions = task.transitions, task.emissions
    offsets = np.append(transitions.offsets, transitions.offsets[-1] + start.offsets[-1])
    arrivals = np.concatenate([transitions.columns, start.columns])
    actions = np.concatenate([transitions.rows % task.n_actions, start.rows + task.no_action])
    branches = np.diff(emissions.offsets)[actions * task.n_states + arrivals] * ~task.terminal[arrivals]
    before = branches.cumsum() - branches
    return Ways(
        moves=Draws(offsets, arrivals, np.concatenate([_below(transitions), _below(start)])),
        emissions=Draws(emissions.offsets, emissions.columns, _below(emissions)),
        skips=before - before[offsets[:-1]].repeat(np.diff(offsets)),
        first_edges=graph.edges.offsets,
        targets=np.concatenate([graph.edges.columns, graph.entered]),
        rewards=task.rewards,
        time_factors=task.time_factor(np.arange(task.step_limit)),
        terminal=task.terminal,
        forgettable=task.forgettable,
        states=np.ascontiguousarray(graph.states),
        informed=np.ascontiguousarray(graph.informed),
        uninformed=np.ascontiguousarray(graph.uninformed),
        telling=graph.sighted,
        n_actions=task.n_actions,
    )


def _below(table: SparseRows) -> Floats:
    """The sum of all the entries before each."""
    return np.append(0.0, table.values.cumsum()[:-1])
