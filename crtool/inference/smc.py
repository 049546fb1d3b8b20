"""Posteriors over continuous parameters, for any model: tempered SMC, and then importance sampling.

Each participant is fitted alone. Particles are carried from the prior to the posterior by raising the
likelihood to a growing power. A heavy-tailed mixture fitted to them then proposes the draws that are kept,
whose weights are exact. The two stages give two estimates of the marginal likelihood, which check each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp, softmax, systematic_resample
from crtool.core.errors import Diagnostic, InputError, check_range
from crtool.core.model import BoundModel
from crtool.core.parameters import Space
from crtool.core.progress import Progress, no_progress
from crtool.core.records import Record
from crtool.inference.adaptive_importance import adaptive_sample
from crtool.inference.engine import Engine, Following, GridEngine, by_participant
from crtool.inference.grid import Axis, Grid
from crtool.inference.importance import (
    ATTEMPTS,
    COMPONENTS,
    EDGE,
    EVIDENCE_GAP,
    ImpossibleRecordError,
    Sample,
    Target,
    effective_share,
    importance_sample,
    not_converged,
    points_of,
    tamed,
    units_of,
)
from crtool.inference.mixture import Mixture
from crtool.inference.posterior import Posterior

MAX_POINTS = 20_000_000  # participants × draws
MOST_GRID_PARAMETERS = 3
_KEPT_SHARE = 0.5  # of the particles stay effective at each rise of the power
_UNMOVED_SHARE = 0.25  # moves go on until no more than this share of the particles are mere copies...
_MOST_MOVES = 12  # ...or there have been so many
_LEAST_EFFECTIVE = 0.1  # of the draws
_PEAK_STARTS = 3


@dataclass(frozen=True)
class SmcSettings:
    particles: int = 256  # carried from the prior to the posterior
    draws: int = 2048  # kept for each participant
    threads: int | None = None  # None: one for each core

    def __post_init__(self) -> None:
        check_range("smc.particles", self.particles, 64, 100_000)
        check_range("smc.draws", self.draws, 256, 1_000_000)
        if self.threads is not None:
            check_range("smc.threads", self.threads, 1, 1_024)


@dataclass(frozen=True, eq=False)
class SmcEngine:
    space: Space
    settings: SmcSettings = field(default_factory=SmcSettings)
    peaks: bool = True  # also climb to each participant's highest likelihood
    costly: bool = (
        False  # the likelihood is slow or noisy, so `adaptive_importance` takes the place of tempering
    )
    allowance: float = 0.0  # see `Posterior`

    def check(self, data: Record) -> None:
        if (points := len(data.participants) * self.settings.draws) > MAX_POINTS:
            raise InputError(
                f"The posteriors would take {points:,} draws; the limit is {MAX_POINTS:,}. "
                "Lower smc.draws, or fit fewer participants at a time."
            )

    def work(self, data: Record) -> int:
        return len(data.scored)

    def prior(self, rng: np.random.Generator) -> Posterior:
        shape = (1, self.settings.draws)
        return Posterior(
            space=self.space,
            participants=("",),
            points=self.space.completed({one.name: one.draw(shape, rng) for one in self.space.parameters}),
            log_prior=np.full(shape, -np.log(shape[1])),
            log_likelihoods=np.zeros(shape),
        )

    def fit(
        self,
        model: BoundModel,
        data: Record,
        rng: np.random.Generator,
        following: Following | None = None,
        progress: Progress = no_progress,
    ) -> Posterior:
        """Whole records are fitted, so there are no arrays by row."""
        self.check(data)
        fits = by_participant(partial(self._fit_one, model), data, rng, self.settings.threads, progress)
        samples, warnings, peaks = zip(*fits, strict=True)
        places, log_prior, log_likelihoods = (np.stack(part) for part in zip(*samples, strict=True))
        return Posterior(
            space=self.space,
            participants=data.participants,
            points=points_of(self.space, units_of(places)),
            log_prior=log_prior,
            log_likelihoods=log_likelihoods,
            warnings=warnings,
            allowance=self.allowance,
            peaks=np.array(peaks) if self.peaks else None,
        )

    def _fit_one(
        self, model: BoundModel, theirs: Record, rng: np.random.Generator
    ) -> tuple[Sample, tuple[Diagnostic, ...], float]:
        target = Target(self.space, model, theirs, rng)
        try:
            sample = adaptive_sample if self.costly else _converged
            found, warnings = sample(target, self.settings.particles, self.settings.draws, rng)
        except ImpossibleRecordError:
            problem = "no value of the free parameters allows this participant's responses. Allow for lapses."
            raise theirs.refusal(0, problem) from None
        # The marginal likelihood is then exactly 1, and its noise would favour some model.
        if not theirs.scored.any():
            found = found._replace(log_prior=found.log_prior - log_sum_exp(found.log_prior))
        return found, warnings, _peak(target, found) if self.peaks else np.nan


def _converged(
    target: Target, count: int, draws: int, rng: np.random.Generator
) -> tuple[Sample, tuple[Diagnostic, ...]]:
    """A sample that passes both checks, or else the last one with a warning."""
    for attempt in range(ATTEMPTS):  # each with twice the particles of the last
        particles, tempered_evidence = _temper(target, count << attempt, rng)
        # A first batch of draws only improves the proposal. To keep those that chose it would bias them.
        pilot = importance_sample(target, Mixture.fit(particles, None, 1, rng), draws << attempt >> 1, rng)
        guides = np.concatenate([particles, pilot.places])
        shares = np.append(np.ones(len(particles)), tamed(pilot.log_weights))
        found = importance_sample(target, Mixture.fit(guides, shares, COMPONENTS, rng), draws, rng)
        effective = effective_share(found.log_weights)
        gap = abs(float(log_sum_exp(found.log_weights)) - tempered_evidence)
        if effective >= _LEAST_EFFECTIVE and gap <= EVIDENCE_GAP:
            return found, ()
    return found, (not_converged(found, gap),)


def _temper(target: Target, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Equally weighted particles of the posterior, and the log marginal likelihood."""
    places = target.draw(count, rng)
    log_likelihoods, power, evidence = target.log_likelihoods(places), 0.0, 0.0
    if np.isneginf(log_likelihoods).all():
        raise ImpossibleRecordError
    while power < 1:
        rise = _rise(log_likelihoods, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        evidence += float(log_sum_exp(rise * log_likelihoods) - np.log(count))
        weights = softmax(rise * log_likelihoods)
        proposal = Mixture.fit(places, weights * count * _KEPT_SHARE, 1, rng)
        chosen = systematic_resample(weights[None], rng.random(1))[0]
        places, log_likelihoods, unmoved = places[chosen], log_likelihoods[chosen], np.ones(count, dtype=bool)
        current = target.log_prior(places) - proposal.log_density(places) + power * log_likelihoods
        # Independent Metropolis-Hastings: a move that is accepted is a fresh draw.
        for _ in range(_MOST_MOVES):
            tried = importance_sample(target, proposal, count, rng)
            proposed = tried.log_prior + np.log(count) + power * tried.log_likelihoods
            moved = proposed > current - rng.standard_exponential(count)
            places[moved] = tried.places[moved]
            log_likelihoods[moved] = tried.log_likelihoods[moved]
            current[moved] = proposed[moved]
            if (unmoved := unmoved & ~moved).mean() <= _UNMOVED_SHARE:
                break
    return places, evidence


def _rise(log_likelihoods: Floats, most: float) -> float:
    """The largest rise of the power that keeps enough of the possible particles effective."""
    log_likelihoods = log_likelihoods[np.isfinite(log_likelihoods)]
    if effective_share(most * log_likelihoods) >= _KEPT_SHARE:
        return most
    least = min(1.0, 0.5 / (most * float(np.ptp(log_likelihoods))))  # this one always keeps enough
    rises = most * np.geomspace(least, 1, 64)
    weights = softmax(rises[:, None] * log_likelihoods)
    return float(rises[(weights**2).sum(axis=1) * len(log_likelihoods) * _KEPT_SHARE <= 1].max())


def _peak(target: Target, found: Sample) -> float:
    """The highest log-likelihood, climbed to from the best draws."""
    from scipy.optimize import minimize

    size = found.places.shape[1]
    nudges = 1e-5 * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    best = float(found.log_likelihoods.max())

    def depth(angles: Floats) -> tuple[float, Floats]:
        # As sin², an edge of the range is a smooth summit, and the scale near it is stretched.
        depths = -target.at_units((np.sin(angles + nudges) ** 2).clip(EDGE, 1 - EDGE))
        if not np.isfinite(depths).all():
            return 1e6 - best, np.zeros(size)
        return depths[0], (depths[1 : size + 1] - depths[size + 1 :]) / 2e-5

    starts = np.arcsin(np.sqrt(units_of(found.places[np.argsort(-found.log_likelihoods)[:_PEAK_STARTS]])))
    options = {"ftol": 1e-6, "maxfun": 100}
    return max(
        best, *(-minimize(depth, at, jac=True, method="L-BFGS-B", options=options).fun for at in starts)
    )


def engine_for(axes: Sequence[Axis], settings: SmcSettings, curve: str | None = None) -> Engine:
    """A grid for a few free parameters, or where their values are listed; otherwise the sampler."""
    free = [axis for axis in axes if len(axis.values) > 1]
    if len(free) <= MOST_GRID_PARAMETERS or not all(axis.continuous for axis in free):
        return GridEngine(Grid(tuple(axes), curve))
    fixed = {axis.name: float(axis.values[0]) for axis in axes if axis not in free}
    return SmcEngine(Space(tuple(axis.parameter for axis in reversed(free)), fixed), settings, peaks=False)
