"""The sum over what is recalled, without sampling, for memories that lose each sighting independently.

A *run* is a slot's consecutive sightings of one value. Only whether any of them survives can show in an
action, so a run's state is its oldest survivor, or none. An episode's state is that of all its runs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.compiled import compiled, pass_on
from crtool.paradigms.facts.record import NOTHING, Episodes
from crtool.paradigms.facts.rule import Situations
from crtool.paradigms.facts.survival import LANES, Loss


class Run(NamedTuple):
    slot: int
    value: int
    births: list[int]  # the steps of its sightings


class Plan(NamedTuple):
    """A record as the kernel takes it. A state's number has a digit for each run, the oldest run's lowest."""

    steps: Ints  # (rows, 4): whether it opens an episode, whether it is scored, its updates, and its states
    updates: Ints  # (updates, 4): the states below a run's digit and above it, its sightings, and if it grew
    ages: Ints  # of each update's sightings, end to end
    situations: Ints  # of each row's states, end to end


def runs_by_step(sightings: Ints) -> Iterator[list[Run]]:
    """Of one episode. The same list grows."""
    runs, latest = list[Run](), dict[int, Run]()
    for now, row in enumerate(sightings):
        for slot in np.flatnonzero(row != NOTHING).tolist():
            if slot not in latest or latest[slot].value != row[slot]:
                latest[slot] = Run(slot, int(row[slot]), [])
                runs.append(latest[slot])
            latest[slot].births.append(now)
        yield runs


def _base(run: Run, loss: Loss) -> int:
    """How many states it has. The last is that none survives."""
    return {Loss.NONE: 1, Loss.FOR_A_STEP: 2, Loss.FOR_GOOD: len(run.births) + 1}[loss]


def most_states(record: Episodes, loss: Loss) -> Floats:
    """Of each episode."""
    counts = []
    for first, duration in zip(record.firsts, record.durations, strict=True):
        *_, runs = runs_by_step(record.sightings[first : first + duration])
        counts.append(np.exp2(min(64, sum(np.log2(_base(run, loss)) for run in runs))).round())
    return np.array(counts)


def planned(record: Episodes, loss: Loss) -> tuple[Plan, Situations]:
    steps, updates, ages, recalled = [], [], [], []
    for first, duration in zip(record.firsts, record.durations, strict=True):
        before: list[int] = []
        for now, runs in enumerate(runs_by_step(record.sightings[first : first + duration])):
            bases = [_base(run, loss) for run in runs]
            before += [1] * (len(runs) - len(before))
            numbers = np.arange(np.prod(bases, dtype=int))
            values, below = np.full((len(numbers), record.sightings.shape[1]), NOTHING, np.int32), 1
            for index, (run, base) in enumerate(zip(runs, bases, strict=True)):
                values[numbers // below % base < max(1, base - 1), run.slot] = run.value
                if loss != Loss.NONE:
                    updates.append((below, np.prod(before[index + 1 :]), base - 1, base > before[index]))
                    ages += (
                        [now - birth for birth in run.births] if loss == Loss.FOR_GOOD else [len(run.births)]
                    )
                below *= base
            steps.append(
                (now == 0, record.scored[first + now], len(runs) * (loss != Loss.NONE), len(numbers))
            )
            recalled.append(values)
            before = bases
    cases, occasion_of = np.unique(
        np.column_stack([record.views, record.actions]), axis=0, return_inverse=True
    )
    occasions = occasion_of.ravel().repeat([len(values) for values in recalled])
    distinct, inverse = np.unique(
        np.column_stack([occasions, np.concatenate(recalled)]), axis=0, return_inverse=True
    )
    plan = Plan(
        np.array(steps, np.int64),
        np.array(updates, np.int64).reshape(-1, 4),
        np.array(ages, np.int64),
        inverse.ravel(),
    )
    views, actions = cases[:, :-1].astype(record.views.dtype), cases[:, -1].astype(np.int64)
    return plan, Situations(views, actions, np.ascontiguousarray(distinct[:, 0]), distinct[:, 1:])


@compiled
def exact_log_likelihoods(plan: Plan, chances: Floats, keep: Floats, held: Floats, returns: bool) -> Floats:
    """At LANES points. `chances` is the rule's table, and the rest is a `Survival`."""
    now, then = np.zeros((2, plan.steps[:, 3].max(), LANES))
    totals, arriving, sums = np.zeros((3, LANES))
    update = age = situation = 0
    for opens, scored, updates, states in plan.steps:
        if opens:
            now[0] = 1.0
        for below, above, sightings, grew in plan.updates[update : update + updates]:
            for high in range(above):
                for low in range(below):
                    source = high * below * (sightings + 1 - grew) + low
                    target = high * below * (sightings + 1) + low
                    arriving[:] = 0.0
                    # A new sighting is the oldest survivor where there was none, so it takes over that digit.
                    for digit in range(sightings):
                        old, new, row = source + digit * below, target + digit * below, plan.ages[age + digit]
                        for lane in range(LANES):
                            then[new, lane], arriving[lane] = pass_on(
                                now[old, lane], arriving[lane], keep[row, lane], held[row, lane]
                            )
                    old, new = source + sightings * below, target + sightings * below
                    for lane in range(LANES):
                        then[new, lane] = arriving[lane]
                    if not grew:
                        for lane in range(LANES):
                            back = now[old, lane] * keep[plan.ages[age], lane] * returns
                            then[target, lane] += back
                            then[new, lane] += now[old, lane] - back
            now, then, age = then, now, age + sightings
        if scored:
            sums[:] = 0.0
            for state in range(states):
                row = plan.situations[situation + state]
                for lane in range(LANES):
                    now[state, lane] *= chances[row, lane]
                    sums[lane] += now[state, lane]
            for lane in range(LANES):
                totals[lane] += np.log(sums[lane])
                sums[lane] = 1 / sums[lane] if sums[lane] > 1e-300 else 0.0
            for state in range(states):
                for lane in range(LANES):
                    now[state, lane] *= sums[lane]
        update, situation = update + updates, situation + states
    return totals
