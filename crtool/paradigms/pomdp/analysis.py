"""Models of steps. People are fitted by the habit model, and the paper's simulated users by their own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError, NotExactError
from crtool.core.memory import Decay, Memory, memory_name
from crtool.core.parameters import LAPSE, POLICY_SEED, TEMPERATURE, THETA, free_parameters
from crtool.finite.simulation import check_belief_cells
from crtool.finite.steps import NO_HINT, Steps
from crtool.inference.diagnostics import TIE, diagnose
from crtool.inference.engine import Following, GridEngine, check_posterior_size
from crtool.inference.grid import NAMED_CELLS, Grid, axes_of, listed_grid, seeds_of
from crtool.inference.methods import Method, Particles
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED
from crtool.inference.smc import engine_for
from crtool.paradigms.analysis import (
    LAPSE_KEYS,
    MEMORY_KEYS,
    PERFECT_MEMORY,
    RANDOM_CHOICE,
    Builder,
    Candidate,
    Checks,
    PowerSizes,
    in_words,
    listed_values,
    perfect,
)
from crtool.paradigms.descriptions import describe_memory
from crtool.paradigms.pomdp.checks import (
    compare_behaviour,
    habit_warnings,
    right_actions,
    step_misfit,
    study_replay,
)
from crtool.paradigms.pomdp.descriptions import HABITS, SOLVED_POLICY
from crtool.paradigms.pomdp.habit.model import HabitModel, why_not
from crtool.paradigms.pomdp.habit.priors import step_grid
from crtool.paradigms.pomdp.solved.model import Hypotheses, SolvedModel, check_method
from crtool.paradigms.pomdp.users import SOLVED_KEYS, FiniteAnalysis
from crtool.settings import EXACT, HABIT, NPF, PPO, SOLVED, PolicySettings, is_among
from crtool.solvers.settings import ExactSettings

_STRATEGY_BIAS = 0.35  # measured on groups of one kind of scripted player; see docs/models/hierarchical.md
_SLOW_PARTICLE_STEPS = 500_000_000
_ONE_PARTICLE = Particles(1)  # exact at θ = 0, where nothing is forgotten
_HINTS = "Assumed: each person follows the hints in these data at a rate of their own, which is summed out."
_CAUTION = "It reads θ partly from strategy, so it can be confidently wrong about people."


class StepAnalysis(FiniteAnalysis):
    unit = "steps"
    power_sizes = PowerSizes((10, 20), (200,), 20)

    @property
    def default_names(self) -> Sequence[str]:
        return (
            SOLVED if self._why_solved else HABIT,
            HABIT,
            SOLVED,
            f"{HABIT}_{memory_name(self._own_memory)}",
        )

    def default(self, record: Steps) -> Candidate:
        settings, memory = self.settings, self.settings.memory
        if settings.beliefs:
            check_belief_cells(self.task, len(record.scored))
        if (reason := self._why_solved) is None:
            return self._habit(memory, record)
        # A file of scripted players brings that policy.
        if settings.policy.name == HABIT and self._asks_for_solved is None:
            raise InputError(f"The paper's model must be fitted, since {reason}. Set model=solved.")
        grid, method = settings.grid(cautious=not self.simulated), settings.inference.method or Particles()
        candidate = self._solved(memory, grid, method)
        if (
            isinstance(method, Particles)
            and len(record.scored) * grid.size * method.particles > _SLOW_PARTICLE_STEPS
        ):
            from crtool.solvers.exact.chain import allows_exact  # loads SciPy

            if allows_exact(self.task, memory):
                self.listener.say(
                    "This will take a while. inference=exact also serves this model, and is far faster."
                )
        if self.simulated:
            return candidate
        if self._asks_for_solved is None:  # training may follow
            self.listener.say(f"Fitting the paper's model, since {reason}.")
        note = f"Assumed: the paper's model, since {reason}. {_CAUTION}"
        parts = [
            replace(SOLVED_POLICY, caution=f"The solved model was fitted. {_CAUTION}"),
            describe_memory(memory),
        ]
        return replace(candidate, notes=[*candidate.notes, note], description=parts)

    def candidates(self) -> dict[str, Builder]:
        """The paper's model has its memory's name. Beside the habit model it is exact, and needs no PPO."""
        own, memories = self._own_memory, {**self.memories(), PERFECT_MEMORY: None}
        papers: dict[str, Builder] = {name: partial(self._paper, memory) for name, memory in memories.items()}
        habits: dict[str, Builder] = {} if why_not(self.task, own) else {HABIT: partial(self._habit, own)}
        if self._why_solved is not None:
            return papers | habits | {RANDOM_CHOICE: self.chance}
        for name, memory in memories.items():
            if name != memory_name(own) and why_not(self.task, memory or own) is None:
                habits[f"{HABIT}_{name}"] = partial(self._habit, memory)
        return habits | papers | {RANDOM_CHOICE: self.chance}

    def foil(self, record: Steps) -> Candidate:
        if self._why_solved is None:
            return self._habit(None, record)
        acting, seeds = self.settings.user.acting, seeds_of(self.settings.grid())[:1]
        grid = listed_grid([0.0], [acting.temperature], [acting.lapse], seeds)
        return self._solved(self.settings.memory, grid, _ONE_PARTICLE)

    def check_limits(self, users: int, rows: int) -> None:
        if self._why_solved is not None:
            grid = self.settings.grid(cautious=not self.simulated)
            check_posterior_size(grid, users, rows)
            self._solved(self.settings.memory, grid, self.settings.inference.method or Particles())

    def chances_of_guessing(self, record: Steps) -> Floats:
        """As unsure as can be, they take every action hint."""
        hinted = record.action_hints != NO_HINT
        return np.where(hinted, record.actions == record.action_hints, super().chances_of_guessing(record))

    def advice_on(self, key: str) -> str:
        return (
            " It belongs to the paper's model, which is model=solved." if is_among(key, SOLVED_KEYS) else ""
        )

    @property
    def _own_memory(self) -> Memory:
        return Decay() if isinstance(self.settings.named_memory, str) else self.settings.memory

    @property
    def _asks_for_solved(self) -> str | None:
        settings, policy = self.settings, self.settings.policy.name
        if settings.model == SOLVED:
            return f"model={SOLVED}"
        if policy in (PPO, EXACT):
            return f"policy={policy}"
        return f"inference={NPF}" if settings.inference.name == NPF and policy != HABIT else None

    @cached_property
    def _why_solved(self) -> str | None:
        """Why the paper's model is fitted instead of the habit model, if it is."""
        settings, asks_for_habit = self.settings, self.settings.policy.name == HABIT
        if self.simulated and not asks_for_habit:
            return "it made these users"
        if (key := self._asks_for_solved) is not None:
            return f"{key} is set"
        reason = why_not(self.task, self._own_memory)
        if reason is not None and asks_for_habit and settings.sets("policy.name", "model"):
            raise InputError(f"The habit model cannot be used: {reason}. Use model=solved.")
        return reason and f"the habit model cannot serve: {reason}"

    def _habit(self, memory: Memory | None, record: Steps) -> Candidate:
        """With this memory, or with a perfect one."""
        settings, lists = self.settings, self.settings.grid(cautious=True)
        listed = self._why_solved is None  # otherwise the lists are those of the paper's model
        axes = [lists[LAPSE]] if listed and settings.lists_lapses else []
        axes += axes_of(memory, NAMED_CELLS) if memory else []
        axes.append(lists[THETA] if listed and settings.inference.lists_thetas else step_grid()[THETA])
        axes = axes if memory else perfect(axes, wider=False)
        assumed = [
            *map(in_words, reversed(axes)),
            "each person has a strategy of their own, which is summed out",
        ]
        return Candidate(
            HABIT,
            partial(HabitModel, self.task, memory or Decay()),
            engine_for(axes, settings.smc),
            [
                f"Assumed: the task {self.task.name}; {'; '.join(assumed)}.",
                *([_HINTS] if record.assisted else []),
            ],
            ("policy.name", "beliefs", *MEMORY_KEYS, *LAPSE_KEYS),
            self._check,
            memory,
            Following(self.task.n_states if settings.beliefs else 0, predictions=self.task.floor is not None),
            settings.of_habit,
            strategy_bias=_STRATEGY_BIAS,
            description=[HABITS, describe_memory(memory)],
        )

    def _paper(self, memory: Memory | None, record: Steps) -> Candidate:
        """As a comparison has it: with this memory, or with a perfect one."""
        settings, beside_habit = self.settings, self._why_solved is None
        if beside_habit:
            settings = replace(settings, policy=PolicySettings(EXACT, ExactSettings()), model=None)
        solved, grid = replace(self, settings=settings), settings.grid(cautious=not self.simulated)
        try:
            if memory is None:
                perfect_grid = Grid(tuple(perfect(grid.axes, wider=True)))
                candidate = replace(solved._solved(Decay(), perfect_grid, _ONE_PARTICLE), method="exact")
            elif free := free_parameters(memory):
                return replace(
                    self.chance(record), obstacle=f"only θ can vary in the paper's model, not {free[0].name}."
                )
            else:
                candidate = solved._solved(memory, grid, self.best_method(memory, Particles()))
        except NotExactError as error:
            if not beside_habit:
                raise
            return replace(self.chance(record), obstacle=str(error))
        keys = [key for key in candidate.keys if key != "policy" or not beside_habit]
        return replace(candidate, keys=keys, description=[SOLVED_POLICY, describe_memory(memory)])

    def _solved(self, memory: Memory, grid: Grid, method: Method) -> Candidate:
        settings, task, thetas = self.settings, self.task, grid.thetas.tolist()
        check_method(method, task, memory, grid.size)
        (store := self.store(memory)).check(thetas)

        def make() -> SolvedModel:
            hypotheses = Hypotheses(
                grid, [store.get(thetas, seed) for seed in seeds_of(grid)], settings.user.acting
            )
            return hypotheses.model(task, memory, method, settings.assistant.threshold)

        is_exact = isinstance(settings.policy.solver, ExactSettings)
        policies = (
            "the exact policy" if is_exact else f"PPO policies of seed {listed_values(grid[POLICY_SEED])}"
        )
        assumed = [*(in_words(grid[name]) for name in (THETA, LAPSE, TEMPERATURE)), policies]
        notes = [f"Assumed: the task {task.name}; {'; '.join(assumed)}."]
        keys = ("beliefs", *SOLVED_KEYS, *MEMORY_KEYS, *LAPSE_KEYS)
        following = Following(task.n_states if settings.beliefs else 0)
        return Candidate(
            SOLVED,
            make,
            GridEngine(grid),
            notes,
            keys,
            self._check,
            memory,
            following,
            description=[SOLVED_POLICY, describe_memory(memory)],
        )

    def _check(
        self, candidate: Candidate, record: Steps, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model, named = candidate.model, free_parameters(candidate.memory or Decay())
        warnings = diagnose(
            posterior, record, step_misfit(posterior, record, self.task), self.simulated, named
        )
        if self.no_effect:  # and the data are not to blame
            warnings = [[self.no_effect, *(one for one in own if one.code != TIE)] for own in warnings]
        if not isinstance(model, SolvedModel):
            warnings = [[*habit_warnings(self.task), *own] for own in warnings]
        elif not (record.assisted or (self.simulated and len(record.participants) == 1)):
            return Checks(
                warnings, compare_behaviour(model, record, posterior, rng), study_replay(model, record)
            )
        if posterior.predictions is None or not (right := right_actions(record, self.task)).any():
            return Checks(warnings, {})
        return Checks(
            warnings,
            {FITTED: np.where(right.any(axis=1), (posterior.predictions * right).sum(axis=1), np.nan)},
        )
