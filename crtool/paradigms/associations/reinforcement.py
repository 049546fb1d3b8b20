"""The candidate models in learning associations: RLWM and WMH (Collins 2025), and plain Q-learning.

A fast table W that decays and a slow table H, stimulus by key, start each block at 1 / keys. Each gives a
softmax policy with a bonus for the last key, and the two are mixed. As in the published fits, a trial
without an answer is passed over: nothing decays in it.

alpha           the slow table's learning rate
kappa           added to the last key's value
rho             W's weight is rho × min(1, capacity / set size)
phi             after each answer, all of W moves this far back toward its start
error_weight    after an error, learning is this many times as fast
beta            the inverse temperature, which RLWM and WMH fix at 25
lapse           the chance of pressing any key at random
win_stickiness  added to the last key's log-odds in both policies, on top of beta × kappa, if that key has
                just been right for another stimulus; it comes from `feedback`, and is 0 as published
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Ints, softmax
from crtool.core.parameters import Points
from crtool.paradigms.associations.model import AssociationModel, SimulatedLearners
from crtool.paradigms.associations.task import Feedback

PUBLISHED_BETA = 25.0
MAX_BETA = 50.0  # as far as the kernel's exponential is accurate


class _Rule(NamedTuple):
    """What sets one model apart: how the chosen cell of H moves after an error."""

    rate: Floats
    target: float


class _TwoTables(AssociationModel):
    @property
    def names(self) -> Sequence[str]:
        published = ("alpha", "kappa", "rho", "phi", "error_weight", "capacity", "beta", "lapse")
        return (*published, "error_rate", "error_target", "win_stickiness")

    @abstractmethod
    def _after_error(self, points: Points) -> _Rule: ...

    def completed(self, points: Points) -> Points:
        rule = self._after_error(points)
        derived = {"error_rate": rule.rate, "error_target": np.array([rule.target])}
        return {"beta": np.array([PUBLISHED_BETA]), "win_stickiness": np.zeros(1), **points, **derived}

    def _kernel(self, trials: Ints, most_states: int, points: Floats) -> Floats:
        from crtool.paradigms.associations.kernels import two_table_log_likelihoods

        return two_table_log_likelihoods(trials, self.task.n_actions, points)

    def _learners(
        self, points: Points, set_sizes: Ints, length: int, rng: np.random.Generator
    ) -> SimulatedLearners:
        return _TableLearners(points, set_sizes, self.task.n_actions)


class RLWM(_TwoTables):
    """H learns from reward alone."""

    def _after_error(self, points: Points) -> _Rule:
        return _Rule(np.zeros(1), 1.0)


class WMH(_TwoTables):
    """H is a habit: it grows with any press, though less after an error."""

    def _after_error(self, points: Points) -> _Rule:
        return _Rule(points["alpha"] * points["error_weight"], 1.0)


class QLearning(_TwoTables):
    """H alone, moved toward the outcome. Its parameters are alpha, beta and the lapse."""

    def _after_error(self, points: Points) -> _Rule:
        return _Rule(points["alpha"], 0.0)

    def completed(self, points: Points) -> Points:
        unused = dict.fromkeys(("kappa", "rho", "phi", "error_weight", "capacity"), np.zeros(1))
        return super().completed({**points, **unused})


class _TableLearners(SimulatedLearners):
    def __init__(self, points: Points, set_sizes: Ints, keys: int) -> None:
        self._points, self._keys = points, keys
        self._last_key, self._last_won = np.full((2, len(set_sizes)), -1)
        self._fast, self._slow = np.full((2, len(set_sizes), set_sizes.max(), keys), 1 / keys)
        self._share = (points["rho"] * np.minimum(1, points["capacity"] / set_sizes))[:, None]

    def chances(self, stimuli: Ints) -> Floats:
        kappa, beta, lapse = (self._points[name][:, None] for name in ("kappa", "beta", "lapse"))
        after_win = (self._last_won >= 0) & (self._last_won != stimuli)
        pull = beta * kappa + (after_win * self._points["win_stickiness"])[:, None]
        bonus = pull * (np.arange(self._keys) == self._last_key[:, None])
        item = (np.arange(len(beta)), stimuli)
        fast, slow = (softmax(beta * table[item] + bonus) for table in (self._fast, self._slow))
        return lapse / self._keys + (1 - lapse) * (self._share * fast + (1 - self._share) * slow)

    def learn(self, stimuli: Ints, feedback: Feedback) -> None:
        who = np.flatnonzero(feedback.scored)
        points = {name: values[who] for name, values in self._points.items()}
        cell, correct = (who, stimuli[who], feedback.keys[who]), feedback.correct[who]
        self._fast[who] += points["phi"][:, None, None] * (1 / self._keys - self._fast[who])
        self._fast[cell] += np.where(correct, 1.0, points["error_weight"]) * (correct - self._fast[cell])
        rate = np.where(correct, points["alpha"], points["error_rate"])
        self._slow[cell] += rate * (np.where(correct, 1.0, points["error_target"]) - self._slow[cell])
        self._last_key[who], self._last_won[who] = feedback.keys[who], np.where(correct, stimuli[who], -1)
