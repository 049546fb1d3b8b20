"""The filter for one live user, fed one observation and action at a time."""

import operator
from collections.abc import Sequence

import numpy as np

from crtool.arrays import Floats, Ints, Seed, generator
from crtool.data.logs import Move, Sight
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses
from crtool.inference.marginal import central_interval, mode
from crtool.inference.tracker import Tracker
from crtool.models.solved.methods import Method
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
        rng: Seed,
        method: Method | None = None,
    ) -> None:
        self.thetas, self._task = hypotheses.grid.thetas, task
        self._tracker = Tracker(hypotheses.model(task, memory, method), hypotheses.grid, 1, generator(rng))
        self._fresh = True

    def update(self, observation: int | str, action: int | str) -> Floats:
        """Take what the user saw and what they then did, by number or by name. Returns the posterior."""
        task, batch = self._task, self._tracker.batch
        seen, done = (
            numbered("observation", observation, task.observations),
            numbered("action", action, task.actions),
        )
        batch.see(Sight(seen, np.array([self._fresh])))
        self._fresh = False
        if self._tracker.condition(Move(done))[0] == -np.inf:
            raise InputError(batch.objection(Move(done), 0))
        return self.posterior

    def new_episode(self) -> None:
        """The next update begins an episode, with an empty memory and the same θ."""
        self._fresh = True

    @property
    def posterior(self) -> Floats:
        return self._tracker.theta_posterior()[0]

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
        return float(self._tracker.log_evidence[0])

    @property
    def belief(self) -> Floats:
        """(S,): the estimate of the biased belief behind the last action."""
        batch = self._tracker.batch
        return batch.beliefs(self._tracker.weights)[0] if batch.histories.now[0] >= 0 else self._task.start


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
