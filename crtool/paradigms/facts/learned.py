"""A learned policy as a choice rule. One network serves every θ, as it is told the memory's parameters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Floats, Ints, softmax
from crtool.core.memory import Memory
from crtool.core.parameters import TEMPERATURE, THETA, Parameter, Points, parameters_of
from crtool.finite.policies import Network
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.rule import LAPSE_RATE, LapsingRule
from crtool.paradigms.facts.task import FactTask

MAX_INPUTS = 20_000
WARMTH = Parameter(TEMPERATURE, 0.5, 4.0, log=True)


class Inputs:
    """What the network is given: the view, each slot's value as one-hot, and the memory's parameters."""

    def __init__(self, task: FactTask, memory: Memory) -> None:
        self._task, self.named = task, parameters_of(memory)
        self.size = task.view_size + task.slots * task.values + 1 + len(self.named)

    def __call__(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        task, inputs = self._task, np.zeros((len(views), self.size), dtype=np.float32)
        inputs[:, : task.view_size] = views
        rows, slots = np.nonzero(recalled != NOTHING)
        inputs[rows, task.view_size + slots * task.values + recalled[rows, slots]] = 1
        # Strategies change fastest at a small θ, which the root spreads out.
        units = [np.sqrt(points[THETA]), *(one.to_unit(points[one.name]) for one in self.named)]
        inputs[:, -len(units) :] = 2 * np.column_stack(units) - 1
        return inputs


class LearnedRule(LapsingRule):
    parameters = (LAPSE_RATE, WARMTH)

    def __init__(self, task: FactTask, memory: Memory, network: Network) -> None:
        self.inputs, self.network = Inputs(task, memory), network
        super().__init__(len(task.actions), [THETA, TEMPERATURE, *(one.name for one in self.inputs.named)])

    def intended(self, views: NDArray[Any], recalled: Ints, points: Points) -> Floats:
        """Eq. 5."""
        logits = self.network.logits(self.inputs(views, recalled, points))
        return softmax(logits / points[TEMPERATURE][:, None])
