"""Many simulated users, each in their own copy of a task, stepped together.

A step is `perceive`, then any `remind`, then `move`. An episode that has ended restarts at the next
`perceive`, with an empty memory and the same θ.
"""

from collections.abc import Sequence

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.data.logs import NO_HINT
from crtool.tasks.task import Task
from crtool.tasks.world import Outcome, Worlds
from crtool.user.belief_table import BeliefTable
from crtool.user.histories import Histories
from crtool.user.memory import Memory
from crtool.user.recollections import Recollections


class Crowd:
    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Floats,
        rngs: Sequence[np.random.Generator],
        table: BeliefTable | None = None,
    ) -> None:
        """The users are split evenly among `rngs`; each block's fate depends on its own generator alone."""
        self.thetas = thetas
        self.rngs = rngs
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
        self._recollections.advance(self.thetas[:, None], self.rngs)

    def remind(self, memory_hints: Ints) -> None:
        if (users := np.flatnonzero(memory_hints != NO_HINT)).size:
            self._recollections.restore(users, memory_hints[users])

    def move(self, actions: Ints) -> Outcome:
        outcome = self.worlds.move(actions, self._uniforms[:, 2])
        self.ended = outcome.ended
        return outcome
