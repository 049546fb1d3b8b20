"""The filter for one live user, fed one observation and action at a time."""

import numpy as np

from crtool.core.arguments import checked
from crtool.core.arrays import Floats, Seed, generator
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.finite.steps import Move, Sight
from crtool.finite.task import Task, numbered
from crtool.inference.engine import Tracker
from crtool.inference.marginal import credible_interval, mode
from crtool.inference.methods import Method
from crtool.paradigms.pomdp.solved.model import Hypotheses


class OnlineFilter:
    """Tracks a user's θ and biased belief. Its memory does not grow across episodes."""

    @checked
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
        low, high = credible_interval(self.posterior, self.thetas)
        return float(low), float(high)

    @property
    def log_evidence(self) -> float:
        return float(self._tracker.log_evidence[0])

    @property
    def belief(self) -> Floats:
        """(S,): the estimate of the biased belief behind the last action."""
        batch = self._tracker.batch
        return batch.beliefs(self._tracker.weights)[0] if batch.histories.now[0] >= 0 else self._task.start
