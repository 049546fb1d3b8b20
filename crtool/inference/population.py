"""The distribution of θ in a population, with partial pooling.

Each participant's θ is drawn from a Beta distribution, rounded to the grid. Its mean is uniform on
(0, 1) and its concentration log-uniform from 1 to 256. Both are summed over on a grid, so nothing is
sampled. Each group has a distribution of its own.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from crtool.arrays import Floats, Ints, log, log_sum_exp, softmax
from crtool.errors import check_range
from crtool.inference.posterior import central_interval

EVERYONE = "all"
MAX_GROUPS = 20
MEANS = (np.arange(200) + 0.5) / 200
CONCENTRATIONS = np.geomspace(1, 256, 17)
_BLOCK = 1_000


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    members: Ints
    mean_posterior: Floats  # over MEANS: the posterior of the group's mean θ
    distribution: Floats  # (Θ,): the θ of a new member
    pooled: Floats  # (members, Θ): each member's posterior, informed by the others

    @property
    def mean(self) -> float:
        return float(self.mean_posterior @ MEANS)

    @property
    def interval(self) -> list[float]:
        return _interval(self.mean_posterior, MEANS)


@dataclass(frozen=True)
class Difference:
    """The mean θ of the second group less that of the first."""

    first: str
    second: str
    mean: float
    interval: list[float]
    probability_positive: float


def pool(thetas: Floats, log_likelihoods: Floats, groups: tuple[str, ...] | None = None) -> list[Group]:
    """Fit each group, from (participants, Θ) log-likelihoods."""
    candidates, fitted = candidate_distributions(thetas), []
    for name, members in _memberships(groups, len(log_likelihoods)).items():
        weights = softmax(_log_likelihoods(candidates, log_likelihoods[members]))
        likely, chances = candidates[weights > 0], weights[weights > 0]
        pooled = [
            block * (chances / (block @ likely.T) @ likely) for block in _scaled(log_likelihoods[members])
        ]
        by_mean = weights.reshape(len(MEANS), -1).sum(axis=1)
        fitted.append(Group(name, members, by_mean, weights @ candidates, np.concatenate(pooled)))
    return fitted


def pooled_evidence(thetas: Floats, log_likelihoods: Floats, groups: tuple[str, ...] | None = None) -> float:
    """The log evidence of all the participants together."""
    candidates = candidate_distributions(thetas)
    return sum(
        float(log_sum_exp(_log_likelihoods(candidates, log_likelihoods[members])) - np.log(len(candidates)))
        for members in _memberships(groups, len(log_likelihoods)).values()
    )


def _memberships(groups: tuple[str, ...] | None, count: int) -> dict[str, Ints]:
    labels = groups or (EVERYONE,) * count
    check_range("The number of groups", len(set(labels)), 1, MAX_GROUPS)
    return {name: np.flatnonzero([label == name for label in labels]) for name in sorted(set(labels))}


def _scaled(log_likelihoods: Floats) -> list[Floats]:
    """Each participant's likelihoods over their largest, in blocks that bound the memory used."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    return np.array_split(likelihoods, -(-len(likelihoods) // _BLOCK))


def _log_likelihoods(candidates: Floats, log_likelihoods: Floats) -> Floats:
    """Of each candidate distribution."""
    by_block = [log(block @ candidates.T).sum(axis=0) for block in _scaled(log_likelihoods)]
    return np.sum(by_block, axis=0) + log_likelihoods.max(axis=1).sum()


def candidate_distributions(thetas: Floats) -> Floats:
    """(means × concentrations, Θ): each Beta distribution's mass nearest to each θ."""
    from scipy.special import betainc  # slow to import, and one participant needs no population

    edges = np.concatenate([[0.0], (thetas[:-1] + thetas[1:]) / 2, [1.0]])
    a, b = (np.outer(share, CONCENTRATIONS).reshape(-1, 1) for share in (MEANS, 1 - MEANS))
    # Each tail is taken from its own end, where a difference does not round to zero.
    rising, falling = np.diff(betainc(a, b, edges)), -np.diff(betainc(b, a, 1 - edges))
    return np.where(thetas < a / (a + b), rising, falling).clip(0)


def differences(groups: list[Group]) -> list[Difference]:
    gaps = np.arange(1 - len(MEANS), len(MEANS)) / len(MEANS)
    found = []
    for first, second in combinations(groups, 2):
        chances = np.convolve(second.mean_posterior, first.mean_posterior[::-1])
        positive = float(chances @ (np.sign(gaps) + 1) / 2)
        found.append(
            Difference(first.name, second.name, float(chances @ gaps), _interval(chances, gaps), positive)
        )
    return found


def _interval(chances: Floats, values: Floats) -> list[float]:
    """The central 90% interval, out to the edges of the grid's cells."""
    low, high = central_interval(chances, values)
    return [round(float(low) - 0.5 / len(MEANS), 6), round(float(high) + 0.5 / len(MEANS), 6)]
