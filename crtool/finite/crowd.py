"""Many simulated users, each in their own copy of a task, stepped together.

A step is `perceive`, then any `remind`, then `move`. An episode that has ended restarts at the next
`perceive`, with an empty memory and the same θ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.memory import Memory
from crtool.core.parameters import THETA, Points
from crtool.finite.belief import BeliefTable
from crtool.finite.histories import Histories
from crtool.finite.recollections import Recollections
from crtool.finite.sparse import SparseRows
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task


class Outcome(NamedTuple):
    rewards: Floats
    terminated: Bools
    truncated: Bools

    @property
    def ended(self) -> Bools:
        return self.terminated | self.truncated


class Worlds:
    def __init__(self, task: Task, count: int) -> None:
        self.task = task
        self.states = np.zeros(count, dtype=np.int64)
        self.steps = np.zeros(count, dtype=np.int64)
        self.last_actions = np.zeros(count, dtype=np.int64)
        self._start = SparseRows.from_dense(task.start[None])

    def restart(self, which: Bools, uniforms: Floats) -> None:
        chosen = uniforms[which]
        self.states[which] = self._start.columns[self._start.sample(np.zeros(len(chosen), int), chosen)]
        self.steps[which] = 0
        self.last_actions[which] = self.task.no_action

    def observe(self, uniforms: Floats) -> Ints:
        emissions = self.task.emissions
        rows = self.last_actions * self.task.n_states + self.states
        return emissions.columns[emissions.sample(rows, uniforms)]

    def move(self, actions: Ints, uniforms: Floats) -> Outcome:
        task = self.task
        entries = task.transitions.sample(self.states * task.n_actions + actions, uniforms)
        rewards = task.rewards[entries] * task.time_factor(self.steps)
        self.states = task.transitions.columns[entries].astype(np.int64)
        self.steps = self.steps + 1
        self.last_actions = actions.astype(np.int64)
        terminated = task.terminal[self.states]
        return Outcome(rewards, terminated, ~terminated & (self.steps >= task.step_limit))


class Crowd:
    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Floats,
        rngs: Sequence[np.random.Generator],
        table: BeliefTable | None = None,
        named: Points | None = None,
    ) -> None:
        """The users are split evenly among `rngs`; each block's fate depends on its own generator alone.

        `named` has each user's values of the memory's other parameters.
        """
        self.thetas, self._named = thetas, named or {}
        self.memory, self.rngs = memory, rngs
        self.worlds = Worlds(task, len(thetas))
        self.histories = Histories(task, len(thetas), table)
        self.table = self.histories.table
        self.observations: Ints = np.zeros(len(thetas), dtype=np.int64)
        self.ended = np.ones(len(thetas), dtype=bool)
        self._recollections = Recollections(self.histories, memory, copies=1)
        self._uniforms = np.zeros((len(thetas), 4))

    @property
    def beliefs(self) -> Ints:
        """Each user's biased belief, as a number in `table`."""
        return self._recollections.beliefs[:, 0]

    @property
    def held(self) -> Ints:
        """(users, steps): what each memory holds of each step of its episode."""
        return self._recollections.held[:, :, 0]

    @property
    def action_uniforms(self) -> Floats:
        """This step's random numbers for drawing the users' actions."""
        return self._uniforms[:, 3]

    def perceive(self) -> None:
        block = len(self.thetas) // len(self.rngs)
        for index, rng in enumerate(self.rngs):
            rng.random(out=self._uniforms[index * block : (index + 1) * block])
        self.worlds.restart(self.ended, self._uniforms[:, 0])
        self.observations = self.worlds.observe(self._uniforms[:, 1])
        self.histories.append(self.worlds.last_actions, self.observations)
        points = {**self._named, THETA: self.thetas}
        self._recollections.advance({name: values[:, None] for name, values in points.items()}, self.rngs)

    def remind(self, memory_hints: Ints) -> None:
        if (users := np.flatnonzero(memory_hints != NO_HINT)).size:
            self._recollections.restore(users, memory_hints[users])

    def move(self, actions: Ints) -> Outcome:
        outcome = self.worlds.move(actions, self._uniforms[:, 2])
        self.ended = outcome.ended
        return outcome
