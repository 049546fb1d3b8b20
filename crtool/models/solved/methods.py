"""The choice between the two filters."""

from dataclasses import dataclass

import numpy as np

from crtool.errors import check_range
from crtool.models.solved.exact import RetrievalFilter, check_exact
from crtool.models.solved.filter import Filter
from crtool.models.solved.particles import ParticleFilter
from crtool.models.solved.personas import Personas
from crtool.tasks.task import Task
from crtool.user.memory import Memory, fading

MAX_PARTICLE_CELLS = 500_000_000  # hypotheses × particles × steps in an episode, for one user
_BATCH_CELLS = 20_000_000
_BATCH_COPIES = 200_000  # more would fall out of the processor's cache


@dataclass(frozen=True)
class Exact:
    """The filter without sampling."""

    def __str__(self) -> str:
        return "the exact filter"

    def check(self, task: Task, memory: Memory, hypotheses: int) -> None:
        """Refuse what it cannot do, before any policy is trained for it."""
        check_exact(memory)

    def start(
        self,
        task: Task,
        memory: Memory,
        personas: Personas,
        users: int,
        threshold: float,
        rng: np.random.Generator,
    ) -> Filter:
        check_exact(memory)
        if (loses := fading(memory)) is None:
            return RetrievalFilter(task, personas, users, threshold)
        from crtool.models.solved.exact_fading import FadingFilter  # loads Numba

        return FadingFilter(task, loses, personas, users, threshold)

    def batch_size(self, task: Task, hypotheses: int) -> int:
        """How many users to filter together."""
        return _batch_size(task, 2 * hypotheses, 2)


@dataclass(frozen=True)
class Particles:
    """The nested particle filter, with `particles` copies of the memory under each hypothesis."""

    particles: int = 100
    resample: bool = True

    def __post_init__(self) -> None:
        check_range("inference.particles", self.particles, 1, 100_000)

    def __str__(self) -> str:
        return f"the particle filter with {self.particles:,} particles"

    def check(self, task: Task, memory: Memory, hypotheses: int) -> None:
        cells = hypotheses * self.particles * task.step_limit
        check_range("hypotheses × inference.particles × env.step_limit", cells, 1, MAX_PARTICLE_CELLS)

    def start(
        self,
        task: Task,
        memory: Memory,
        personas: Personas,
        users: int,
        threshold: float,
        rng: np.random.Generator,
    ) -> Filter:
        self.check(task, memory, personas.size)
        return ParticleFilter(task, memory, personas, users, threshold, rng, self.particles, self.resample)

    def batch_size(self, task: Task, hypotheses: int) -> int:
        return _batch_size(task, hypotheses * self.particles, hypotheses * self.particles)


Method = Exact | Particles


def _batch_size(task: Task, copies: int, beliefs: int) -> int:
    cells = max(copies * task.step_limit, beliefs * task.n_states)
    return max(1, min(_BATCH_COPIES // copies, _BATCH_CELLS // cells, 1024))
