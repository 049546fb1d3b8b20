"""Each unit's joint likelihood as a function of its scores, from a posterior that is a weighted sample.

Reweighting the sample would not do: in seven dimensions, a close-knit group has room for none of its points.
So a few normals are fitted to it and divided by the prior, in the directions that the data inform. What
is left of the true log-likelihoods is then fitted by a quadratic. That step has no sampling noise, which
would otherwise add up over people into knowledge of a parameter that does nothing. After a first run of
the chains, the quadratic is fitted again, with the most weight where the population lies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats, log_sum_exp, softmax
from crtool.inference.hierarchical.sampler import Curve
from crtool.inference.hierarchical.scales import Scale
from crtool.inference.mixture import expectation_maximisation
from crtool.inference.posterior import Posterior

_COMPONENTS, _ROUNDS = 3, 12
_INFORMED = 0.6  # a direction's posterior variance, where the prior's is 1
_FOCUS = 0.8  # the rest of the weight keeps the fit sane far from the population
_POWERS, _ENOUGH = (1.0, 0.7, 0.5, 0.3, 0.15, 0.0), 100
_TRUSTED = 0.95  # of the sample's weight
_EDGE = 3.5  # a sample says nothing of scores past this, so the likelihood is level there


class _Bells(NamedTuple):
    """The sum over components of exp(constant + linear·z + z·quadratic·z)."""

    constant: Floats  # (components,)
    linear: Floats  # (components, parameters)
    quadratic: Floats  # (components, parameters, parameters)

    def logs(self, scores: Floats) -> Floats:
        """(components, points), from (points, parameters)."""
        return self.constant[:, None] + ((self.linear[:, None] + scores @ self.quadratic) * scores).sum(
            axis=-1
        )


class Surrogate:
    def __init__(self, posterior: Posterior, scales: list[Scale]) -> None:
        self._posterior, self._scales = posterior, scales
        self.offsets = posterior.log_evidence  # what was taken from each unit's log-likelihood
        self._peaks = (posterior.log_likelihoods.max(axis=1) - self.offsets)[:, None].astype("f")
        self._bells = [_bells(scores, weights) for scores, weights, _ in self._samples()]
        shape = (len(self.offsets), len(scales))
        self.focus(np.zeros(shape), np.ones(shape))

    def focus(self, centres: Floats, variances: Floats) -> None:
        """Fit best where each unit's scores are expected to lie. The arrays are (units, parameters)."""
        fits, ceilings = [], []
        self.errors = np.zeros(len(centres))  # the typical error of each log-likelihood
        for unit, (scores, weights, log_likelihoods) in enumerate(self._samples()):
            bells, focused = self._bells[unit], _focused(scores, weights, centres[unit], variances[unit])
            left = log_likelihoods - log_sum_exp(bells.logs(scores), axis=0)
            correction = _quadratic(scores, focused, left)
            (added,) = correction.logs(scores)
            self.errors[unit] = np.sqrt(focused @ (left - added) ** 2)
            # Far from the sample a quadratic may rise without end, and draw the whole population there.
            ceilings.append(np.quantile(added, _TRUSTED, weights=focused, method="inverted_cdf"))
            fits.append([np.concatenate(parts) for parts in zip(bells, correction, strict=True)])
        constant, linear, self._quadratic = (
            np.stack(part, 1).astype("f") for part in zip(*fits, strict=True)
        )
        self._constant, self._linear = constant[..., None], linear[..., None]
        self._ceilings = np.array(ceilings, dtype="f")[:, None]

    def _samples(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each unit's scores, weights and log-likelihoods."""
        posterior = self._posterior
        values = [
            np.broadcast_to(posterior.points[s.axis.name], posterior.weights.shape) for s in self._scales
        ]
        for unit, weights in enumerate(posterior.weights):
            live = weights > 0
            scores = np.stack(
                [s.scores(v[unit, live]) for s, v in zip(self._scales, values, strict=True)], axis=1
            )
            yield (
                scores.clip(-_EDGE, _EDGE),
                weights[live],
                posterior.log_likelihoods[unit, live] - self.offsets[unit],
            )

    def along(self, parameter: int, scores: Floats) -> Curve:
        others = scores.clip(-_EDGE, _EDGE).transpose(1, 0, 2).copy()
        others[:, parameter] = 0
        pulls = self._quadratic @ others
        level = self._constant + np.einsum("kudc,udc->kuc", self._linear + pulls, others)
        slope = self._linear[:, :, parameter] + 2 * pulls[:, :, parameter]
        bend = self._quadratic[:, :, parameter, parameter, None]

        def curve(mine: Floats) -> Floats:
            mine = mine.clip(-_EDGE, _EDGE)
            logs = level + mine * (slope + bend * mine)  # of each bell, and last the correction
            log_likelihoods = log_sum_exp(logs[:-1], axis=0) + np.minimum(logs[-1], self._ceilings)
            return np.minimum(log_likelihoods, self._peaks)  # no more than the best point that was tried

        return curve


def _bells(scores: Floats, weights: Floats) -> _Bells:
    """A mixture of normals over the prior, which is level in the directions that the data leave alone."""
    centred = scores - weights @ scores
    variances, directions = np.linalg.eigh((centred.T * weights) @ centred)
    directions = directions[:, : max(1, int((variances < _INFORMED).sum()))]
    log_shares, means, covariances = _normals(scores @ directions, weights)
    precisions = np.linalg.inv(covariances)
    linear = (precisions @ means[..., None])[..., 0]
    return _Bells(
        log_shares - (np.linalg.slogdet(covariances)[1] + (linear * means).sum(axis=-1)) / 2,
        linear @ directions.T,
        directions @ (np.eye(directions.shape[1]) - precisions) @ directions.T / 2,
    )


def _focused(scores: Floats, weights: Floats, centre: Floats, variance: Floats) -> Floats:
    """The weights with this normal in the prior's place, as far as leaves enough of the sample effective."""
    odds = (scores**2 - (scores - centre) ** 2 / variance).sum(axis=1) / 2
    for power in _POWERS:
        moved = softmax(np.log(weights) + power * odds)
        if (moved**2).sum() * _ENOUGH <= 1:
            break
    return _FOCUS * moved + (1 - _FOCUS) * weights


def _quadratic(scores: Floats, weights: Floats, log_likelihoods: Floats) -> _Bells:
    """By weighted least squares."""
    count = scores.shape[1]
    rows, columns = np.triu_indices(count)
    features = np.hstack([np.ones((len(scores), 1)), scores, scores[:, rows] * scores[:, columns]])
    weighted = features.T * weights
    fitted = np.linalg.solve(weighted @ features + 1e-9 * np.eye(len(weighted)), weighted @ log_likelihoods)
    quadratic = np.zeros((count, count))
    quadratic[rows, columns] = fitted[1 + count :] / 2
    return _Bells(fitted[:1], fitted[None, 1 : 1 + count], (quadratic + quadratic.T)[None])


def _normals(points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Log shares, means and covariances by EM, from slices along the direction of most skew."""
    dimensions = points.shape[1]
    centred = points - weights @ points
    overall = (centred.T * weights) @ centred + 1e-6 * np.eye(dimensions)
    whitened = centred @ np.linalg.inv(np.linalg.cholesky(overall)).T
    order = np.argsort(whitened @ (weights * (whitened**2).sum(axis=1) @ whitened))
    slices = np.empty(len(order), dtype=np.intp)
    slices[order] = ((weights[order].cumsum() - weights[order] / 2) * _COMPONENTS).clip(0, _COMPONENTS - 1)
    belongs: Floats = 0.1 / _COMPONENTS + 0.9 * np.eye(_COMPONENTS)[:, slices]
    pull = (dimensions + 2) * (weights**2).sum()  # toward the overall covariance, with so many points' weight
    shares, means, covariances = expectation_maximisation(
        points, weights, belongs, overall, rounds=_ROUNDS, pull=pull
    )
    return np.log(shares), means, covariances
