"""Models of delayed-response trials: one for each memory."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from crtool.core.errors import Diagnostic, InputError
from crtool.core.memory import CUSTOM, Memory, Retrieval, is_retrieval, memory_name
from crtool.core.parameters import LAPSE, THETA, Points, free_parameters
from crtool.core.records import UNKNOWN
from crtool.inference.diagnostics import diagnose
from crtool.inference.engine import Following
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
    memory_label,
    perfect,
)
from crtool.paradigms.delayed_response.adaptive import simulate_chosen
from crtool.paradigms.delayed_response.model import (
    TrialModel,
    curve_of,
    recall_by_step,
    trial_axes,
    trial_grid,
)
from crtool.paradigms.delayed_response.task import Trials, delays_of
from crtool.paradigms.pomdp.users import FiniteAnalysis
from crtool.settings import CHOSEN, EXACT, PPO, SOLVED, STRANGERS

_SCRIPTED_LAPSES = (0.01, 0.2)
_BLOCK_CELLS = 2_000_000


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
        memories = {**self.memories(), PERFECT_MEMORY: None}
        builders: dict[str, Builder] = {
            name: partial(self._candidate, memory) for name, memory in memories.items()
        }
        return builders | {RANDOM_CHOICE: self.chance}

    def foil(self, record: Trials) -> Candidate:
        return self._candidate(None, record, wider=False)

    @property
    def protocol(self) -> str:
        return "own_model" if self.scripted else super().protocol

    @property
    def user_keys(self) -> Sequence[str]:
        return (*(key for key in super().user_keys if key != "kinds"), "user.lapse", "delays")

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        settings, count = self.settings, len(truths[THETA])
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
            record = model.simulate({LAPSE: lapses, **truths}, length, rng)
        return self.trajectory(record, truths, **settings.of_habit, users=STRANGERS)

    def _axes(self, memory: Memory, record: Trials) -> list[Axis]:
        settings, inference = self.settings, self.settings.inference
        lists = settings.grid(cautious=not self.simulated)
        if inference.half_lives is not None and not record.in_seconds:
            raise InputError("inference.half_lives is for trials in real time. Set data.delay_unit too.")
        if record.in_seconds and not is_retrieval(memory) and inference.lists_thetas:
            raise InputError(
                "With data.delay_unit the half-life is fitted, on a continuous scale. Leave out "
                "inference.thetas, .points and .prior; inference.half_lives sets the ends of its prior."
            )
        lapses, *named, bound = trial_axes(record.delays, memory, record.in_seconds, inference.half_lives)
        is_solved = self.simulated or settings.model == SOLVED or settings.policy.name in (PPO, EXACT)
        if not record.in_seconds and (is_solved or inference.lists_thetas):
            return [lists[LAPSE], *named, lists[THETA]]
        return [
            lists[LAPSE] if settings.lists_lapses else lapses,
            *named,
            lists[THETA] if inference.lists_thetas else bound,
        ]

    def _candidate(self, memory: Memory | None, record: Trials, wider: bool = True) -> Candidate:
        """With this memory, or with a perfect one."""
        used = memory or Retrieval()  # every memory is alike at θ = 0, and this one needs no half-life
        axes = self._axes(used, record) if memory else perfect(self._axes(used, record), wider=wider)
        assumed = [
            *map(in_words, reversed(axes)),
            "a remembered cue is chosen and a forgotten one is guessed, so no policy or temperature enters",
        ]
        if not self.simulated and (seconds := self.settings.data.seconds_per_step):
            assumed.append(f"θ is per step of {seconds:g} s")
        curve, timed = curve_of(used, record.in_seconds), record.in_seconds and not is_retrieval(used)
        if timed:
            assumed.append("times are in seconds" + (", and θ is the loss in one second" if curve else ""))
        task = self.task
        keys = ["policy.name", "inference.half_lives", *(MEMORY_KEYS if memory else ()), *LAPSE_KEYS]
        return Candidate(
            memory_label(memory) if memory else PERFECT_MEMORY,
            partial(TrialModel, task, used, np.unique(record.delays).tolist() or [0], record.in_seconds),
            engine_for(axes, self.settings.smc, curve),
            [f"Assumed: the task {task.name}, with {task.n_actions} options; {'; '.join(assumed)}."],
            keys,
            self._check,
            memory,
            Following(),
        )

    def _check(
        self, candidate: Candidate, record: Trials, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model, options = candidate.model, self.task.n_actions
        assert isinstance(model, TrialModel)
        shared, grid = _delay_warnings(model, record, posterior, rng), posterior.grid
        # A situation is the cue. A trial with an unknown cue or choice is its own, and shows no habit.
        known = (record.cues != UNKNOWN) & (record.choices != UNKNOWN)
        misfits = misfit_odds(
            posterior, record, np.where(known, record.cues, options + np.arange(len(known))), options
        )
        warnings = diagnose(posterior, record, misfits, self.simulated, free_parameters(model.memory))
        on_grid, fitted = grid and model.accuracy(grid.points, rng), np.zeros(len(record.scored))
        for person, weights in enumerate(posterior.weights):
            accuracy = on_grid or model.accuracy(
                {name: values[person] for name, values in posterior.points.items()}, rng
            )
            delays, which = np.unique(record.delays[record.rows_of(person)], return_inverse=True)
            blocks = np.array_split(delays, 1 + len(delays) * len(weights) // _BLOCK_CELLS)
            fitted[record.rows_of(person)] = np.concatenate([accuracy(block) @ weights for block in blocks])[
                which
            ]
        return Checks([shared + mine for mine in warnings], {FITTED: fitted})


def _delay_warnings(
    model: TrialModel, trials: Trials, posterior: Posterior, rng: np.random.Generator
) -> list[Diagnostic]:
    """A warning for everyone if the delays cannot show what is asked of them."""
    if len(np.unique(trials.delays[trials.scored])) == 1 and len(posterior.marginals[LAPSE].values) > 1:
        return [
            Diagnostic(
                "All trials have one delay, which cannot separate θ from lapses: the split between them "
                "comes from the priors. Use several delays, or fix user.lapse.",
                "one_delay",
            )
        ]
    smallest = posterior.thetas[posterior.thetas > 0][:1]
    if (
        posterior.headline.edges is not None
        or trials.in_seconds
        or not (smallest.size and trials.delays.size)
    ):
        return []
    delay = int(np.median(trials.delays))
    named = {
        one.name: posterior.marginals[one.name].mean.mean(keepdims=True)
        for one in free_parameters(model.memory)
    }
    if recall_by_step(model.task, model.memory, {THETA: smallest, **named}, delay + 1, rng)[delay, 0] > 0.05:
        return []
    return [
        Diagnostic(
            f"The delays are too long for this grid: after the median one, {delay:,} steps, "
            f"even θ = {smallest[0]:g} leaves no memory. Set data.delay_unit, or make a step longer with "
            "data.seconds_per_step.",
            "long_delays",
        )
    ]
