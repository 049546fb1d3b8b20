"""Named parameters, each with a range and a prior, and the space that a posterior ranges over."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from crtool.core.arguments import checked_class
from crtool.core.arrays import Floats, log
from crtool.core.errors import InputError, check_range

THETA, HALF_LIFE, LAPSE = "theta", "half_life", "lapse"
TEMPERATURE, POLICY_SEED = "temperature", "policy_seed"
Points = Mapping[str, Floats]
"""Each parameter's name, and its (H,) values."""

CURVES: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda lives: np.exp2(-lives),
    "hyperbolic": lambda lives: 1 / (1 + lives),
}
"""Recall after so many half-lives. Each is its memory's law at θ = 0.5, so no unit of time enters."""

# A parameter's name is also a config key, an argument, and a column of the results.
_TAKEN = re.compile(
    "name|task|record|rng|age|seconds|sightings|participant|group|steps|missing|scored|correct|thetas|posterior|"
    r"mean|map|parameters|marginals|conditions|policy_seed|half_life|(\w+_)?interval|pooled_\w+|warning\w+|"
    "log_evidence|max_log_likelihood"
)


@checked_class
@dataclass(frozen=True)
class Parameter:
    """A parameter of a model, a memory or a rule, with its prior.

    Args:
        name: Its name, which is also its keyword, its config key and its column in the results.
        low: The lower end of its range.
        high: The upper end of its range.
        log: Whether the prior is laid over the logarithm of the range.
        beta: The two shape parameters of its Beta prior over the range. The default is uniform.
        pooled: Whether the hierarchical model learns its distribution among people.
    """

    name: str
    low: float = 0.0
    high: float = 1.0
    log: bool = False
    beta: Sequence[float] = (1.0, 1.0)
    pooled: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", tuple(self.beta))
        if not re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII):
            raise InputError(f"A parameter needs a name like that of a variable, not {self.name!r}.")
        if not (0 if self.log else -math.inf) < self.low < self.high < math.inf:
            above = ", and above 0 since it is logarithmic" if self.log else ""
            raise InputError(f"The range of {self.name} must be finite and rising{above}.")
        if len(self.beta) != 2 or not all(0 < shape < math.inf for shape in self.beta):
            raise InputError(f"The Beta prior of {self.name} must be two numbers above 0.")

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
        return self.from_unit(rng.beta(self.beta[0], self.beta[1], shape))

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
        shape += " in the logarithm" if self.log else ""
        return f"{shape} from {low:,.12g} to {high:,.12g}{' s' if self.name == HALF_LIFE else ''}"


class Parametrised:
    """A memory or a model: it names its parameters, and any of them may be fixed."""

    parameters: Sequence[Parameter] = ()

    def fix(self, **values: float) -> Self:
        """Return a copy in which these parameters have these values, and are not estimated."""
        known = {parameter.name: parameter for parameter in parameters_of(self)}
        for name, value in values.items():
            if name not in known:
                raise InputError(f"{type(self).__name__} has no parameter {name}. It has {list(known)}.")
            if isinstance(value, bool) or not isinstance(value, Real):
                raise InputError(f"The parameter {name} must be fixed at a number, not {value!r}.")
            check_range(f"The parameter {name}", float(value), known[name].low, known[name].high)
        fixed = copy.copy(self)
        vars(fixed)["_fixed_values"] = fixed_values(self) | {k: float(v) for k, v in values.items()}
        return fixed


def parameters_of(owner: Parametrised) -> tuple[Parameter, ...]:
    """Checked, since they may be the user's own."""
    given: Any = owner.parameters
    who = getattr(owner, "__name__", type(owner).__name__)
    items = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not any(isinstance(item, Parameter) for item in items):
        return ()  # a released memory class may use this attribute for something else
    if isinstance(given, Parameter) or not all(isinstance(item, Parameter) for item in items):
        raise InputError(f"{who}.parameters must be a tuple of crtool.Parameter.")
    names = [parameter.name for parameter in items]
    if taken := [name for name in names if _TAKEN.fullmatch(name) or names.count(name) > 1]:
        raise InputError(f"{who} cannot call a parameter {taken[0]}: that name is taken.")
    return items


def fixed_values(owner: Parametrised) -> dict[str, float]:
    return vars(owner).get("_fixed_values", {})


def free_parameters(owner: Parametrised) -> list[Parameter]:
    return [parameter for parameter in parameters_of(owner) if parameter.name not in fixed_values(owner)]


def with_fixed(name: str, owner: Parametrised) -> str:
    """A name that tells it from others of its class."""
    fixed = ", ".join(f"{key}={value:g}" for key, value in fixed_values(owner).items())
    return f"{name}({fixed})" if fixed else name


def values_for(owner: Parametrised, points: Points) -> dict[str, Floats]:
    """Its own parameters, out of points that may have others too."""
    known = {name: np.array(value) for name, value in fixed_values(owner).items()} | dict(points)
    names = [parameter.name for parameter in parameters_of(owner)]
    if lacking := [name for name in names if name not in known]:
        raise InputError(
            f"Here only θ can vary, as in the paper's model, so {type(owner).__name__} needs a value for "
            f"{lacking[0]}. Set memory.{lacking[0]}, or in Python call its fix({lacking[0]}=...)."
        )
    return {name: known[name] for name in names}


@dataclass(frozen=True, eq=False)
class Space:
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float] = field(default_factory=dict)  # what the model needs besides
    curve: str | None = None  # how memory fades, if by `half_life`; θ is then the first second's loss
    first: int = 0  # the parameter that leads in a model without θ

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def headline(self) -> str:
        """The parameter of a result's `mean` and `interval`."""
        return THETA if self.curve or THETA in (*self.names, *self.fixed) else self.names[self.first]

    @property
    def lead(self) -> str:
        """The one that is fitted for the headline."""
        return HALF_LIFE if self.curve else self.headline

    def __getitem__(self, name: str) -> Parameter:
        return self.parameters[self.names.index(name)]

    def theta_of(self, lead: Floats) -> Floats:
        return 1 - CURVES[self.curve](1 / lead) if self.curve else lead

    def completed(self, free: Points) -> dict[str, Floats]:
        """The points with the fixed values, and with θ where it is derived."""
        shape = np.shape(next(iter(free.values()), [0]))
        points = {name: np.full(shape, float(value)) for name, value in self.fixed.items()} | dict(free)
        return points | ({THETA: self.theta_of(points[HALF_LIFE])} if self.curve else {})


def count_points(points: Points) -> int:
    return max((values.shape[-1] for values in points.values()), default=1)


def spoken(parameter: str) -> str:
    return {THETA: "θ", HALF_LIFE: "half-life"}.get(parameter, parameter.replace("_", " "))
