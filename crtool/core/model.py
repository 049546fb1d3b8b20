"""Models of a record: `Model`, which a researcher subclasses, and `BoundModel`, which the engines fit.

A model is tried at H *points* at once, each a value for every parameter. It knows no prior: whatever it
is asked to average, it is given the weights for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, log
from crtool.core.errors import InputError, call_own
from crtool.core.parameters import Parametrised, Points, count_points, values_for, with_fixed
from crtool.core.progress import Progress, no_progress
from crtool.core.records import ImpossibleStepError, Record

_BLOCK_CELLS = 500_000


class Model(Parametrised, ABC):
    """The base class of your own model.

    Set the class attribute `parameters` to a tuple of `Parameter`s, and optionally `name` and `description`.

    You may also define `simulate(task, record, rng, **parameters)`, which gets one number for each parameter
    and returns a response for each of the record's rows. The model then gets recovery studies, power analyses
    and posterior predictive checks. This cannot serve a task of steps, in which each action decides what is
    shown next.
    """

    name: str | None = None  # by default that of the class

    @abstractmethod
    def log_likelihood(self, task: Any, record: Any, **parameters: Floats) -> Floats:
        """Return the log-probability of each of one participant's responses, shaped (H, rows).

        Each parameter is an array of H values, shaped (H, 1). Missing responses are passed over for you.
        Alternatively, return the H sums over `record.scored`.
        """


class Batch(ABC):
    """U users, each followed under all H points. A row is `see`, and then `condition`."""

    @abstractmethod
    def see(self, shown: Any) -> None:
        """Take in the record's `shown` of one row for each user."""

    @abstractmethod
    def predict(self, weights: Floats) -> Floats:
        """(U, A): the chance of each response, averaged with (U, H) weights."""

    @abstractmethod
    def condition(self, answered: Any) -> Floats:
        """Take in its `answered`, and return the (U, H) probabilities, which are 1 where it is not scored."""

    def beliefs(self, weights: Floats) -> Floats | None:
        """(U, S): the biased belief, averaged with the weights, if the model has one."""
        return None

    def effective_sizes(self, weights: Floats) -> Floats:
        """(U,): the particles' effective sample size; ∞ if nothing is sampled."""
        return np.full(len(weights), np.inf)

    def new_users(self, which: Bools) -> None:  # noqa: B027  (most models carry nothing across episodes)
        """Forget what was learned of these users. Their next row begins an episode."""

    def wait(self, steps: int) -> None:
        """Let the memory act so many more times, with nothing seen or done."""
        raise NotImplementedError

    def objection(self, answered: Any, user: int) -> str:
        """Why no point allows this user's response, and the remedy."""
        return "no hypothesis allows this response. Allow for slips with a lapse rate."


class BoundModel:
    """A model with its task and its memory. It overrides `start`, `log_likelihoods` or both."""

    threaded: ClassVar[bool] = False  # on a grid too, participants are best fitted apart, in threads

    @property
    def method(self) -> str:
        """How the likelihood is computed, for reports."""
        return "its exact likelihood"

    @property
    def filter_is_exact(self) -> bool:
        """If not, a filter serves only the arrays by row, and the posterior is that of `log_likelihoods`."""
        return True

    def start(self, points: Points, users: int, rng: np.random.Generator) -> Batch:
        """A filter, which takes a record row by row."""
        raise NotImplementedError

    def batch_size(self, points: int) -> int:
        """How many users to follow together under so many points."""
        return max(1, 25_000 // points)

    def samples(self, data: Any) -> bool:
        """Whether `log_likelihoods` has a Monte Carlo error here that `with_more_particles` can lower."""
        return False

    def with_more_particles(self, factor: float) -> "BoundModel | None":
        """With up to so many times the particles. None if it has the most that it takes."""
        return None

    def log_likelihoods(
        self, data: Any, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        """(participants, H), of whole records."""
        totals = np.zeros((len(data.participants), count_points(points)))
        for members in batches(data, self.batch_size(totals.shape[1])):
            batch = self.start(points, len(members), rng)
            for rows, live in in_step(data, members):
                with blaming(data, rows):
                    batch.see(data.shown(rows))
                    totals[members] += log(batch.condition(data.answered(rows, data.scored[rows] & live)))
                progress(int(live.sum()))
        return totals


@dataclass(frozen=True, eq=False)
class OwnModel(BoundModel):
    """A researcher's `Model` in a task. Whatever it returns is checked."""

    model: Model
    task: Any

    @property
    def method(self) -> str:
        return "its own likelihood"

    def log_likelihoods(
        self, data: Record, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        totals = np.zeros((len(data.participants), count := count_points(points)))
        values = {k: np.broadcast_to(v, totals.shape) for k, v in values_for(self.model, points).items()}
        for person in np.flatnonzero(data.count(data.scored)).tolist():
            record = data.only(person)
            for block in np.array_split(
                np.arange(count), min(count, 1 + count * len(record.scored) // _BLOCK_CELLS)
            ):
                theirs = {name: every[person, block, None] for name, every in values.items()}
                totals[person, block] = self._totals(record, theirs, len(block))
            progress(len(record.scored))
        return totals

    def replay(self, record: Record, point: Mapping[str, float], rng: np.random.Generator) -> NDArray[Any]:
        """The responses to one participant's `posed` trials of a user at this point."""
        simulate = self.model.simulate  # type: ignore[attr-defined]
        responses = np.asarray(call_own(simulate, self.task, record, rng, **point))
        fits = responses.shape == record.scored.shape and responses.dtype.kind in "biuf"
        options = len(self.task.actions)
        if not (fits and (np.isin(responses, range(options)) if options else np.isfinite(responses)).all()):
            kind = f"a number from 0 to {options - 1}" if options else "a finite number"
            raise InputError(f"{simulate.__qualname__} must give {kind} for each of the record's rows.")
        return responses.astype(record.responses.dtype)

    def _totals(self, record: Record, values: Points, count: int) -> Floats:
        method, rows = self.model.log_likelihood, len(record.scored)
        with np.errstate(divide="ignore", invalid="ignore"):  # a missing response may give anything
            scores = np.asarray(call_own(method, self.task, record, **values))
        if not values and scores.shape == (rows,):
            scores = scores[None]
        if scores.shape not in ((count, rows), (count,)) or scores.dtype.kind != "f":
            raise InputError(
                f"{method.__qualname__} must give real numbers shaped (points, rows), here {(count, rows)}, "
                f"or their sum for each point, not {scores.dtype} {scores.shape}."
            )
        totals = scores[:, record.scored].sum(axis=1) if scores.ndim == 2 else scores
        if (wrong := np.flatnonzero(~(totals < np.inf))).size:
            at = ", ".join(f"{name} = {every[wrong[0], 0]:g}" for name, every in values.items())
            raise record.refusal(0, f"{method.__qualname__} gave {totals[wrong[0]]} at {at or 'its point'}.")
        return totals


def model_name(model: Model) -> str:
    return with_fixed(str(model.name or type(model).__name__), model)


def batches(data: Record, size: int) -> list[Ints]:
    """The participants who have rows, with alike lengths together: a batch runs as long as its longest."""
    order = np.argsort(data.lengths, kind="stable")
    order = order[data.lengths[order] > 0]
    return [order[first : first + size] for first in range(0, len(order), size)]


def in_step(data: Record, members: Ints) -> Iterator[tuple[Ints, Bools]]:
    """A row of each member at a time, and who is still going. One who has finished replays their rows."""
    firsts, lengths = data.offsets[members], data.lengths[members]
    for now in range(lengths.max()):
        yield firsts + now % lengths, now < lengths


@contextmanager
def blaming(data: Record, rows: Ints) -> Iterator[None]:
    """Name the row of a step that cannot have happened."""
    try:
        yield
    except ImpossibleStepError as error:
        raise data.refusal(int(rows[error.user]), str(error)) from error
