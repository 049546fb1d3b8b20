"""Records of steps through a task. People are fitted by the habit model, and simulated users by their own."""

from dataclasses import replace

import numpy as np

from crtool.data.logs import Steps
from crtool.errors import InputError, NotExactError
from crtool.inference.accuracy import right_actions
from crtool.inference.behaviour import compare_behaviour
from crtool.inference.doubts import doubts, habit_doubts
from crtool.inference.engine import Following, GridEngine, check_size
from crtool.inference.grid import Grid
from crtool.inference.hypotheses import listed_grid, seeds_of
from crtool.inference.misfit import step_misfit
from crtool.inference.posterior import Posterior
from crtool.inference.priors import step_grid
from crtool.inference.space import LAPSE, THETA
from crtool.models.model import Points
from crtool.models.solved.methods import Method, Particles
from crtool.models.solved.model import SolvedModel
from crtool.solvers.settings import ExactSettings
from crtool.storage.posterior_file import Predicted
from crtool.studies.context import best_method
from crtool.studies.families.axes import in_words, perfect
from crtool.studies.families.family import PERFECT_MEMORY, Candidate, Checks, Family, Sample
from crtool.studies.families.solved import solved_candidate, solved_protocol, solved_users
from crtool.studies.settings import CHOSEN, EXACT, HABIT, PolicySettings
from crtool.tasks.task import Task
from crtool.user.memory import Decay, Memory, memory_name
from crtool.user.simulation import check_belief_cells

_LEAK = 0.35  # measured on groups of one kind of stranger; see docs/groups.md
_SLOW_PARTICLE_STEPS = 500_000_000
_ONE_PARTICLE = Particles(1)  # exact at θ = 0, where nothing is forgotten
_HINTS = "Assumed: each person follows the hints in these data at a rate of their own, which is summed out."
_CAUTION = "It reads θ partly from strategy, so it can be confidently wrong about people."


class StepFamily(Family[Task, Steps]):
    def candidate(self, log: Steps) -> Candidate:
        settings, memory = self.settings, self.settings.memory
        if settings.beliefs:
            check_belief_cells(self.task, len(log.scored))
        if (reason := self._against_habit()) is None:
            candidate = self._habit(memory, self._habit_grid())
            return replace(candidate, notes=[*candidate.notes, *[_HINTS] * log.assisted])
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
        if self.simulated:
            return candidate
        if self.settings.solved_key is None:  # nobody asked for it, and training may follow
            self.listener.say(f"Fitting the paper's model, since {reason}.")
        note = f"Assumed: the paper's model, since {reason}. {_CAUTION}"
        return replace(candidate, notes=[*candidate.notes, note])

    def rivals(self, log: Steps) -> list[Candidate]:
        """The paper's model has its memory's name. Beside the habit model it is exact, and needs no PPO."""
        settings, memories = self.settings, self.memories()
        own = Decay() if isinstance(settings.named_memory, str) else settings.memory
        if self._against_habit() is not None:
            habit = [replace(self._habit(own, step_grid()), name=HABIT)] * (_why_not(self.task, own) is None)
            return [
                *(self._paper(name, memory) for name, memory in self._and_perfect(memories)),
                *habit,
                self.chance(),
            ]
        paper, grid = (
            replace(self, settings=replace(settings, policy=PolicySettings(EXACT, ExactSettings()))),
            self._habit_grid(),
        )
        rivals = [replace(self._habit(own, grid), name=HABIT)]
        for name, memory in self._and_perfect(memories):
            if name != memory_name(own) and _why_not(self.task, memory or own) is None:
                habit_grid = grid if memory else perfect(grid, wider=False)
                rivals.append(replace(self._habit(memory or own, habit_grid), name=f"{HABIT}_{name}"))
        for name, memory in self._and_perfect(memories):
            try:
                rivals.append(paper._paper(name, memory))
            except NotExactError as error:
                rivals.append(replace(rivals[0], name=name, obstacle=str(error)))
        return [*rivals, self.chance()]

    def check_limits(self, users: int, rows: int) -> None:
        if self._against_habit() is not None:
            grid = self.settings.grid(cautious=not self.simulated)
            check_size(grid, users, rows)
            self._solved(self.settings.memory, grid, self.settings.inference.method or Particles())

    def foil(self, log: Steps) -> Candidate:
        if self._against_habit() is None:
            return self._habit(self.settings.memory, perfect(self._habit_grid(), wider=False))
        acting, seeds = self.settings.user.acting, seeds_of(self.settings.grid())[:1]
        grid = listed_grid([0.0], [acting.temperature], [acting.lapse], seeds)
        return self._solved(self.settings.memory, grid, _ONE_PARTICLE)

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, *, beliefs: bool = False
    ) -> Sample[Steps]:
        settings = self.settings
        if settings.delays == CHOSEN:
            raise InputError(
                f"delays=chosen needs env=delayed_response: {self.task.name} has no delays to choose."
            )
        if not self.scripted:
            return solved_users(settings, self.task, truths, length, rng, beliefs, self.listener)
        from crtool.user.strangers import simulate_strangers

        if LAPSE in truths:
            raise InputError("Strangers have slip rates of their own, so a lapse cannot be given to them.")
        run = simulate_strangers(
            self.task,
            settings.memory,
            truths[THETA],
            steps=length,
            rng=rng,
            kinds=settings.kinds,
            beliefs=beliefs,
        )
        return Sample(run.steps, run.beliefs, run.kinds)

    @property
    def protocol(self) -> str:
        return "strangers" if self.scripted else solved_protocol(self.settings)

    def check(
        self, candidate: Candidate, log: Steps, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        warnings = doubts(posterior, log, step_misfit(posterior, log, self.task), self.simulated)
        if self._against_habit() is None:
            shared = habit_doubts(self.task)
            warnings = [[*shared, *own] for own in warnings]
        if posterior.predictions is not None and (right := right_actions(log, self.task)).any():
            fitted = np.where(right.any(axis=1), (posterior.predictions * right).sum(axis=1), np.nan)
            return Checks(warnings, Predicted(fitted_accuracy=fitted))
        model = candidate.model
        if (
            not isinstance(model, SolvedModel)
            or log.assisted
            or (self.simulated and len(log.participants) == 1)
        ):
            return Checks(warnings)
        return Checks(warnings, Predicted(behaviour=compare_behaviour(model, log, posterior, rng)))

    def _against_habit(self) -> str | None:
        """Why the paper's model is fitted instead, if it is."""
        settings, asked = self.settings, self.settings.policy.name == HABIT
        if self.simulated and not asked:
            return "it made these users"
        if (key := settings.solved_key) is not None:
            if asked:
                raise InputError(f"{key} belongs to the paper's model, and policy=habit has no use for it.")
            return f"{key} is set"
        if (reason := _why_not(self.task, settings.memory)) is not None and asked:
            raise InputError(f"policy=habit cannot be used: {reason}. Use policy=ppo.")
        return reason and f"the habit model cannot serve: {reason}"

    def _habit_grid(self) -> Grid:
        settings, lists = self.settings, self.settings.grid(cautious=True)
        thetas = lists[THETA] if settings.inference.lists_thetas else step_grid()[THETA]
        return Grid((*[lists[LAPSE]] * settings.lists_lapses, thetas))

    def _habit(self, memory: Memory, grid: Grid) -> Candidate:
        from crtool.models.habit.model import HabitModel

        assumed = [
            *(in_words(axis) for axis in reversed(grid.axes)),
            "each person has a strategy of their own, which is summed out",
        ]
        return Candidate(
            memory_name(memory),
            lambda: HabitModel(self.task, memory),
            GridEngine(grid),
            [f"Assumed: the task {self.task.name}; {'; '.join(assumed)} (policy=habit)."],
            Following(self.task.n_states * self.settings.beliefs, predictions=self.task.floor is not None),
            self.settings.of_habit,
            leak=_LEAK,
        )

    @staticmethod
    def _and_perfect(memories: dict[str, Memory]) -> list[tuple[str, Memory | None]]:
        return [*memories.items(), (PERFECT_MEMORY, None)]

    def _paper(self, name: str, memory: Memory | None) -> Candidate:
        """A rival with this memory, or with a perfect one."""
        grid = self.settings.grid(cautious=not self.simulated)
        if memory is None:
            return replace(
                self._solved(Decay(), perfect(grid, wider=True), _ONE_PARTICLE), name=name, method="exact"
            )
        return self._solved(memory, grid, best_method(self.settings, self.task, memory, Particles()))

    def _solved(self, memory: Memory, grid: Grid, method: Method) -> Candidate:
        return solved_candidate(self.settings, self.task, memory, grid, method, self.listener)


def _why_not(task: Task, memory: Memory) -> str | None:
    from crtool.models.habit.model import why_not  # a fit of simulated users starts sooner without it

    return why_not(task, memory)
