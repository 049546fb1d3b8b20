"""Memory processes, f_θ of Eq. 3.

Each step, after the new observation has joined the memory, the process rewrites what is held of every
sighting in the episode. An item can be held as it was seen, as its trace, or as another observation
with the same trace. Subclass `FadingMemory` if items are lost for good and independently, which also
brings the exact methods; subclass `Memory` for anything else. Either may name `parameters`
besides θ, which its methods then get as keywords.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError, call_own
from crtool.core.parameters import (
    LAPSE,
    TEMPERATURE,
    THETA,
    Parameter,
    Parametrised,
    Points,
    count_points,
    fixed_values,
    free_parameters,
    values_for,
    with_fixed,
)

PLATEAU, CAPACITY = "plateau", "capacity"


@dataclass(slots=True)
class Sightings:
    """The sightings of many users in their current episodes, which `Memory.step` receives.

    There is a row for each sighting, in order of user and then of time. `held` has a column for each copy of
    its user's memory, such as a filter's particles. The other arrays have one column and broadcast against
    it.

    Attributes:
        held: What the memory held before this step.
        seen: The observation as it was.
        faded: Its trace, which is what is left once it is forgotten.
        age: The steps since it was seen, which is 0 for the new item.
        owner: Its user.
    """

    task: Any  # the finite task
    held: Ints
    seen: Ints
    faded: Ints
    age: Ints
    owner: Ints

    @property
    def newer(self) -> Ints:
        """How many sightings its user has had since."""
        owners = self.owner[:, 0]
        return (np.searchsorted(owners, owners, side="right") - 1 - np.arange(len(owners)))[:, None]

    def lookalikes(self, rng: np.random.Generator) -> Ints:
        """For each item, a uniform draw from the observations with its trace, itself included."""
        traces = self.task.faded[: self.task.n_observations]
        order = np.argsort(traces, kind="stable")
        first, last = (np.searchsorted(traces[order], self.faded, side=side) for side in ("left", "right"))
        return order[first + (rng.random(self.held.shape) * (last - first)).astype(np.int64)]


class Memory(Parametrised, ABC):
    """The base class of memories. Subclass it directly for a process that `FadingMemory` cannot express.

    The class attribute `parameters` may list `Parameter`s besides θ, which `step` then gets as keywords.
    """

    @abstractmethod
    def step(self, sightings: Sightings, theta: Floats, rng: np.random.Generator) -> Ints:
        """Return what is held after this step, shaped like `sightings.held`.

        Each item must be as it was seen, faded, or a lookalike. `theta` broadcasts against the items.
        """


class FadingMemory(Memory):
    """A memory that keeps each item or loses it for good, at each step, independently of the others."""

    @abstractmethod
    def keep_probability(self, age: Ints, theta: Floats) -> Floats:
        """The chance that an item of this age, still held, survives this step. The arguments broadcast."""

    def step(self, sightings: Sightings, theta: Floats, rng: np.random.Generator, **named: Floats) -> Ints:
        # A comparison with NaN is silently false, so a class of the user's own is checked at every step.
        age, built_in = sightings.age, type(self).__module__ == __name__
        if built_in and not named:
            return _kept(sightings, self.keep_probability(age, theta), rng)
        return _kept(sightings, keep_chances(self, age, theta, named), rng)


class Decay(FadingMemory):
    """Each step, each remembered sighting is lost for good with probability θ."""

    def keep_probability(self, age: Ints, theta: Floats) -> Floats:
        return 1.0 - theta


class PowerLaw(FadingMemory):
    """A sighting survives n steps with probability (1 + n)^log₂(1 − θ)."""

    def keep_probability(self, age: Ints, theta: Floats) -> Floats:
        return (1.0 - theta) ** np.log2((age + 2) / (age + 1))  # the same law, but finite at θ = 1


class Plateau(FadingMemory):
    """A sighting lasts with probability `plateau`. Any other is lost at the rate θ, from the next step on."""

    parameters = (Parameter(PLATEAU),)

    def keep_probability(self, age: Ints, theta: Floats, plateau: Floats) -> Floats:  # type: ignore[override]
        fading_part = (1 - plateau) * (1 - theta) ** np.maximum(age - 1, 0)
        held = plateau + fading_part
        at_risk = np.divide(fading_part, held, out=np.ones_like(held), where=held > 0)
        return 1 - theta * at_risk * (age > 0)


class Capacity(Memory):
    """Only the newest K = `capacity` sightings are held, and they decay at the rate θ.

    So of N sightings, one has a place with probability min(1, K/N). A fraction of a place is a probability.
    """

    parameters = (Parameter(CAPACITY, 0, 20, beta=(1.5, 5)),)

    def step(  # type: ignore[override]
        self, sightings: Sightings, theta: Floats, rng: np.random.Generator, capacity: Floats
    ) -> Ints:
        owners, is_new = sightings.owner[:, 0], sightings.age[:, 0] == 0
        arrivals, newer = np.bincount(owners, is_new)[owners, None], sightings.newer
        before = np.where(is_new[:, None], -np.inf, newer - arrivals)
        return _kept(sightings, (1 - theta) * _keeps_place(capacity, before, newer), rng)


class _CapacityByAge(FadingMemory):
    parameters = Capacity.parameters

    def keep_probability(self, age: Ints, theta: Floats, capacity: Floats) -> Floats:  # type: ignore[override]
        return (1 - theta) * _keeps_place(capacity, np.where(age > 0, age - 1, -np.inf), age)


def _keeps_place(capacity: Floats, newer_before: Floats, newer_now: Ints) -> Floats:
    before, now = (np.clip(capacity - newer, 0, 1) for newer in (newer_before, newer_now))
    return np.divide(now, before, out=np.zeros_like(before), where=before > 0)


class Retrieval(Memory):
    """Each step, each stored sighting fails to come to mind with probability θ. It may return."""

    def step(self, sightings: Sightings, theta: Floats, rng: np.random.Generator) -> Ints:
        return _choose(rng.random(sightings.held.shape) < theta, sightings.faded, sightings.seen)


class Confusion(Memory):
    """Each step, each remembered sighting is replaced with probability θ by one of a uniformly drawn cue."""

    def step(self, sightings: Sightings, theta: Floats, rng: np.random.Generator) -> Ints:
        return _choose(rng.random(sightings.held.shape) < theta, sightings.lookalikes(rng), sightings.held)


def _kept(sightings: Sightings, chances: Floats, rng: np.random.Generator) -> Ints:
    return _choose(rng.random(sightings.held.shape) < chances, sightings.held, sightings.faded)


def _choose(condition: Bools, chosen: Ints, otherwise: Ints) -> Ints:
    """`np.where`, which is several times slower when the condition is random."""
    return otherwise + condition * (chosen - otherwise)


MEMORIES: dict[str, type[Memory]] = {
    "decay": Decay,
    "retrieval": Retrieval,
    "power_law": PowerLaw,
    "confusion": Confusion,
    PLATEAU: Plateau,
    CAPACITY: Capacity,
}
THETA_ALONE = tuple(name for name, kind in MEMORIES.items() if not kind.parameters)

CUSTOM = "custom"


def memory_name(memory: Memory) -> str:
    return next((name for name, kind in MEMORIES.items() if type(memory) is kind), CUSTOM)


def memory_label(memory: Memory) -> str:
    """What tells it from other memories: its name or that of its class, with the values that it fixes."""
    return with_fixed(type(memory).__name__ if (name := memory_name(memory)) == CUSTOM else name, memory)


def named_memory(key: str, name: str) -> Memory:
    if name not in MEMORIES:
        raise InputError(f"{key} must be one of {', '.join(MEMORIES)}, not {name!r}.")
    return MEMORIES[name]()


NOT_INDEPENDENT = "this memory does more than lose each sighting independently of the others"


def fading(memory: Memory) -> FadingMemory | None:
    """The memory, if its `keep_probability` is all that it does. A subclass may have replaced `step`."""
    return memory if isinstance(memory, FadingMemory) and type(memory).step is FadingMemory.step else None


def with_one_sighting_a_step(memory: Memory) -> Memory:
    """The same memory for a task in which each step brings one sighting, where a capacity acts by age."""
    return _CapacityByAge().fix(**fixed_values(memory)) if type(memory) is Capacity else memory


def is_retrieval(memory: Memory) -> bool:
    return type(memory).step is Retrieval.step


def is_independent(memory: Memory) -> bool:
    return fading(memory) is not None or is_retrieval(memory)


def keep_chances(memory: FadingMemory, age: Ints, theta: Floats, named: Points | None = None) -> Floats:
    return _probabilities(memory.keep_probability, age, theta, values_for(memory, named or {}))


def recall_in_seconds(memory: Any, seconds: Floats, points: Points) -> Floats:
    """By the `recall_probability` of a memory that gives its own curve in real time."""
    return _probabilities(memory.recall_probability, seconds, points[THETA], values_for(memory, points))


def _probabilities(method: Callable[..., Any], time: NDArray[Any], theta: Floats, named: Points) -> Floats:
    """What the method gives, checked, since it may be the user's own."""
    given = call_own(method, time, theta, **named)
    try:
        chances = np.asarray(given if given is not None else "", dtype=np.float64)
        np.broadcast_to(chances, np.broadcast_shapes(time.shape, theta.shape, *map(np.shape, named.values())))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{method.__qualname__} must give numbers that broadcast against its "
            f"arguments, not {type(given).__name__} {getattr(given, 'shape', '')}."
        ) from error
    if chances.size and not (chances.min() >= 0 and chances.max() <= 1):
        wrong = chances[~((chances >= 0) & (chances <= 1))][0]
        found = "NaN" if np.isnan(wrong) else f"{wrong:g}, a value outside [0, 1]"
        raise InputError(f"{method.__qualname__} gave {found}. It must give probabilities.")
    return chances


def keep_table(memory: FadingMemory, points: Points, steps: int) -> Floats:
    """(steps, H): row n is the chance that an item of age n is kept for this step."""
    rows = {name: values[None] for name, values in points.items()}
    chances = keep_chances(memory, np.arange(steps)[:, None], rows[THETA], rows)
    return np.broadcast_to(chances, (steps, count_points(points))).astype(np.float64, order="C")


def check_memory(memory: Memory, step_limit: int) -> None:
    named = {one.name: one.from_unit(np.full(11, 0.5)) for one in free_parameters(memory)}
    if taken := {THETA, LAPSE, TEMPERATURE} & {*named, *fixed_values(memory)}:
        raise InputError(f"A memory cannot call a parameter {taken.pop()}: the models have one already.")
    if isinstance(memory, FadingMemory):
        keep_table(memory, {THETA: np.linspace(0, 1, 11), **named}, step_limit)


def checked_step(memory: Memory, sightings: Sightings, points: Points, rng: np.random.Generator) -> Ints:
    """`memory.step`, refusing a result of the wrong shape or type."""
    held = np.asarray(call_own(memory.step, sightings, points[THETA], rng, **values_for(memory, points)))
    if held.shape != sightings.held.shape or held.dtype.kind not in "iu":
        raise InputError(
            f"{type(memory).__name__}.step must return integers shaped like sightings.held, "
            f"{sightings.held.shape}, not {held.dtype} {held.shape}."
            + (" A lost item is sightings.faded, never NaN." if held.dtype.kind == "f" else "")
        )
    return held
