"""What every model offers. Fitting, comparing, recovering and choosing a trial all go through this.

A model is tried at H *points* at once, each a value for every parameter. It knows no prior: whatever it
is asked to average, it is given the weights for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from crtool.arrays import Bools, Floats, Ints, Progress, log, no_progress
from crtool.data.logs import Log
from crtool.errors import InputError
from crtool.user.histories import ImpossibleStepError

Points = Mapping[str, Floats]
"""Each parameter's name, and its (H,) values."""

LogT = TypeVar("LogT", bound=Log)


class Batch(ABC):
    """U users, each followed under all H points. A row is `see`, and then `condition`."""

    @abstractmethod
    def see(self, shown: Any) -> None:
        """Take in `Log.shown` of one row for each user."""

    @abstractmethod
    def predict(self, weights: Floats) -> Floats:
        """(U, A): the chance of each response, averaged with (U, H) weights."""

    @abstractmethod
    def condition(self, answered: Any) -> Floats:
        """Take in `Log.answered`, and return its (U, H) probabilities, which are 1 where it is not scored."""

    def beliefs(self, weights: Floats) -> Floats | None:
        """(U, S): the biased belief, averaged with the weights, if the model has one."""
        return None

    def effective_sizes(self, weights: Floats) -> Floats:
        """(U,): how many particles are left in effect; ∞ if nothing is sampled."""
        return np.full(len(weights), np.inf)

    def new_users(self, which: Bools) -> None:  # noqa: B027  (most models carry nothing across episodes)
        """Forget what was learned of these users. Their next row begins an episode."""

    def objection(self, answered: Any, user: int) -> str:
        """Why no point allows this user's response, and the remedy."""
        return "no hypothesis allows this response. Allow for slips with a lapse rate."


class Model(ABC, Generic[LogT]):
    @property
    @abstractmethod
    def method(self) -> str:
        """How the likelihood is computed, for reports."""

    @abstractmethod
    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch: ...

    def simulate(self, points: Points, length: int, rng: np.random.Generator) -> LogT:
        """What would be recorded of one user at each point, in `length` rows."""
        raise InputError(f"{type(self).__name__} is only ever fitted, and simulates nobody.")

    def batch_size(self, points: int) -> int:
        """How many users to follow together under so many points."""
        return max(1, 25_000 // points)

    def log_likelihoods(
        self, data: LogT, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        """(participants, H), of whole records. A model with a quicker way overrides this."""
        totals = np.zeros((len(data.participants), count_points(points)))
        for members in batches(data, self.batch_size(totals.shape[1])):
            batch = self.start(points, len(members), rng)
            for rows, live in in_step(data, members):
                with blaming(data, rows):
                    batch.see(data.shown(rows))
                    totals[members] += log(batch.condition(data.answered(rows, data.scored[rows] & live)))
                progress(int(live.sum()))
        return totals


def count_points(points: Points) -> int:
    return max((values.shape[-1] for values in points.values()), default=1)


def batches(data: Log, size: int) -> list[Ints]:
    """The participants who have rows, with alike lengths together: a batch runs as long as its longest."""
    order = np.argsort(data.lengths, kind="stable")
    order = order[data.lengths[order] > 0]
    return [order[first : first + size] for first in range(0, len(order), size)]


def in_step(data: Log, members: Ints) -> Iterator[tuple[Ints, Bools]]:
    """A row of each member at a time, and who is still going. One who has finished replays their rows."""
    firsts, lengths = data.offsets[members], data.lengths[members]
    for now in range(lengths.max()):
        yield firsts + now % lengths, now < lengths


@contextmanager
def blaming(data: Log, rows: Ints) -> Iterator[None]:
    """Name the row of a step that cannot have happened."""
    try:
        yield
    except ImpossibleStepError as error:
        raise data.refusal(int(rows[error.user]), str(error)) from error
