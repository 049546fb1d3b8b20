"""Training a user's policy for each θ with PPO.

Plain PPO settles on guessing: looking at the cue pays only once the cue is used, and using it pays only
if it is remembered. So training starts with a perfect memory and a large entropy bonus, and slowly
raises θ to its value. Where returns can be computed exactly, the best checkpoint is kept, and training ends
when they stop rising.

A warm start from the policy for θ = 0 needs a third of the rounds. Starting from the next lower θ is no
better, and would make a policy depend on the rest of its bank.

At a high θ guessing is best. There the bank's one guesser, trained at θ = 1, serves every θ whose own
policy does not clearly beat it. Separate guessers would differ only in arbitrary habits, which a filter
would take for evidence about θ. It turns left and right evenly, as Eq. 5 has it for equally good actions;
an assistant would otherwise learn to count on its habit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from crtool.core.arrays import standard_error
from crtool.core.memory import Memory
from crtool.core.progress import Progress, no_progress
from crtool.finite.acting import Acting
from crtool.finite.policies import Network, Policy, TrainedPolicy
from crtool.finite.simulation import Users
from crtool.finite.task import Task
from crtool.solvers.exact.chain import chain_if_exact
from crtool.solvers.ppo.arenas import arena_for
from crtool.solvers.ppo.learner import ACTOR, Learner, Shape
from crtool.solvers.ppo.training import run_ppo
from crtool.solvers.settings import PPOSettings, UserTraining

GROUP_CELLS = 10_000_000  # how many numbers one round's beliefs may take, over the θ trained together
EVALUATION_EPISODES = 2_000
_SOFTENING = 0.3  # on a warm start's logits: a policy that is sure of its way never tries a second look


def train_policies(
    task: Task,
    memory: Memory,
    thetas: Sequence[float],
    settings: UserTraining,
    *,
    seed: int = 0,
    device: str = "cpu",
    start: Network | None = None,
    resume: Mapping[float, Learner] | None = None,
    on_checkpoint: Callable[[float, Learner], None] | None = None,
    progress: Progress = no_progress,
) -> Iterator[TrainedPolicy]:
    """Yield a policy for each θ. Each depends on its θ, the seed and the `start`, not on the others."""
    shape, plan = policy_shape(task, settings), settings.for_warm_start() if start else settings
    softened = start and _softened(start)
    together = max(1, GROUP_CELLS // (settings.envs * settings.horizon * task.n_states))
    arena_of = partial(arena_for(task, memory), task, memory)

    @cache
    def guesser() -> Network:
        rng, gently = _stream(seed, 1.0, "guesser"), settings.for_guesser()
        learner = Learner.new(shape, rng)
        run_ppo([learner], arena_of([1.0], gently, [rng], expected_rewards=True), shape, gently, device)
        return shape.network(learner.parameters[ACTOR])

    for first in range(0, len(thetas), together):
        group = thetas[first : first + together]
        chains = {theta: chain_if_exact(task, memory, theta) for theta in group}
        learners = {
            t: (resume or {}).get(t) or Learner.new(shape, _stream(seed, t, "start"), softened) for t in group
        }
        progress(sum(learner.rounds_done for learner in learners.values()))
        learning = dict(learners)
        while learning:
            done = min(learner.rounds_done for learner in learning.values())
            behind = {theta: learner for theta, learner in learning.items() if learner.rounds_done == done}
            arena = arena_of(list(behind), plan, [_stream(seed, t, done) for t in behind])
            run_ppo(list(behind.values()), arena, shape, plan, device, progress)
            for theta, learner in behind.items():
                actor, chain = shape.network(learner.parameters[ACTOR]), chains[theta]
                score = chain.return_of(actor) if chain else learner.rounds_done
                gain = (score - learner.best_score) / task.reward_scale if chain else np.inf
                learner.keep_if_best(score)
                if learner.rounds_done >= plan.rounds or plan.has_converged(learner.rounds_done, gain):
                    progress(plan.rounds - learning.pop(theta).rounds_done)
                elif on_checkpoint is not None:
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


def _softened(network: Network) -> Network:
    weights, biases = ((*parts[:-1], parts[-1] * _SOFTENING) for parts in (network.weights, network.biases))
    return Network(weights, biases)


def _stream(seed: int, theta: float, stage: int | str) -> np.random.Generator:
    return np.random.default_rng([seed, *f"{theta:.12f} {stage}".encode()])
