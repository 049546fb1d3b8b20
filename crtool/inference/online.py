"""Following one live user, in any task that has an online filter."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from crtool.core.arguments import checked
from crtool.core.arrays import Floats, Seed, generator
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.records import Hint
from crtool.inference.marginal import Marginal
from crtool.inference.methods import Method


class FollowedUser(Protocol):
    def update(self, observation: Any, action: int | str, hint: Hint | None) -> None: ...

    def new_episode(self) -> None: ...

    @property
    def theta(self) -> Marginal: ...

    @property
    def posterior(self) -> Floats:
        """Of θ, without the cost of its summaries."""

    @property
    def log_evidence(self) -> float: ...

    @property
    def belief(self) -> Floats: ...


class Followable(ABC):
    """Hypotheses about a user, as `load_hypotheses` gives them."""

    @abstractmethod
    def follow(
        self, task: Any, memory: Memory, method: Method | None, rng: np.random.Generator
    ) -> FollowedUser: ...


def _as_hint(hint: Any) -> Hint | None:
    match hint:
        case None | Hint():
            return hint
        case ("action", action):
            return Hint("action", str(action), action, action=action)
        case ("memory", fact):
            return Hint("memory", str(fact), fact, fact, (fact,))
    raise InputError(
        f'hint must be one from a session, ("action", action) or ("memory", fact), not {hint!r}.'
    )


class OnlineFilter:
    """Tracks one live user's θ, and what they believe or recall.

    `hypotheses` is what `load_hypotheses` returns, and `method` is `Particles()` or `Exact()`.
    """

    @checked
    def __init__(
        self, task: Any, memory: Memory, hypotheses: Any, *, rng: Seed, method: Method | None = None
    ) -> None:
        if not isinstance(hypotheses, Followable):
            raise InputError("OnlineFilter: hypotheses must be what crtool.load_hypotheses returns.")
        self._user = hypotheses.follow(task, memory, method, generator(rng))
        self.thetas = self._user.theta.values

    def update(self, observation: Any, action: int | str, hint: Any = None) -> Floats:
        """Take what the user saw and what they then did, by number or by name, and return the posterior.

        In Pairs, the observation is the face just turned, or None at the start. A search needs none.

        `hint` is any that came in between: a session's, `("action", action)`, or `("memory", fact)`. In a
        finite task, a fact is named by the step of the episode at which it was seen.
        """
        self._user.update(observation, action, _as_hint(hint))
        return self.posterior

    def new_episode(self) -> None:
        """The next update begins an episode, with an empty memory and the same θ."""
        self._user.new_episode()

    @property
    def posterior(self) -> Floats:
        """The probability of each value in the attribute `thetas`."""
        return self._user.posterior

    @property
    def mean(self) -> float:
        """The posterior mean of θ."""
        return float(self._user.theta.mean[0])

    @property
    def map(self) -> float:
        """The most probable value of θ."""
        return float(self._user.theta.mode[0])

    @property
    def interval(self) -> tuple[float, float]:
        """The 90% credible interval of θ."""
        low, high = self._user.theta.interval[0]
        return float(low), float(high)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood of the actions so far."""
        return self._user.log_evidence

    @property
    def belief(self) -> Floats:
        """The estimate of what lay behind the last action.

        In a finite task it is the biased belief over states. With many facts it is the probability that each
        is recalled, shaped (slots, values).
        """
        return self._user.belief
