"""Whether the two sides of a contrast were tested alike, and how they compare where they were."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.records import Record
from crtool.inference.bins import logarithms
from crtool.inference.diagnostics import duration
from crtool.inference.hierarchical.population import Estimate, Recall

_STRATUM = 0.1  # delays that differ by less, in the logarithm, count as one
_UNEQUAL, _FALSE_ALARMS = 0.1, 0.002  # the least gap between two cumulative distributions that matters
_LATER = 0.25  # of the standard deviation of time on task
_INTERVAL_ERRORS = 1.645  # from the middle of a 90% interval to its end
_FEWEST_PEOPLE, _DRAWS = 3, 20_000


class Retention(NamedTuple):
    """For each row of a record: when memory was tested, and how well a guess would have done."""

    delays: NDArray[Any]
    set_sizes: Ints
    chances: Floats
    in_seconds: bool


@dataclass(frozen=True, eq=False)
class Strata:
    """Scored trials, tallied by unit and by delay and set size. A side is a choice among the units."""

    record: Record
    retention: Retention

    @cached_property
    def _rows(self) -> Ints:
        return np.flatnonzero(self.record.scored)

    @cached_property
    def _places(self) -> tuple[Ints, Ints, Ints]:
        """Each row's stratum, and each stratum's rank among the delays and among the set sizes."""
        delays = logarithms(self.retention.delays[self._rows] * 1.0)
        ranks = np.unique(np.round((delays - delays.min()) / _STRATUM), return_inverse=True)[1]
        sizes, size_of = np.unique(self.retention.set_sizes[self._rows], return_inverse=True)
        strata, places = np.unique(ranks * len(sizes) + size_of, return_inverse=True)
        return places, strata // len(sizes), strata % len(sizes)

    @cached_property
    def _tallies(self) -> Floats:
        """(trials, right answers past chance or the most that they could be; units; strata)."""
        record, (places, ranks, _), chances = self.record, self._places, self.retention.chances[self._rows]
        shape = len(record.participants) * record.n_levels, len(ranks)
        assert record.successes is not None
        cells = record.unit_of[self._rows] * len(ranks) + places
        weights = (None, record.successes[self._rows] - chances, 1 - chances)
        return np.array([np.bincount(cells, one, np.prod(shape)) for one in weights], float).reshape(
            3, *shape
        )

    def delays_differ(self, first: Bools, second: Bools, tests: int) -> bool:
        return self._differ(self._places[1], first, second, tests)

    def set_sizes_differ(self, first: Bools, second: Bools, tests: int) -> bool:
        """Not if each side has just one, which makes the set size the very thing that is compared."""
        ranks = self._places[2]
        if all(len(set(ranks[self._tallies[0, side].any(axis=0)])) == 1 for side in (first, second)):
            return False
        return self._differ(ranks, first, second, tests)

    def _differ(self, ranks: Ints, first: Bools, second: Bools, tests: int) -> bool:
        """By Kolmogorov and Smirnov's test, as one of so many."""
        counts = np.array(
            [np.bincount(ranks, self._tallies[0, side].sum(axis=0)) for side in (first, second)]
        )
        if not (totals := counts.sum(axis=1)).all():
            return False
        gap = np.ptp(counts.cumsum(axis=1) / totals[:, None], axis=0).max()
        return bool(gap > max(_UNEQUAL, np.sqrt(np.log(2 * tests / _FALSE_ALARMS) / 2 * (1 / totals).sum())))

    def may_be_drift(self, first: Bools, second: Bools, recall: Recall) -> bool:
        """Whether one side came later on task, and the drift within units could make their difference."""
        record, times = self.record, self._times
        counts, sums, slopes, squares = self._trends
        gap = sums[second].sum() / counts[second].sum() - sums[first].sum() / counts[first].sum()
        if abs(gap) <= _LATER * times.std() or not squares[both := first | second].any():
            return False
        slope = slopes[both].sum() / squares[both].sum()
        owners = np.flatnonzero(both) // record.n_levels
        pulls = np.bincount(owners, (slopes - slope * squares)[both]) / squares[both].sum()
        difference, (low, high) = recall.estimate.mean, recall.estimate.interval
        error = np.hypot((high - low) / (2 * _INTERVAL_ERRORS), gap * np.sqrt(pulls @ pulls))
        explained = slope * gap * np.sign(difference)
        return bool(explained > 0 and abs(difference) - explained < _INTERVAL_ERRORS * error)

    @cached_property
    def _times(self) -> Ints:
        return self._rows - self.record.offsets[self.record.owners[self._rows]]

    @cached_property
    def _trends(self) -> Floats:
        """By unit: its trials, the sum of their times, and two sums whose ratio is the slope of recall."""
        assert self.record.successes is not None
        units, chances = self.record.unit_of[self._rows], self.retention.chances[self._rows]
        (_, hits, most), size = self._tallies.sum(axis=1), self._tallies.shape[1]
        counts, sums = np.bincount(units, minlength=size), np.bincount(units, self._times, size)
        later = self._times - sums[units] / counts[units]
        surprises = (
            self.record.successes[self._rows] - chances - (1 - chances) * (hits / most)[self._places[0]]
        )
        return np.array(
            [
                counts,
                sums,
                *(np.bincount(units, one * later, size) for one in (surprises, (1 - chances) * later)),
            ]
        )

    def delays_of(self, side: Bools) -> NDArray[Any]:
        return self.retention.delays[self._rows[side[self.record.unit_of[self._rows]]]]

    def recall_difference(self, first: Bools, second: Bools, rng: np.random.Generator) -> Recall | None:
        """The second side's accuracy, corrected for guessing, less the first's. No forgetting curve enters.

        Shared strata have Mantel and Haenszel's weights, and the error is that among people.
        """
        levels = self.record.n_levels
        counts = np.array([self._tallies[0, side].sum(axis=0) for side in (first, second)])
        if not (shared := counts.min(axis=0) > 1).any():
            return None
        weights = 1 / (1 / counts[:, shared]).sum(axis=0)
        weights /= weights.sum()
        difference, influences, people = 0.0, np.zeros(len(self.record.participants)), []
        for sign, side in ((-1, first), (1, second)):
            trials, hits, most = self._tallies[:, side][..., shared]
            rates, owners = hits.sum(axis=0) / most.sum(axis=0), np.flatnonzero(side) // levels
            difference += sign * weights @ rates
            pulls = (hits - rates * most) @ (weights / most.sum(axis=0))
            influences += sign * np.bincount(owners, pulls, len(influences))
            people.append(len(np.unique(owners[trials.any(axis=1)])))
        if (fewest := min(people)) < _FEWEST_PEOPLE:
            return None
        error = np.sqrt(influences @ influences * fewest / (fewest - 1))
        steps = rng.standard_t(fewest - 1, _DRAWS)
        delays = self.retention.delays[self._rows][shared[self._places[0]]]
        estimate = Estimate.of(difference + error * np.append(steps, -steps))
        ends = [float(delays.min()), float(delays.max())]
        said = list(dict.fromkeys(map(self.said, ends)))
        where = f" at {'delays of' if len(said) > 1 else 'a delay of'} {' to '.join(said)}"
        return Recall(estimate, ends, f"recall{where}" if self._places[1].any() else "recall")

    def said(self, delay: float) -> str:
        return duration(delay) if self.retention.in_seconds else f"{delay:g}"
