"""Every config key with its type and its default, which stand nowhere else. None means "not set"."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Final, Literal
from urllib.parse import urlsplit

import numpy as np

from crtool.assistance.hints import Terms
from crtool.core.errors import InputError, check_positive, check_range
from crtool.core.memory import Memory
from crtool.core.parameters import free_parameters
from crtool.finite.acting import Acting
from crtool.inference.grid import Grid, listed_grid
from crtool.inference.methods import MAX_PARTICLES, Exact, Method, Particles
from crtool.inference.smc import SmcSettings
from crtool.io.tables.settings import TableSettings
from crtool.solvers.settings import AssistantTraining, ExactSettings, UserTraining

GROUPS, WITHIN = "groups", "within"
MAX_PEOPLE, MAX_SIZES, MAX_STUDIES = 1_000, 12, 10_000
THETAS = tuple(step / 10 for step in range(11))
MAX_THETAS = 10_001
MAX_SESSIONS = 100_000
MAX_ROUNDS = 10_000
STORE = "outputs/policies"
PPO, EXACT, HABIT, SOLVED, NPF = "ppo", "exact", "habit", "solved", "npf"
MODEL: Final = "model"
STRANGERS: Final = "strangers"
FIXED: Final = "fixed"
CHOSEN: Final = "chosen"


@dataclass(frozen=True)
class ServeSettings:
    """A live study, as in `docs/how-to/run-a-study.md`. A round is an episode, a trial or a block."""

    title: str | None = None
    consent: str | None = None
    instructions: str | None = None
    rounds: int | None = None
    practice: int | None = None
    completion_code: Any = None  # text, or a whole number
    return_url: str | None = None
    max_sessions: int = 1_000
    origins: Sequence[str] = ()
    seconds_per_step: float = 1.0
    cue_seconds: float = 1.0
    precision: float | None = None
    shuffle: bool | None = None
    filler: bool = False
    max_pause: float = 60.0
    language: str = "en"
    texts: Any = None  # a mapping of the catalogue's entries, or a YAML file of one
    pictures: Any = None  # a folder, or a mapping of labels to files
    arms: Mapping[str, Mapping[str, Any] | None] | None = None

    def __post_init__(self) -> None:
        if type(self.completion_code) is int:
            object.__setattr__(self, "completion_code", str(self.completion_code))
        if not isinstance(self.completion_code, str | None):  # YAML reads 12E3 as 12000.0
            raise InputError(
                f"serve.completion_code must be text, not {self.completion_code!r}. Put it in quotes."
            )
        check_range("serve.max_pause", self.max_pause, 1)
        if self.rounds is not None:
            check_range("serve.rounds", self.rounds, 1, MAX_ROUNDS)
        if self.practice is not None:
            check_range("serve.practice", self.practice, 0, MAX_ROUNDS)
        if self.precision is not None:
            check_positive("serve.precision", self.precision)
        check_range("serve.max_sessions", self.max_sessions, 1, MAX_SESSIONS)
        check_range("serve.seconds_per_step", self.seconds_per_step, 0.001, 60)
        check_range("serve.cue_seconds", self.cue_seconds, 0.01, 60)
        if self.return_url is not None and not _is_web_address(self.return_url):
            raise InputError(
                f"serve.return_url must start with https:// or http://, not {self.return_url!r}."
            )
        for origin in self.origins:
            if not _is_web_address(origin) or urlsplit(origin).path:
                raise InputError(f"serve.origins lists sites such as https://lab.example, not {origin!r}.")


def _is_web_address(text: str) -> bool:
    try:
        address = urlsplit(text)
    except ValueError:
        return False
    return address.scheme in ("http", "https") and bool(address.netloc)


@dataclass(frozen=True)
class PowerSettings:
    """The studies that a power analysis simulates. `docs/how-to/plan-a-study.md` explains the keys."""

    design: str = GROUPS
    theta: float = 0.2
    effect: float = 0.1
    spread: float = 0.08
    correlation: float = 0.9
    people: Sequence[int] | None = None
    trials: Sequence[int] | None = None
    studies: int | None = None

    def __post_init__(self) -> None:
        if self.design not in (GROUPS, WITHIN):
            raise InputError(f"power.design must be {GROUPS} or {WITHIN}, not {self.design!r}.")
        check_range("power.spread", self.spread, 0)
        check_range("power.correlation", self.correlation, -1, 1)
        for name, sizes, low, high in (
            ("people", self.people, 2, MAX_PEOPLE),
            ("trials", self.trials, 1, 100_000),
        ):
            if sizes is not None:
                check_range(f"The length of power.{name}", len(sizes), 1, MAX_SIZES)
                for size in sizes:
                    check_range(f"power.{name}", size, low, high)
        if self.studies is not None:
            check_range("power.studies", self.studies, 1, MAX_STUDIES)

    @property
    def means(self) -> tuple[float, float]:
        return self.theta, round(self.theta + self.effect, 12)


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def is_among(key: str, keys: Iterable[str]) -> bool:
    """Whether a dotted key is one of these keys, or in one of these groups."""
    return any(f"{key}.".startswith(f"{other}.") for other in keys)


def built(env: Any) -> Any:
    """The task that these keys describe. A task is returned as it is."""
    return env.build() if hasattr(env, "build") else env


@dataclass(frozen=True)
class PolicySettings:
    name: str | None = None
    solver: UserTraining | ExactSettings = field(default_factory=UserTraining)
    seed: int | None = None
    device: str = "cpu"
    keys: Sequence[str] = ()  # those of the solver that have a value, and are not left to its defaults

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
    name: Literal["npf", "exact"] | None = None  # the filter of the paper's model
    particles: int | None = None
    resample: bool | None = None
    thetas: Sequence[float] | None = None  # if not set: continuous for people, and otherwise THETAS
    points: int | None = None  # so many evenly spaced values, from the first of `thetas` to the last
    prior: Sequence[float] | None = None  # a weight for each θ
    half_lives: Sequence[float] | None = None  # the ends of the prior, in seconds
    policy_seeds: Sequence[int] | None = None
    temperatures: Sequence[float] | None = None
    lapses: Sequence[float] | None = None
    cautious: Cautious = Cautious()
    guessing: Literal["even", "biased"] | None = None  # in trials; if not set, the data decide

    def __post_init__(self) -> None:
        if isinstance(self.method, Exact) and (
            keys := given(particles=self.particles, resample=self.resample)
        ):
            raise InputError(f"inference.{next(iter(keys))} is no config key of inference=exact.")
        if self.points is not None:
            check_range("inference.points", self.points, 2, MAX_THETAS)
            if len(self.thetas or ()) > 2:
                raise InputError("With inference.points, give inference.thetas only its two ends.")
        if (ends := self.half_lives) is not None:
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise InputError("inference.half_lives must be the shortest and the longest, as in [1,3600].")
            check_positive("inference.half_lives", ends[0])

    @property
    def method(self) -> Method | None:
        keys = given(particles=self.particles, resample=self.resample)
        return Exact() if self.name == EXACT else Particles(**keys) if keys or self.name else None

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
class AssistantSettings(Terms):
    ppo: AssistantTraining = field(default_factory=AssistantTraining)
    particles: int = 32  # of its filter, where the exact one cannot be used and `inference` is not set
    test_users: int = 500  # fresh users of each θ, for each baseline
    held_out_seed: Any = "next"  # a bank that it is tested on but not trained with; None skips that test

    @property
    def terms(self) -> Terms:
        return Terms(self.action_cost, self.memory_cost, self.threshold, self.episodes)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("assistant.particles", self.particles, 1, MAX_PARTICLES)
        check_range("assistant.test_users", self.test_users, 2, 100_000)
        if self.held_out_seed not in ("next", None) and type(self.held_out_seed) is not int:
            raise InputError(f"assistant.held_out_seed must be a whole number, not {self.held_out_seed!r}.")


@dataclass(frozen=True)
class CompareSettings:
    memories: Sequence[Any] | None = None  # names, objects, or mappings with a `_target_`
    models: Sequence[Any] | None = None  # likewise; if not set, all that the paradigm has


@dataclass(frozen=True, eq=False, kw_only=True)
class Keys:
    """All but `env`, `memory` and `policy`, whose keys depend on what is chosen."""

    model: Any = None  # a name, a `Model`, or a mapping with a `_target_`
    seed: int = 0  # drives simulation, filtering and the assistant's training
    steps: int | None = None  # for each simulated user
    episodes: int | None = None  # in place of `steps`, in a task with many facts
    participants: int | None = None
    users: Literal["model", "strangers"] | None = None  # who is simulated; `strangers` are scripted players
    kinds: Sequence[str] | None = None  # of scripted players
    delays: Literal["fixed", "chosen"] = FIXED
    beliefs: bool = True  # store a belief for each step
    best: bool = True  # train-cr: also find the best achievable return
    store: str = STORE
    personal: Mapping[str, Any] = field(
        default_factory=dict
    )  # a number fixes that parameter of a task's rule
    user: UserSettings = field(default_factory=UserSettings)
    inference: InferenceSettings = field(default_factory=InferenceSettings)
    smc: SmcSettings = field(default_factory=SmcSettings)
    assistant: AssistantSettings = field(default_factory=AssistantSettings)
    data: TableSettings = field(default_factory=TableSettings)
    compare: CompareSettings = field(default_factory=CompareSettings)
    power: PowerSettings = field(default_factory=PowerSettings)
    serve: ServeSettings = field(default_factory=ServeSettings)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings(Keys):
    config: Mapping[str, Any]  # the same as plain data, with the defaults filled in, for files
    given: Sequence[str]  # the keys that the user set, with dots
    env: Any  # a task, or the keys that `build` one
    named_memory: Memory | str  # text is a class that only a file names, and that is not imported
    thetas: Sequence[float] | None  # of simulated users
    policy: PolicySettings
    sections: Mapping[str, Any]  # the paradigms' own

    def __post_init__(self) -> None:
        for name, low in {"seed": 0, "steps": 1, "episodes": 1, "participants": 1}.items():
            check_range(name, low if getattr(self, name) is None else getattr(self, name), low)
        if self.thetas is not None and not self.thetas:
            raise InputError("memory.theta is an empty list.")
        for theta in self.thetas or ():
            check_range("memory.theta", theta, 0, 1)
        if self.kinds is not None and self.users == MODEL:
            raise InputError("kinds are those of scripted players, and users=model has none.")
        self.grid()

    def sets(self, *keys: str) -> str | None:
        """The first key that the user set among these keys and groups."""
        return next((one for one in self.given if is_among(one, keys)), None)

    @cached_property
    def task(self) -> Any:
        return built(self.env)

    @property
    def memory(self) -> Memory:
        if isinstance(self.named_memory, str):
            raise InputError(
                f"This file was made with the memory {self.named_memory!r}, and crtool never imports "
                "what a file names. If you trust that class, name it yourself: "
                "memory._target_=..."
            )
        return self.named_memory

    @property
    def has_scripted_players(self) -> bool:
        """They stand in where no policy can be solved: for habits, chosen delays and named parameters."""
        varies = not isinstance(self.named_memory, str) and bool(free_parameters(self.named_memory))
        implied = self.policy.name == HABIT or self.delays == CHOSEN or self.kinds is not None or varies
        return implied if self.users is None else self.users == STRANGERS

    @property
    def of_habit(self) -> dict[str, Any]:
        """What a file records, in place of a solved policy and the defaults of its users."""
        return {"policy": {"name": HABIT}, "user": vars(self.user)}

    @property
    def length(self) -> int:
        """Of each simulated user's record."""
        return self.steps or getattr(self.env, "default_steps", 100)

    @property
    def lists_lapses(self) -> bool:
        return bool(
            given(listed=self.inference.lapses, one=self.user.lapse, wide=self.inference.cautious.lapses)
        )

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
