"""The delayed-response task: one option is shown at step 0, and the choice comes at step d.

A state is the cue, the steps left until the choice, and whether the cue is on show. Actions before
the choice only pass the time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from crtool.arrays import Ints
from crtool.errors import InputError, check_range
from crtool.tasks import limits
from crtool.tasks.sparse import SparseRows
from crtool.tasks.task import UNFORGETTABLE, Task


@dataclass(frozen=True)
class DelayedResponseSettings:
    options: Sequence[str] = ("A", "B", "C", "D")
    delays: Sequence[int] = (0, 1, 2, 4, 8)  # a simulated trial draws its delay from these
    name: str = "delayed_response"

    def __post_init__(self) -> None:
        check_range("The number of env.options", len(self.options), 2, limits.MAX_ACTIONS)
        spellings = {" ".join(option.casefold().split()) for option in self.options} - {""}
        if len(spellings) < len(self.options):
            raise InputError("env.options must be labels that differ by more than case and spaces.")
        check_range("The number of env.delays", len(self.delays), 1)
        for delay in self.delays:
            check_range("env.delays", delay, 0, limits.MAX_STEP_LIMIT - 1)


def delayed_response_task(settings: DelayedResponseSettings) -> Task:
    options, delays = tuple(settings.options), list(settings.delays)
    phases = [(left, True) for left in sorted(set(delays))] + [(left, False) for left in range(max(delays))]
    limits.check_limit("states (options × delay)", len(options) * len(phases) + 1, limits.MAX_STATES)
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
    return Task(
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
        is_trial=True,
    )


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
