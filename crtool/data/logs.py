"""What an onlooker can record of participants: their steps, or their trials in a delayed-response task.

A record is flat, one row for each action or trial. Participant i owns the rows from `offsets[i]` up to
`offsets[i + 1]`, in the order in which they happened. A model meets a row in two halves: what the
participant was `shown`, and how they `answered`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.errors import InputError
from crtool.tasks.task import Task

UNKNOWN = -1
NO_HINT = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Log(ABC):
    """Every array but `offsets` has one entry for each row."""

    unit: ClassVar[str] = "trial"  # what a row is called

    participants: tuple[str, ...]
    offsets: Ints  # (participants + 1,)
    scored: Bools  # False where the response is missing
    source_rows: Ints  # where each row stands in its file, for messages
    groups: tuple[str, ...] | None = None  # each participant's group
    covariates: Mapping[str, Floats | tuple[str, ...]] = field(default_factory=dict)  # by participant
    conditions: tuple[str, ...] | None = None  # the levels of a within-subject condition
    condition_of: Ints | None = None  # each row's place among them

    @abstractmethod
    def shown(self, rows: Ints) -> Any:
        """What the participants met in these rows before they answered."""

    @abstractmethod
    def answered(self, rows: Ints, scored: Bools) -> Any:
        """Their responses, of which only those `scored` count as evidence."""

    @property
    @abstractmethod
    def responses(self) -> Ints:
        """Each row's, as an index into the task's actions."""

    @property
    def successes(self) -> Bools | None:
        """Which responses were right, where a row has a right one."""
        return None

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The participant of each row."""
        return np.repeat(np.arange(len(self.participants)), self.lengths)

    def rows_of(self, participant: int) -> slice:
        return slice(int(self.offsets[participant]), int(self.offsets[participant + 1]))

    def count(self, chosen: Bools) -> Ints:
        """How many of the chosen rows each participant has."""
        return np.bincount(self.owners[chosen], minlength=len(self.participants))

    def take(self, rows: Ints, offsets: Ints, people: Ints) -> Self:
        """A log of these rows, whose i-th participant is `people[i]` of this one."""

        def of_people(values: Any) -> Any:
            return values[people] if isinstance(values, np.ndarray) else tuple(values[i] for i in people)

        arrays = {
            f.name: value for f in fields(self) if isinstance(value := getattr(self, f.name), np.ndarray)
        }
        taken: dict[str, Any] = {name: values[rows] for name, values in arrays.items() if name != "offsets"}
        return replace(
            self,
            **taken,
            offsets=offsets,
            participants=of_people(self.participants),
            groups=self.groups and of_people(self.groups),
            covariates={name: of_people(values) for name, values in self.covariates.items()},
        )

    def units(self) -> tuple[Self, Ints, Ints]:
        """A log with an entry for each participant and condition that has a response, with those two."""
        levels = len(self.conditions or [None])
        keys = self.owners * levels + (0 if self.condition_of is None else self.condition_of)
        rows = np.flatnonzero(np.isin(keys, keys[self.scored]))
        present, lengths = np.unique(keys[rows], return_counts=True)
        people, conditions = np.divmod(present, levels)
        order = rows[np.argsort(keys[rows], kind="stable")]
        return self.take(order, np.append(0, lengths.cumsum()), people), people, conditions

    def refusal(self, row: int, problem: str) -> InputError:
        who = self.participants[self.owners[row]]
        return InputError(f"Row {self.source_rows[row]} (participant {who}{self._place(row)}): {problem}")

    def _place(self, row: int) -> str:
        return ""


class Sight(NamedTuple):
    observations: Ints
    fresh: Bools  # an episode begins


class Move(NamedTuple):
    """Hints come after the sight and before the action. None stands for none, and for all `scored`."""

    actions: Ints
    scored: Bools | None = None
    action_hints: Ints | None = None
    memory_hints: Ints | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Log):
    unit = "step"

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

    @property
    def responses(self) -> Ints:
        return self.actions

    def shown(self, rows: Ints) -> Sight:
        return Sight(self.observations[rows], self.step[rows] == 0)

    def answered(self, rows: Ints, scored: Bools) -> Move:
        return Move(self.actions[rows], scored, self.action_hints[rows], self.memory_hints[rows])

    def _place(self, row: int) -> str:
        return f", episode {self.episode[row]}, step {self.step[row]}"


class Probe(NamedTuple):
    delays: Ints | Floats
    cues: Ints | None = None  # only a prediction of the very choice needs them


class Choice(NamedTuple):
    correct: Bools
    scored: Bools | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials(Log):
    cues: Ints  # the right choice, as an index into the task's actions; UNKNOWN if only `correct` is known
    delays: Ints | Floats  # in whole steps, unless `in_seconds`
    choices: Ints  # likewise an index; UNKNOWN where not `scored`, or not among the task's actions
    correct: Bools  # False where not `scored`
    in_seconds: bool = False

    @property
    def successes(self) -> Bools:
        return self.correct

    @property
    def responses(self) -> Ints:
        return self.choices

    def shown(self, rows: Ints) -> Probe:
        return Probe(self.delays[rows], self.cues[rows])

    def answered(self, rows: Ints, scored: Bools) -> Choice:
        return Choice(self.correct[rows], scored)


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
