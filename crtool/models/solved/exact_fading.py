"""The exact filter for memories that lose items for good.

It tracks the *oldest* item still held. Every older one is lost. No action has said anything of the newer
ones, since the oldest was held for all of their lives, so they survive by their prior odds. Unlike a count
of the survivors, this stays exact when survival depends on age, and when a hint restores one particular
item: that item leaves the queue and joins it again.
"""

import numpy as np

from crtool.arrays import Bools, Floats, Ints, widened
from crtool.models.solved import queue_kernel
from crtool.models.solved.exact import INFORMED, TwoBeliefFilter
from crtool.models.solved.personas import Personas
from crtool.tasks.task import Task
from crtool.user.memory import FadingMemory, keep_chances


class FadingFilter(TwoBeliefFilter):
    def __init__(
        self, task: Task, memory: FadingMemory, personas: Personas, users: int, threshold: float
    ) -> None:
        super().__init__(task, personas, users, threshold)
        thetas = personas.cycle
        keep = keep_chances(memory, np.arange(task.step_limit)[:, None], thetas[None])
        self._keep = np.broadcast_to(keep, (task.step_limit, len(thetas))).astype(np.float64, order="C")
        places = (np.zeros((users, 1, width)) for width in (len(thetas), personas.size))
        self._queues = queue_kernel.Queues(self._counts, np.zeros((users, 1), dtype=np.int64), *places)

    def _forget(self, sighted: Bools) -> None:
        if (length := int(self._counts.max()) + 1) > self._queues.born.shape[1]:
            wider = (widened(array, length, axis=1) for array in self._queues[1:])
            self._queues = queue_kernel.Queues(self._counts, *wider)
        queue_kernel.forget(self._queues, self._shares, self.histories.now, sighted, self._keep)

    def _hold(self, users: Ints, steps: Ints) -> None:
        queue_kernel.hold(self._queues, self._shares, users, steps.astype(np.int64))

    def _reweight(self, weights: Floats) -> None:
        before = np.maximum(self._shares[:, INFORMED], 1e-300)  # no 0/0
        queue_kernel.rescale(self._queues, weights[:, INFORMED] / before)
        self._shares = weights
