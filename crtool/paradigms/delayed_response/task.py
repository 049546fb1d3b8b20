"""The delayed-response task and its record. One option is shown at step 0, and the choice comes at step d.

As a POMDP, a state is the cue, the steps left until the choice, and whether the cue is on show. Actions
before the choice only pass the time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError, check_range
from crtool.core.paradigm import FROM_DATA
from crtool.core.records import UNKNOWN, Record, simulated_fields
from crtool.finite.sparse import SparseRows
from crtool.finite.steps import Steps
from crtool.finite.task import MAX_ACTIONS, MAX_STATES, MAX_STEP_LIMIT, UNFORGETTABLE, Task, check_limit

DELAYED_RESPONSE = "delayed_response"
MAX_SET_SIZE = 10_000


@dataclass(frozen=True)
class DelayedResponseSettings:
    options: Sequence[str] = field(default=("A", "B", "C", "D"), metadata={FROM_DATA: True})
    delays: Sequence[int] = (0, 1, 2, 4, 8)  # a simulated trial draws its delay from these
    name: str = DELAYED_RESPONSE
    set_sizes: Sequence[int] | None = None  # and from these, the number of items to hold

    def __post_init__(self) -> None:
        check_range("The number of env.options", len(self.options), 2, MAX_ACTIONS)
        spellings = {" ".join(option.casefold().split()) for option in self.options} - {""}
        if len(spellings) < len(self.options):
            raise InputError("env.options must be labels that differ by more than case and spaces.")
        check_range("The number of env.delays", len(self.delays), 1)
        for delay in self.delays:
            check_range("env.delays", delay, 0, MAX_STEP_LIMIT - 1)
        if self.set_sizes is not None:
            check_range("The number of env.set_sizes", len(self.set_sizes), 1)
            for size in self.set_sizes:
                check_range("env.set_sizes", size, 1, MAX_SET_SIZE)

    def build(self) -> Task:
        return delayed_response_task(self)


@dataclass(frozen=True, eq=False)
class TrialTask(Task):
    set_sizes: Sequence[int] | None = None  # of simulated trials. As a POMDP, a trial has one item


def delayed_response_task(settings: DelayedResponseSettings) -> Task:
    options, delays = tuple(settings.options), list(settings.delays)
    phases = [(left, True) for left in sorted(set(delays))] + [(left, False) for left in range(max(delays))]
    check_limit("states (options × delay)", len(options) * len(phases) + 1, MAX_STATES)
    states = [(cue, left, shown) for left, shown in phases for cue in options]
    number = {state: index for index, state in enumerate(states)}
    done = len(states)

    def sight(cue: str, left: int, shown: bool) -> str:
        return ("wait" if left else "choose") + (f":{cue}" if shown else "")

    seen = [sight(*state) for state in states] + ["done"]
    observations = {label: index for index, label in enumerate(dict.fromkeys(seen))}
    traces = {sight(cue, left, shown): int(left == 0) for cue, left, shown in states if shown}
    successors = [number[cue, left - 1, False] if left else done for cue, left, _ in states] + [done]
    rewards = [[float(left == 0 and choice == cue) for choice in options] for cue, left, _ in states]
    start = np.array([delays.count(left) * shown for _, left, shown in states] + [0], dtype=float)
    return TrialTask(
        name=settings.name,
        states=(*(f"{cue}, {left} to go{', shown' if shown else ''}" for cue, left, shown in states), "done"),
        actions=options,
        observations=tuple(observations),
        start=start / start.sum(),
        transitions=SparseRows.certain(np.repeat(successors, len(options))),
        rewards=np.append(rewards, np.zeros(len(options))),
        emissions=SparseRows.certain(np.tile([observations[label] for label in seen], len(options) + 1)),
        terminal=np.arange(done + 1) == done,
        traces=np.array([traces.get(label, UNFORGETTABLE) for label in observations]),
        step_limit=max(delays) + 1,
        state_fields={"cue": (*(cue for cue, _, _ in states), "")},
        paradigm=DELAYED_RESPONSE,
        set_sizes=settings.set_sizes,
    )


def set_sizes_of(task: Task) -> Sequence[int] | None:
    return task.set_sizes if isinstance(task, TrialTask) else None


def delays_of(task: Task) -> list[int]:
    """Those that a trial task draws from, each as often as its chance asks."""
    starts = np.flatnonzero(task.start)
    states: Ints = starts
    delays = np.zeros(len(starts), dtype=np.int64)
    while not task.terminal[states].all():
        states = task.transitions.columns[states * task.n_actions]
        delays += ~task.terminal[states]
    chances = np.bincount(delays, task.start[starts])
    shares = [Fraction(chance).limit_denominator(1_000_000) for chance in chances]
    total = math.lcm(*(share.denominator for share in shares))
    return np.repeat(np.arange(len(shares)), [int(share * total) for share in shares]).tolist()


class Probe(NamedTuple):
    delays: Ints | Floats
    cues: Ints  # only a prediction of the very choice reads them
    set_sizes: Ints
    conditions: Ints


class Choice(NamedTuple):
    correct: Bools
    scored: Bools
    choices: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials(Record):
    cues: Ints  # the right choice, as an index into the task's actions; UNKNOWN if only `correct` is known
    delays: Ints | Floats  # in whole steps, unless `in_seconds`
    choices: Ints  # likewise an index; UNKNOWN where none was made, or it is not among the task's actions
    correct: Bools  # False where not `scored`
    in_seconds: bool = False
    set_sizes: Ints | None = None  # how many items there were to hold
    unordered: bool | None = None  # True if the trials come from counts, so that their order means nothing

    @cached_property
    def loads(self) -> Ints:
        """The set sizes; 1 where there are none."""
        return np.ones(len(self.scored), dtype=np.int64) if self.set_sizes is None else self.set_sizes

    @property
    def has_several_delays(self) -> bool:
        """Measured times within a tenth of each other are one delay."""
        delays = self.delays[self.scored]
        return bool(delays.size and delays.max() > delays.min() * (1.1 if self.in_seconds else 1))

    @property
    def has_several_set_sizes(self) -> bool:
        return len(np.unique(self.loads[self.scored])) > 1

    @property
    def successes(self) -> Bools:
        return self.correct

    @property
    def responses(self) -> Ints:
        return self.choices

    def shown(self, rows: Ints) -> Probe:
        return Probe(self.delays[rows], self.cues[rows], self.loads[rows], self.levels[rows])

    def answered(self, rows: Ints, scored: Bools) -> Choice:
        return Choice(self.correct[rows], scored, self.choices[rows])

    def posed(self, task: Task, rng: np.random.Generator) -> Self:
        return replace(self, cues=self.cues.clip(0))  # where the table names no cue, any option will do

    def answering(self, responses: NDArray[Any]) -> Self:
        choices = np.where(self.scored, responses, UNKNOWN)
        return replace(self, choices=choices, correct=self.scored & (choices == self.cues))


def trials_of(steps: Steps, task: Task) -> Trials:
    """The finished episodes of a trial task, one row each."""
    last = np.flatnonzero(steps.ended)
    option = {label: index for index, label in enumerate(task.actions)}
    cue_of_state = np.array([option.get(label, UNKNOWN) for label in task.state_fields["cue"]])
    cues, choices = cue_of_state[steps.states[last]], np.where(steps.scored, steps.actions, UNKNOWN)[last]
    return Trials(
        participants=steps.participants,
        offsets=np.searchsorted(last, steps.offsets),
        scored=steps.scored[last],
        source_rows=steps.source_rows[last],
        groups=steps.groups,
        cues=cues,
        delays=steps.step[last],
        choices=choices,
        correct=choices == cues,
    )


def dealt_trials(cues: Ints, delays: NDArray[Any], in_seconds: bool = False) -> Trials:
    """For users with (users, length) delays. Every choice is right."""
    shared, right = simulated_fields(*delays.shape), np.ones(len(cues), dtype=bool)
    return Trials(
        **shared, cues=cues, delays=delays.ravel(), choices=cues, correct=right, in_seconds=in_seconds
    )
