"""A grid is one way to cover a space: every combination of one value from each axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crtool.core.arrays import Floats, log, softmax
from crtool.core.errors import InputError, check_positive, check_range
from crtool.core.parameters import (
    LAPSE,
    POLICY_SEED,
    TEMPERATURE,
    THETA,
    Parameter,
    Parametrised,
    Space,
    fixed_values,
    parameters_of,
)

MAX_POINTS = 100_000
NAMED_CELLS = 16  # on a grid, for each of a memory's named parameters


@dataclass(frozen=True, eq=False)
class Axis:
    """A parameter's only values; or with `edges`, the middles of cells that fill its range."""

    parameter: Parameter
    values: Floats
    masses: Floats  # the prior, which sums to 1
    edges: Floats | None = None

    @classmethod
    def listed(
        cls, parameter: Parameter, values: Sequence[float], weights: Sequence[float] | None = None
    ) -> "Axis":
        masses = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
        return cls(parameter, np.asarray(values, dtype=float), masses / masses.sum())

    @classmethod
    def cells(cls, parameter: Parameter, count: int, finest: float | None = None) -> "Axis":
        """Even cells; or cells that grow from its low end, to resolve shares of a range down to `finest`."""
        edges = np.linspace(0, 1, count + 1)
        if finest is not None:
            units = np.geomspace(finest, 1 + finest, 20 * count) - finest
            warped = np.log1p(units / finest) + 4 * units  # logarithmic at first, and then even
            edges = np.interp(edges * warped[-1], warped, units).clip(0, 1)
        return cls.between(parameter, edges)

    @classmethod
    def between(cls, parameter: Parameter, unit_edges: Floats) -> "Axis":
        middles = (unit_edges[:-1] + unit_edges[1:]) / 2
        masses = softmax(parameter.log_density(middles) + np.log(np.diff(unit_edges)))
        return cls(parameter, parameter.from_unit(middles), masses, parameter.from_unit(unit_edges))

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def continuous(self) -> bool:
        return self.edges is not None

    def refined(self, parts: int) -> tuple["Axis", Floats]:
        """Each cell cut into parts, and the (fine, coarse) matrix that interpolates a log-likelihood."""
        if self.edges is None:
            return self, np.eye(len(self.values))
        count, to_unit = len(self.values), self.parameter.to_unit
        edges = np.interp(np.arange(count * parts + 1) / parts, np.arange(count + 1), to_unit(self.edges))
        fine = Axis.between(self.parameter, edges)
        return fine, _lagrange(to_unit(self.values), to_unit(fine.values))


def _lagrange(nodes: Floats, wanted: Floats) -> Floats:
    """Lagrange's weights on the six nearest nodes."""
    width = min(6, len(nodes))
    near = (np.searchsorted(nodes, wanted) - width // 2).clip(0, len(nodes) - width)[:, None] + np.arange(
        width
    )
    matrix, rows = np.zeros((len(wanted), len(nodes))), np.arange(len(wanted))
    for place in range(width):
        mine, others = near[:, place], nodes[np.delete(near, place, axis=1)]
        matrix[rows, mine] = ((wanted[:, None] - others) / (nodes[mine, None] - others)).prod(axis=1)
    return matrix


@dataclass(frozen=True, eq=False)
class Grid:
    """The last axis, which is that of the leading parameter, varies fastest."""

    axes: tuple[Axis, ...]
    curve: str | None = None  # see `Space`

    def __post_init__(self) -> None:
        check_range(
            "The number of hypotheses (the product of the parameters' values)", self.size, 1, MAX_POINTS
        )

    @cached_property
    def space(self) -> Space:
        return Space(tuple(axis.parameter for axis in self.axes), curve=self.curve, first=-1)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __getitem__(self, name: str) -> Axis:
        return self.axes[self.space.names.index(name)]

    def __contains__(self, name: str) -> bool:
        return name in self.space.names

    @property
    def thetas(self) -> Floats:
        return self.space.theta_of(self.axes[-1].values)

    @property
    def theta_prior(self) -> Floats:
        return self.axes[-1].masses

    @cached_property
    def points(self) -> dict[str, Floats]:
        spread = np.meshgrid(*(axis.values for axis in self.axes), indexing="ij")
        return self.space.completed(dict(zip(self.space.names, map(np.ravel, spread), strict=True)))

    @cached_property
    def log_prior(self) -> Floats:
        masses = np.ones(1)
        for axis in self.axes:
            masses = np.outer(masses, axis.masses).ravel()
        return log(masses)


def listed_grid(
    thetas: Sequence[float],
    temperatures: Sequence[float] = (1.0,),
    lapses: Sequence[float] = (0.0,),
    policy_seeds: Sequence[int] = (0,),
    prior: Sequence[float] | None = None,
) -> Grid:
    """`prior` has a weight for each θ; the other lists have uniform priors."""
    lists = {"thetas": thetas, "temperatures": temperatures, "lapses": lapses, "policy_seeds": policy_seeds}
    for name, values in lists.items():
        if len(values) == 0 or len(set(values)) < len(values):
            raise InputError(f"inference.{name} must list one or more values, each once.")
    for name, high in {"thetas": 1, "lapses": 1, "policy_seeds": 2**53}.items():
        for value in lists[name]:
            check_range(f"inference.{name}", value, 0, high)
    for temperature in temperatures:
        check_positive("inference.temperatures", temperature)
    if list(thetas) != sorted(thetas):
        raise InputError("inference.thetas must be in rising order.")
    if prior is not None:
        if len(prior) != len(thetas):
            raise InputError(f"inference.prior has {len(prior)} weights for {len(thetas)} thetas.")
        for weight in prior:
            check_range("inference.prior", weight, 0)
        check_positive("The sum of inference.prior", sum(prior))
    warmth = Parameter(TEMPERATURE, min(temperatures) / 2, max(temperatures) * 2, log=True)
    return Grid(
        (
            Axis.listed(Parameter(POLICY_SEED, 0, max(policy_seeds) + 1, pooled=False), policy_seeds),
            Axis.listed(warmth, temperatures),
            Axis.listed(Parameter(LAPSE), lapses),
            Axis.listed(Parameter(THETA), thetas, prior),
        )
    )


def seeds_of(grid: Grid) -> list[int]:
    return grid[POLICY_SEED].values.astype(np.int64).tolist()


def axes_of(owner: Parametrised, cells: int, finest: float | None = None) -> list[Axis]:
    """Of a memory's or a model's named parameters. A fixed one has its one value."""
    fixed = fixed_values(owner)
    return [
        Axis.listed(one, [fixed[one.name]]) if one.name in fixed else Axis.cells(one, cells, finest)
        for one in parameters_of(owner)
    ]
