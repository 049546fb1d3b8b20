"""The inner half of the filter. Under each point the belief is a mixture, which restarts each episode.

In `particles` its components are sampled. Where all sightings tell one fact (see `one_fact`), there are just
two and nothing is sampled: informed if any telling sighting is held, and uninformed if none is. Under
`retrieval` the chance of the second is θ to the number of sightings; `fading` has the other memories.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, distinct
from crtool.core.errors import NotExactError
from crtool.core.model import Batch
from crtool.core.parameters import Points
from crtool.finite.acting import Acting, action_probabilities, is_unsure
from crtool.finite.histories import Histories
from crtool.finite.one_fact import MANY_FACTS
from crtool.finite.policies import Policy, PolicyCache
from crtool.finite.steps import NO_HINT, Move, Sight
from crtool.finite.task import Task

Policies = Mapping[tuple[int, float], Policy]
"""By the seed of the bank, and θ."""
INFORMED, UNINFORMED = 0, 1


class UserTypes:
    """H users who may be the one observed: each has a θ, a policy, a temperature and a lapse rate."""

    def __init__(self, points: Points, policies: Policies, schedule: Acting) -> None:
        """A temperature `schedule` starts from each point's own temperature."""
        self.thetas, self.lapses, self.size = points["theta"], points["lapse"], len(points["theta"])
        place = {key: index for index, key in enumerate(policies)}
        keys = zip(points["policy_seed"].tolist(), self.thetas.tolist(), strict=True)
        self.policies, self.policy_of = list(policies.values()), np.array([place[key] for key in keys])
        self._schedule, self._temperatures = schedule, points["temperature"]
        # On a grid the same values of θ come round again and again, and some work is done once for each.
        once = self.thetas[: len(set(self.thetas.tolist()))]
        self.cycle = (
            once if np.array_equal(np.tile(once, self.size // len(once)), self.thetas) else self.thetas
        )

    def temperatures_at(self, step: int) -> Floats:
        return self._schedule.scheduled(self._temperatures, step)


class BeliefMixture(NamedTuple):
    """U users, J components, H hypotheses."""

    beliefs: Ints  # (U, J, H), or (U, J, 1) if the hypotheses share them
    weights: Floats  # (U, J, H), summing to 1 over J


class Filter(Batch):
    def __init__(self, task: Task, user_types: UserTypes, users: int, threshold: float) -> None:
        self.task = task
        self.user_types = user_types
        self.histories = Histories(task, users)
        self._threshold = threshold
        self._last_actions = np.full(users, task.no_action)
        self._policies = PolicyCache(self.histories.table, user_types.policies)
        self._clock = 0

    @abstractmethod
    def _advance(self) -> None:
        """Let the memory process act on the step just appended to the histories."""

    @abstractmethod
    def _restore(self, users: Ints, steps: Ints) -> None:
        """Apply memory hints."""

    @abstractmethod
    def _mixture(self) -> BeliefMixture: ...

    @abstractmethod
    def _reweight(self, weights: Floats) -> None:
        """Take the mixture's new weights."""

    def see(self, shown: Sight) -> None:
        """Predict: the observation joins the memory, and the memory process acts (lines 4 and 5)."""
        self.histories.append(
            np.where(shown.fresh, self.task.no_action, self._last_actions), shown.observations
        )
        self._advance()

    def condition(self, answered: Move) -> Floats:
        actions, scored, action_hints, memory_hints = answered
        if memory_hints is not None and (users := np.flatnonzero(memory_hints != NO_HINT)).size:
            self.histories.check_hints(users, memory_hints[users])
            self._restore(users, memory_hints[users])
        mixture = self._mixture()
        chances, which = self._action_chances(mixture)
        likelihoods = chances.T.take(actions[:, None, None] * len(chances) + which)
        if action_hints is not None and (hinted := np.flatnonzero(action_hints != NO_HINT)).size:
            followed = (actions == action_hints)[hinted, None, None]  # Eq. 11
            likelihoods[hinted] = np.where(
                is_unsure(chances, self._threshold)[which[hinted]], followed, likelihoods[hinted]
            )
        if scored is not None:
            likelihoods[~scored] = 1.0
        self._last_actions = actions.astype(np.int64)
        self._clock += 1

        joint = np.multiply(likelihoods, mixture.weights, out=likelihoods)
        totals = sums = joint.sum(axis=1)
        if (refuted := totals == 0).any():  # such a point is out for good, but its mixture must stay finite
            joint, sums = np.where(refuted[:, None], mixture.weights, joint), np.where(refuted, 1.0, totals)
        self._reweight(np.divide(joint, sums[:, None], out=joint))
        return totals

    def beliefs(self, weights: Floats) -> Floats:
        mixture, table = self._mixture(), self.histories.table
        if mixture.beliefs.shape[2] == 1:
            masses = mixture.weights @ weights[:, :, None]
        else:
            masses = mixture.weights * weights[:, None]
        users = len(masses)
        keys, inverse = distinct(
            mixture.beliefs + self.histories.users[:, None, None] * len(table), users * len(table)
        )
        owners, numbers = np.divmod(keys, len(table))
        weighted = table[numbers] * np.bincount(inverse.ravel(), masses.ravel())[:, None]
        return np.add.reduceat(weighted, np.searchsorted(owners, self.histories.users))

    def recall(self, weights: Floats) -> Floats:
        """(U,): the chance that each user believes all that their sightings have told."""
        mixture, histories = self._mixture(), self.histories
        informed = (mixture.beliefs == histories.informed[:, None, None]) & histories.told[:, None, None]
        return ((informed * mixture.weights).sum(axis=1) * weights).sum(axis=1).clip(0, 1)

    def predict(self, weights: Floats) -> Floats:
        """(U, A): the chance of each action if no action hint is given."""
        mixture = self._mixture()
        chances, which = self._action_chances(mixture)
        masses = (mixture.weights * weights[:, None]).reshape(len(which), -1)
        which = which.reshape(masses.shape)
        return np.stack([np.einsum("up,up->u", masses, column.take(which)) for column in chances.T], axis=1)

    def objection(self, answered: Move, user: int) -> str:
        remedy = "Allow for slips with a lapse rate, such as inference.lapses=[0.01,0.1]."
        if answered.action_hints is not None and answered.action_hints[user] != NO_HINT:
            remedy = "It ignores a hint that every hypothesis would take; raise assistant.threshold."
        return f"no hypothesis allows the action {self.task.actions[answered.actions[user]]!r}. {remedy}"

    def _action_chances(self, mixture: BeliefMixture) -> tuple[Floats, Ints]:
        """(D, A) probabilities for the distinct pairs of belief and hypothesis, and each component's row."""
        user_types, size = self.user_types, self.user_types.size
        keys: Ints
        which: Ints
        if mixture.beliefs.shape[2] == 1:
            numbers, inverse = distinct(mixture.beliefs, len(self.histories.table))
            keys = (numbers[:, None] * size + np.arange(size)).ravel()
            which = inverse * size + np.arange(size)
        else:
            keys, which = distinct(mixture.beliefs * size + np.arange(size), len(self.histories.table) * size)
        beliefs, under = np.divmod(keys, size)
        logits = self._policies.logits(user_types.policy_of[under], beliefs)
        temperatures = user_types.temperatures_at(self._clock)[under, None]
        return action_probabilities(logits, temperatures, user_types.lapses[under, None]), which


def not_exact(reason: str) -> NotExactError:
    return NotExactError(f"inference=exact cannot be used: {reason}. Use inference=npf.")


class TwoBeliefFilter(Filter):
    def __init__(self, task: Task, user_types: UserTypes, users: int, threshold: float) -> None:
        super().__init__(task, user_types, users, threshold)
        self._shares: Floats = np.zeros((users, 2, user_types.size))
        self._counts = np.zeros(users, dtype=np.int64)  # telling sightings in this episode

    @abstractmethod
    def _forget(self, sighted: Bools) -> None:
        """Add a telling sighting for these users, and let the memory process act for all."""

    @abstractmethod
    def _hold(self, users: Ints, steps: Ints) -> None:
        """Restore these telling sightings."""

    def _advance(self) -> None:
        histories = self.histories
        if not histories.one_fact.all():
            raise not_exact(MANY_FACTS)
        self._counts[histories.fresh] = 0
        self._shares[histories.fresh] = [[0.0], [1.0]]
        self._forget(histories.telling[histories.users, histories.now])

    def _restore(self, users: Ints, steps: Ints) -> None:
        telling = self.histories.telling[users, steps]
        self._hold(users[telling], steps[telling])
        self._shares[users[telling]] = [[1.0], [0.0]]

    def _mixture(self) -> BeliefMixture:
        return BeliefMixture(
            np.stack([self.histories.informed, self.histories.uninformed], axis=1)[:, :, None], self._shares
        )

    def _reweight(self, weights: Floats) -> None:
        self._shares = weights


class RetrievalFilter(TwoBeliefFilter):
    def _forget(self, sighted: Bools) -> None:
        self._counts += sighted
        counts, inverse = np.unique(self._counts, return_inverse=True)
        self._shares[:, UNINFORMED] = (self.user_types.thetas ** counts[:, None])[inverse]
        self._shares[:, INFORMED] = 1 - self._shares[:, UNINFORMED]

    def wait(self, steps: int) -> None:
        if steps:
            self._forget(np.zeros(len(self._counts), dtype=bool))

    def _hold(self, users: Ints, steps: Ints) -> None:
        """Nothing is lost for good, so a hint changes only this step."""
