"""The experience that PPO learns from."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from crtool.arrays import Bools, Floats, Ints, softmax
from crtool.solvers import kernels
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
    """Minibatches end to end, each summed by input and action.

    PPO's clipped objective depends on a step only through its input, its action and its advantage, and
    it is linear in advantages of one sign. So the sums give the same loss as the steps themselves, and
    the networks run once for each distinct input.
    """

    inputs: Floats  # (D, F)
    old_probs: Floats  # (D, A)
    gains: Floats  # (D, A): the positive advantages, summed and divided by the minibatch's size
    losses: Floats  # (D, A): the negative ones, likewise
    shares: Floats  # (D,): the share of the minibatch at each input
    targets: Floats  # (D,): the mean value target
    bounds: Ints  # (minibatches + 1,): where each begins


def tally(rollout: Rollout, actor: Network, critic: Network, settings: PPOSettings) -> Tally:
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
    return Tally(rollout.inputs[used], probs[used], gains, losses, shares, targets, bounds)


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
