"""A trained assistant, and its session with one live user."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.assistance.hints import Choice
from crtool.assistance.problem import AssistiveProblem, Watcher
from crtool.core.arguments import checked
from crtool.core.arrays import Floats, Seed, generator
from crtool.core.errors import InputError, check_range
from crtool.core.records import Hint
from crtool.finite.policies import Network
from crtool.inference.marginal import Marginal

MAX_WAIT = 10_000
_MAX_BATCHES = 20  # a simulation filters all of its users at once


@dataclass(frozen=True, eq=False)
class Assistant:
    problem: AssistiveProblem
    network: Network

    def choose(self, watcher: Watcher) -> Choice:
        """The likeliest option. Only training samples it."""
        return watcher.choice(self.network.logits(watcher.features).argmax(axis=1))

    def session(self, rng: Seed = None, prior: Any = None) -> "Session":
        """Start helping one user.

        For a user who returns, pass the `posterior` of their last session as the `prior`. That carries over
        θ, but not their habits.
        """
        return Session(self, generator(rng), prior)

    def check_crowd(self, users: int) -> None:
        most = _MAX_BATCHES * self.problem.model.batch_size(self.problem.grid.size)
        check_range("participants, with this assistant,", users, 1, most)


class Session:
    """Help for one live user: at each step call `advise`, and then `record`."""

    def __init__(self, assistant: Assistant, rng: np.random.Generator, prior: Any = None) -> None:
        self._assistant, self._watcher = assistant, assistant.problem.watcher(1, rng)
        self.thetas = assistant.problem.thetas.copy()
        if prior is not None:
            self._watcher.new_users(np.ones(1, dtype=bool), _checked_prior(prior, len(self.thetas))[None])
        self._last_action: int | None = None
        self._awaiting_action = False

    def advise(self, observation: Any = None, state: Any = None) -> Hint | None:
        """Return the hint for this step, or None.

        Args:
            observation: What the user sees. In a finite task it is a number or a name, and in Pairs it is the
                face just turned, or None at the start of a game. A search needs none.
            state: The true state of a finite task, by number or by name. In Pairs it is the list of all
                faces, which only an action hint needs.
        """
        if self._awaiting_action:
            raise InputError("Call record(action) before the next advise().")
        watcher = self._watcher
        watcher.see(watcher.read(observation, state, self._last_action))
        watcher.give(self._assistant.choose(watcher))
        self._awaiting_action = True
        return watcher.hint()

    @checked
    def record(self, action: Any, *, shown: bool = True) -> None:
        """Take what the user did. Pass `shown=False` if the hint never reached them.

        An action that the model rules out is left unscored, with a warning.
        """
        if not self._awaiting_action:
            raise InputError("Call advise(observation, state) before record().")
        watcher, before = self._watcher, self._watcher.unexplained
        done = watcher.number_of(action)
        if not shown:
            watcher.withdraw()
        watcher.witness(done)
        self._last_action, self._awaiting_action = int(done[0]), False
        if watcher.unexplained > before:
            warnings.warn(
                f"No hypothesis allows the action {action!r} here, so it is not scored.", stacklevel=3
            )

    @checked
    def wait(self, steps: int = 1) -> None:
        """Say that time passed, in which the user forgot as much as they would in so many steps.

        In a finite task, sightings then return to their earlier ages. That matters only if the rate of loss
        depends on age.
        """
        check_range("steps", steps, 0, MAX_WAIT)
        if self._has_begun:
            self._watcher.wait(int(steps))

    def new_episode(self) -> None:
        """Call this after the last `record` of an episode. The next has an empty memory and the same θ."""
        self._last_action, self._awaiting_action = None, False

    @property
    def posterior(self) -> Floats:
        """The probability of each value in the attribute `thetas`."""
        return self._watcher.tracker.theta_posterior()[0]

    @property
    def mean(self) -> float:
        """The posterior mean of θ."""
        return float(self.posterior @ self.thetas)

    @property
    def interval(self) -> tuple[float, float]:
        """The 90% credible interval of θ."""
        edges = self._assistant.problem.theta_edges
        low, high = Marginal.of(self.thetas, self.posterior[None], edges).interval[0]
        return float(low), float(high)

    @property
    def recall(self) -> Floats:
        """The probability that the user recalls each fact, which is 0 for one that they have not seen.

        What an action revealed counts from the next `advise`. A finite task has only one fact.
        """
        recall = self._watcher.recall()[0]
        return recall if self._has_begun else np.zeros_like(recall)

    @property
    def _has_begun(self) -> bool:
        return self._awaiting_action or self._last_action is not None


def _checked_prior(prior: Any, size: int) -> Floats:
    try:
        weights = np.array(prior, dtype=float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (size,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(
            f"prior must give a weight of at least 0 to each of this assistant's {size} values of θ, as an "
            "earlier session's posterior does."
        )
    return weights / weights.sum()
