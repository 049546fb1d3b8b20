"""Algorithm 2: PPO chooses the kind of help, and the fact to show, for many users at once.

The posterior over θ carries across a user's episodes. Where they are short, so does the objective: it can pay
to hold back a hint in order to see what the user does unaided.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import unhelped
from crtool.assistance.hints import Given
from crtool.assistance.problem import AssistedUsers, AssistiveProblem
from crtool.assistance.trials import learned, try_out
from crtool.core.arrays import Floats, draw, softmax
from crtool.core.progress import Progress, no_progress
from crtool.finite.policies import Network
from crtool.solvers.ppo.learner import ACTOR, Learner, Shape
from crtool.solvers.ppo.training import ReturnMeter, Rollout, run_ppo
from crtool.solvers.settings import AssistantTraining, PPOSettings

VALIDATION_USERS = 2_000
_PILOT_USERS = 32
_REBATE, _REBATE_UNTIL = 0.8, 0.6  # the share that is paid back at first, and the share of the rounds


class AssistantArena:
    def __init__(
        self, problem: AssistiveProblem, settings: PPOSettings, scale: float, rng: np.random.Generator
    ) -> None:
        self._horizon, self._scale, self._rng, population = settings.horizon, scale, rng, problem.trained_on
        self._users = AssistedUsers(problem, population.bank, population.drawn(settings.envs, rng), rng)
        self._meter = ReturnMeter(settings.envs, problem.discount)
        self._users.perceive()

    def collect(self, actors: Sequence[Network], progress: float) -> tuple[list[Rollout], Floats]:
        users, problem, watcher = self._users, self._users.problem, self._users.watcher
        features, options, rewards, ended = [watcher.features], [], [], []
        for _ in range(self._horizon):
            chances = softmax(actors[0].logits(watcher.features))
            options.append(draw(chances, self._rng.random(len(chances))))
            acted, given = users.step(watcher.choice(options[-1]))
            rewards.append(acted.rewards + _rebates(problem, given, progress))
            ended.append(users.finished if problem.looks_ahead else acted.ended)
            self._meter.add(acted.rewards, acted.ended)
            if (finished := users.finished).any():
                users.replace(finished, problem.trained_on.drawn(int(finished.sum()), self._rng))
            users.perceive()
            features.append(watcher.features)
        inputs, over = np.concatenate(features), np.array(ended)
        rollout = Rollout(
            inputs=inputs,
            rows=np.arange(len(inputs)).reshape(len(features), -1),
            actions=np.array(options),
            rewards=np.array(rewards) / self._scale,
            onward=problem.discount * ~over,
            cut=np.zeros_like(over),  # the step is among the features, so the critic sees the limit coming
        )
        return [rollout], self._meter.read(1)


def _rebates(problem: AssistiveProblem, given: Given, progress: float) -> Floats:
    """Few users need the dearest hints, so at full cost PPO gives them up before learning who those are."""
    cheapest = problem.terms.memory_cost if problem.suggests else 0.0
    share = 0.0 if problem.has_solved_users else _REBATE * max(1 - progress / _REBATE_UNTIL, 0.0)
    return share * (given.costs - cheapest).clip(0)


def assistant_shape(problem: AssistiveProblem, settings: PPOSettings) -> Shape:
    return Shape(problem.n_features, settings.hidden, problem.n_options, settings.input_scale)


def train_assistant(
    problem: AssistiveProblem,
    settings: AssistantTraining,
    *,
    seed: int = 0,
    device: str = "cpu",
    resume: Learner | None = None,
    on_checkpoint: Callable[[Learner], None] | None = None,
    progress: Progress = no_progress,
) -> tuple[Assistant, Floats]:
    """Gives the best checkpoint, and the learning curve."""
    shape, scale = assistant_shape(problem, settings), problem.reward_scale or _size_of_returns(problem, seed)
    learner = resume or Learner.new(shape, np.random.default_rng([seed, 0]))
    progress(learner.rounds_done)
    while learner.rounds_done < settings.rounds:
        arena = AssistantArena(
            problem, settings, scale, np.random.default_rng([seed, 1, learner.rounds_done])
        )
        rate = settings.learning_rate * min(1.0, 2 * (1 - learner.rounds_done / settings.rounds))
        run_ppo([learner], arena, shape, replace(settings, learning_rate=rate), device, progress)
        candidate = Assistant(problem, shape.network(learner.parameters[ACTOR]))
        # Other users differ so much that validation would pick by luck: the last checkpoint is kept.
        learner.keep_if_best(
            _validate(candidate, settings, seed) if problem.has_solved_users else float(learner.rounds_done)
        )
        if on_checkpoint is not None:
            on_checkpoint(learner)
    return Assistant(problem, shape.network(learner.best_actor)), learner.curve(
        settings.envs * settings.horizon
    )


def _size_of_returns(problem: AssistiveProblem, seed: int) -> float:
    """Of users who get no help. The critic learns best where values are near 1."""
    returns = unhelped(problem, _PILOT_USERS, np.random.default_rng([seed, 4])).returns
    return float(np.median(np.abs(returns)) or np.abs(returns).max() or 1.0)


def _validate(assistant: Assistant, settings: AssistantTraining, seed: int) -> float:
    """This takes a small share of the steps that training does, however short that is."""
    problem, steps = assistant.problem, settings.checkpoint_every * settings.envs * settings.horizon
    episode_steps = problem.terms.episodes * min(problem.task.step_limit, 20)
    each = max(1, min(VALIDATION_USERS, steps // (2 * episode_steps)) // len(problem.thetas))
    population, rng = problem.trained_on, np.random.default_rng([seed, 2])
    trial = try_out(problem, learned(assistant), population.bank, population.evenly(each, rng), rng)
    return float(trial.returns.reshape(each, -1).mean(axis=0) @ population.prior)
