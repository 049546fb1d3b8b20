"""A grid is one way to cover a space: every combination of one value from each axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crtool.arrays import Floats, log, softmax
from crtool.errors import check_range
from crtool.inference.space import Parameter, Space

MAX_POINTS = 100_000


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
    """The last axis, which is the memory bound's, varies fastest."""

    axes: tuple[Axis, ...]
    curve: str | None = None  # see `Space`

    def __post_init__(self) -> None:
        check_range("The number of hypotheses (θ × seeds × temperatures × lapses)", self.size, 1, MAX_POINTS)

    @cached_property
    def space(self) -> Space:
        return Space(tuple(axis.parameter for axis in self.axes), curve=self.curve)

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

    def marginal(self, weights: Floats, name: str) -> Floats:
        """Sum (n, H) weights down to one axis."""
        place = self.space.names.index(name)
        return weights.reshape(len(weights), int(np.prod(self.shape[:place])), self.shape[place], -1).sum(
            (1, 3)
        )

    def with_axes(self, *axes: Axis) -> "Grid":
        """These take the places of their namesakes."""
        given = {axis.name: axis for axis in axes}
        return replace(self, axes=tuple(given.get(axis.name, axis) for axis in self.axes))
