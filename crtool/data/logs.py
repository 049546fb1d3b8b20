"""What an onlooker can record of participants: their steps, or their trials in a delayed-response task.

Both records are flat, one row for each action or trial. Participant i owns the rows from `offsets[i]`
up to `offsets[i + 1]`, in the order in which they happened.
"""

from dataclasses import dataclass

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.tasks.task import Task

UNKNOWN = -1
NO_HINT = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    participants: tuple[str, ...]
    offsets: Ints  # (participants + 1,)
    scored: Bools  # False where the response is missing
    source_rows: Ints  # where each row stands in its file, for messages
    groups: tuple[str, ...] | None = None  # each participant's group

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The participant of each row."""
        return np.repeat(np.arange(len(self.participants)), self.lengths)

    def rows_of(self, participant: int) -> slice:
        return slice(int(self.offsets[participant]), int(self.offsets[participant + 1]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Log):
    episode: Ints
    step: Ints  # from 0 in each episode, without gaps
    observations: Ints  # what was seen before the action
    actions: Ints  # where not `scored`, an action that leads to the next row
    states: Ints  # the state that the action was taken in, or UNKNOWN
    rewards: Floats  # NaN where unknown
    ended: Bools  # the action is known to have ended its episode
    action_hints: Ints  # the suggested action, or NO_HINT
    memory_hints: Ints  # the step of this episode whose sighting was restored, or NO_HINT

    @property
    def assisted(self) -> bool:
        return bool((self.action_hints != NO_HINT).any() or (self.memory_hints != NO_HINT).any())


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials(Log):
    cues: Ints  # an index into the task's actions
    delays: Ints  # in steps
    choices: Ints  # likewise an index; UNKNOWN where not `scored`


def trials_of(steps: Steps, task: Task) -> Trials:
    """The finished episodes of a trial task, one row each."""
    last = np.flatnonzero(steps.ended)
    option = {label: index for index, label in enumerate(task.actions)}
    cue_of_state = np.array([option.get(label, UNKNOWN) for label in task.state_fields["cue"]])
    return Trials(
        participants=steps.participants,
        offsets=np.searchsorted(last, steps.offsets),
        scored=steps.scored[last],
        source_rows=steps.source_rows[last],
        groups=steps.groups,
        cues=cue_of_state[steps.states[last]],
        delays=steps.step[last],
        choices=np.where(steps.scored[last], steps.actions[last], UNKNOWN),
    )
