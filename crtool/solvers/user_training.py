"""Training a user's policy for each θ with PPO.

Plain PPO settles on guessing: looking at the cue pays only once the cue is used, and using it pays only
if it is remembered. So training starts with a perfect memory and a large entropy bonus, and slowly
raises θ to its value. Where returns can be computed exactly, the best checkpoint is kept.

At a high θ guessing is best. There the bank's one guesser, trained at θ = 1, serves every θ whose own
policy does not clearly beat it. Separate guessers would differ only in arbitrary habits, which a filter
would take for evidence about θ. It turns left and right evenly, as Eq. 5 has it for equally good actions;
an assistant would otherwise learn to count on its habit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from crtool.arrays import Floats, Ints, Progress, draw, no_progress, softmax, standard_error
from crtool.solvers import ppo
from crtool.solvers.chain import chain_if_exact
from crtool.solvers.learner import ACTOR, Learner, Shape
from crtool.solvers.rollouts import ReturnMeter, Rollout
from crtool.solvers.settings import PPOSettings, UserTraining
from crtool.solvers.trained import TrainedPolicy
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.belief_table import BeliefTable
from crtool.user.crowd import Crowd
from crtool.user.memory import Memory
from crtool.user.policies import Network, Policy, PolicyCache
from crtool.user.simulation import Users

GROUP_CELLS = 10_000_000  # how many numbers one round's beliefs may take, over the θ trained together
EVALUATION_EPISODES = 2_000


class UserArena:
    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Sequence[float],
        settings: UserTraining,
        rngs: Sequence[np.random.Generator],
        table: BeliefTable,
        expected_rewards: bool = False,
    ) -> None:
        """With `expected_rewards`, an action pays what the belief expects of it, so luck teaches no habit."""
        by_state = task.transitions.row_sums(task.rewards).reshape(task.n_states, -1)
        self._expected = by_state.T if expected_rewards else None
        self._task, self._settings = task, settings
        self._thetas = np.repeat(np.asarray(thetas, dtype=np.float64), settings.envs)
        self._learner_of = np.repeat(np.arange(len(thetas)), settings.envs)
        self._crowd = Crowd(task, memory, self._thetas, rngs, table)
        self._meter = ReturnMeter(len(self._thetas), task.discount)
        self._crowd.perceive()

    def collect(self, actors: Sequence[Network], progress: float) -> tuple[list[Rollout], Floats]:
        crowd, settings = self._crowd, self._settings
        crowd.thetas = self._thetas * settings.theta_share(progress)
        cache = PolicyCache(crowd.table, actors)
        shape = (settings.horizon, len(self._thetas))
        beliefs = crowd.table.pinned["rollout"] = np.zeros((shape[0] + 1, shape[1]), dtype=np.int64)
        actions, rewards = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        ended, cut, times = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool), np.zeros_like(actions)
        for step in range(settings.horizon):
            beliefs[step], times[step] = crowd.beliefs, crowd.worlds.steps
            actions[step] = draw(
                softmax(cache.logits(self._learner_of, crowd.beliefs)), crowd.action_uniforms
            )
            outcome = crowd.move(actions[step])
            rewards[step], ended[step], cut[step] = outcome.rewards, crowd.ended, outcome.truncated
            if self._expected is not None:
                hoped = (crowd.table[beliefs[step]] * self._expected[actions[step]]).sum(axis=1)
                rewards[step] = hoped * self._task.time_factor(times[step])
            self._meter.add(outcome.rewards, crowd.ended)
            crowd.perceive()
        beliefs[-1] = crowd.beliefs
        # The critic cannot see the time, so to it a wasted step would be free. Dividing the time penalty
        # out of the rewards and into the discount gives the same objective in a form that it can see.
        task = self._task
        factors = np.maximum(task.time_factor(times), 1e-12)
        rewards /= task.reward_scale * factors
        onward = task.discount * ~ended * task.time_factor(times + 1) / factors
        cut &= task.discount < 1  # a discounted task's step limit only stands in for "forever"

        rollouts = []
        for learner in range(len(actors)):
            mine = np.s_[:, learner * settings.envs : (learner + 1) * settings.envs]
            numbers, index = _in_order_met(beliefs[mine], len(crowd.table))
            rollouts.append(
                Rollout(crowd.table[numbers], index, actions[mine], rewards[mine], onward[mine], cut[mine])
            )
        return rollouts, self._meter.read(len(actors))


def _in_order_met(numbers: Ints, bound: int) -> tuple[Ints, Ints]:
    """Distinct numbers and the inverse. Unlike the table's order, this one ignores the other learners."""
    flat = numbers.ravel()
    first = np.full(bound, flat.size)
    np.minimum.at(first, flat, np.arange(flat.size))
    met = np.flatnonzero(first < flat.size)
    met = met[np.argsort(first[met])]
    first[met] = np.arange(len(met))
    return met, first[numbers]


def train_policies(
    task: Task,
    memory: Memory,
    thetas: Sequence[float],
    settings: UserTraining,
    *,
    seed: int = 0,
    device: str = "cpu",
    resume: Mapping[float, Learner] | None = None,
    on_checkpoint: Callable[[float, Learner], None] | None = None,
    progress: Progress = no_progress,
) -> Iterator[TrainedPolicy]:
    """Yield a policy for each θ as it is finished. Each depends on its θ and the seed, not on the others."""
    shape = policy_shape(task, settings)
    together = max(1, GROUP_CELLS // (settings.envs * settings.horizon * task.n_states))
    table = BeliefTable(task)

    @cache
    def guesser() -> Network:
        rng, plan = _stream(seed, 1.0, "guesser"), settings.for_guesser()
        learner = Learner.new(shape, rng)
        ppo.train(
            [learner],
            UserArena(task, memory, [1.0], plan, [rng], table, expected_rewards=True),
            shape,
            plan,
            device,
        )
        return shape.network(learner.parameters[ACTOR])

    for first in range(0, len(thetas), together):
        group = thetas[first : first + together]
        chains = {theta: chain_if_exact(task, memory, theta) for theta in group}
        learners = {t: (resume or {}).get(t) or Learner.new(shape, _stream(seed, t, "start")) for t in group}
        progress(sum(learner.rounds_done for learner in learners.values()))
        while (done := min(learner.rounds_done for learner in learners.values())) < settings.rounds:
            behind = {theta: learner for theta, learner in learners.items() if learner.rounds_done == done}
            arena = UserArena(
                task, memory, list(behind), settings, [_stream(seed, t, done) for t in behind], table
            )
            ppo.train(list(behind.values()), arena, shape, settings, device, progress)
            for theta, learner in behind.items():
                actor, chain = shape.network(learner.parameters[ACTOR]), chains[theta]
                learner.keep_if_best(chain.return_of(actor) if chain else learner.rounds_done)
                if on_checkpoint is not None and learner.rounds_done < settings.rounds:
                    on_checkpoint(theta, learner)
        for theta, learner in learners.items():
            actor, mean, error = shape.network(learner.best_actor), learner.best_score, 0.0
            if (chain := chains[theta]) is None:
                mean, error = simulated_return(task, memory, theta, actor, _stream(seed, theta, "test"))
            elif mean < (guessing := chain.return_of(guesser())) + settings.guess_margin * task.reward_scale:
                actor, mean = guesser(), guessing
            yield TrainedPolicy(theta, actor, mean, error, learner.curve(settings.envs * settings.horizon))


def policy_shape(task: Task, settings: PPOSettings) -> Shape:
    return Shape(task.n_states, settings.hidden, task.n_actions, settings.input_scale)


def simulated_return(
    task: Task, memory: Memory, theta: float, policy: Policy, rng: np.random.Generator
) -> tuple[float, float]:
    """The mean discounted return of fresh users' first episodes, and its standard error."""
    count = min(EVALUATION_EPISODES, GROUP_CELLS // (4 * task.n_states))
    users = Users(task, memory, np.full(count, theta), [policy], Acting(), rng)
    returns, _ = users.first_episodes(task.discount)
    return float(returns.mean()), float(standard_error(returns))


def _stream(seed: int, theta: float, stage: int | str) -> np.random.Generator:
    return np.random.default_rng([seed, *f"{theta:.12f} {stage}".encode()])
