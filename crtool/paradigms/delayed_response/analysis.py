"""Models of delayed-response trials: one for each memory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.description import Description
from crtool.core.errors import InputError
from crtool.core.memory import (
    CAPACITY,
    CUSTOM,
    MEMORIES,
    PLATEAU,
    THETA_ALONE,
    Memory,
    Retrieval,
    is_retrieval,
    memory_label,
    memory_name,
)
from crtool.core.parameters import (
    LAPSE,
    THETA,
    Parameter,
    Points,
    count_points,
    fixed_values,
    free_parameters,
)
from crtool.core.records import UNKNOWN
from crtool.inference.diagnostics import diagnose
from crtool.inference.engine import Following, GridEngine
from crtool.inference.grid import Axis
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED, misfit_odds
from crtool.inference.smc import engine_for
from crtool.io.hdf5.trajectory_file import TrajectoryFile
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
    perfect,
    without_theta,
)
from crtool.paradigms.delayed_response import checks
from crtool.paradigms.delayed_response.adaptive import simulate_chosen
from crtool.paradigms.delayed_response.curves import curve_of, has_capacity
from crtool.paradigms.delayed_response.descriptions import RECALL_OR_GUESS, describe_curve
from crtool.paradigms.delayed_response.guessing import Guessing, has_choices, may_be_biased
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.priors import COARSE, FINE, Cells, stray_delays, trial_axes, trial_grid
from crtool.paradigms.delayed_response.task import Trials, delays_of, set_sizes_of
from crtool.paradigms.pomdp.users import FiniteAnalysis
from crtool.settings import CHOSEN, EXACT, MODEL, PPO, SOLVED, STRANGERS

_SCRIPTED_LAPSES = (0.01, 0.2)
_SET_SIZES = (2, 4, 6, 8)  # for simulated users with a capacity, unless the task has its own
_FOLLOWED_CELLS = 20_000_000  # trials × points, past which a plateau or a capacity keeps no history
_GUESS_DRAWS = 64
_BIASED = "each person guesses at rates of their own in each condition, which are summed out"


class TrialAnalysis(FiniteAnalysis):
    power_sizes = PowerSizes((10, 20, 40), (50, 100), 50)
    typical_lapse = 0.1
    chooses_delays = True

    @property
    def default_names(self) -> Sequence[str]:
        memory = self.settings.named_memory
        return CUSTOM if isinstance(memory, str) else memory_name(memory), SOLVED

    def default(self, record: Trials) -> Candidate:
        return self._candidate(self.settings.memory, record)

    def candidates(self) -> dict[str, Builder]:
        return self._builders(PLATEAU)

    def candidates_for(self, record: Trials) -> dict[str, Builder]:
        return self._builders(PLATEAU, CAPACITY) if record.has_several_set_sizes else self.candidates()

    def _builders(self, *further: str) -> dict[str, Builder]:
        memories = {**self.memories([*THETA_ALONE, *further]), PERFECT_MEMORY: None}
        builders: dict[str, Builder] = {
            name: partial(self._if_possible if name in further else self._candidate, memory)
            for name, memory in memories.items()
        }
        return builders | {RANDOM_CHOICE: self.chance}

    def alternatives(self, fitted: Candidate, record: Trials) -> list[Candidate]:
        """On coarser grids, for speed. Confusion has the curve of decay."""
        names = ["decay", "power_law", "retrieval", PLATEAU] if record.has_several_delays else []
        if record.has_several_set_sizes:
            names = [*(names or ["decay"]), CAPACITY]
        own = fitted.memory and memory_label(fitted.memory)
        return [self._if_possible(MEMORIES[name](), record, COARSE) for name in names if name != own]

    def _if_possible(self, memory: Memory | None, record: Trials, cells: Cells = FINE) -> Candidate:
        """A model that nobody asked for must not stop the others by passing a limit."""
        try:
            candidate = self._candidate(memory, record, cells=cells)
            candidate.engine.check(record.units()[0] if record.conditions else record)
        except InputError as error:
            return replace(self.chance(record), name=memory_label(memory or Retrieval()), obstacle=str(error))
        return candidate

    def foil(self, record: Trials) -> Candidate:
        return self._candidate(None, record, wider=False)

    @property
    def _set_sizes(self) -> Sequence[int] | None:
        """Of simulated trials."""
        return set_sizes_of(self.task) or (_SET_SIZES if has_capacity(self.settings.named_memory) else None)

    @property
    def scripted(self) -> bool:
        return super().scripted or self._set_sizes is not None

    @property
    def protocol(self) -> str:
        return "own_model" if self.scripted else super().protocol

    @property
    def headline(self) -> Parameter:
        memory = self.settings.named_memory
        is_timeless = has_capacity(memory) and len(set(delays_of(self.task))) == 1
        return MEMORIES[CAPACITY].parameters[0] if is_timeless else super().headline

    @property
    def user_keys(self) -> Sequence[str]:
        return (*(key for key in super().user_keys if key != "kinds"), "user.lapse", "delays")

    @property
    def user_description(self) -> Sequence[Description]:
        return [describe_curve(self.settings.memory, in_seconds=False, decays=self.headline.name == THETA)]

    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        self.check_thetas("With one delay, memory=capacity")
        truths = super().completed(known, count, rng)
        if self.headline.name == THETA:
            return truths
        fixed = {name: np.full(count, value) for name, value in fixed_values(self.settings.memory).items()}
        return fixed | {name: values for name, values in truths.items() if name != THETA}

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        settings, count = self.settings, count_points(truths)
        if self._set_sizes and (
            self.assistant or self.policies or settings.users == MODEL or settings.delays == CHOSEN
        ):
            raise InputError(
                "Trials with set sizes, as memory=capacity has them, are simulated from the forgetting "
                "curve. They take no assistant, no policy, no users=model and no delays=chosen."
            )
        if self.assistant is not None or not self.scripted:
            return super().simulate(truths, length, rng, beliefs)
        lapse = settings.user.lapse
        lapses = rng.uniform(*_SCRIPTED_LAPSES, count) if lapse is None else np.full(count, lapse)
        truths = self.completed(truths, count, rng)
        model = TrialModel(self.task, settings.memory, delays_of(self.task))
        if settings.delays == CHOSEN:
            grid = trial_grid(np.array(model.delays), settings.memory)
            record = simulate_chosen(model, grid, {LAPSE: lapses, **truths}, length, rng)
        else:
            record = model.simulate({LAPSE: lapses, **truths}, length, rng, self._set_sizes)
        return self.trajectory(record, truths, **settings.of_habit, users=STRANGERS)

    def _axes(self, memory: Memory, record: Trials, cells: Cells) -> list[Axis]:
        settings, inference = self.settings, self.settings.inference
        lists = settings.grid(cautious=not self.simulated)
        if inference.half_lives is not None and not record.in_seconds:
            raise InputError("inference.half_lives is for trials in real time. Set data.delay_unit too.")
        if record.in_seconds and not is_retrieval(memory) and inference.lists_thetas:
            raise InputError(
                "With data.delay_unit the half-life is fitted, on a continuous scale. Leave out "
                "inference.thetas, .points and .prior; inference.half_lives sets the ends of its prior."
            )
        if has_capacity(memory) and record.set_sizes is None:
            raise InputError(
                "memory=capacity needs the number of items in each trial. Name their column, as in "
                "data.columns.set_size=HEADER."
            )
        usual = record.delays[~stray_delays(record)]
        lapses, *named, bound = trial_axes(usual, memory, record.in_seconds, inference.half_lives, cells)
        is_solved = self.simulated or settings.model == SOLVED or settings.policy.name in (PPO, EXACT)
        is_listed = not record.in_seconds and (
            (is_solved and not has_capacity(memory)) or inference.lists_thetas
        )
        lapses = lists[LAPSE] if is_listed or settings.lists_lapses else lapses
        if has_capacity(memory) and not record.has_several_delays:
            return [lapses, *named]
        return [lapses, *named, lists[THETA] if is_listed or inference.lists_thetas else bound]

    def _guessing(self, record: Trials) -> Guessing | None:
        asked, options = self.settings.inference.guessing, self.task.n_actions
        if asked == "biased" and not has_choices(record):
            raise InputError(
                "inference.guessing=biased needs each trial's choice among the same options, and at least "
                "two cues."
            )
        is_biased = asked == "biased" or (
            asked is None and has_choices(record) and may_be_biased(record, options)
        )
        return Guessing.of(record, options) if is_biased else None

    def _candidate(
        self, memory: Memory | None, record: Trials, wider: bool = True, cells: Cells = FINE
    ) -> Candidate:
        """With this memory, or with a perfect one."""
        used = memory or Retrieval()  # every memory is alike at θ = 0, and this one needs no half-life
        axes, guessing, task = self._axes(used, record, cells), self._guessing(record), self.task
        axes = axes if memory else perfect(axes, wider=wider)
        decays = record.has_several_delays or not has_capacity(used)
        assumed = [
            *map(in_words, reversed(axes)),
            "a remembered cue is chosen and a forgotten one is guessed, so no policy or temperature enters",
            _BIASED if guessing else "guesses are spread evenly over the options",
        ]
        if decays and not self.simulated and (seconds := self.settings.data.seconds_per_step):
            assumed.append(f"θ is per step of {seconds:g} s")
        curve = curve_of(used, record.in_seconds) if decays else None
        if record.in_seconds and decays and not is_retrieval(used):
            assumed.append("times are in seconds" + (", and θ is the loss in one second" if curve else ""))
        if memory_name(used) == PLATEAU:
            bound = "the half-life" if curve else "θ"
            assumed.append(f"nothing is lost at a delay of 0, and {bound} is that of what does not last")
        notes = [f"Assumed: the task {task.name}, with {task.n_actions} options; {'; '.join(assumed)}."]
        keys = ["policy.name", "inference.guessing", *LAPSE_KEYS]
        keys += ["inference.half_lives", *(MEMORY_KEYS if memory else ())] if decays else ["memory"]
        size = len(record.scored) * np.prod([len(axis.values) for axis in axes])
        is_slow = memory_name(used) in (PLATEAU, CAPACITY) and size > _FOLLOWED_CELLS and cells == FINE
        return Candidate(
            memory_label(memory) if memory else PERFECT_MEMORY,
            partial(
                TrialModel, task, used, np.unique(record.delays).tolist() or [0], record.in_seconds, guessing
            ),
            engine_for(axes, self.settings.smc, curve),
            notes if decays else [*notes, without_theta(CAPACITY)],
            keys,
            self._check,
            memory,
            None if is_slow else Following(),
            description=[RECALL_OR_GUESS, describe_curve(memory, record.in_seconds, decays)],
        )

    def _check(
        self, candidate: Candidate, record: Trials, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model, options, log_predictive = candidate.model, self.task.n_actions, posterior.log_predictive
        assert isinstance(model, TrialModel)
        if candidate.following is None:
            coarse = self._candidate(model.memory, record, cells=COARSE).engine
            if isinstance(coarse, GridEngine) and not model.guessing:
                log_predictive = model.log_predictive(record, coarse.grid, rng)
            else:
                log_predictive = coarse.fit(model, record, rng, Following()).log_predictive
        # A situation is the cue. A trial with an unknown cue or choice is its own, and shows no habit.
        known = (record.cues != UNKNOWN) & (record.choices != UNKNOWN)
        situations = np.where(known, record.levels * options + record.cues, -1 - np.arange(len(known)))
        misfits = misfit_odds(log_predictive, record, situations, options)
        warnings = diagnose(posterior, record, misfits, self.simulated, free_parameters(model.memory))
        for person, warning in checks.stray_warnings(record).items():
            warnings[person].insert(0, warning)
        shared = list(checks.design_warnings(model, record, posterior, rng))
        rates = model.guess_rates(record, posterior.draw(_GUESS_DRAWS, rng), rng) if model.guessing else None
        retention = checks.retention(record, options, rates)
        fitted = checks.fitted_accuracy(model, record, posterior, retention.chances, rng)
        return Checks(
            [shared + mine for mine in warnings],
            {FITTED: fitted},
            checks.trial_replay(model, record, rates),
            retention,
            rates,
            checks.base_rate_warnings(record, fitted),
        )
