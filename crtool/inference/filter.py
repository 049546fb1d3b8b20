"""The outer half of Algorithm 1: a log-weight for each hypothesis, for many users at once.

Under each hypothesis, the user's belief is a weighted mixture. How that mixture moves is the inner
half, left to `particles` and `exact`. A step is `observe`, then any `remind`, then `condition`. At a new
episode the mixture restarts and the hypotheses' weights carry on.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from crtool.arrays import Bools, Floats, Ints, distinct, log, log_sum_exp
from crtool.data.logs import NO_HINT
from crtool.inference.hypotheses import THETA, Hypotheses
from crtool.tasks.task import Task
from crtool.user.acting import action_probabilities, is_unsure
from crtool.user.histories import Histories, ImpossibleStepError
from crtool.user.policies import PolicyCache


class ImpossibleActionError(ImpossibleStepError):
    """The weights are as they were before the action, so it can be conditioned on again as unscored."""

    def __init__(self, problem: str, users: Bools) -> None:
        super().__init__(problem, int(users.argmax()))
        self.users = users


class Mixture(NamedTuple):
    """U users, J components, H hypotheses."""

    beliefs: Ints  # (U, J, H), or (U, J, 1) if the hypotheses share them
    weights: Floats  # (U, J, H), summing to 1 over J


class Filter(ABC):
    def __init__(self, task: Task, hypotheses: Hypotheses, users: int) -> None:
        self.task = task
        self.hypotheses = hypotheses
        self.histories = Histories(task, users)
        self.log_likelihoods = np.zeros((users, hypotheses.grid.size))
        self.weights = np.tile(np.exp(hypotheses.grid.log_prior), (users, 1))  # the posterior, (U, H)
        self.log_evidence: Floats = np.zeros(users)
        self._last_actions = np.full(users, task.no_action)
        self._policies = PolicyCache(self.histories.table, hypotheses.policies)
        self._clock = 0

    @abstractmethod
    def _advance(self) -> None:
        """Let the memory process act on the step just appended to the histories."""

    @abstractmethod
    def _restore(self, users: Ints, steps: Ints) -> None:
        """Apply memory hints."""

    @abstractmethod
    def _mixture(self) -> Mixture: ...

    @abstractmethod
    def _reweight(self, weights: Floats) -> None:
        """Take the mixture's new weights."""

    @property
    def effective_sizes(self) -> Floats:
        """(U,): how many particles the last action left in effect, averaged over the posterior."""
        return np.full(len(self.weights), np.inf)

    def observe(self, observations: Ints, fresh: Bools) -> None:
        """Predict: the observation joins the memory, and the memory process acts (lines 4 and 5)."""
        self.histories.append(np.where(fresh, self.task.no_action, self._last_actions), observations)
        self._advance()

    def remind(self, memory_hints: Ints) -> None:
        if (users := np.flatnonzero(memory_hints != NO_HINT)).size:
            self.histories.check_hints(users, memory_hints[users])
            self._restore(users, memory_hints[users])

    def condition(
        self,
        actions: Ints,
        scored: Bools | None = None,
        action_hints: Ints | None = None,
        threshold: float = 0.0,
    ) -> Floats:
        """Weigh by the actions (lines 6 to 12), and return the log-probability that each was given."""
        mixture = self._mixture()
        chances, which = self._action_chances(mixture)
        likelihoods = chances.T.take(actions[:, None, None] * len(chances) + which)
        if action_hints is not None and (hinted := np.flatnonzero(action_hints != NO_HINT)).size:
            followed = (actions == action_hints)[hinted, None, None]  # Eq. 11
            likelihoods[hinted] = np.where(
                is_unsure(chances, threshold)[which[hinted]], followed, likelihoods[hinted]
            )
        if scored is not None:
            likelihoods[~scored] = 1.0
        self._last_actions = actions.astype(np.int64)

        joint = np.multiply(likelihoods, mixture.weights, out=likelihoods)
        totals = joint.sum(axis=1)
        log_likelihoods = self.log_likelihoods + log(totals)
        log_joint = log_likelihoods + self.hypotheses.grid.log_prior
        log_evidence = log_sum_exp(log_joint)
        if np.isneginf(log_evidence).any():
            raise self._impossible(np.isneginf(log_evidence), actions, action_hints)
        self._clock += 1
        log_predictive = log_evidence - self.log_evidence
        self.log_likelihoods, self.log_evidence = log_likelihoods, log_evidence
        self.weights = np.exp(log_joint - log_evidence[:, None])
        if (
            refuted := totals == 0
        ).any():  # such a hypothesis is out for good, but its mixture must stay finite
            joint, totals = np.where(refuted[:, None], mixture.weights, joint), np.where(refuted, 1.0, totals)
        self._reweight(np.divide(joint, totals[:, None], out=joint))
        return log_predictive

    def new_users(self, which: Bools) -> None:
        """Go back to the prior for these users. Their next step must begin an episode."""
        self.log_likelihoods[which] = 0.0
        self.weights[which] = np.exp(self.hypotheses.grid.log_prior)
        self.log_evidence[which] = 0.0

    def theta_posterior(self) -> Floats:
        """(U, Θ)."""
        return self.hypotheses.grid.marginal(self.weights, THETA)

    def expected_beliefs(self) -> Floats:
        """(U, S): the posterior mean of each user's biased belief."""
        mixture, table = self._mixture(), self.histories.table
        if mixture.beliefs.shape[2] == 1:
            masses = mixture.weights @ self.weights[:, :, None]
        else:
            masses = mixture.weights * self.weights[:, None]
        users = len(masses)
        keys, inverse = distinct(
            mixture.beliefs + self.histories.users[:, None, None] * len(table), users * len(table)
        )
        owners, numbers = np.divmod(keys, len(table))
        weighted = table[numbers] * np.bincount(inverse.ravel(), masses.ravel())[:, None]
        return np.add.reduceat(weighted, np.searchsorted(owners, self.histories.users))

    def expected_actions(self) -> Floats:
        """(U, A): the chance of each action if no action hint is given."""
        mixture = self._mixture()
        chances, which = self._action_chances(mixture)
        masses = (mixture.weights * self.weights[:, None]).reshape(len(which), -1)
        which = which.reshape(masses.shape)
        return np.stack([np.einsum("up,up->u", masses, column.take(which)) for column in chances.T], axis=1)

    def _impossible(self, users: Bools, actions: Ints, action_hints: Ints | None) -> ImpossibleActionError:
        user = int(users.argmax())
        remedy = "Allow for slips with a lapse rate, such as inference.lapses=[0.01,0.1]."
        if action_hints is not None and action_hints[user] != NO_HINT:
            remedy = "It ignores a hint that every hypothesis would take; raise assistant.threshold."
        problem = f"no hypothesis allows the action {self.task.actions[actions[user]]!r}. {remedy}"
        return ImpossibleActionError(problem, users)

    def _action_chances(self, mixture: Mixture) -> tuple[Floats, Ints]:
        """(D, A) probabilities for the distinct pairs of belief and hypothesis, and each component's row."""
        hypotheses, size = self.hypotheses, self.hypotheses.grid.size
        keys: Ints
        which: Ints
        if mixture.beliefs.shape[2] == 1:
            numbers, inverse = distinct(mixture.beliefs, len(self.histories.table))
            keys, which = (
                (numbers[:, None] * size + np.arange(size)).ravel(),
                inverse * size + np.arange(size),
            )
        else:
            keys, which = distinct(mixture.beliefs * size + np.arange(size), len(self.histories.table) * size)
        beliefs, under = np.divmod(keys, size)
        logits = self._policies.logits(hypotheses.policy_of[under], beliefs)
        temperatures = hypotheses.temperatures_at(self._clock)[under, None]
        return action_probabilities(logits, temperatures, hypotheses.lapses[under, None]), which
