"""What a posterior ranges over: named parameters, each with a range and a prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from crtool.arrays import Floats, log
from crtool.models.model import Points
from crtool.user.recall import CURVES

THETA, HALF_LIFE, LAPSE, TEMPERATURE, POLICY_SEED = (
    "theta",
    "half_life",
    "lapse",
    "temperature",
    "policy_seed",
)


@dataclass(frozen=True)
class Parameter:
    """Its range is mapped onto the unit interval, evenly or by logarithms, and there its prior is a Beta."""

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    beta: tuple[float, float] = (1.0, 1.0)
    pooled: bool = True  # whether a population learns its distribution

    def to_unit(self, values: Floats) -> Floats:
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, units: Floats) -> Floats:
        return (
            self.low * (self.high / self.low) ** units
            if self.log
            else self.low + (self.high - self.low) * units
        )

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.from_unit(rng.beta(*self.beta, shape))

    def log_density(self, units: Floats) -> Floats:
        """Of the prior, on the unit interval."""
        a, b = self.beta
        scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return scale + log(units ** (a - 1) * (1 - units) ** (b - 1))

    @property
    def prior(self) -> str:
        """In words."""
        low, high = (float(f"{end:.3g}") for end in (self.low, self.high))
        shape = "uniform" if self.beta == (1, 1) else f"Beta({self.beta[0]:g}, {self.beta[1]:g})"
        shape += " in the logarithm" * self.log
        return f"{shape} from {low:,.12g} to {high:,.12g}{' s' * (self.name == HALF_LIFE)}"


@dataclass(frozen=True, eq=False)
class Space:
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)  # what the model needs besides
    curve: str | None = (
        None  # how memory fades, where `half_life` is a parameter; θ is then the first second's loss
    )

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def lead(self) -> str:
        """The parameter that stands for the memory bound."""
        return HALF_LIFE if self.curve else THETA

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[self.names.index(name)]

    def theta_of(self, lead: Floats) -> Floats:
        return 1 - CURVES[self.curve](1 / lead) if self.curve else lead

    def completed(self, free: Points) -> dict[str, Floats]:
        """The points with the fixed values, and with θ where it is derived."""
        shape = np.shape(next(iter(free.values()), [0]))
        points = {name: np.full(shape, float(value)) for name, value in self.fixed.items()} | dict(free)
        return points | ({THETA: self.theta_of(points[HALF_LIFE])} if self.curve else {})
