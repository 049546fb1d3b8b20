"""Records of delayed-response trials."""

from dataclasses import replace

import numpy as np

from crtool.data.logs import Trials, trials_of
from crtool.design.delays import simulate_chosen
from crtool.errors import InputError
from crtool.inference.doubts import delay_doubts, doubts
from crtool.inference.engine import GridEngine
from crtool.inference.grid import Grid
from crtool.inference.misfit import trial_misfit
from crtool.inference.posterior import Posterior
from crtool.inference.priors import trial_grid
from crtool.inference.space import LAPSE, THETA
from crtool.models.model import Points
from crtool.models.trials import TrialModel
from crtool.storage.posterior_file import Predicted
from crtool.studies.families.axes import in_words, perfect
from crtool.studies.families.family import PERFECT_MEMORY, Candidate, Checks, Family, Sample
from crtool.studies.families.solved import solved_protocol, solved_users
from crtool.studies.settings import CHOSEN
from crtool.tasks.delayed_response import delays_of
from crtool.tasks.task import Task
from crtool.user.memory import Memory, Retrieval, memory_name
from crtool.user.recall import curve_of

_STRANGERS_LAPSES = (0.01, 0.2)
_BLOCK_CELLS = 2_000_000


class TrialFamily(Family[Task, Trials]):
    def candidate(self, log: Trials) -> Candidate:
        return self._candidate(log, self.settings.memory, self._grid(log, self.settings.memory))

    def rivals(self, log: Trials) -> list[Candidate]:
        rivals = [
            self._candidate(log, memory, self._grid(log, memory)) for memory in self.memories().values()
        ]
        return [*rivals, self._perfect(log, wider=True), self.chance()]

    def foil(self, log: Trials) -> Candidate:
        return self._perfect(log, wider=False)

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, *, beliefs: bool = False
    ) -> Sample[Trials]:
        """What a user does while they wait shows what they believe, and no researcher records it."""
        if self.scripted:
            lapse, count = self.settings.user.lapse, len(truths[THETA])
            lapses = rng.uniform(*_STRANGERS_LAPSES, count) if lapse is None else np.full(count, lapse)
            model = TrialModel(self.task, self.settings.memory, delays_of(self.task))
            if self.settings.delays == CHOSEN:
                return Sample(
                    simulate_chosen(
                        model, trial_grid(np.array(model.delays)), {LAPSE: lapses, **truths}, length, rng
                    )
                )
            return Sample(model.simulate({LAPSE: lapses, **truths}, length, rng))
        if self.settings.delays == CHOSEN:
            raise InputError(
                "delays=chosen cannot be used with users=model, whose delays are part of the task."
            )
        steps = solved_users(self.settings, self.task, truths, length, rng, False, self.listener).log
        return Sample(trials_of(steps, self.task))

    @property
    def protocol(self) -> str:
        return "own_model" if self.scripted else solved_protocol(self.settings)

    def check(
        self, candidate: Candidate, log: Trials, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model = candidate.model
        assert isinstance(model, TrialModel) and posterior.grid is not None
        shared = delay_doubts(model, log, posterior.grid, rng)
        warnings = doubts(posterior, log, trial_misfit(posterior, log, self.task.n_actions), self.simulated)
        accuracy, fitted = model.accuracy(posterior.grid.points, rng), np.zeros(len(log.scored))
        for person, weights in enumerate(posterior.weights):
            delays, which = np.unique(log.delays[log.rows_of(person)], return_inverse=True)
            blocks = np.array_split(delays, 1 + len(delays) * len(weights) // _BLOCK_CELLS)
            fitted[log.rows_of(person)] = np.concatenate([accuracy(block) @ weights for block in blocks])[
                which
            ]
        return Checks([shared + mine for mine in warnings], Predicted(fitted_accuracy=fitted))

    def _grid(self, log: Trials, memory: Memory) -> Grid:
        settings, lists = self.settings, self.settings.grid(cautious=not self.simulated)
        inference, curve = settings.inference, curve_of(memory) if log.in_seconds else None
        if curve and inference.lists_thetas:
            raise InputError(
                "With data.delay_unit the half-life is fitted, on a continuous scale. Leave out "
                "inference.thetas, .points and .prior; inference.half_lives sets the ends of its prior."
            )
        if not log.in_seconds and (
            self.simulated or inference.lists_thetas or settings.solved_key not in (None, "inference")
        ):
            return Grid((lists[LAPSE], lists[THETA]))
        grid = trial_grid(log.delays * (curve is not None or not log.in_seconds), curve, inference.half_lives)
        return grid.with_axes(
            *[lists[LAPSE]] * settings.lists_lapses, *[lists[THETA]] * inference.lists_thetas
        )

    def _perfect(self, log: Trials, *, wider: bool) -> Candidate:
        memory = Retrieval()  # every memory is alike at θ = 0, and this one needs no half-life
        grid = perfect(self._grid(log, memory), wider=wider)
        return replace(self._candidate(log, memory, grid), name=PERFECT_MEMORY)

    def _candidate(self, log: Trials, memory: Memory, grid: Grid) -> Candidate:
        assumed = [in_words(axis) for axis in reversed(grid.axes)]
        assumed.append(
            "a remembered cue is chosen and a forgotten one is guessed, so no policy or temperature enters"
        )
        if not self.simulated and (seconds := self.settings.data.seconds_per_step):
            assumed.append(f"θ is per step of {seconds:g} s")
        if grid.curve:
            assumed.append("times are in seconds, and θ is the loss in one second")
        model = TrialModel(self.task, memory, np.unique(log.delays).tolist() or [0], log.in_seconds)
        notes = [
            f"Assumed: the task {self.task.name}, with {self.task.n_actions} options; {'; '.join(assumed)}."
        ]
        return Candidate(memory_name(memory), lambda: model, GridEngine(grid), notes)
