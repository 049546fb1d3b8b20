"""What truly happened in the current episode of each of many users, h_t in the paper."""

from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Ints, widened
from crtool.core.records import ImpossibleStepError
from crtool.finite import one_fact
from crtool.finite.belief import IMPOSSIBLE, PRIOR, BeliefTable
from crtool.finite.task import Task


class Seen(NamedTuple):
    places: Ints  # in a flattened (user, step) array
    users: Ints
    steps: Ints
    observations: Ints  # a column, like `faded`
    faded: Ints
    telling: Bools


class Histories:
    def __init__(self, task: Task, users: int, table: BeliefTable | None = None) -> None:
        self.task = task
        self.table = BeliefTable(task) if table is None else table
        self._advance = one_fact.Advancer(self.table)
        self.users = np.arange(users)
        self.now = np.full(users, -1)  # the current step of each episode
        self.observations = np.zeros((users, 1), dtype=np.int32)
        self.last_actions = np.zeros((users, 1), dtype=np.int64)  # the action before each observation
        self.sighted = np.zeros((users, 1), dtype=bool)
        self.telling = np.zeros((users, 1), dtype=bool)
        self.told = np.zeros(users, dtype=bool)
        self.one_fact = np.ones(users, dtype=bool)
        self.informed = np.full(users, PRIOR)
        self.uninformed = np.full(users, PRIOR)
        self.table.pinned.update(informed=self.informed, uninformed=self.uninformed)

    def append(self, last_actions: Ints, observations: Ints) -> None:
        """Add a step to every history. `task.no_action` begins a new episode."""
        self.table.make_room()
        fresh = last_actions == self.task.no_action
        told = self.told & ~fresh
        informed, uninformed = np.where(fresh, PRIOR, self.informed), np.where(fresh, PRIOR, self.uninformed)
        step = self._advance(informed, uninformed, told, last_actions, observations)
        now = np.where(fresh, 0, self.now + 1)
        self._refuse_impossible(step.informed, now, observations)

        self.now = now
        self.informed[:], self.uninformed[:] = step.informed, step.uninformed
        self.told = told | step.telling
        self.one_fact = (self.one_fact | fresh) & step.one_fact
        if (length := int(now.max()) + 1) > self.sighted.shape[1]:
            self.observations, self.last_actions, self.sighted, self.telling = (
                widened(array, length, axis=1)
                for array in (self.observations, self.last_actions, self.sighted, self.telling)
            )
        self.sighted[fresh] = False
        places = self.users * self.sighted.shape[1] + now
        self.observations.put(places, observations)
        self.last_actions.put(places, last_actions)
        self.sighted.put(places, self.task.forgettable[observations])
        self.telling.put(places, step.telling)

    @property
    def fresh(self) -> Bools:
        return self.now == 0

    def waited(self, steps: int) -> Ints:
        """(steps, users): the clock at each step of a wait. It stops at the task's limit, as ages do."""
        return np.minimum(self.now + np.arange(1, steps + 1)[:, None], self.task.step_limit - 1)

    def sightings(self) -> Seen:
        """Every sighting so far, by user and then by step."""
        places = np.flatnonzero(self.sighted)
        users = places // self.sighted.shape[1]
        observations = self.observations.take(places)
        faded = self.task.faded.take(observations).astype(np.int32)
        steps = places - users * self.sighted.shape[1]
        return Seen(places, users, steps, observations[:, None], faded[:, None], self.telling.take(places))

    def check_hints(self, users: Ints, steps: Ints) -> None:
        sound = (steps >= 0) & (steps <= self.now[users])
        sound[sound] = self.sighted[users[sound], steps[sound]]
        if not sound.all():
            wrong = sound.argmin()
            problem = f"a memory hint names step {steps[wrong]}, where this episode has no sighting."
            raise ImpossibleStepError(problem, int(users[wrong]))

    def _refuse_impossible(self, informed: Ints, now: Ints, observations: Ints) -> None:
        if (informed == IMPOSSIBLE).any():
            user = int(informed.argmin())
            label = self.task.observations[observations[user]]
            raise ImpossibleStepError(
                f"the task cannot show {label!r} at step {now[user]} after the steps before it.", user
            )
        if now.max() >= self.task.step_limit:
            problem = f"the episode runs past the task's limit of {self.task.step_limit} steps."
            raise ImpossibleStepError(problem, int(now.argmax()))
