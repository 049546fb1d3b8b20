"""Algorithm 2: PPO chooses the kind of help, for many users at once.

The posterior over θ carries across a user's episodes, and so does the objective: it can pay to hold
back a hint in order to see what the user does unaided.
"""

from collections.abc import Callable, Sequence

import numpy as np

from crtool.assistance.assessment import learned, try_out
from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import AssistedUsers, AssistiveProblem, Help, draw_members
from crtool.core.arrays import Floats, draw, softmax
from crtool.core.progress import Progress, no_progress
from crtool.finite.policies import Network
from crtool.solvers.ppo.learner import ACTOR, Learner, Shape
from crtool.solvers.ppo.training import ReturnMeter, Rollout, run_ppo
from crtool.solvers.settings import AssistantTraining, PPOSettings

VALIDATION_USERS = 2_000
_REBATE, _REBATE_UNTIL = 0.8, 0.6  # the share of its extra cost, at first; and the share of the rounds


class AssistantArena:
    def __init__(self, problem: AssistiveProblem, settings: PPOSettings, rng: np.random.Generator) -> None:
        self._horizon, self._rng = settings.horizon, rng
        self._users = AssistedUsers(
            problem, problem.hypotheses.policies, draw_members(problem, settings.envs, rng), rng
        )
        self._meter = ReturnMeter(settings.envs, problem.task.discount)
        self._users.perceive()

    def collect(self, actors: Sequence[Network], progress: float) -> tuple[list[Rollout], Floats]:
        users, task = self._users, self._users.problem.task
        rebate = _rebate(users.problem, progress)
        features, actions, rewards, ended = [users.features], [], [], []
        for _ in range(self._horizon):
            actions.append(
                draw(softmax(actors[0].logits(users.features)), self._rng.random(len(users.features)))
            )
            net, given = users.step(actions[-1])
            rewards.append(net + rebate * (given == Help.ACTION))
            ended.append(users.finished)
            self._meter.add(net, users.crowd.ended)
            users.replace_finished()
            users.perceive()
            features.append(users.features)
        inputs, over = np.concatenate(features), np.array(ended)
        rollout = Rollout(
            inputs=inputs,
            rows=np.arange(len(inputs)).reshape(len(features), -1),
            actions=np.array(actions),
            rewards=np.array(rewards) / task.reward_scale,
            onward=task.discount * ~over,
            cut=np.zeros_like(over),  # the step is among the features, so the critic sees the limit coming
        )
        return [rollout], self._meter.read(1)


def _rebate(problem: AssistiveProblem, progress: float) -> float:
    """Few players need an action hint, so at its full cost PPO gives it up before learning who they are."""
    gap = max(problem.terms.action_cost - problem.terms.memory_cost, 0.0)
    return problem.for_people * _REBATE * gap * max(1 - progress / _REBATE_UNTIL, 0.0)


def assistant_shape(problem: AssistiveProblem, settings: PPOSettings) -> Shape:
    return Shape(problem.n_features, settings.hidden, len(Help), settings.input_scale)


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
    """Train on users from the filter's own banks. Returns the best checkpoint, and the learning curve."""
    shape = assistant_shape(problem, settings)
    learner = resume or Learner.new(shape, np.random.default_rng([seed, 0]))
    progress(learner.rounds_done)
    while learner.rounds_done < settings.rounds:
        arena = AssistantArena(problem, settings, np.random.default_rng([seed, 1, learner.rounds_done]))
        run_ppo([learner], arena, shape, settings, device, progress)
        candidate = Assistant(problem, shape.network(learner.parameters[ACTOR]))
        # Scripted players differ so much that validation would pick by luck: the last checkpoint is kept.
        learner.keep_if_best(
            float(learner.rounds_done) if problem.for_people else _validate(candidate, settings, seed)
        )
        if on_checkpoint is not None:
            on_checkpoint(learner)
    return Assistant(problem, shape.network(learner.best_actor)), learner.curve(
        settings.envs * settings.horizon
    )


def _validate(assistant: Assistant, settings: AssistantTraining, seed: int) -> float:
    """This takes a small share of the steps that training does, however short that is."""
    problem, steps = assistant.problem, settings.checkpoint_every * settings.envs * settings.horizon
    episode_steps = problem.terms.episodes * min(problem.task.step_limit, 20)
    each = max(1, min(VALIDATION_USERS, steps // (2 * episode_steps)) // len(problem.thetas))
    rng = np.random.default_rng([seed, 2])
    trial = try_out(problem, learned(assistant), problem.hypotheses.policies, each, rng, watched=True)
    return float(trial.returns.mean(axis=1) @ problem.hypotheses.grid.theta_prior)
