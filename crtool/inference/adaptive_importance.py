"""A sampler for a likelihood that is slow or noisy. It needs about half the evaluations of tempered SMC."""

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp
from crtool.core.errors import Diagnostic
from crtool.inference.importance import (
    ATTEMPTS,
    COMPONENTS,
    EVIDENCE_GAP,
    ImpossibleRecordError,
    Sample,
    Target,
    effective_share,
    importance_sample,
    not_converged,
    tamed,
)
from crtool.inference.mixture import Mixture

_LEAST_EFFECTIVE = 0.05  # of the draws
_CAPPED_SHARE = 0.003  # of the draws...
_LEAST_KEPT = 0.5  # ...and the share of the mass that must be left without them
_POWERS = np.geomspace(1e-5, 1, 40)
_ADAPTED_SHARE = 0.3  # of one round's draws must be effective at a power
_SETTLING_ROUNDS, _STALLED_ROUNDS, _MOST_ROUNDS = 1, 3, 40


def adaptive_sample(
    target: Target, count: int, draws: int, rng: np.random.Generator
) -> tuple[Sample, tuple[Diagnostic, ...]]:
    """A sample that passes the checks, or else the last one with a warning. Each batch proposes the next."""
    guides = _adapt(target, count, rng)
    noisy = target.steady(guides)
    found = importance_sample(target, Mixture.fit(guides, None, 1, rng), draws >> 1, rng)
    shares = np.ones(len(guides))
    for _ in range(ATTEMPTS):
        guides = np.concatenate([guides, found.places])
        shares = np.append(shares / 2, tamed(found.log_weights))
        before = log_sum_exp(found.log_weights)
        found = importance_sample(target, Mixture.fit(guides, shares, COMPONENTS, rng), draws, rng)
        gap = abs(float(log_sum_exp(found.log_weights) - before))
        capped, kept = _capped(found)
        is_even = effective_share(capped.log_weights) >= _LEAST_EFFECTIVE and kept >= _LEAST_KEPT
        if is_even and gap <= EVIDENCE_GAP + target.error:
            return capped, noisy
    return capped, (*noisy, not_converged(found, gap))


def _adapt(target: Target, count: int, rng: np.random.Generator) -> Floats:
    """Particles near the posterior, by importance sampling from proposals that follow the rising power.

    No particle is moved, and every draw counts at every power.
    """
    places, proposals = target.draw(count, rng), list[Mixture]()
    log_likelihoods, wanted, settled = target.log_likelihoods(places), count * _ADAPTED_SHARE, 0
    if np.isneginf(log_likelihoods).all():
        raise ImpossibleRecordError
    highest = 0.0
    log_prior = mixed = target.log_prior(places)  # `mixed` sums the densities of all proposals so far
    for _ in range(_MOST_ROUNDS):
        ratios = log_prior - mixed
        # The highest power that leaves enough effective draws, or else the one that leaves the most.
        sizes = np.array([tamed(ratios + power * log_likelihoods).sum() for power in _POWERS])
        power = _POWERS[sizes >= min(wanted, sizes.max())].max()
        # A noisy likelihood may never reach the full power.
        settled, highest = settled + 1 if power == 1 or power <= highest else 0, max(highest, power)
        if settled > (_SETTLING_ROUNDS if power == 1 else _STALLED_ROUNDS):
            break
        proposals.append(Mixture.fit(places, tamed(ratios + power * log_likelihoods), 1, rng))
        new = proposals[-1].draw(count, rng)
        prior = target.log_prior(new)
        densities = log_sum_exp(np.array([prior, *(one.log_density(new) for one in proposals)]), axis=0)
        mixed = np.append(np.logaddexp(mixed, proposals[-1].log_density(places)), densities)
        places, log_prior = np.concatenate([places, new]), np.append(log_prior, prior)
        log_likelihoods = np.append(log_likelihoods, target.log_likelihoods(new))
    weights = tamed(log_prior - mixed + power * log_likelihoods)
    return places[rng.choice(len(places), count, p=weights / weights.sum())]


def _capped(sample: Sample) -> tuple[Sample, float]:
    """With the few largest weights cut down to the next, and the share of the mass that this kept.

    One lucky draw then cannot make an interval narrow. The marginal likelihood stays as it was.
    """
    finite = sample.log_weights[np.isfinite(sample.log_weights)]
    excess = (sample.log_weights - np.quantile(finite, 1 - _CAPPED_SHARE)).clip(0)
    lost = log_sum_exp(sample.log_weights) - log_sum_exp(sample.log_weights - excess)
    return sample._replace(log_prior=sample.log_prior - excess + lost), float(np.exp(-lost))
