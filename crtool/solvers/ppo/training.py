"""Proximal policy optimisation, for users and for the assistant.

Several learners, such as one for each θ, may gather experience side by side. No statistic or random number
of one depends on another, so each gets the result that it would alone.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg  # noqa: F401  (the kernel's BLAS, which must be loaded before its threads are limited)
from threadpoolctl import threadpool_limits

from crtool.core.arrays import Bools, Floats, Ints, softmax
from crtool.core.errors import InputError
from crtool.core.progress import Progress, no_progress
from crtool.finite.policies import Network
from crtool.solvers.ppo import descent, kernels
from crtool.solvers.ppo.learner import ACTOR, Learner, Minibatches, Shape
from crtool.solvers.settings import PPOSettings


class Rollout(NamedTuple):
    """One learner's round of T steps in E environments."""

    inputs: Floats  # (D, F): the distinct inputs
    rows: Ints  # (T + 1, E): the input at each step, and after the last
    actions: Ints  # (T, E), like the three below
    rewards: Floats
    onward: Floats  # the discount on what follows this step: 0 if nothing does
    cut: Bools  # the episode was stopped here, but its value would have gone on


class Arena(Protocol):
    """Where several learners gather experience side by side."""

    def collect(self, actors: Sequence[Network], progress: float) -> tuple[list[Rollout], Floats]:
        """A rollout for each actor, and each one's mean return. `progress` runs from 0 to 1."""


def tally(rollout: Rollout, actor: Network, critic: Network, settings: PPOSettings) -> Minibatches:
    """Split a rollout into minibatches by environment, and sum each."""
    probs = np.ascontiguousarray(softmax(actor.logits(rollout.inputs).astype(float)))
    values, advantages = critic.logits(rollout.inputs)[:, 0].astype(float), np.zeros(rollout.rows.shape)
    _, rows, actions, rewards, onward, cut = rollout
    kernels.estimate_advantages(rows, rewards, onward, cut, values, float(settings.gae_lambda), advantages)

    n_inputs, n_actions = probs.shape
    sums = np.zeros((settings.minibatches, n_inputs, 2 * n_actions + 2))
    kernels.add_by_input(rows, actions, advantages, advantages[:-1].mean(), sums)
    counts = sums[:, :, -2]
    batches, used = np.nonzero(counts)
    means = sums[batches, used]
    targets = values[used] + means[:, -1] / means[:, -2]
    means /= counts.sum(axis=1)[batches, None]
    means[:, :-2] /= advantages[:-1].std() + 1e-8
    gains, losses, shares = (
        part.copy() for part in (means[:, :n_actions], means[:, n_actions:-2], means[:, -2])
    )
    bounds = np.searchsorted(batches, np.arange(settings.minibatches + 1))
    return Minibatches(rollout.inputs[used], probs[used], gains, losses, shares, targets, bounds)


class ReturnMeter:
    """The discounted return of each environment's episode, and the mean over those that have ended."""

    def __init__(self, envs: int, discount: float) -> None:
        self._discount = float(discount)
        self._state = np.zeros((4, envs))
        _, weights, self._totals, self._episodes = self._state  # the first row has the running returns
        weights[:] = 1

    def add(self, rewards: Floats, ended: Bools) -> None:
        """One step of each environment, or (T, E) steps."""
        kernels.add_returns(np.atleast_2d(rewards), np.atleast_2d(ended), self._discount, self._state)

    def read(self, learners: int) -> Floats:
        """Each learner's mean since the last reading; NaN if none of its episodes has ended."""
        totals, episodes = (
            array.reshape(learners, -1).sum(axis=1) for array in (self._totals, self._episodes)
        )
        self._totals[:] = self._episodes[:] = 0
        return totals / np.where(episodes > 0, episodes, np.nan)


def run_ppo(
    learners: Sequence[Learner],
    arena: Arena,
    shape: Shape,
    settings: PPOSettings,
    device: str = "cpu",
    progress: Progress = no_progress,
) -> None:
    """Advance learners that are at the same round to their next checkpoint."""
    descend, first = _descent_on(device), learners[0].rounds_done
    with threadpool_limits(1):  # products this small gain little from threads, and one repeats exactly
        for round_ in range(first, min(first + settings.checkpoint_every, settings.rounds)):
            done = round_ / settings.rounds
            bonus = settings.entropy_bonus * max(0.0, 1 - done / settings.entropy_until) ** 2
            actors = [shape.network(learner.parameters[ACTOR]) for learner in learners]
            for learner, rollout, mean in zip(learners, *arena.collect(actors, done), strict=True):
                actor, critic = (shape.network(flat, np.float32) for flat in learner.parameters)
                descend(learner, tally(rollout, actor, critic, settings), shape, settings, bonus)
                if not np.isfinite(learner.parameters).all():
                    raise InputError("Training diverged. Lower the learning_rate.")
                learner.returns = np.append(learner.returns, mean)
            progress(len(learners))


def _descent_on(device: str) -> Callable[[Learner, Minibatches, Shape, PPOSettings, float], None]:
    if device == "cpu":
        return descent.descend
    from crtool.solvers.ppo import descent_torch

    return partial(descent_torch.descend, device=descent_torch.find_device(device))
