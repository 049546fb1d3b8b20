"""The model of a task with many facts: Eq. 6, with any memory and any rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from crtool.core.arrays import Bools, Floats
from crtool.core.errors import NotExactError
from crtool.core.memory import NOT_INDEPENDENT, Memory
from crtool.core.model import BoundModel
from crtool.core.parameters import Points, count_points
from crtool.core.progress import Progress, no_progress
from crtool.inference.methods import Exact, Method
from crtool.paradigms.facts.exploring import Exploring
from crtool.paradigms.facts.particles import sampled_log_likelihoods
from crtool.paradigms.facts.record import Episodes
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.survival import LANES, Survival, loss_of, survival
from crtool.paradigms.facts.task import FactTask

MAX_STATES = 50_000  # of an episode's memory, in the exact filter
_TABLE_CELLS = 4_000_000


class _Costs(NamedTuple):
    """Of a particle filter."""

    states: int  # up to which the exact filter costs less
    particles: int  # to begin with
    most_particles: int  # that are added unasked


_RACING, _PLAIN = _Costs(256, 8, 96), _Costs(2_048, 32, 2_048)

Likelihood = Callable[[Points, int, np.random.Generator], Floats]
"""Of some episodes of one participant's. It is given the number of particles."""


@dataclass(frozen=True, eq=False)
class FactModel(BoundModel):
    threaded = True

    task: FactTask
    memory: Memory | None  # None is a perfect one
    rule: Rule
    filtering: Method | None = None  # None: each episode is summed exactly if that is cheap
    added: int = 1  # the factor by which particles have been added
    _prepared: WeakKeyDictionary[Episodes, list[Likelihood]] = field(
        default_factory=WeakKeyDictionary, init=False
    )
    _sampled: set[bool] = field(default_factory=set)  # of the episodes so far, for `method`

    @property
    def method(self) -> str:
        sampled = f"the particle filter with at least {self._particles:,} particles"
        if not any(self._sampled):
            return str(Exact())
        mixed = f"the exact filter for short episodes, and otherwise {sampled}"
        return sampled if all(self._sampled) else mixed

    def samples(self, data: Episodes) -> bool:
        return not self._is_exact(data).all()

    def with_more_particles(self, factor: float) -> Self | None:
        added = min(
            self._costs.most_particles * self.added // self._particles, math.ceil(self.added * factor)
        )
        return replace(self, added=added) if added > self.added else None

    def log_likelihoods(
        self, data: Episodes, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        totals = np.zeros((len(data.participants), count_points(points)))
        for person in np.flatnonzero(data.count(data.scored)).tolist():
            record = data if len(totals) == 1 else data.only(person)
            if record not in self._prepared:  # a sampler asks again and again
                self._prepared[record] = self._likelihoods(record)
            theirs = {name: np.broadcast_to(values, totals.shape)[person] for name, values in points.items()}
            totals[person] = sum(part(theirs, self._particles, rng) for part in self._prepared[record])
            progress(len(record.scored))
        return totals

    @property
    def _races(self) -> bool:
        return isinstance(self.rule, Exploring) and loss_of(self.memory) is not None

    @property
    def _costs(self) -> _Costs:
        return _RACING if self._races else _PLAIN

    @property
    def _particles(self) -> int:
        return self.added * getattr(self.filtering, "particles", self._costs.particles)

    def _is_exact(self, record: Episodes) -> Bools:
        """For each episode. The more particles it would take, the more states are worth listing."""
        cheap = min(MAX_STATES, self._costs.states * self.added)
        asked = MAX_STATES if isinstance(self.filtering, Exact) else 1
        return _has_few_states(self.memory, record, cheap if self.filtering is None else asked)

    def _likelihoods(self, record: Episodes) -> list[Likelihood]:
        exact = self._is_exact(record)
        self._sampled.update((~exact).tolist())
        ways = ((exact, self._summed), (~exact, self._raced if self._races else self._plain))
        return [way(record.episodes(chosen)) for chosen, way in ways if chosen.any()]

    def _summed(self, record: Episodes) -> Likelihood:
        from crtool.paradigms.facts.exact import exact_log_likelihoods, planned  # loads Numba

        loss, memory, longest = loss_of(self.memory), self.memory, int(record.durations.max())
        assert loss is not None
        plan, situations = planned(record, loss)
        table = self.rule.table(situations)
        # A rule in Python is best asked about many points at once.
        together = 1 if self._races else max(1, _TABLE_CELLS // (LANES * len(situations.occasions)))

        def of_block(points: Points) -> Floats:
            chances, (keep, held, returns) = table(points), survival(memory, points, longest)
            blocks = (
                (np.ascontiguousarray(one[:, first : first + LANES]) for one in (chances, keep, held))
                for first in range(0, count_points(points), LANES)
            )
            return np.concatenate([exact_log_likelihoods(plan, *block, returns) for block in blocks])

        return lambda points, particles, rng: _in_blocks(of_block, points, together * LANES)

    def _raced(self, record: Episodes) -> Likelihood:
        from crtool.paradigms.facts.race import Rows, raced_log_likelihoods  # loads Numba

        rule, memory, longest = self.rule, self.memory, int(record.durations.max())
        assert isinstance(rule, Exploring)
        offer, open_slots = rule.offer(record.views), rule.open_slots(record.views).astype(np.int64)
        rows = Rows(offer, record.step == 0, record.scored, record.actions, record.sightings, open_slots)

        def likelihood(points: Points, particles: int, rng: np.random.Generator) -> Floats:
            def of_block(block: Points) -> Floats:
                *chances, returns = survival(memory, block, longest)
                keep, held = (np.where(one > 1e-18, one, 0).astype(np.float32) for one in chances)
                narrow = Survival(keep, held, returns)
                return raced_log_likelihoods(rows, rule.matches, narrow, rule.person(block), particles, rng)

            return _in_blocks(of_block, points, LANES)

        return likelihood

    def _plain(self, record: Episodes) -> Likelihood:
        task, memory, rule = self.task, self.memory, self.rule
        assert memory is not None
        return lambda *arguments: sampled_log_likelihoods(task, memory, rule, record, *arguments)


def check_exact(memory: Memory | None, method: Method | None, record: Episodes) -> None:
    """Refuse the exact filter where it cannot serve, before any policy is trained for it."""
    if isinstance(method, Exact) and not _has_few_states(memory, record, MAX_STATES).all():
        reason = f"an episode's memory has over {MAX_STATES:,} states" if loss_of(memory) else NOT_INDEPENDENT
        raise NotExactError(f"inference=exact cannot be used: {reason}. Leave it out.")


def _has_few_states(memory: Memory | None, record: Episodes, limit: int) -> Bools:
    from crtool.paradigms.facts.exact import most_states  # loads Numba

    if (loss := loss_of(memory)) is None:
        return np.zeros(len(record.firsts), dtype=bool)
    return most_states(record, loss) <= limit


def _in_blocks(of_block: Callable[[Points], Floats], points: Points, size: int) -> Floats:
    """The last point is repeated to fill the kernels' lanes."""
    count = count_points(points)
    filled = np.arange(-(-count // LANES) * LANES).clip(max=count - 1)
    blocks = (filled[first : first + size] for first in range(0, len(filled), size))
    found = [of_block({name: values[block] for name, values in points.items()}) for block in blocks]
    return np.concatenate(found)[:count]
