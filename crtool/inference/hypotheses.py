"""What the posterior ranges over: θ, and whatever else about the user is uncertain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crtool.arrays import Floats, Ints, log
from crtool.errors import InputError, check_positive, check_range
from crtool.user.acting import Acting
from crtool.user.policies import Policy

MAX_HYPOTHESES = 100_000
BANK, TEMPERATURE, LAPSE, THETA = range(4)


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of a policy bank, a temperature, a lapse rate and a θ, in that order."""

    thetas: Sequence[float]
    temperatures: Sequence[float] = (1.0,)
    lapses: Sequence[float] = (0.0,)
    policy_seeds: Sequence[int] = (0,)  # the names of the banks
    prior: Sequence[float] | None = None  # a weight for each θ; the other lists have uniform priors

    def __post_init__(self) -> None:
        for name in ("thetas", "temperatures", "lapses", "policy_seeds"):
            values = getattr(self, name)
            if len(values) == 0 or len(set(values)) < len(values):
                raise InputError(f"inference.{name} must list one or more values, each once.")
        for theta in self.thetas:
            check_range("inference.thetas", theta, 0, 1)
        if list(self.thetas) != sorted(self.thetas):
            raise InputError("inference.thetas must be in rising order.")
        for temperature in self.temperatures:
            check_positive("inference.temperatures", temperature)
        for lapse in self.lapses:
            check_range("inference.lapses", lapse, 0, 1)
        for seed in self.policy_seeds:
            check_range("inference.policy_seeds", seed, 0)
        check_range(
            "The number of hypotheses (θ × seeds × temperatures × lapses)", self.size, 1, MAX_HYPOTHESES
        )
        if self.prior is not None:
            if len(self.prior) != len(self.thetas):
                raise InputError(
                    f"inference.prior has {len(self.prior)} weights for {len(self.thetas)} thetas."
                )
            for weight in self.prior:
                check_range("inference.prior", weight, 0)
            check_positive("The sum of inference.prior", sum(self.prior))

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.policy_seeds), len(self.temperatures), len(self.lapses), len(self.thetas)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def coordinates(self) -> Ints:
        """(4, H): each hypothesis's position along each list."""
        return np.indices(self.shape).reshape(4, -1)

    @cached_property
    def theta_prior(self) -> Floats:
        weights = np.ones(len(self.thetas)) if self.prior is None else np.asarray(self.prior, dtype=float)
        return weights / weights.sum()

    @cached_property
    def log_prior(self) -> Floats:
        return log(self.theta_prior[self.coordinates[THETA]] * len(self.thetas) / self.size)

    def marginal(self, weights: Floats, axis: int) -> Floats:
        """Sum (n, H) weights down to one of the lists."""
        others = tuple(1 + other for other in range(4) if other != axis)
        return weights.reshape(-1, *self.shape).sum(axis=others)


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A grid, with the policies that its users act by."""

    grid: Grid
    banks: Sequence[Sequence[Policy]]  # for each of the grid's policy seeds, a policy for each θ
    schedule: Acting | None = (
        None  # a temperature schedule, which starts from each of the grid's temperatures
    )

    def __post_init__(self) -> None:
        n_banks, _, _, n_thetas = self.grid.shape
        if [len(bank) for bank in self.banks] != [n_thetas] * n_banks:
            raise InputError(f"The grid needs {n_banks} bank(s) of {n_thetas} policies, one for each θ.")

    @property
    def policies(self) -> Sequence[Policy]:
        return [policy for bank in self.banks for policy in bank]

    @cached_property
    def policy_of(self) -> Ints:
        """(H,): an index into `policies`."""
        return self.grid.coordinates[BANK] * len(self.grid.thetas) + self.grid.coordinates[THETA]

    @cached_property
    def thetas(self) -> Floats:
        return np.asarray(self.grid.thetas, dtype=float)[self.grid.coordinates[THETA]]

    @cached_property
    def lapses(self) -> Floats:
        return np.asarray(self.grid.lapses, dtype=float)[self.grid.coordinates[LAPSE]]

    def temperatures_at(self, step: int) -> Floats:
        values = self.grid.temperatures
        if self.schedule is not None and self.schedule.final_temperature is not None:
            values = [replace(self.schedule, temperature=start).temperature_at(step) for start in values]
        return np.asarray(values, dtype=float)[self.grid.coordinates[TEMPERATURE]]
