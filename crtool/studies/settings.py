"""All that a study may be told: typed, frozen and checked. None stands for "not set"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crtool.assistance.problem import Terms
from crtool.data.table_settings import TableSettings
from crtool.errors import InputError, check_positive, check_range
from crtool.inference.grid import Grid
from crtool.inference.hypotheses import listed_grid
from crtool.inference.learners import LearnerSettings
from crtool.inference.smc import SmcSettings
from crtool.models.solved.methods import Method
from crtool.solvers.settings import AssistantTraining, ExactSettings, UserTraining
from crtool.studies.live_settings import ServeSettings
from crtool.studies.power_settings import PowerSettings
from crtool.tasks.associations import AssociationTask
from crtool.tasks.kinds import AnyTask, TaskSettings
from crtool.user.acting import Acting
from crtool.user.memory import Memory

THETAS = tuple(step / 10 for step in range(11))
MAX_THETAS = 10_001
PPO, EXACT, HABIT = "ppo", "exact", "habit"
MODEL, STRANGERS = "model", "strangers"
FIXED, CHOSEN = "fixed", "chosen"


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class PolicySettings:
    name: str | None = None  # set too if any of a solver's keys is
    solver: UserTraining | ExactSettings = field(default_factory=UserTraining)
    seed: int | None = None
    device: str = "cpu"

    def __post_init__(self) -> None:
        check_range("policy.seed", self.seed or 0, 0, 2**53)


@dataclass(frozen=True)
class UserSettings:
    temperature: float | None = None
    lapse: float | None = None
    final_temperature: float | None = None
    schedule_steps: int | None = None

    def __post_init__(self) -> None:
        Acting(**given(**vars(self)))

    @property
    def acting(self) -> Acting:
        return Acting(**given(**vars(self)))


@dataclass(frozen=True)
class Cautious:
    """What a fit of people averages over, where nothing else is set."""

    policy_seeds: Sequence[int] | None = None
    temperatures: Sequence[float] | None = None
    lapses: Sequence[float] | None = None


CAUTIOUS = Cautious((0, 1, 2), (1.0, 2.0, 4.0), (0.01, 0.05, 0.15, 0.3))


@dataclass(frozen=True)
class InferenceSettings:
    method: Method | None = None
    thetas: Sequence[float] | None = None
    points: int | None = None
    prior: Sequence[float] | None = None
    half_lives: Sequence[float] | None = None  # the ends of the prior, in seconds
    policy_seeds: Sequence[int] | None = None
    temperatures: Sequence[float] | None = None
    lapses: Sequence[float] | None = None
    cautious: Cautious = Cautious()

    def __post_init__(self) -> None:
        if self.points is not None:
            check_range("inference.points", self.points, 2, MAX_THETAS)
            if len(self.thetas or ()) > 2:
                raise InputError("With inference.points, give inference.thetas only its two ends.")
        if (ends := self.half_lives) is not None:
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise InputError("inference.half_lives must be the shortest and the longest, as in [1,3600].")
            check_positive("inference.half_lives", ends[0])

    @property
    def lists_thetas(self) -> bool:
        return bool(given(thetas=self.thetas, points=self.points, prior=self.prior))

    @property
    def listed_thetas(self) -> Sequence[float]:
        thetas = THETAS if self.thetas is None else self.thetas
        if thetas and self.points is not None:
            return np.linspace(thetas[0], thetas[-1], self.points).round(12).tolist()
        return thetas


@dataclass(frozen=True)
class AssistantSettings:
    terms: Terms = field(default_factory=Terms)
    ppo: AssistantTraining = field(default_factory=AssistantTraining)
    particles: int = 32
    test_users: int = 500
    held_out_seed: Any = "next"  # or a seed, or None

    def __post_init__(self) -> None:
        check_range("assistant.particles", self.particles, 1, 100_000)
        check_range("assistant.test_users", self.test_users, 2, 100_000)
        if self.held_out_seed not in ("next", None) and type(self.held_out_seed) is not int:
            raise InputError(f"assistant.held_out_seed must be a whole number, not {self.held_out_seed!r}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    record: Mapping[str, Any]  # the same as plain data, with the defaults filled in, for files
    env: TaskSettings | AnyTask
    env_is_set: bool  # if not, a file's own task is used
    options_are_set: bool
    named_memory: Memory | str  # text is a class that only a file names, and that is not imported
    memory_is_set: bool
    thetas: Sequence[float] | None  # of simulated users
    policy: PolicySettings
    user: UserSettings
    inference: InferenceSettings
    learner: LearnerSettings
    smc: SmcSettings
    assistant: AssistantSettings
    data: TableSettings
    memories: Sequence[str] | None  # those compared
    store: str
    seed: int
    beliefs: bool
    best: bool
    steps: int | None = None
    participants: int | None = None
    users: str | None = None  # who is simulated
    kinds: Sequence[str] | None = None  # of strangers
    delays: str = FIXED
    power: PowerSettings = field(default_factory=PowerSettings)
    serve: ServeSettings = field(default_factory=ServeSettings)

    def __post_init__(self) -> None:
        for name, low in {"seed": 0, "steps": 1, "participants": 1}.items():
            check_range(name, low if getattr(self, name) is None else getattr(self, name), low)
        if self.thetas is not None and not self.thetas:
            raise InputError("memory.theta is an empty list.")
        for theta in self.thetas or ():
            check_range("memory.theta", theta, 0, 1)
        for name, allowed in {"users": (MODEL, STRANGERS), "delays": (FIXED, CHOSEN)}.items():
            if getattr(self, name) not in (*allowed, None):
                raise InputError(f"{name} must be {' or '.join(allowed)}, not {getattr(self, name)!r}.")
        if self.kinds is not None and self.users == MODEL:
            raise InputError("kinds are those of strangers, and users=model has none.")
        self.grid()

    @property
    def memory(self) -> Memory:
        if isinstance(self.named_memory, str):
            raise InputError(
                f"This file was made with the memory {self.named_memory!r}, and crtool never imports "
                "what a file names. If you trust that class, name it yourself: "
                "memory=custom memory._target_=..."
            )
        return self.named_memory

    @property
    def solved_key(self) -> str | None:
        """One of the keys that are set and that only the paper's model has."""
        inference, cautious = self.inference, self.inference.cautious
        keys = {
            "policy": self.policy.name in (PPO, EXACT) or None,
            "user.temperature": self.user.temperature,
            "user.final_temperature": self.user.final_temperature,
            "inference.temperatures": inference.temperatures or cautious.temperatures,
            "inference.policy_seeds": inference.policy_seeds or cautious.policy_seeds,
            "inference": None if self.policy.name == HABIT else inference.method,
        }
        return next(iter(given(**keys)), None)

    @property
    def has_strangers(self) -> bool:
        """They also stand in for the habit model's users, and for those whose delays are chosen."""
        return self.users == STRANGERS or (
            self.users is None
            and (self.policy.name == HABIT or self.delays == CHOSEN or self.kinds is not None)
        )

    @property
    def of_habit(self) -> dict[str, Any]:
        """What a file records, in place of a solved policy and the defaults of its users."""
        return {"policy": {"name": HABIT}, "user": vars(self.user)}

    @property
    def lists_lapses(self) -> bool:
        return bool(
            given(listed=self.inference.lapses, one=self.user.lapse, wide=self.inference.cautious.lapses)
        )

    @property
    def length(self) -> int:
        """Of each simulated user's record."""
        return self.steps or (2 * self.env.round_length if isinstance(self.env, AssociationTask) else 100)

    def grid(self, *, cautious: bool = False) -> Grid:
        """The listed values of the paper's model. With `cautious`, what is not set is averaged over."""

        def listed(name: str, single: float | None, default: float) -> Sequence[Any]:
            wide = [getattr(lists, name) for lists in (self.inference.cautious, CAUTIOUS) if cautious]
            choices = (getattr(self.inference, name), None if single is None else [single], *wide, [default])
            return next(values for values in choices if values is not None)

        seeds = listed("policy_seeds", self.policy.seed, 0)
        return listed_grid(
            thetas=self.inference.listed_thetas,
            temperatures=listed("temperatures", self.user.temperature, Acting.temperature),
            lapses=listed("lapses", self.user.lapse, Acting.lapse),
            policy_seeds=seeds[:1] if isinstance(self.policy.solver, ExactSettings) else seeds,
            prior=self.inference.prior,
        )
