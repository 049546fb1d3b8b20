"""What the samplers share: one participant's posterior as a target, and importance samples of it.

The work is done on the real line, to which each parameter's unit interval is stretched by the probit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, softmax
from crtool.core.errors import Diagnostic
from crtool.core.model import BoundModel
from crtool.core.parameters import Space
from crtool.core.records import Record
from crtool.inference.mixture import Mixture
from crtool.inference.monte_carlo import CHECKED_POINTS, SAMPLE_LIMIT, smoothed, steadied

COMPONENTS = 3  # of the last proposal
ATTEMPTS = 3
EVIDENCE_GAP = 1.5  # between two log marginal likelihoods: about four standard errors of a tempered one
EDGE = 1e-12  # of the unit interval, where the probit and some priors are infinite


@dataclass
class Target:
    """One participant's posterior."""

    space: Space
    model: BoundModel
    record: Record
    rng: np.random.Generator
    error: float = 0.0  # of a log-likelihood, from sampling

    def at_units(self, units: Floats) -> Floats:
        """The log-likelihoods of (n, parameters) points of the unit cube."""
        return self.model.log_likelihoods(self.record, points_of(self.space, units), self.rng)[0]

    def steady(self, particles: Floats) -> tuple[Diagnostic, ...]:
        """Lower the likelihood's Monte Carlo error, if it has one, around these particles."""
        points = points_of(
            self.space, units_of(particles[:: len(particles) // CHECKED_POINTS][:CHECKED_POINTS])
        )
        self.model, self.error, warnings, _ = steadied(
            self.model, self.record, points, SAMPLE_LIMIT, self.rng
        )
        return warnings

    def log_likelihoods(self, places: Floats) -> Floats:
        return self.at_units(units_of(places))

    def log_prior(self, places: Floats) -> Floats:
        parts = (
            p.log_density(column) for p, column in zip(self.space.parameters, units_of(places).T, strict=True)
        )
        return sum(parts, -0.5 * (places**2 + np.log(2 * np.pi)).sum(axis=1))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtri

        units = np.stack([rng.beta(p.beta[0], p.beta[1], count) for p in self.space.parameters], axis=1)
        return ndtri(units.clip(EDGE, 1 - EDGE))


class Sample(NamedTuple):
    places: Floats  # (draws, parameters)
    log_prior: Floats  # over the proposal's density and the number of draws
    log_likelihoods: Floats

    @property
    def log_weights(self) -> Floats:
        return self.log_prior + self.log_likelihoods


class ImpossibleRecordError(Exception):
    """No draw from the prior allows the record."""


def units_of(places: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(places).clip(EDGE, 1 - EDGE)


def points_of(space: Space, units: Floats) -> dict[str, Floats]:
    return space.completed({p.name: p.from_unit(units[..., i]) for i, p in enumerate(space.parameters)})


def effective_share(log_weights: Floats) -> float:
    """The share of a sample that is effective."""
    return float(1 / (softmax(log_weights) ** 2).sum() / len(log_weights))


def tamed(log_weights: Floats) -> Floats:
    """Weights that sum to the effective sample size, with none so large that it rules alone."""
    weights = np.minimum(softmax(log_weights), len(log_weights) ** -0.5)
    return weights * weights.sum() / (weights**2).sum()


def importance_sample(target: Target, proposal: Mixture, count: int, rng: np.random.Generator) -> Sample:
    places = proposal.draw(count, rng)
    log_prior = target.log_prior(places) - proposal.log_density(places) - np.log(count)
    log_likelihoods = smoothed(places, log_prior, target.log_likelihoods(places), target.error)
    return Sample(places, log_prior, log_likelihoods)


def not_converged(found: Sample, gap: float) -> Diagnostic:
    draws = len(found.places)
    return Diagnostic(
        "The sampler may not have converged: the effective sample size is "
        f"{effective_share(found.log_weights) * draws:.0f} of {draws:,} draws, and two estimates of the log "
        f"marginal likelihood differ by {gap:.1f}. Raise smc.particles and smc.draws, or fix a parameter.",
        "not_converged",
    )
