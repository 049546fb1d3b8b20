"""What a family offers: the model to fit, its rivals, simulated users, and checks of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from crtool.arrays import Floats
from crtool.errors import InputError
from crtool.inference.engine import Engine, Following, GridEngine
from crtool.inference.grid import Grid
from crtool.inference.learners import LearnerSettings
from crtool.inference.posterior import Posterior
from crtool.inference.smc import SmcSettings
from crtool.inference.space import THETA
from crtool.models.chance import ChanceModel
from crtool.models.model import LogT, Model, Points
from crtool.storage.posterior_file import Predicted
from crtool.studies.context import Listener
from crtool.studies.settings import HABIT, Settings
from crtool.tasks.kinds import AnyTask
from crtool.user.memory import MEMORIES, Memory, memory_name

PERFECT_MEMORY, RANDOM_CHOICE = "perfect_memory", "random_choice"
USERS_PER_THETA, STRANGERS_IN_ALL = 20, 200

TaskT = TypeVar("TaskT", bound=AnyTask)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and the engine that fits it. The model is made when first used: that may train policies."""

    name: str
    make: Callable[[], Model[Any]]
    engine: Engine
    notes: Sequence[str] = ()  # what it assumes
    following: Following = field(default_factory=Following)  # what a single fit keeps of each row
    record: Mapping[str, Any] = field(default_factory=dict)  # config groups that it settles, for files
    method: str | None = None  # where it is not what the model says
    leak: float = 0.0  # the deviation, as a share of θ, of a bias in its score that a shared strategy brings
    obstacle: str | None = None  # why a comparison cannot weigh it

    @cached_property
    def model(self) -> Model[Any]:
        return self.make()


@dataclass(frozen=True, eq=False)
class Sample(Generic[LogT]):
    """What a researcher would have recorded of simulated users, and beside it what a fit must never see."""

    log: LogT
    beliefs: Floats | None = None  # (rows, S)
    kinds: Sequence[str] | None = None  # of each user


@dataclass(frozen=True)
class Checks:
    warnings: list[list[str]]  # for each participant
    predicted: Predicted = field(default_factory=Predicted)


@dataclass(frozen=True, eq=False)
class Family(ABC, Generic[TaskT, LogT]):
    settings: Settings
    task: TaskT
    simulated: bool
    listener: Listener

    @abstractmethod
    def candidate(self, log: LogT) -> Candidate:
        """What `infer` fits. It refuses what is past a limit, and trains nothing yet."""

    @abstractmethod
    def rivals(self, log: LogT) -> list[Candidate]:
        """What `compare` weighs."""

    @abstractmethod
    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, *, beliefs: bool = False
    ) -> Sample[LogT]:
        """One user for each `theta` in `truths`. A parameter that is not there comes from the settings.

        A row's `source_rows` is its user's number × `length`, plus its place among their `length`.
        """

    @abstractmethod
    def check(
        self, candidate: Candidate, log: LogT, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        """When not to trust a fit, and what it predicts."""

    @property
    @abstractmethod
    def protocol(self) -> str:
        """How the users of a recovery study stand to the model that is fitted."""

    @property
    def scripted(self) -> bool:
        """Whether simulated users stand for people, and act by no solved policy. They may have any θ."""
        return self.settings.has_strangers or (self.settings.users is None and not self.simulated)

    def cast(self, rng: np.random.Generator) -> dict[str, Floats]:
        """The true parameters of a recovery study's users."""
        if self.scripted and self.settings.thetas is None:
            return {THETA: rng.random(self.settings.participants or STRANGERS_IN_ALL)}
        thetas = self.settings.thetas or self.settings.inference.listed_thetas
        return {THETA: np.tile(np.array(thetas, dtype=float), self.settings.participants or USERS_PER_THETA)}

    def idle(self, log: LogT) -> list[str]:
        """A note for each thing that is set and that a fit of this record has no use for."""
        settings = self.settings
        if settings.inference.half_lives is not None and not getattr(log, "in_seconds", False):
            raise InputError("inference.half_lives is for trials in real time. Set data.delay_unit too.")
        keys = {
            "learner": settings.learner != LearnerSettings(),
            "smc": settings.smc != SmcSettings(),
            "inference.name": settings.policy.name == HABIT and settings.inference.method is not None,
        }
        return [f"The setting {key} has no effect on this fit." for key, is_set in keys.items() if is_set]

    def check_limits(self, users: int, rows: int) -> None:
        """Refuse settings that `candidate` would refuse, before users are trained for a simulation."""

    def foil(self, log: LogT) -> Candidate | None:
        """The model with a perfect memory, whose predictions a recovery study sets beside the fit's."""
        return None

    def held_out(
        self, candidate: Candidate, log: LogT, posterior: Posterior, rng: np.random.Generator
    ) -> Floats | None:
        """(participants,): the log-likelihood of parts of the record that a fit did not see, if any."""
        return None

    def chance(self) -> Candidate:
        return Candidate(RANDOM_CHOICE, lambda: ChanceModel(self.task.n_actions), GridEngine(Grid(())))

    def memories(self) -> dict[str, Memory]:
        """Those that a comparison weighs."""
        settings = self.settings
        for name in (names := tuple(MEMORIES) if settings.memories is None else settings.memories):
            if name not in MEMORIES:
                raise InputError(f"compare.memories must be one of {', '.join(MEMORIES)}, not {name!r}.")
        own = {memory_name(settings.memory): settings.memory} if settings.memory_is_set else {}
        return {name: MEMORIES[name]() for name in names} | own
