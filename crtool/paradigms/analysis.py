"""What the workflows need of a paradigm: its candidate models, its simulated users, and checks of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import KindOfHelp
from crtool.core.arrays import Floats, log
from crtool.core.description import ZHU_2026, Description, as_stored
from crtool.core.errors import Diagnostic, InputError
from crtool.core.memory import THETA_ALONE, Memory, check_memory, memory_label, memory_name, named_memory
from crtool.core.model import BoundModel, Model
from crtool.core.parameters import LAPSE, THETA, Parameter, Points, spoken
from crtool.core.progress import QUIET, Listener, Progress, no_progress
from crtool.core.records import Record
from crtool.inference.balance import Retention
from crtool.inference.diagnostics import diagnose
from crtool.inference.engine import Engine, Following, GridEngine
from crtool.inference.grid import Axis, Grid
from crtool.inference.posterior import Posterior
from crtool.inference.smc import SmcEngine
from crtool.inference.study_check import Replay
from crtool.io.hdf5 import Datasets
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.descriptions import GUESSING, describe_memory
from crtool.settings import Settings, is_among

PERFECT_MEMORY, RANDOM_CHOICE = "perfect_memory", "random_choice"
PERFECT_MEMORY_LAPSES = (0.001, 0.01, 0.025, 0.05, *(step / 10 for step in range(1, 10)))
USERS_PER_THETA = 20
MEMORY_KEYS = ("memory", "inference.thetas", "inference.points", "inference.prior")
LAPSE_KEYS = ("user.lapse", "inference.lapses", "inference.cautious.lapses")
_OF_EVERY_MODEL = ("env", "data", "model", "seed", "store")


class Checks(NamedTuple):
    warnings: list[list[Diagnostic]]  # for each participant
    predicted: Datasets
    replay: Replay | None = None  # for the check of the whole study, if the model can simulate
    retention: Retention | None = None  # if each response tests memory after a known delay
    guess_rates: Floats | None = None  # (participants, conditions, actions), if they were fitted
    of_the_study: Sequence[Diagnostic] = ()  # warnings that rest on everyone's responses together


def _diagnosed(
    candidate: "Candidate", record: Record, posterior: Posterior, rng: np.random.Generator
) -> Checks:
    return Checks(diagnose(posterior, record), {})


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and the engine that fits it. The model is made when first used: that may train policies."""

    name: str
    make: Callable[[], BoundModel]
    engine: Engine
    notes: Sequence[str] = ()  # what it assumes
    keys: Sequence[str] = ()  # the config keys and groups that it reads
    check: Callable[["Candidate", Any, Posterior, np.random.Generator], Checks] = _diagnosed
    memory: Memory | None = None
    following: Following | None = None  # what a single fit keeps of each row
    config: Mapping[str, Any] = field(default_factory=dict)  # what it settles, for files
    method: str | None = None  # where it is not what the model says
    strategy_bias: float = 0.0  # the deviation, as a share of θ, of a bias that a shared strategy brings
    obstacle: str | None = None  # why it cannot be fitted
    description: Sequence[Description] = ()  # of its parts, such as the choice rule and the memory

    @property
    def stored_config(self) -> dict[str, Any]:
        """What a result records of this model, over the analysis's own config."""
        return {**self.config, "description": as_stored(self.description)}

    @cached_property
    def model(self) -> BoundModel:
        return self.make()


Builder = Callable[[Any], Candidate]
"""Makes the candidate for a record. It refuses what is past a limit, and trains nothing yet."""


class PowerSizes(NamedTuple):
    people: Sequence[int]
    trials: Sequence[int]
    studies: int


@dataclass(frozen=True, eq=False)
class Analysis(ABC):
    settings: Settings
    task: Any
    simulated: bool  # the records come from the very model that the settings describe
    listener: Listener = QUIET
    assistant: Assistant | None = None  # who helps simulated users
    policies: PolicyFile | None = None  # that they act by, in place of the store's
    own_kinds: Sequence[KindOfHelp] = ()  # for an assistant that is to be trained

    unit: ClassVar[str] = "trials"
    recovery_users: ClassVar[int] = 100
    power_sizes: ClassVar[PowerSizes] = PowerSizes((10, 20), (200,), 10)  # about a minute's work
    typical_lapse: ClassVar[float | None] = None  # of the people in a power analysis
    chooses_delays: ClassVar[bool] = False
    acts_by_policies: ClassVar[bool] = False

    def __post_init__(self) -> None:
        settings, name = self.settings, self.settings.model
        if isinstance(name, str) and name not in (known := [*self.default_names, *self.candidates()]):
            raise InputError(f"model must be one of {', '.join(dict.fromkeys(known))}, not {name!r}.")
        if not self.acts_by_policies and (self.assistant or self.policies):
            raise self._no_policy()
        if not isinstance(settings.named_memory, str):
            check_memory(settings.memory, getattr(self.task, "step_limit", 1))

    @property
    @abstractmethod
    def default_names(self) -> Sequence[str]:
        """The values of `model` that `default` serves. The first is what it fits if `model` is not set."""

    @abstractmethod
    def default(self, record: Any) -> Candidate: ...

    @abstractmethod
    def candidates(self) -> dict[str, Builder]:
        """What `compare` weighs, by name."""

    def candidates_for(self, record: Any) -> dict[str, Builder]:
        """With any that only some records allow."""
        return self.candidates()

    def candidate(self, record: Record) -> Candidate:
        """What `infer` fits."""
        name = self.settings.model
        if not isinstance(name, str):
            return self.default(record)
        candidate = (self.default if name in self.default_names else self.candidates()[name])(record)
        if candidate.obstacle is not None:
            raise InputError(f"model={name} cannot be fitted: {candidate.obstacle}")
        return replace(candidate, name=name)

    def foil(self, record: Any) -> Candidate | None:
        """The model with a perfect memory, whose predictions a recovery study sets beside the fit's."""
        return None

    def alternatives(self, fitted: Candidate, record: Any) -> list[Candidate]:
        """The same model with other memories, where they are quick enough to try beside every fit."""
        return []

    def held_out(
        self, candidate: Candidate, record: Any, posterior: Posterior, rng: np.random.Generator
    ) -> Floats | None:
        """(participants,): the log-likelihood of parts of the record that a fit did not see, if any."""
        return None

    def chance(self, record: Record) -> Candidate:
        """The baseline of every comparison, which is a lapse rate of 1."""
        grid = Grid((Axis.listed(Parameter(LAPSE), [1.0]),))
        return Candidate(
            RANDOM_CHOICE,
            lambda: _Guessing(self.chances_of_guessing),
            GridEngine(grid),
            description=[GUESSING],
        )

    def chances_of_guessing(self, record: Any) -> Floats:
        return np.full(len(record.scored), 1 / len(self.task.actions))

    def memories(self, by_default: Iterable[str] = THETA_ALONE) -> dict[str, Memory]:
        """Those that a comparison weighs."""
        settings, found = self.settings, dict[str, Memory]()
        for one in by_default if settings.compare.memories is None else settings.compare.memories:
            memory = named_memory("compare.memories", one) if isinstance(one, str) else one
            check_memory(memory, getattr(self.task, "step_limit", 1))
            if (name := memory_label(memory)) in found and not isinstance(one, str):
                raise InputError(f"Two of the memories are called {name}. Give each a class of its own.")
            found[name] = memory
        is_set = settings.sets("memory.name", "memory._target_")
        return found | ({memory_name(settings.memory): settings.memory} if is_set else {})

    def idle(self, candidates: Sequence[Candidate], *used: str) -> list[str]:
        """A note for each key that is set, and that neither these models nor the workflow has `used`."""
        keys = [*_OF_EVERY_MODEL, *used, *(key for candidate in candidates for key in candidate.keys)]
        keys += ["smc"] if any(isinstance(candidate.engine, SmcEngine) for candidate in candidates) else []
        if len(candidates) == 1:
            which = f"the model {candidates[0].name}"
        else:
            which = "these models" if candidates else "these users"
        return [
            f"The setting {key} has no effect on {which}.{self.advice_on(key) if candidates else ''}"
            for key in self.settings.given
            if key not in used and (key == "memory.theta" or not is_among(key, keys))
        ]

    def advice_on(self, key: str) -> str:
        return ""

    def check_limits(self, users: int, rows: int) -> None:  # noqa: B027  (most models train nothing)
        """Refuse settings that `candidate` would refuse, before users are trained for a simulation."""

    @property
    def config(self) -> dict[str, Any]:
        """What a file of results records."""
        return {**self.settings.config, "paradigm": self.task.paradigm}

    @property
    def length(self) -> int:
        """Of each simulated user's record, as `simulate` takes it."""
        return self.settings.length

    @cached_property
    def no_effect(self) -> Diagnostic | None:
        """The warning that θ can have no effect on this task, if that is so."""
        reason = self.why_no_effect()
        return no_effect(self.task.name, reason) if reason else None

    def why_no_effect(self) -> str | None:
        return None

    def say_if_no_effect(self) -> None:
        """Once, before anything is trained or simulated."""
        if "no_effect" not in vars(self) and self.no_effect:
            self.listener.say(self.no_effect)

    @property
    def headline(self) -> Parameter:
        """Of simulated users: the parameter that `memory.theta` lists, and that `power` changes."""
        return Parameter(THETA)

    @property
    def solves_each_theta(self) -> bool:
        """Whether users of the model need a policy for each θ."""
        return False

    @property
    def user_description(self) -> Sequence[Description]:
        """Of the parts that give simulated users their parameters."""
        memory = describe_memory(self.settings.memory)
        return [replace(memory, references=[*memory.references, ZHU_2026])]

    @property
    def protocol(self) -> str:
        """How the users of a recovery study stand to the model that is fitted."""
        return "own_model"

    @property
    def user_keys(self) -> Sequence[str]:
        """The config keys that simulated users read, beyond those of the model."""
        return ("memory.theta", "participants", "steps")

    @abstractmethod
    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """The true parameters of so many users: those `known`, and the rest drawn."""

    def check_thetas(self, model: object) -> None:
        """Refuse `memory.theta` for the users of a model that has no θ."""
        if self.settings.thetas is not None and self.headline.name != THETA:
            raise InputError(f"{model} has no θ, so leave out memory.theta.")

    def draw_users(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        return self.completed({}, count, rng)

    def cast(self, rng: np.random.Generator) -> dict[str, Floats]:
        """The true parameters of a recovery study's users."""
        if (listed := self.settings.thetas) is None:
            return self.draw_users(self.settings.participants or self.recovery_users, rng)
        return self.with_each(listed, rng)

    def with_each(self, listed: Sequence[float], rng: np.random.Generator) -> dict[str, Floats]:
        each = np.tile(np.array(listed, dtype=float), self.settings.participants or USERS_PER_THETA)
        return self.completed({self.headline.name: each}, len(each), rng)

    @abstractmethod
    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        """One user for each value in `truths`. Every simulation takes this route.

        A row's `source_rows` is its user's number × `length`, plus its place among their `length`.
        """

    def trajectory(self, record: Record, truths: Points, **config: Any) -> TrajectoryFile:
        """Of users who act by no policy."""
        # A lapse that was not set was not 0.
        config = self.config | {"user": vars(self.settings.user)} | config
        others = {name: values for name, values in truths.items() if name != THETA}
        accepted, addresses = np.zeros_like(record.scored), ("",) * len(record.participants)
        return TrajectoryFile(
            config, self.task, record, truths.get(THETA), None, accepted, addresses, parameters=others
        )

    def train_policies(self) -> PolicyFile:
        raise self._no_policy()

    def train_assistant(self) -> AssistantFile:
        raise self._no_policy()

    def _no_policy(self) -> InputError:
        whose = (
            "A model of your own" if isinstance(self.settings.model, Model) else f"The task {self.task.name}"
        )
        return InputError(f"{whose} has no policy to train, and no hint to give.")


@dataclass(frozen=True)
class _Guessing(BoundModel):
    chances: Callable[[Record], Floats]

    @property
    def method(self) -> str:
        return "exact"

    def log_likelihoods(
        self, data: Record, points: Points, rng: np.random.Generator, progress: Progress = no_progress
    ) -> Floats:
        scores = log(self.chances(data)[data.scored])
        return np.bincount(data.owners[data.scored], scores, len(data.participants))[:, None].astype(float)


def perfect(axes: Sequence[Axis], *, wider: bool) -> list[Axis]:
    """With θ = 0. `wider` adds lapse rates to a list, since they must now explain every error."""

    def widened_lapses(axis: Axis) -> Axis:
        if not wider or axis.name != LAPSE or axis.continuous:
            return axis
        return Axis.listed(Parameter(LAPSE), sorted({*axis.values.tolist(), *PERFECT_MEMORY_LAPSES}))

    return [*map(widened_lapses, axes[:-1]), Axis.listed(Parameter(THETA), [0.0])]


def no_effect(task: str, reason: str) -> Diagnostic:
    return Diagnostic(f"θ can have no effect in the task {task}: {reason}.", "no_effect")


def without_theta(headline: str) -> str:
    """The note on a fit of a model that has none."""
    return f"This model has no θ, so its main estimate and credible interval are those of {headline}."


def listed_values(axis: Axis) -> str:
    return ", ".join(f"{value:g}" for value in axis.values)


def in_words(axis: Axis) -> str:
    name = spoken(axis.name)
    if axis.continuous:
        return f"{name} {axis.parameter.prior}"
    if axis.name == THETA and len(axis.values) > 1:
        return f"{len(axis.values)} values of θ from {axis.values[0]:g} to {axis.values[-1]:g}"
    return f"{name} {listed_values(axis)}"


def dealt_kinds(
    chosen: Sequence[str] | None, known: Sequence[str], count: int, rng: np.random.Generator
) -> tuple[str, ...]:
    """A kind for each of so many scripted players: evenly, and in a random order. None chooses all."""
    if chosen is not None and not len(chosen):
        raise InputError(f"Name at least one kind of scripted player: {', '.join(known)}.")
    if unknown := sorted(set(chosen or ()) - set(known)):
        raise InputError(
            f"There is no kind of scripted player {unknown[0]!r}. The kinds are {', '.join(known)}."
        )
    deck = rng.permutation(list(known if chosen is None else chosen))
    return tuple(rng.permutation(np.resize(deck, count)).tolist())
