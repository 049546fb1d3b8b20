"""Records of steps through a task."""

from dataclasses import replace

import numpy as np

from crtool.data.logs import Steps
from crtool.inference.behaviour import compare_behaviour
from crtool.inference.doubts import doubts
from crtool.inference.engine import check_size
from crtool.inference.grid import Grid
from crtool.inference.hypotheses import listed_grid, seeds_of
from crtool.inference.misfit import step_misfit
from crtool.inference.posterior import Posterior
from crtool.models.model import Points
from crtool.models.solved.methods import Method, Particles
from crtool.models.solved.model import SolvedModel
from crtool.storage.posterior_file import Predicted
from crtool.studies.context import best_method
from crtool.studies.families.axes import perfect
from crtool.studies.families.family import PERFECT_MEMORY, Candidate, Checks, Family, Sample
from crtool.studies.families.solved import solved_candidate, solved_protocol, solved_users
from crtool.tasks.task import Task
from crtool.user.memory import Decay, Memory
from crtool.user.simulation import check_belief_cells

_SLOW_PARTICLE_STEPS = 500_000_000
_ONE_PARTICLE = Particles(1)  # exact at θ = 0, where nothing is forgotten


class StepFamily(Family[Task, Steps]):
    def candidate(self, log: Steps) -> Candidate:
        settings, memory = self.settings, self.settings.memory
        if settings.beliefs:
            check_belief_cells(self.task, len(log.scored))
        grid, method = settings.grid(cautious=not self.simulated), settings.inference.method or Particles()
        candidate = self._solved(memory, grid, method)
        if (
            isinstance(method, Particles)
            and len(log.scored) * grid.size * method.particles > _SLOW_PARTICLE_STEPS
        ):
            from crtool.solvers.chain import allows_exact  # loads SciPy

            if allows_exact(self.task, memory):
                self.listener.say(
                    "This will take a while. inference=exact also serves this model, and is far faster."
                )
        return candidate

    def rivals(self, log: Steps) -> list[Candidate]:
        grid = self.settings.grid(cautious=not self.simulated)
        rivals = [
            self._solved(memory, grid, best_method(self.settings, self.task, memory, Particles()))
            for memory in self.memories().values()
        ]
        flawless = self._solved(Decay(), perfect(grid, wider=True), _ONE_PARTICLE)
        return [*rivals, replace(flawless, name=PERFECT_MEMORY, method="exact"), self.chance()]

    def check_limits(self, users: int, rows: int) -> None:
        check_size(self.settings.grid(), users, rows)
        self._solved(
            self.settings.memory, self.settings.grid(), self.settings.inference.method or Particles()
        )

    def foil(self, log: Steps) -> Candidate:
        acting, seeds = self.settings.user.acting, seeds_of(self.settings.grid())[:1]
        grid = listed_grid([0.0], [acting.temperature], [acting.lapse], seeds)
        return self._solved(self.settings.memory, grid, _ONE_PARTICLE)

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, *, beliefs: bool = False
    ) -> Sample[Steps]:
        return solved_users(self.settings, self.task, truths, length, rng, beliefs, self.listener)

    @property
    def protocol(self) -> str:
        return solved_protocol(self.settings)

    def check(
        self, candidate: Candidate, log: Steps, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        warnings = doubts(posterior, log, step_misfit(posterior, log, self.task), self.simulated)
        model = candidate.model
        if (
            not isinstance(model, SolvedModel)
            or log.assisted
            or (self.simulated and len(log.participants) == 1)
        ):
            return Checks(warnings)
        return Checks(warnings, Predicted(behaviour=compare_behaviour(model, log, posterior, rng)))

    def _solved(self, memory: Memory, grid: Grid, method: Method) -> Candidate:
        return solved_candidate(self.settings, self.task, memory, grid, method, self.listener)
