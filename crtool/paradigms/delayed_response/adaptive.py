"""Which delay to try next: the one whose outcome has the most mutual information with the memory bound.

The other parameters are summed out. So a delay of 0, which shows only the lapse, is chosen just when that
helps with θ. Which wrong option is picked says nothing, so an outcome is right or wrong.
"""

import numbers
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from crtool.core.arguments import checked
from crtool.core.arrays import Bools, Floats, Ints, Seed, generator, log, softmax
from crtool.core.errors import InputError, check_positive, check_range
from crtool.core.memory import Memory, check_memory
from crtool.core.parameters import HALF_LIFE, THETA, Points, count_points
from crtool.finite.task import MAX_STEP_LIMIT
from crtool.inference.grid import Grid
from crtool.inference.marginal import Marginal
from crtool.inference.posterior import Posterior
from crtool.io.tables.settings import SECONDS_IN
from crtool.paradigms.delayed_response.model import TrialModel, choice_chances
from crtool.paradigms.delayed_response.priors import trial_grid
from crtool.paradigms.delayed_response.task import DELAYED_RESPONSE, Trials, delays_of

MAX_CELLS = 10_000_000
_BLOCK_CELLS = 100_000  # of people × delays × θ at a time, which then stay in the cache
_TIE = 1e-12


class DelayChooser:
    """Chooses among the model's delays for many people at once. A person is a row of log-likelihoods."""

    def __init__(self, model: TrialModel, grid: Grid, rng: np.random.Generator) -> None:
        self.grid, self.delays, self._options = grid, np.unique(model.delays), model.task.n_actions
        check_range("The number of delays × hypotheses", len(self.delays) * grid.size, 1, MAX_CELLS)
        self._model, self._remembers = model, model.remembering(grid.points, rng)
        self.right = self.accuracy(self.delays)  # (D, H)
        self._by_theta = self.right.reshape(len(self.delays), -1, grid.shape[-1]).T.copy()  # (Θ, lapses, D)
        self._ranks = 1 + rng.permutation(len(self.delays))

    def accuracy(self, delays: Floats) -> Floats:
        return self._model.accuracy(self._remembers(delays))

    def information(self, log_likelihoods: Floats) -> Floats:
        """(U, D), in nats: the outcome's entropy, less what would be left of it if θ were known."""
        weights = softmax(log_likelihoods + self.grid.log_prior)
        weights = weights.reshape(len(weights), -1, self.grid.shape[-1]).transpose(2, 0, 1)
        masses, right = weights.sum(axis=2, keepdims=True), np.ascontiguousarray(weights) @ self._by_theta
        given_theta = (_plogp(masses) - _plogp(right) - _plogp(masses - right)).sum(axis=0)
        overall = right.sum(axis=0)
        return -_plogp(overall) - _plogp(1 - overall) - given_theta

    def choose(self, log_likelihoods: Floats, trial: int) -> Ints:
        """(U,) places in `delays`. Delays that tie, as all do if memory does not fade, take turns."""
        gains = self.information(log_likelihoods)
        best = gains >= gains.max(axis=1, keepdims=True) - _TIE
        return (best * self._ranks[np.arange(trial, trial + len(self._ranks)) % len(self._ranks)]).argmax(
            axis=1
        )

    def scores(self, right: Floats, correct: Bools) -> Floats:
        """(U, H): the log-likelihood of each person's outcome, from their chances of a right choice."""
        return log(choice_chances(right, self._options)[correct * 1, np.arange(len(correct))])


def _plogp(values: Floats) -> Floats:
    return values * np.log(np.where(values > 0, values, 1.0))


def simulate_chosen(
    model: TrialModel, grid: Grid, people: Points, length: int, rng: np.random.Generator
) -> Trials:
    """`model.simulate`, with each person's delays chosen from their outcomes, under the grid's prior."""
    chooser, users, options = DelayChooser(model, grid, rng), count_points(people), model.task.n_actions
    truth = model.accuracy(model.remembering(people, rng)(chooser.delays)).T  # (users, D)
    places, correct = np.zeros((users, length), dtype=np.int64), np.zeros((users, length), dtype=bool)
    uniforms = rng.random((users, length))
    size = max(1, _BLOCK_CELLS // max(len(chooser.delays) * grid.shape[-1], grid.size))
    for first in range(0, users, size):
        block = np.arange(first, min(first + size, users))
        totals = np.zeros((len(block), grid.size))
        for trial in range(length):
            places[block, trial] = chosen = chooser.choose(totals, trial)
            correct[block, trial] = outcomes = uniforms[block, trial] < truth[block, chosen]
            after = totals + chooser.scores(chooser.right[chosen], outcomes)
            allowed = np.isfinite(after + grid.log_prior).any(axis=1)  # otherwise the outcome is not scored
            totals[allowed] = after[allowed]
    cues = rng.integers(options, size=users * length)
    return model.record(cues, chooser.delays[places], correct.ravel(), rng)


class AdaptiveTrials:
    """Chooses each trial's delay to learn the most about θ. Call `next_delay`, run that trial, and `record`
    it.

    Args:
        task: A delayed-response task.
        memory: The memory that is assumed.
        delays: The delays to choose from, in place of the task's.
        delay_unit: `ms`, `s`, `min`, `h` or `d`, if delays are times and not steps. θ is then the probability
            of loss in the first second.
        precision: `done` is true once the 90% credible interval of θ is no wider than this. In real time, it
            is true once the ends of the half-life's interval are within a factor of 1 + this.
        history: The `history` of an earlier object, from which to resume.
        rng: It orders delays that tie, and samples a memory that has no closed form.
    """

    @checked
    def __init__(
        self,
        task: Any,
        memory: Memory,
        *,
        delays: Iterable[Any] | None = None,
        delay_unit: str | None = None,
        precision: float | None = None,
        history: Iterable[Iterable[Any]] = (),
        rng: Seed = None,
    ) -> None:
        if getattr(task, "paradigm", None) != DELAYED_RESPONSE:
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
        grid = trial_grid(times, memory, in_seconds=delay_unit is not None)
        model = TrialModel(task, memory, times.tolist(), in_seconds=delay_unit is not None)
        self._chooser = DelayChooser(model, grid, generator(rng))
        self._totals = np.zeros((1, grid.size))
        self._history: list[tuple[float, bool]] = []
        for trial in history:
            self.record(*trial)

    def next_delay(self) -> float:
        """Return the delay for the next trial."""
        return self._delays[self._chooser.choose(self._totals, len(self._history))[0]]

    @checked
    def record(self, delay: Any, correct: Any) -> None:
        """Take a trial's outcome. Its delay need not be the chosen one, so give the one that you measured."""
        delay = self._checked(delay)
        if correct not in (True, False):
            raise InputError(f"correct must be True or False, not {correct!r}.")
        if delay in self._places:
            right = self._chooser.right[None, self._places[delay]]
        elif self._unit or delay < self._delays[-1]:
            right = self._chooser.accuracy(np.array([delay * (self._unit or 1)]))
        else:
            raise InputError(f"A delay of {delay} steps is past the longest, {self._delays[-1]}.")
        self._totals += self._chooser.scores(right, np.array([bool(correct)]))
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
        """The 90% credible interval of θ."""
        return _ends(self._marginals[THETA])

    @property
    def half_life(self) -> float | None:
        """The half-life in seconds. It is None without `delay_unit`, or if the memory does not fade."""
        return float(self._marginals[HALF_LIFE].mean[0]) if HALF_LIFE in self._marginals else None

    @property
    def half_life_interval(self) -> tuple[float, float] | None:
        """The 90% credible interval of the half-life."""
        return _ends(self._marginals[HALF_LIFE]) if HALF_LIFE in self._marginals else None

    @property
    def done(self) -> bool:
        """Whether `precision` has been reached."""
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
        check_range("A delay in steps", delay, 0, MAX_STEP_LIMIT)
        if delay != int(delay):
            raise InputError(f"{delay} is not a whole number of steps. For real time, set delay_unit.")
        return int(delay)


def _ends(marginal: Marginal) -> tuple[float, float]:
    low, high = marginal.interval[0].tolist()
    return low, high
