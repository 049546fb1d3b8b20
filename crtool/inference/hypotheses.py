"""The paper's model with the grid that it is tried on, and the functions of the API that take those."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from crtool.arrays import Progress, Seed, generator, no_progress
from crtool.data.logs import Steps
from crtool.errors import InputError, check_positive, check_range
from crtool.inference.engine import Following, GridEngine
from crtool.inference.grid import Axis, Grid
from crtool.inference.posterior import Posterior
from crtool.inference.space import LAPSE, POLICY_SEED, TEMPERATURE, THETA, Parameter
from crtool.models.solved.methods import Method, Particles
from crtool.models.solved.model import SolvedModel
from crtool.tasks.task import Task
from crtool.user.acting import Acting
from crtool.user.memory import Memory
from crtool.user.policies import Policy
from crtool.user.simulation import check_belief_cells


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


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A grid, with the policies that its users act by."""

    grid: Grid
    banks: Sequence[Sequence[Policy]]  # for each of the grid's policy seeds, a policy for each θ
    schedule: Acting = field(default_factory=Acting)  # of the temperature, from each of the grid's

    def __post_init__(self) -> None:
        n_banks, _, _, n_thetas = self.grid.shape
        if [len(bank) for bank in self.banks] != [n_thetas] * n_banks:
            raise InputError(f"The grid needs {n_banks} bank(s) of {n_thetas} policies, one for each θ.")

    @property
    def policies(self) -> Sequence[Policy]:
        return [policy for bank in self.banks for policy in bank]

    def model(self, task: Task, memory: Memory, method: Method | None, threshold: float = 0.0) -> SolvedModel:
        keys = [(seed, theta) for seed in seeds_of(self.grid) for theta in self.grid.thetas.tolist()]
        policies = dict(zip(keys, self.policies, strict=True))
        return SolvedModel(task, memory, policies, method or Particles(), threshold, self.schedule)


def infer(
    task: Task,
    memory: Memory,
    hypotheses: Hypotheses,
    steps: Steps,
    *,
    rng: Seed,
    method: Method | None = None,
    threshold: float = 0.0,
    beliefs: bool = True,
    predictions: bool = False,
    progress: Progress = no_progress,
) -> Posterior:
    """Filter each participant's steps. `threshold` is the entropy at which they accept an action hint."""
    if beliefs:
        check_belief_cells(task, len(steps.actions))
    model, following = (
        hypotheses.model(task, memory, method, threshold),
        Following(task.n_states * beliefs, predictions),
    )
    return GridEngine(hypotheses.grid).fit(model, steps, generator(rng), following, progress)
