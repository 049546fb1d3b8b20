"""The filter for one live user, fed one observation and action at a time."""

import operator
from collections.abc import Sequence

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses
from crtool.inference.methods import Method, Particles
from crtool.inference.posterior import central_interval, mode
from crtool.tasks.task import Task
from crtool.user.memory import Memory


class OnlineFilter:
    """Tracks a user's θ and biased belief. Its memory does not grow across episodes."""

    def __init__(
        self,
        task: Task,
        memory: Memory,
        hypotheses: Hypotheses,
        *,
        rng: np.random.Generator,
        method: Method | None = None,
    ) -> None:
        self.thetas = np.asarray(hypotheses.grid.thetas, dtype=float)
        self._filter = (method or Particles()).start(task, memory, hypotheses, 1, rng)
        self._fresh = True

    def update(self, observation: int | str, action: int | str) -> Floats:
        """Take what the user saw and what they then did, by number or by name. Returns the posterior."""
        task = self._filter.task
        seen, done = (
            numbered("observation", observation, task.observations),
            numbered("action", action, task.actions),
        )
        self._filter.observe(seen, np.array([self._fresh]))
        self._fresh = False
        self._filter.condition(done)
        return self.posterior

    def new_episode(self) -> None:
        """The next update begins an episode, with an empty memory and the same θ."""
        self._fresh = True

    @property
    def posterior(self) -> Floats:
        return self._filter.theta_posterior()[0]

    @property
    def mean(self) -> float:
        return float(self.posterior @ self.thetas)

    @property
    def map(self) -> float:
        return float(mode(self.posterior, self.thetas))

    @property
    def interval(self) -> tuple[float, float]:
        """The central 90% interval."""
        low, high = central_interval(self.posterior, self.thetas)
        return float(low), float(high)

    @property
    def log_evidence(self) -> float:
        return float(self._filter.log_evidence[0])

    @property
    def belief(self) -> Floats:
        """(S,): the estimate of the biased belief behind the last action."""
        started = self._filter.histories.now[0] >= 0
        return self._filter.expected_beliefs()[0] if started else self._filter.task.start


def numbered(what: str, value: int | str, labels: Sequence[str]) -> Ints:
    """A batch of one: the number of something given by number or by name."""
    try:
        number = labels.index(value) if isinstance(value, str) else operator.index(value)
    except (ValueError, TypeError):
        number = -1
    if not 0 <= number < len(labels):
        raise InputError(
            f"{value!r} is no {what} of this task. Give a number from 0 to {len(labels) - 1}, "
            f"or a name such as {labels[0]!r}."
        )
    return np.array([number])
