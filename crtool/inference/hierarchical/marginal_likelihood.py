"""The marginal likelihood of a whole study, with every parameter pooled, by thermodynamic integration.

The chains are cooled from the posterior to the prior, and heated back. Each way lags behind its target,
by about as much in opposite directions, so the two are averaged.
"""

from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Seed, generator
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.hierarchy import Hierarchy
from crtool.inference.hierarchical.sampler import Chains
from crtool.inference.hierarchical.scales import pooled_scales
from crtool.inference.posterior import Posterior

_SWEEPS = 20_000  # each way, over all the chains
_LAG_LEFT = 0.1  # the share of the gap between the two ways that is counted as error


class MarginalLikelihood(NamedTuple):
    value: float  # the logarithm
    error: float  # about one standard error; 0 where nothing was sampled


def population_marginal_likelihood(posterior: Posterior, design: Design, rng: Seed) -> MarginalLikelihood:
    """Give every candidate model the same seed: models that predict alike then tie exactly."""
    apart = float(posterior.log_evidence[design.unit_rows].sum())
    if len(design.people) == 1 or not pooled_scales(posterior) or apart == -np.inf:
        return MarginalLikelihood(apart, 0.0)
    hierarchy = Hierarchy(posterior, design, generator(rng))
    chains = hierarchy.chains
    hierarchy.tune()
    hierarchy.tune()
    heats = _heats(chains, len(design.group_names))
    cooled = _work(chains, heats[::-1])
    chains.start_from_prior()
    heated = _work(chains, heats)
    noise = np.sqrt((cooled.var(ddof=1) + heated.var(ddof=1)) / chains.count) / 2
    return MarginalLikelihood(
        float((cooled.mean() + heated.mean()) / 2 + hierarchy.likelihood.offsets.sum()),
        float(np.hypot(noise, _LAG_LEFT * (cooled.mean() - heated.mean()))),
    )


def _heats(chains: Chains, groups: int) -> Floats:
    """From 0 to 1: evenly until a group's data begin to tell, and then geometrically."""
    scores = chains.rng.standard_normal(chains.scores.shape, dtype=np.float32)
    drops = chains.log_likelihoods - chains.likelihood.along(0, scores)(scores[0])
    growth = np.log(2 + max(0.0, float(drops.sum(axis=0).mean())) / groups)
    return np.expm1(np.linspace(0, growth, _SWEEPS // chains.count)) / np.expm1(growth)


def _work(chains: Chains, heats: Floats) -> Floats:
    """(chains,): the integral of the log-likelihood over the heat."""
    totals = []
    for heat in heats.tolist():
        chains.sweep(heat)
        totals.append(chains.log_likelihoods.sum(axis=0, dtype=float))
    return np.abs(np.diff(heats)) @ (np.array(totals[1:]) + np.array(totals[:-1])) / 2
