"""The experience that PPO learns from. Nothing here needs torch."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.solvers.settings import PPOSettings
from crtool.user.policies import Network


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


class Tally(NamedTuple):
    """A minibatch, summed by input and action.

    PPO's clipped objective depends on a step only through its input, its action and its advantage, and
    it is linear in advantages of one sign. So the sums give the same loss as the steps themselves, and
    the networks run once for each distinct input.
    """

    inputs: Floats  # (D, F)
    old_log_probs: Floats  # (D, A)
    gains: Floats  # (D, A): the positive advantages, summed and divided by the minibatch's size
    losses: Floats  # (D, A): the negative ones, likewise
    shares: Floats  # (D,): the share of the minibatch at each input
    targets: Floats  # (D,): the mean value target


def advantages(rollout: Rollout, values: Floats, gae_lambda: float) -> Floats:
    """Generalised advantage estimates (T, E), from (T + 1, E) values."""
    estimates = (rollout.rewards + rollout.onward * values[1:] - values[:-1]) * ~rollout.cut
    onward = rollout.onward * gae_lambda
    for step in reversed(range(len(estimates) - 1)):
        estimates[step] += onward[step] * estimates[step + 1]
    return estimates


def tally(rollout: Rollout, actor: Network, critic: Network, settings: PPOSettings) -> list[Tally]:
    """Split a rollout into minibatches by environment, and sum each."""
    logits = actor.logits(rollout.inputs)
    logits -= logits.max(axis=1, keepdims=True)
    log_probs = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
    values = critic.logits(rollout.inputs)[:, 0][rollout.rows]
    raw = advantages(rollout, values, settings.gae_lambda)
    targets, scaled = raw + values[:-1], (raw - raw.mean()) / (raw.std() + 1e-8)

    tallies = []
    n_inputs, n_actions = log_probs.shape
    for first in range(settings.minibatches):
        index, actions, advantage, target = (
            array[:, first :: settings.minibatches].ravel()
            for array in (rollout.rows[:-1], rollout.actions, scaled, targets)
        )
        counts = np.bincount(index, minlength=n_inputs)
        used = np.flatnonzero(counts)
        gains, losses = (
            np.bincount(index * n_actions + actions, part, log_probs.size).reshape(log_probs.shape)[used]
            / len(index)
            for part in (np.maximum(advantage, 0), np.minimum(advantage, 0))
        )
        mean_targets = np.bincount(index, target, n_inputs)[used] / counts[used]
        tallies.append(
            Tally(
                rollout.inputs[used], log_probs[used], gains, losses, counts[used] / len(index), mean_targets
            )
        )
    return tallies


class ReturnMeter:
    """The discounted return of each environment's episode, and the mean over those that have ended."""

    def __init__(self, envs: int, discount: float) -> None:
        self._discount = discount
        self._running, self._weight = np.zeros(envs), np.ones(envs)
        self._totals, self._episodes = np.zeros(envs), np.zeros(envs)

    def add(self, rewards: Floats, ended: Bools) -> None:
        self._running += self._weight * rewards
        self._totals += self._running * ended
        self._episodes += ended
        self._running *= ~ended
        self._weight = np.where(ended, 1.0, self._weight * self._discount)

    def read(self, learners: int) -> Floats:
        """Each learner's mean since the last reading; NaN if none of its episodes has ended."""
        totals, episodes = (
            array.reshape(learners, -1).sum(axis=1) for array in (self._totals, self._episodes)
        )
        self._totals[:] = self._episodes[:] = 0
        return totals / np.where(episodes > 0, episodes, np.nan)
