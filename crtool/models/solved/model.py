"""The paper's model. Its parameters are `theta`, `temperature`, `lapse` and `policy_seed`."""

from dataclasses import dataclass, field

import numpy as np

from crtool.data.logs import Steps
from crtool.models.model import Model, Points
from crtool.models.solved.filter import Filter
from crtool.models.solved.methods import Method
from crtool.models.solved.personas import Personas, Policies
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.memory import Memory
from crtool.user.simulation import Users, record


@dataclass(frozen=True, eq=False)
class SolvedModel(Model[Steps]):
    task: Task
    memory: Memory
    policies: Policies
    filtering: Method
    threshold: float = 0.0  # the entropy from which a user takes an action hint
    schedule: Acting = field(default_factory=Acting)

    @property
    def method(self) -> str:
        return str(self.filtering)

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Filter:
        personas = Personas(points, self.policies, self.schedule)
        return self.filtering.start(self.task, self.memory, personas, users, self.threshold, rng)

    def batch_size(self, points: int) -> int:
        return self.filtering.batch_size(self.task, points)

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> Steps:
        return record(self.users(points, rng), length, beliefs=False).steps

    def users(self, points: Points, rng: np.random.Generator) -> Users:
        """One at each point."""
        personas = Personas(points, self.policies, self.schedule)
        users = Users(self.task, self.memory, personas.thetas, personas.policies, personas, rng)
        users.policy_of = personas.policy_of
        return users
