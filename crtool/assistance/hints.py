"""The kinds of help, what they cost, and what an onlooker knows when one is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arguments import checked_class
from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError, call_own, check_range
from crtool.finite.steps import NO_HINT

UNSEEN = -1  # in place of a fact's lag
MAX_OWN_KINDS = 8


class Help(IntEnum):
    """The paper's kinds of help. A researcher's own are numbered after them."""

    NOTHING = 0
    ACTION = 1
    MEMORY = 2


BUILT_IN = tuple(kind.name.lower() for kind in Help)


class Situation(NamedTuple):
    """What an onlooker knows of n users before their next action, with no model of their memory.

    Attributes:
        step: (n,) The step of the episode, from 0.
        hints: (n,) The hints given so far in the episode.
        view: (n, numbers) What is in sight. In a finite task it is the state's number.
        lags: (n, facts) The steps since each fact was last seen or shown, or −1 if it never was.
        needed: (n,) The seen fact that matters most now, or −1.
        place: (n,) The progress through the task, as the baselines count it.
        best_action: (n,) What an action hint would suggest, or −1.
        allowed: (n, actions) The actions that the rules allow. There are none if the action is forced.
    """

    step: Ints
    hints: Ints
    view: NDArray[Any]
    lags: Ints
    needed: Ints
    place: Ints
    best_action: Ints
    allowed: Bools

    def of(self, users: Ints) -> "Situation":
        fields: list[Any] = [field[users] for field in self]
        return Situation(*fields)


@checked_class
@dataclass(frozen=True)
class KindOfHelp:
    """A kind of help of your own. Each function takes a `Situation` of n users.

    Args:
        name: Its name in hints and reports. The built-in `action` and `memory` take only a new cost.
        cost: A number, or a function that gives (n,) costs.
        remind: A function that gives (n, facts) booleans, true for the facts to show again. Facts that the
            user has not seen are dropped.
        suggest: A function that gives the (n,) actions to suggest, counted from 0, with −1 for none.
    """

    name: str
    cost: Any
    remind: Any = None
    suggest: Any = None

    def __post_init__(self) -> None:
        if not (self.name.isidentifier() and self.name.isascii()) or self.name == BUILT_IN[Help.NOTHING]:
            raise InputError(f"A kind of help needs a name like that of a variable, not {self.name!r}.")
        if not callable(self.cost):
            if isinstance(self.cost, bool) or not isinstance(self.cost, int | float | np.number):
                raise InputError(
                    f"The cost of {self.name} must be a number or a function, not {self.cost!r}."
                )
            check_range(f"The cost of {self.name}", float(self.cost), 0)
        effects = [effect for effect in (self.remind, self.suggest) if effect is not None]
        if not all(map(callable, effects)):
            raise InputError(f"The remind and the suggest of {self.name} must be functions.")
        if self.name in BUILT_IN and effects:
            raise InputError(f"{self.name} is a built-in kind of help, so it takes only a cost.")
        if self.name not in BUILT_IN and not effects:
            raise InputError(f"The help {self.name} does nothing. Give it remind, suggest or both.")

    def costs(self, situation: Situation) -> Floats:
        if not callable(self.cost):
            return np.full(len(situation.step), float(self.cost))
        costs = self._asked(self.cost, "cost", situation, situation.step.shape, "iuf")
        if not (np.isfinite(costs) & (costs >= 0)).all():
            raise InputError(f"The cost of {self.name} must be finite and at least 0.")
        return costs

    def facts(self, situation: Situation) -> Bools:
        if self.remind is None:
            return np.zeros(situation.lags.shape, dtype=bool)
        return self._asked(self.remind, "remind", situation, situation.lags.shape, "b")

    def actions(self, situation: Situation) -> Ints:
        if self.suggest is None:
            return np.full(len(situation.step), NO_HINT)
        actions = self._asked(self.suggest, "suggest", situation, situation.step.shape, "iu")
        on_offer = situation.allowed & (np.arange(situation.allowed.shape[1]) == actions[:, None])
        if (wrong := actions[~on_offer.any(axis=1) & (actions != NO_HINT)]).size:
            raise InputError(
                f"The help {self.name} suggests the action {wrong[0]}, which is not allowed there."
            )
        return actions

    def _asked(
        self,
        function: Callable[..., Any],
        role: str,
        situation: Situation,
        shape: tuple[int, ...],
        types: str,
    ) -> NDArray[Any]:
        given = np.asarray(call_own(function, situation))
        if given.dtype.kind not in types or given.shape not in (shape, ()):
            what = {"b": "booleans", "iu": "whole numbers"}.get(types, "numbers")
            raise InputError(
                f"The {role} of {self.name} must give {what} shaped {shape}, not {given.dtype} {given.shape}."
            )
        return np.broadcast_to(given, shape)


@checked_class
@dataclass(frozen=True)
class Terms:
    """What help costs, and whom it is for. The defaults are those of the paper's authors."""

    action_cost: float = 0.3
    memory_cost: float = 0.1
    threshold: float = 0.0  # the entropy, scaled to [0, 1], from which a user takes an action hint
    episodes: int = 3  # for each user

    def __post_init__(self) -> None:
        check_range("assistant.action_cost", self.action_cost, 0)
        check_range("assistant.memory_cost", self.memory_cost, 0)
        check_range("assistant.threshold", self.threshold, 0, 1)
        check_range("assistant.episodes", self.episodes, 1, 100)

    @property
    def costs(self) -> Floats:
        """By kind of help."""
        return np.array([0.0, self.action_cost, self.memory_cost])


class Choice(NamedTuple):
    """What an assistant or a rule asks for."""

    kinds: Ints
    facts: Ints  # which one a memory hint shows, or NO_HINT


class Given(NamedTuple):
    """The help that n users get. Every kind comes down to facts that are shown, and a suggested action."""

    kinds: Ints  # NOTHING where there was nothing to show or suggest
    facts: Bools  # (n, facts)
    actions: Ints  # or NO_HINT
    costs: Floats


class Repertoire:
    """The kinds of help on offer."""

    def __init__(self, terms: Terms, own: Sequence[KindOfHelp] = ()) -> None:
        by_name = {kind.name: kind for kind in own}
        if len(by_name) < len(own):
            raise InputError("Two kinds of help have the same name.")
        check_range("The number of kinds of help", len(own), 0, MAX_OWN_KINDS)
        self.names = tuple(dict.fromkeys((*BUILT_IN, *by_name)))
        self._own = {self.names.index(name): kind for name, kind in by_name.items()}
        self._costs = np.append(terms.costs, np.zeros(len(self.names) - len(Help)))

    def given(self, choice: Choice, situation: Situation) -> Given:
        kinds = choice.kinds * situation.allowed.any(axis=1)
        facts = np.arange(situation.lags.shape[1]) == choice.facts[:, None]
        facts &= (kinds == Help.MEMORY.value)[:, None]
        actions, costs = (
            np.where(kinds == Help.ACTION.value, situation.best_action, NO_HINT),
            self._costs[kinds],
        )
        for number, kind in self._own.items():
            if (users := np.flatnonzero(kinds == number)).size:
                theirs = situation.of(users)
                costs[users] = kind.costs(theirs)
                if number >= len(Help):
                    facts[users], actions[users] = kind.facts(theirs), kind.actions(theirs)
        facts &= situation.lags != UNSEEN
        is_given = facts.any(axis=1) | (actions != NO_HINT)
        return Given(kinds * is_given, facts, actions, costs * is_given)
