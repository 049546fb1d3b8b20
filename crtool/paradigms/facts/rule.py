"""A choice rule: what someone does with what they see and recall, the second factor of Eq. 6."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import InputError, call_own
from crtool.core.parameters import (
    LAPSE,
    THETA,
    Parameter,
    Parametrised,
    Points,
    count_points,
    parameters_of,
)

LAPSE_RATE = Parameter(LAPSE, beta=(1.0, 9.0))
_BLOCK_CELLS = 1_000_000
_TOLERANCE = 1e-4


class Situations(NamedTuple):
    """Distinct cases of an action, in order of `occasions`."""

    views: NDArray[Any]  # (occasions, view size)
    actions: Ints  # (occasions,)
    occasions: Ints  # (situations,)
    recalled: Ints  # (situations, slots)


Table = Callable[[Points], Floats]
"""Gives the (situations, H) chances of the actions that were taken."""


class Rule(Parametrised, ABC):
    """Its parameters, of which one is always the lapse, are each person's own."""

    @abstractmethod
    def probabilities(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        """(n, actions), for n views, recollections and points."""

    @abstractmethod
    def table(self, situations: Situations) -> Table: ...


class LapsingRule(Rule):
    """With the chance `lapse`, the action is uniformly random."""

    def __init__(self, actions: int, names: Sequence[str]) -> None:
        """`names` are the parameters that `intended` reads."""
        self.actions, self.names = actions, names

    @abstractmethod
    def intended(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats: ...

    def probabilities(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        return self._lapsing(self.intended(views, recalled, points), points[LAPSE][:, None])

    def table(self, situations: Situations) -> Table:
        views, actions, occasions, recalled = situations
        block = max(1, _BLOCK_CELLS // (views.shape[1] + recalled.shape[1] + self.actions))

        def chances(points: Points) -> Floats:
            # Many points differ only in what the rule does not read.
            columns = np.column_stack(
                [np.zeros(count_points(points)), *(points[name] for name in self.names)]
            )
            different, inverse = np.unique(columns, axis=0, return_inverse=True)
            found = np.empty(len(occasions) * len(different))
            for first in range(0, len(found), block):
                which, under = np.divmod(np.arange(first, min(first + block, len(found))), len(different))
                theirs = dict(zip(self.names, different[under, 1:].T, strict=True))
                every = self.intended(views[occasions[which]], recalled[which], theirs)
                found[first : first + block] = every[np.arange(len(which)), actions[occasions[which]]]
            return self._lapsing(found.reshape(len(occasions), -1)[:, inverse.ravel()], points[LAPSE])

        return chances

    def _lapsing(self, intended: Floats, lapses: Floats) -> Floats:
        return intended if LAPSE in self.names else (1 - lapses) * intended + lapses / self.actions


class OwnRule(LapsingRule):
    """A researcher's function. Whatever it returns is checked. If it names a lapse, no other is added."""

    def __init__(self, function: Callable[..., Any], parameters: Sequence[Parameter], actions: int) -> None:
        self.function, self.parameters = function, parameters
        if len(named := parameters_of(self)) != len(parameters):
            raise InputError("The rule's parameters must be a tuple of crtool.Parameter.")
        super().__init__(actions, [one.name for one in named])
        if THETA in self.names:
            raise InputError("A rule cannot call a parameter theta: that is the memory's.")
        self.parameters = named if LAPSE in self.names else (LAPSE_RATE, *named)
        try:
            inspect.signature(function).bind(None, None, **dict.fromkeys(self.names))
        except TypeError as error:
            raise InputError(
                f"The rule must take view, recalled and its parameters {self.names}: {error}. Give each "
                "parameter a range, as in parameters=[crtool.Parameter('habit', 0, 5)]."
            ) from None

    def intended(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        given = call_own(
            self.function, views, recalled, **{name: points[name][:, None] for name in self.names}
        )
        shape = (len(views), self.actions)
        if np.shape(given) != shape or (chances := np.asarray(given)).dtype.kind not in "fiub":
            raise InputError(
                f"The rule must give numbers shaped (rows, actions), here {shape}, not {np.shape(given)}. "
                "It is given many rows at once."
            )
        sound = (np.abs(chances @ np.ones(self.actions) - 1) <= _TOLERANCE) & (chances >= 0).all(axis=1)
        if not sound.all():
            row = sound.argmin()
            raise InputError(
                f"The rule must give probabilities that sum to 1. For the view {views[row].tolist()} and the "
                f"recalled values {recalled[row].tolist()}, it gave {chances[row].tolist()}."
            )
        return chances.astype(float, copy=False)
