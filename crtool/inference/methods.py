"""The two ways to sum over what is remembered: exactly, or by particles."""

from dataclasses import dataclass

from crtool.core.arguments import checked_class
from crtool.core.errors import check_range

MAX_PARTICLES = 100_000


@checked_class
@dataclass(frozen=True)
class Exact:
    """The filter without sampling."""

    def __str__(self) -> str:
        return "the exact filter"


@checked_class
@dataclass(frozen=True)
class Particles:
    """The nested particle filter, with `particles` copies of the memory under each hypothesis."""

    particles: int = 100
    resample: bool = True  # when the effective sample size halves; the paper never does

    def __post_init__(self) -> None:
        check_range("inference.particles", self.particles, 1, MAX_PARTICLES)

    def __str__(self) -> str:
        return f"the particle filter with {self.particles:,} particles"


Method = Exact | Particles
