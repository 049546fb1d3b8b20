"""What an onlooker can record of participants. Each paradigm's record adds its own columns.

A record is flat, one row for each action or trial. Participant i owns the rows from `offsets[i]` up to
`offsets[i + 1]`, in the order in which they happened. A filter meets a row in two halves, which its record
gives: what the participant was `shown`, and how they `answered`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError

UNKNOWN = -1
MAX_ROWS = 5_000_000  # of a simulation

Row = dict[str, str | float | int | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(ABC):
    """Every array but `offsets` has one entry for each row."""

    unit: ClassVar[str] = "trial"  # what a row is called
    dealt_in_advance: ClassVar[bool] = True  # what is shown does not depend on the responses

    participants: tuple[str, ...]
    offsets: Ints  # (participants + 1,)
    scored: Bools  # False where the response is missing
    source_rows: Ints  # where each row stands in its file, for messages
    groups: tuple[str, ...] | None = None  # each participant's group
    covariates: Mapping[str, Floats | tuple[str, ...]] = field(default_factory=dict)  # by participant
    conditions: tuple[str, ...] | None = None  # the levels of a within-subject condition
    condition_of: Ints | None = None  # each row's place among them

    @property
    @abstractmethod
    def responses(self) -> NDArray[Any]:
        """Each row's, as an index into the task's actions."""

    @abstractmethod
    def answering(self, responses: NDArray[Any]) -> Self:
        """The same `posed` trials with other responses."""

    def posed(self, task: Any, rng: np.random.Generator) -> Self:
        """With each trial's right answer filled in, so that it can be answered anew."""
        return self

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

    @cached_property
    def levels(self) -> Ints:
        """Each row's condition; 0 where there are none."""
        return np.zeros(len(self.scored), dtype=np.int64) if self.condition_of is None else self.condition_of

    @property
    def n_levels(self) -> int:
        """How many conditions there are; 1 where there are none."""
        return len(self.conditions) if self.conditions else 1

    @property
    def unit_of(self) -> Ints:
        """Each row's participant and condition, as one number."""
        return self.owners * self.n_levels + self.levels

    def rows_of(self, participant: int) -> slice:
        return slice(int(self.offsets[participant]), int(self.offsets[participant + 1]))

    def count(self, chosen: Bools) -> Ints:
        """How many of the chosen rows each participant has."""
        return np.bincount(self.owners[chosen], minlength=len(self.participants))

    def mean(self, values: NDArray[Any], over: Bools, per: Bools | None = None) -> Floats:
        """Each participant's sum `over` these rows, for each of those `per`; NaN where there is none."""
        counts = self.count(over if per is None else per)
        totals = np.bincount(self.owners[over], values[over], len(counts))
        return np.where(counts > 0, totals / counts.clip(1), np.nan)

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

    def only(self, participant: int) -> Self:
        rows = np.arange(*self.offsets[participant : participant + 2])
        return self.take(rows, np.array([0, len(rows)]), np.array([participant]))

    def units(self) -> tuple[Self, Ints, Ints]:
        """A record with an entry for each participant and condition that has a response, with those two."""
        keys = self.unit_of
        rows = np.flatnonzero(np.isin(keys, keys[self.scored]))
        present, lengths = np.unique(keys[rows], return_counts=True)
        people, conditions = np.divmod(present, self.n_levels)
        order = rows[np.argsort(keys[rows], kind="stable")]
        return self.take(order, np.append(0, lengths.cumsum()), people), people, conditions

    def refusal(self, row: int, problem: str) -> InputError:
        who = self.participants[self.owners[row]]
        return InputError(f"Row {self.source_rows[row]} (participant {who}{self._place(row)}): {problem}")

    def _place(self, row: int) -> str:
        return ""


def per_episode(record: Any, unit: str, **measures: NDArray[Any]) -> dict[str, Floats]:
    """Of a record of steps: each participant's mean total in a finished episode, and that of any hints."""
    episodes = (record.step == 0).cumsum()
    finished = np.isin(episodes, episodes[record.ended])
    measures |= {"hints": record.hinted} if record.hinted.any() else {}
    return {
        f"{name} per finished {unit}": record.mean(values, finished, finished & (record.step == 0))
        for name, values in measures.items()
    }


def simulated_fields(users: int, length: int) -> dict[str, Any]:
    """The fields of `Record` for simulated users, who all answer `length` times."""
    return {
        "participants": tuple(map(str, range(users))),
        "offsets": np.arange(users + 1) * length,
        "scored": np.ones(users * length, dtype=bool),
        "source_rows": np.arange(users * length),
    }


@dataclass(frozen=True)
class Hint:
    """Help for one step.

    Attributes:
        kind: `action`, `memory`, or a kind of your own.
        label: The name of what to show again, such as a card, or else of the action to suggest.
        value: Its number.
        step: For a reminder, the step of this episode whose observation showed it, from 0. In Pairs, the
            first flip shows at step 1.
        facts: All the facts that are shown again.
        action: The action that is suggested, if any.
    """

    kind: str
    label: str
    value: int
    step: int | None = None
    facts: tuple[int, ...] = ()
    action: int | None = None


class ImpossibleStepError(InputError):
    """A step that the model gives probability zero. `user` says whose, within a batch."""

    def __init__(self, problem: str, user: int = 0) -> None:
        super().__init__(problem)
        self.user = user
