"""A quick approximation of a study's marginal likelihood, by Laplace's method, for likelihoods on a grid.

It has the hierarchical model's priors, but treats each group and condition as a study of its own, and leaves
out covariates. That is enough to tell which of two models is far ahead, in a hundredth of the time.
"""

import numpy as np

from crtool.core.arrays import Floats, log, softmax
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.hierarchy import centre_widths, of_pooled
from crtool.inference.hierarchical.sampler import LOG_SPREAD_SD, SPREAD_BETWEEN
from crtool.inference.hierarchical.scales import Scale, pooled_scales
from crtool.inference.posterior import Posterior

_MOST_CELLS = 12  # with more, all are taken together
_MOST_STEPS, _SETTLED = 60, 0.02


def approximate_marginal_likelihood(posterior: Posterior, design: Design) -> float:
    """The logarithm."""
    if len(design.people) == 1 or not (scales := pooled_scales(posterior)):
        return float(posterior.log_evidence[design.unit_rows].sum())
    assert posterior.grid is not None
    levels = np.unique(design.conditions or [""] * len(design.people), return_inverse=True)[1]
    found, cells = np.unique(design.unit_groups * (levels.max() + 1) + levels, return_inverse=True)
    cells *= len(found) <= _MOST_CELLS
    return sum(
        _of_cell(
            of_pooled(posterior.grid, posterior.log_likelihoods[design.unit_rows[cells == cell]], scales),
            scales,
        )
        for cell in range(cells.max() + 1)
    )


def _of_cell(log_likelihoods: Floats, scales: list[Scale]) -> float:
    """Climb to the likeliest centres and log spreads, with the units' gradients for the curvature (BHHH)."""
    peaks = log_likelihoods.reshape(len(log_likelihoods), -1).max(axis=1)
    if np.isneginf(peaks).any():
        return -np.inf
    table, count = np.exp(log_likelihoods - peaks.reshape(-1, *[1] * len(scales))), len(scales)
    means = np.repeat([0, np.log(SPREAD_BETWEEN)], count)
    precisions = np.append(centre_widths(scales), [LOG_SPREAD_SD] * count) ** -2.0
    scores = [scale.scores(scale.axis.values) for scale in scales]

    def evaluated(place: Floats) -> tuple[float, Floats, Floats]:
        """The log posterior, its gradient and its curvature."""
        standard = [(z - place[i]) / np.exp(place[count + i]) for i, z in enumerate(scores)]
        masses = [
            softmax(log(s.axis.masses) + (z**2 - u**2) / 2)
            for s, z, u in zip(scales, scores, standard, strict=True)
        ]
        by_axis, totals = np.zeros((2, count, len(table))), np.ones(len(table))
        for index, (own, u) in enumerate(zip(masses, standard, strict=True)):
            marginal = table
            for other in range(count - 1, index, -1):
                marginal = marginal @ masses[other]
            for other in range(index - 1, -1, -1):
                marginal = masses[other] @ marginal
            if not (totals := marginal @ own).all():
                return -np.inf, place, place
            by_axis[:, index] = (
                np.array([u / np.exp(place[count + index]), u**2])
                @ (marginal * own / totals[:, None] - own).T
            )
        gradients = by_axis.reshape(2 * count, -1)
        height = np.log(totals).sum() - precisions @ (place - means) ** 2 / 2
        return (
            height,
            gradients.sum(axis=1) - precisions * (place - means),
            gradients @ gradients.T + np.diag(precisions),
        )

    place, reach = np.zeros(2 * count), 1.0  # where each unit has its own prior
    height, slope, curvature = evaluated(place)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(curvature, slope)
        if step @ slope * reach < _SETTLED:
            break
        if (tried := evaluated(moved := place + (reach * step).clip(-1, 1)))[0] > height:
            place, (height, slope, curvature), reach = moved, tried, reach * 1.5
        else:
            reach /= 3
    return float(peaks.sum() + height + (np.log(precisions).sum() - np.linalg.slogdet(curvature)[1]) / 2)
