"""Posteriors over continuous parameters, for any model: tempered SMC, and then importance sampling.

Each participant is fitted alone. Particles are carried from the prior to the posterior by raising the
likelihood to a growing power. A heavy-tailed mixture fitted to them then proposes the draws that are kept,
whose weights are exact. The two stages give two estimates of the marginal likelihood, which check each other.

The work is done on the real line, to which each parameter's unit interval is stretched by the probit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp, softmax, systematic_resample
from crtool.core.errors import Diagnostic, InputError, check_range
from crtool.core.model import BoundModel
from crtool.core.parameters import Space
from crtool.core.progress import Progress, no_progress
from crtool.core.records import Record
from crtool.inference.engine import Engine, Following, GridEngine, by_participant
from crtool.inference.grid import Axis, Grid
from crtool.inference.mixture import Mixture
from crtool.inference.monte_carlo import CHECKED_POINTS, SAMPLE_LIMIT, smoothed, steadied
from crtool.inference.posterior import Posterior

MAX_POINTS = 20_000_000  # participants × draws
MOST_GRID_PARAMETERS = 3
_KEPT_SHARE = 0.5  # of the particles stay effective at each rise of the power
_UNMOVED_SHARE = 0.25  # moves go on until no more than this share of the particles are mere copies...
_MOST_MOVES = 12  # ...or there have been so many
_COMPONENTS = 3
_ATTEMPTS = 3  # each with twice the particles of the last
_LEAST_EFFECTIVE, _LEAST_COSTLY = 0.1, 0.05  # of the draws
_EVIDENCE_GAP = 1.5  # between the two log marginal likelihoods: about four standard errors of the tempered
_EDGE = 1e-12  # of the unit interval, where the probit and some priors are infinite
_CAPPED_SHARE = 0.003
_PEAK_STARTS = 3
_ADAPTED_SHARE, _SETTLING_ROUNDS, _STALLED_ROUNDS, _MOST_ROUNDS = 0.3, 1, 3, 40
_POWERS = np.geomspace(1e-5, 1, 40)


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


@dataclass
class _Target:
    """One participant's posterior."""

    space: Space
    model: BoundModel
    record: Record
    rng: np.random.Generator
    error: float = 0.0  # of a log-likelihood, from sampling

    def at_units(self, units: Floats) -> Floats:
        """The log-likelihoods of (n, parameters) points of the unit cube."""
        return self.model.log_likelihoods(self.record, _points(self.space, units), self.rng)[0]

    def steady(self, particles: Floats) -> tuple[Diagnostic, ...]:
        """Lower the likelihood's Monte Carlo error, if it has one, around these particles."""
        points = _points(self.space, _units(particles[:: len(particles) // CHECKED_POINTS][:CHECKED_POINTS]))
        self.model, self.error, warnings = steadied(self.model, self.record, points, SAMPLE_LIMIT, self.rng)
        return warnings

    def log_likelihoods(self, places: Floats) -> Floats:
        return self.at_units(_units(places))

    def log_prior(self, places: Floats) -> Floats:
        parts = (
            p.log_density(column) for p, column in zip(self.space.parameters, _units(places).T, strict=True)
        )
        return sum(parts, -0.5 * (places**2 + np.log(2 * np.pi)).sum(axis=1))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtri

        units = np.stack([rng.beta(p.beta[0], p.beta[1], count) for p in self.space.parameters], axis=1)
        return ndtri(units.clip(_EDGE, 1 - _EDGE))


class _Sample(NamedTuple):
    places: Floats  # (draws, parameters)
    log_prior: Floats  # over the proposal's density and the number of draws
    log_likelihoods: Floats

    @property
    def log_weights(self) -> Floats:
        return self.log_prior + self.log_likelihoods


class _ImpossibleRecordError(Exception):
    """No draw from the prior allows the record."""


@dataclass(frozen=True, eq=False)
class SmcEngine:
    space: Space
    settings: SmcSettings = field(default_factory=SmcSettings)
    peaks: bool = True  # also climb to each participant's highest likelihood
    costly: bool = False  # the likelihood is slow or noisy, and may be sampled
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
            points=_points(self.space, _units(places)),
            log_prior=log_prior,
            log_likelihoods=log_likelihoods,
            warnings=warnings,
            allowance=self.allowance,
            peaks=np.array(peaks) if self.peaks else None,
        )

    def _fit_one(
        self, model: BoundModel, theirs: Record, rng: np.random.Generator
    ) -> tuple[_Sample, tuple[Diagnostic, ...], float]:
        target = _Target(self.space, model, theirs, rng)
        try:
            found, warnings = (_converged_cheaply if self.costly else _converged)(target, self.settings, rng)
        except _ImpossibleRecordError:
            problem = "no value of the free parameters allows this participant's responses. Allow for lapses."
            raise theirs.refusal(0, problem) from None
        # The marginal likelihood is then exactly 1, and its noise would favour some model.
        if not theirs.scored.any():
            found = found._replace(log_prior=found.log_prior - log_sum_exp(found.log_prior))
        return found, warnings, _peak(target, found) if self.peaks else np.nan


def _units(places: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr(places).clip(_EDGE, 1 - _EDGE)


def _points(space: Space, units: Floats) -> dict[str, Floats]:
    return space.completed({p.name: p.from_unit(units[..., i]) for i, p in enumerate(space.parameters)})


def _effective(log_weights: Floats) -> float:
    """The share of a sample that is effective."""
    return float(1 / (softmax(log_weights) ** 2).sum() / len(log_weights))


def _converged(
    target: _Target, settings: SmcSettings, rng: np.random.Generator
) -> tuple[_Sample, tuple[Diagnostic, ...]]:
    """A sample that passes both checks, or else the last one with a warning."""
    for attempt in range(_ATTEMPTS):
        particles, tempered_evidence = _temper(target, settings.particles << attempt, rng)
        # A first batch of draws only improves the proposal. To keep those that chose it would bias them.
        pilot = _importance_sample(
            target, Mixture.fit(particles, None, 1, rng), settings.draws << attempt >> 1, rng
        )
        guides = np.concatenate([particles, pilot.places])
        shares = np.append(np.ones(len(particles)), _tamed(pilot.log_weights))
        found = _importance_sample(target, Mixture.fit(guides, shares, _COMPONENTS, rng), settings.draws, rng)
        effective = _effective(found.log_weights)
        gap = abs(float(log_sum_exp(found.log_weights)) - tempered_evidence)
        if effective >= _LEAST_EFFECTIVE and gap <= _EVIDENCE_GAP:
            return found, ()
    return found, (_not_converged(found, gap),)


def _converged_cheaply(
    target: _Target, settings: SmcSettings, rng: np.random.Generator
) -> tuple[_Sample, tuple[Diagnostic, ...]]:
    """Likewise, for a costly likelihood. It never starts over: each batch of draws proposes the next."""
    guides = _adapt(target, settings.particles, rng)
    noisy = target.steady(guides)
    found = _importance_sample(target, Mixture.fit(guides, None, 1, rng), settings.draws >> 1, rng)
    shares = np.ones(len(guides))
    for _ in range(_ATTEMPTS):
        guides, shares = (
            np.concatenate([guides, found.places]),
            np.append(shares / 2, _tamed(found.log_weights)),
        )
        before = log_sum_exp(found.log_weights)
        found = _importance_sample(target, Mixture.fit(guides, shares, _COMPONENTS, rng), settings.draws, rng)
        gap = abs(float(log_sum_exp(found.log_weights) - before))
        capped, kept = _capped(found)
        if (
            _effective(capped.log_weights) >= _LEAST_COSTLY
            and kept >= _KEPT_SHARE
            and gap <= _EVIDENCE_GAP + target.error
        ):
            return capped, noisy
    return capped, (*noisy, _not_converged(found, gap))


def _capped(sample: _Sample) -> tuple[_Sample, float]:
    """With the few largest weights cut down to the next, and the share of the mass that this kept.

    One lucky draw then cannot make an interval narrow. The marginal likelihood stays as it was.
    """
    finite = sample.log_weights[np.isfinite(sample.log_weights)]
    excess = (sample.log_weights - np.quantile(finite, 1 - _CAPPED_SHARE)).clip(0)
    lost = log_sum_exp(sample.log_weights) - log_sum_exp(sample.log_weights - excess)
    return sample._replace(log_prior=sample.log_prior - excess + lost), float(np.exp(-lost))


def _not_converged(found: _Sample, gap: float) -> Diagnostic:
    draws = len(found.places)
    return Diagnostic(
        "The sampler may not have converged: the effective sample size is "
        f"{_effective(found.log_weights) * draws:.0f} of {draws:,} draws, and two estimates of the log "
        f"marginal likelihood differ by {gap:.1f}. Raise smc.particles and smc.draws, or fix a parameter.",
        "not_converged",
    )


def _tamed(log_weights: Floats) -> Floats:
    """Weights that sum to the effective sample size, with none so large that it rules alone."""
    weights = np.minimum(softmax(log_weights), len(log_weights) ** -0.5)
    return weights * weights.sum() / (weights**2).sum()


def _importance_sample(target: _Target, proposal: Mixture, count: int, rng: np.random.Generator) -> _Sample:
    places = proposal.draw(count, rng)
    log_prior = target.log_prior(places) - proposal.log_density(places) - np.log(count)
    return _Sample(
        places, log_prior, smoothed(places, log_prior, target.log_likelihoods(places), target.error)
    )


def _temper(target: _Target, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """Equally weighted particles of the posterior, and the log marginal likelihood."""
    places = target.draw(count, rng)
    log_likelihoods, power, evidence = target.log_likelihoods(places), 0.0, 0.0
    if np.isneginf(log_likelihoods).all():
        raise _ImpossibleRecordError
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
            tried = _importance_sample(target, proposal, count, rng)
            proposed = tried.log_prior + np.log(count) + power * tried.log_likelihoods
            moved = proposed > current - rng.standard_exponential(count)
            places[moved] = tried.places[moved]
            log_likelihoods[moved] = tried.log_likelihoods[moved]
            current[moved] = proposed[moved]
            if (unmoved := unmoved & ~moved).mean() <= _UNMOVED_SHARE:
                break
    return places, evidence


def _adapt(target: _Target, count: int, rng: np.random.Generator) -> Floats:
    """Particles near the posterior, by importance sampling from proposals that follow the rising power.

    No particle is moved, and every draw counts at every power, so it needs half the likelihoods of `_temper`.
    """
    places, proposals = target.draw(count, rng), list[Mixture]()
    log_likelihoods, wanted, settled = target.log_likelihoods(places), count * _ADAPTED_SHARE, 0
    if np.isneginf(log_likelihoods).all():
        raise _ImpossibleRecordError
    highest = 0.0
    log_prior = mixed = target.log_prior(places)  # `mixed` sums the densities of all proposals so far
    for _ in range(_MOST_ROUNDS):
        ratios = log_prior - mixed
        # The highest power that leaves enough effective draws, or else the one that leaves the most.
        sizes = np.array([_tamed(ratios + power * log_likelihoods).sum() for power in _POWERS])
        power = _POWERS[sizes >= min(wanted, sizes.max())].max()
        # A noisy likelihood may never reach the full power.
        settled, highest = settled + 1 if power == 1 or power <= highest else 0, max(highest, power)
        if settled > (_SETTLING_ROUNDS if power == 1 else _STALLED_ROUNDS):
            break
        proposals.append(Mixture.fit(places, _tamed(ratios + power * log_likelihoods), 1, rng))
        new = proposals[-1].draw(count, rng)
        prior = target.log_prior(new)
        densities = log_sum_exp(np.array([prior, *(one.log_density(new) for one in proposals)]), axis=0)
        mixed = np.append(np.logaddexp(mixed, proposals[-1].log_density(places)), densities)
        places, log_prior = np.concatenate([places, new]), np.append(log_prior, prior)
        log_likelihoods = np.append(log_likelihoods, target.log_likelihoods(new))
    weights = _tamed(log_prior - mixed + power * log_likelihoods)
    return places[rng.choice(len(places), count, p=weights / weights.sum())]


def _rise(log_likelihoods: Floats, most: float) -> float:
    """The largest rise of the power that keeps enough of the possible particles effective."""
    log_likelihoods = log_likelihoods[np.isfinite(log_likelihoods)]
    if _effective(most * log_likelihoods) >= _KEPT_SHARE:
        return most
    least = min(1.0, 0.5 / (most * float(np.ptp(log_likelihoods))))  # this one always keeps enough
    rises = most * np.geomspace(least, 1, 64)
    weights = softmax(rises[:, None] * log_likelihoods)
    return float(rises[(weights**2).sum(axis=1) * len(log_likelihoods) * _KEPT_SHARE <= 1].max())


def _peak(target: _Target, found: _Sample) -> float:
    """The highest log-likelihood, climbed to from the best draws."""
    from scipy.optimize import minimize

    size = found.places.shape[1]
    nudges = 1e-5 * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    best = float(found.log_likelihoods.max())

    def depth(angles: Floats) -> tuple[float, Floats]:
        # As sin², an edge of the range is a smooth summit, and the scale near it is stretched.
        depths = -target.at_units((np.sin(angles + nudges) ** 2).clip(_EDGE, 1 - _EDGE))
        if not np.isfinite(depths).all():
            return 1e6 - best, np.zeros(size)
        return depths[0], (depths[1 : size + 1] - depths[size + 1 :]) / 2e-5

    starts = np.arcsin(np.sqrt(_units(found.places[np.argsort(-found.log_likelihoods)[:_PEAK_STARTS]])))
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
