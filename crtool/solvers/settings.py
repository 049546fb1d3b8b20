"""The solvers' settings. They are part of a policy's address, so reading them must not load a solver."""

from dataclasses import dataclass, replace

from crtool.core.errors import InputError, check_positive, check_range

FROM_SCRATCH = {"warm_start": False, "min_gain": 0.0}  # how users were trained if a file lacks these keys


@dataclass(frozen=True)
class PPOSettings:
    rounds: int = 450  # each collects `envs` × `horizon` steps and then learns from them
    envs: int = 64
    horizon: int = 64
    hidden: int = 64  # units in each of the two tanh layers
    input_scale: float = 8.0  # beliefs are small numbers, on which a fresh network is nearly linear
    learning_rate: float = 1e-3
    epochs: int = 4
    minibatches: int = 4
    clip: float = 0.2
    gae_lambda: float = 0.9
    max_grad_norm: float = 0.5
    entropy_bonus: float = 0.45  # at first; it falls to 0 along a parabola...
    entropy_until: float = 0.55  # ...over this share of the rounds
    checkpoint_every: int = 25  # rounds; the environments restart there, so resuming changes nothing

    def check(self, group: str) -> None:
        """Refuse values out of range, naming them as keys of the config `group`."""
        limits = {"rounds": 1_000_000, "envs": 4096, "horizon": 1024, "hidden": 1024, "epochs": 100}
        for name, limit in (limits | {"minibatches": self.envs, "checkpoint_every": 1_000_000}).items():
            check_range(f"{group}.{name}", getattr(self, name), 1, limit)
        for name in ("input_scale", "learning_rate", "clip", "max_grad_norm", "entropy_until"):
            check_positive(f"{group}.{name}", getattr(self, name))
        check_range(f"{group}.gae_lambda", self.gae_lambda, 0, 1)
        check_range(f"{group}.entropy_bonus", self.entropy_bonus, 0)
        if self.envs * self.horizon < 2:
            raise InputError(f"{group}.envs × {group}.horizon must be at least 2.")


@dataclass(frozen=True)
class UserTraining(PPOSettings):
    theta_until: float = 0.45  # θ rises from 0 to its value over this share of the rounds
    guess_margin: float = 0.005  # by how much a policy must beat guessing, in units of the largest reward
    warm_start: bool = True  # every other θ starts from the policy for θ = 0
    min_gain: float = 0.001  # a smaller one between checkpoints ends the training, unless this is 0

    def __post_init__(self) -> None:
        self.check("policy")
        check_range("policy.guess_margin", self.guess_margin, 0)
        check_range("policy.theta_until", self.theta_until, 0, 1)
        check_range("policy.min_gain", self.min_gain, 0)

    def for_warm_start(self) -> "UserTraining":
        """The same schedules, in fewer and larger steps."""
        return replace(self, rounds=-(-self.rounds // 3), learning_rate=2 * self.learning_rate)

    def for_guesser(self) -> "UserTraining":
        """A short run in small steps, whose entropy bonus stays, so that equally good guesses stay even."""
        rounds = max(1, self.rounds // 6)
        return replace(
            self,
            rounds=rounds,
            checkpoint_every=rounds,
            learning_rate=self.learning_rate / 3,
            entropy_bonus=self.entropy_bonus / 3,
            entropy_until=100.0,
            theta_until=0.0,
        )

    def has_converged(self, rounds_done: int, gain: float) -> bool:
        """`gain` is in units of the largest reward. Until the schedules end, the return says little."""
        scheduled = self.rounds * max(self.entropy_until, self.theta_until)
        return rounds_done >= scheduled and max(gain, 0) < self.min_gain

    def theta_share(self, progress: float) -> float:
        return 1.0 if progress >= self.theta_until else progress / self.theta_until


@dataclass(frozen=True)
class AssistantTraining(PPOSettings):
    rounds: int = 300
    envs: int = 256
    horizon: int = 32
    input_scale: float = 3.0
    entropy_bonus: float = 0.15
    entropy_until: float = 0.9

    def __post_init__(self) -> None:
        self.check("assistant.ppo")


@dataclass(frozen=True)
class ExactSettings:
    beta: float = 300.0  # the inverse temperature, in units of the task's largest reward
    iterations: int = 500  # at most, from each start
    tolerance: float = 1e-3  # stop once no action probability would move by more

    def __post_init__(self) -> None:
        check_positive("policy.beta", self.beta)
        check_range("policy.iterations", self.iterations, 1, 1_000_000)
        check_positive("policy.tolerance", self.tolerance)
