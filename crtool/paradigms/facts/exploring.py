"""The choice rule that search and Pairs share: take what you know you want, and otherwise explore by habit.

An action is a slot. With the chance `lapse`, it is any on offer. Otherwise, if what is recalled shows some
to be wanted, one of those is taken, with a chance that depends on the occasion. Otherwise one is drawn from
those not recalled, with odds that are log-linear in the person's habits; with the chance `revisit`, or if
all are recalled, it is drawn from all.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, row_shares
from crtool.core.parameters import LAPSE, Parameter, Points
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.rule import Rule, Situations, Table

# Where most actions may be lapses any habit fits, and a sampler never leaves that plateau.
FEW_LAPSES = Parameter(LAPSE, 0.0, 0.3, beta=(0.7, 4.5))
REVISIT = Parameter("revisit", beta=(0.3, 2.0))
WIDEST_LOG_ODDS = 300.0  # below the likeliest, where a float would soon be 0


class Offer(NamedTuple):
    """What n views say of each slot."""

    available: Bools  # (n, slots)
    features: Floats  # (n, slots, habits)
    pooled: Bools  # (n, slots): these share their odds evenly, as the choice among them shows no memory
    occasion: Ints  # (n,): a place in `eagerness`


class Person(NamedTuple):
    """The rule's parameters as its kernels take them, with the points along the last axis."""

    weights: Floats  # of the habits
    eagerness: Floats
    lapse: Floats
    revisit: Floats
    aimless: bool


class Exploring(Rule):
    habits: Sequence[Parameter]
    matches = False  # two slots with one value are a pair, and only a pair's are ever wanted
    aimless = False  # a draw from all slots is uniform, and not by habit
    styles: Floats  # (styles, habits): the weights of a few typical ways of exploring, the commonest first

    @abstractmethod
    def offer(self, views: NDArray[Any]) -> Offer: ...

    @abstractmethod
    def available(self, views: NDArray[Any]) -> Bools:
        """The slots on offer."""

    def present(self, views: NDArray[Any]) -> Bools:
        """The slots that have not left the task."""
        available = self.available(views)
        return available | (np.arange(available.shape[1]) == self.open_slots(views)[:, None])

    def mates(self, values: Ints) -> Ints:
        """For each slot, the other of its pair among these values, or NOTHING."""
        return np.full(values.shape, NOTHING)

    def wanted(self, views: NDArray[Any], recalled: Ints) -> Bools:
        return np.zeros(recalled.shape, dtype=bool)

    def weights(self, points: Points) -> Floats:
        """(habits, n): what each feature adds to the log-odds."""
        return np.array([points[habit.name] for habit in self.habits])

    def eagerness(self, points: Points) -> Floats:
        """(occasions, n): the chance of taking a slot that is known to be wanted."""
        return np.zeros((1, len(points[LAPSE])))

    def open_slots(self, views: NDArray[Any]) -> Ints:
        """The one whose partner is wanted, or NOTHING."""
        return np.full(len(views), NOTHING)

    def probabilities(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        # A filter's particles come with the same view many times over.
        changes = np.append(True, (views[1:] != views[:-1]).any(axis=1))
        available, features, pooled, occasion = (
            one[changes.cumsum() - 1] for one in self.offer(views[changes])
        )
        logits = np.where(available, np.einsum("nsf,fn->ns", features, self.weights(points)), -np.inf)
        odds = np.exp((logits - logits.max(axis=1, keepdims=True)).clip(-WIDEST_LOG_ODDS)) * available
        odds = np.where(pooled, (odds * row_shares(pooled)).sum(axis=1, keepdims=True), odds)
        free, wanted = odds * (recalled == NOTHING), self.wanted(views, recalled)
        lapse, revisit = points[LAPSE][:, None], points[REVISIT.name][:, None]
        revisit = np.where(free.any(axis=1, keepdims=True), revisit, 1.0)
        explored = revisit * row_shares(available if self.aimless else odds) + (1 - revisit) * row_shares(
            free
        )
        eager = (self.eagerness(points)[occasion, np.arange(len(views))] * wanted.any(axis=1))[:, None]
        return lapse * row_shares(available) + (1 - lapse) * (
            eager * row_shares(wanted) + (1 - eager) * explored
        )

    def table(self, situations: Situations) -> Table:
        from crtool.paradigms.facts.race import tabulated  # loads Numba

        views, actions, occasions, recalled = situations
        offer, wanted = self.offer(views), self.wanted(views[occasions], recalled)
        taken = row_shares(wanted)[np.arange(len(occasions)), actions[occasions]]
        fixed = (offer, actions, occasions, recalled == NOTHING, np.where(wanted.any(axis=1), taken, np.nan))
        return lambda points: tabulated(*fixed, self.person(points))

    def person(self, points: Points) -> Person:
        columns = (self.weights(points), self.eagerness(points), points[LAPSE], points[REVISIT.name])
        weights, eagerness, lapse, revisit = (np.ascontiguousarray(one, dtype=np.float32) for one in columns)
        return Person(weights, eagerness, lapse, revisit, self.aimless)
