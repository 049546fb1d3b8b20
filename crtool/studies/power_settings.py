"""The studies that a power analysis simulates."""

from collections.abc import Sequence
from dataclasses import dataclass

from crtool.errors import InputError, check_range

GROUPS, WITHIN = "groups", "within"
MAX_PEOPLE, MAX_SIZES, MAX_STUDIES = 1_000, 12, 10_000


@dataclass(frozen=True)
class PowerSettings:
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
        check_range("power.spread", self.spread, 0, 0.5)
        check_range("power.correlation", self.correlation, -1, 1)
        for name, mean in zip(("power.theta", "power.theta + power.effect"), self.means, strict=True):
            check_range(name, mean, 0, 1)
            if self.spread and self.spread**2 >= mean * (1 - mean):
                raise InputError(
                    f"People whose mean θ is {mean:g} cannot have a standard deviation of {self.spread:g}, "
                    "since θ lies between 0 and 1. Lower power.spread."
                )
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
