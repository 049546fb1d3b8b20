"""One participant's trials, each at the delay that should tell most about their memory."""

import numbers
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from crtool.arrays import Seed, generator
from crtool.data.table_settings import SECONDS_IN
from crtool.design.delays import DelayChooser, scores
from crtool.errors import InputError, check_positive, check_range
from crtool.inference.marginal import Marginal
from crtool.inference.posterior import Posterior
from crtool.inference.priors import trial_grid
from crtool.inference.space import HALF_LIFE, THETA
from crtool.models.trials import TrialModel
from crtool.tasks import limits
from crtool.tasks.delayed_response import delays_of
from crtool.tasks.task import Task
from crtool.user.memory import Memory, check_memory
from crtool.user.recall import curve_of


class AdaptiveTrials:
    """Call `next_delay`, run that trial, and `record` it.

    Delays are the task's unless `delays` is given. They count steps, or with `delay_unit` (ms, s, min, h or
    d) real time; θ is then the loss in the first second. `history` is that of an earlier object.
    """

    def __init__(
        self,
        task: Task,
        memory: Memory,
        *,
        delays: Sequence[float] | None = None,
        delay_unit: str | None = None,
        precision: float | None = None,
        history: Iterable[tuple[float, bool]] = (),
        rng: Seed = None,
    ) -> None:
        if not (isinstance(task, Task) and task.is_trial):
            raise InputError("Only a delayed_response task has delays to choose from.")
        check_memory(memory, task.step_limit)
        if delay_unit not in (None, *SECONDS_IN):
            raise InputError(f"delay_unit must be one of {', '.join(SECONDS_IN)}, not {delay_unit!r}.")
        if precision is not None:
            check_positive("precision", precision)
        self._unit, self._precision = float(SECONDS_IN[delay_unit]) if delay_unit else None, precision
        self._delays = sorted(
            {self._checked(delay) for delay in (delays_of(task) if delays is None else delays)}
        )
        check_range("The number of delays", len(self._delays), 1)
        self._places = {delay: place for place, delay in enumerate(self._delays)}
        times = np.array(self._delays) * (self._unit or 1)
        curve = curve_of(memory) if self._unit else None
        grid = trial_grid(
            times * (curve is not None or not self._unit), curve
        )  # without a curve, time plays no part
        model = TrialModel(task, memory, times.tolist(), in_seconds=delay_unit is not None)
        self._chooser = DelayChooser(model, grid, generator(rng))
        self._totals = np.zeros((1, grid.size))
        self._history: list[tuple[float, bool]] = []
        for delay, correct in history:
            self.record(delay, correct)

    def next_delay(self) -> float:
        return self._delays[self._chooser.choose(self._totals, len(self._history))[0]]

    def record(self, delay: float, correct: bool) -> None:
        """The delay need not be the one that was chosen. In real time, give the one that you measured."""
        delay = self._checked(delay)
        if correct not in (True, False):
            raise InputError(f"correct must be True or False, not {correct!r}.")
        if delay in self._places:
            right = self._chooser.right[None, self._places[delay]]
        elif self._unit or delay < self._delays[-1]:
            right = self._chooser.accuracy(np.array([delay * (self._unit or 1)]))
        else:
            raise InputError(f"A delay of {delay} steps is past the longest, {self._delays[-1]}.")
        self._totals += scores(right, np.array([bool(correct)]))
        self._history.append((delay, bool(correct)))
        vars(self).pop("_marginals", None)

    @property
    def history(self) -> list[tuple[float, bool]]:
        """Each trial's delay and whether it was correct. It can be kept as JSON."""
        return list(self._history)

    @property
    def mean(self) -> float:
        """The posterior mean of θ."""
        return float(self._marginals[THETA].mean[0])

    @property
    def interval(self) -> tuple[float, float]:
        """The central 90% interval of θ."""
        return _ends(self._marginals[THETA])

    @property
    def half_life(self) -> float | None:
        """In seconds. None without `delay_unit`, or if the memory does not fade."""
        return float(self._marginals[HALF_LIFE].mean[0]) if HALF_LIFE in self._marginals else None

    @property
    def half_life_interval(self) -> tuple[float, float] | None:
        return _ends(self._marginals[HALF_LIFE]) if HALF_LIFE in self._marginals else None

    @property
    def done(self) -> bool:
        """Whether θ's interval is within `precision`; or a half-life's, a factor of 1 + `precision`."""
        if self._precision is None:
            return False
        if (lives := self.half_life_interval) is not None:
            return lives[1] / lives[0] - 1 <= self._precision
        return self.interval[1] - self.interval[0] <= self._precision

    @cached_property
    def _marginals(self) -> dict[str, Marginal]:
        return Posterior.on_grid(self._chooser.grid, ("",), self._totals).marginals

    def _checked(self, delay: float) -> float:
        if isinstance(delay, bool) or not isinstance(delay, numbers.Real):
            raise InputError(f"A delay must be a number, not {delay!r}.")
        if self._unit:
            check_range("A delay", delay, 0)
            return float(delay)
        check_range("A delay in steps", delay, 0, limits.MAX_STEP_LIMIT)
        if delay != int(delay):
            raise InputError(f"{delay} is not a whole number of steps. For real time, set delay_unit.")
        return int(delay)


def _ends(marginal: Marginal) -> tuple[float, float]:
    low, high = marginal.interval[0].tolist()
    return low, high
