"""The sampler, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from crtool.core.errors import InputError
from crtool.core.parameters import Parameter, Space
from crtool.inference.mixture import Mixture
from crtool.inference.smc import SmcEngine, SmcSettings
from crtool.paradigms.associations.task import AssociationTrials


class Formula:
    """A model whose likelihood is given."""

    def __init__(self, log_likelihood):
        self.log_likelihood = log_likelihood

    def log_likelihoods(self, data, points, rng):
        return self.log_likelihood(points, int(data.participants[0]))[None]


def people(count):
    zeros = np.zeros(count, dtype=int)
    shared = {"participants": tuple(map(str, range(count))), "offsets": np.arange(count + 1)}
    return AssociationTrials(
        **shared,
        scored=zeros == 0,
        source_rows=zeros + 2,
        blocks=zeros,
        stimuli=zeros,
        choices=zeros,
        correct=zeros == 0,
    )


def fit(space, log_likelihood, count=1, **settings):
    return SmcEngine(space, SmcSettings(**settings)).fit(
        Formula(log_likelihood), people(count), np.random.default_rng(0)
    )


def test_seven_coins_match_their_conjugate_posteriors():
    heads = np.array([[0, 3, 50, 97, 100, 10, 30], [1, 0, 900, 5000, 9000, 10_000, 2]])
    tails = np.array([[100], [10_000]]) - heads
    space = Space(tuple(Parameter(f"p{i}", beta=(1.0 + i % 2, 3.0)) for i in range(7)))

    def coins(points, person):
        chances = np.array([points[name] for name in space.names]).T
        return np.log(chances) @ heads[person] + np.log1p(-chances) @ tails[person]

    posterior = fit(space, coins, 2)
    a, b = np.array([parameter.beta for parameter in space.parameters]).T
    evidence = (special.betaln(a + heads, b + tails) - special.betaln(a, b)).sum(axis=1)
    np.testing.assert_allclose(posterior.log_evidence, evidence, atol=0.1)
    best = heads / (heads + tails)
    peaks = (special.xlogy(heads, best) + special.xlogy(tails, 1 - best)).sum(axis=1)
    np.testing.assert_allclose(posterior.max_log_likelihood, peaks, atol=0.1)
    for index, name in enumerate(space.names):
        truth, found = (
            stats.beta(a[index] + heads[:, index], b[index] + tails[:, index]),
            posterior.marginals[name],
        )
        assert (abs(found.mean - truth.mean()) < 0.12 * truth.std()).all()
        at_bound = np.isin(found.interval, (0, 1))
        shares = np.where(at_bound[:, :1], [0, 0.9], np.where(at_bound[:, 1:], [0.1, 1], [0.05, 0.95]))
        np.testing.assert_allclose(truth.cdf(found.interval.T).T, shares, atol=0.025)
        assert (truth.pdf(found.interval.T).T[at_bound] > 0.5).all()  # only a likely bound is in the interval
    assert posterior.warnings == ((), ())


def test_two_modes_keep_their_shares_on_a_logarithmic_scale():
    def twin_peaks(points, person):
        x = np.log10(points["x"])
        return np.logaddexp(
            *(np.log(share) + stats.norm.logpdf(x, at, 0.05) for share, at in ((0.3, -1), (0.7, 1)))
        )

    posterior = fit(Space((Parameter("x", 0.01, 100, log=True),)), twin_peaks)
    assert posterior.weights[posterior.points["x"] > 1].sum() == pytest.approx(0.7, abs=0.06)
    assert posterior.log_evidence[0] == pytest.approx(np.log(1 / 4), abs=0.15)


def test_values_that_are_ruled_out_get_no_weight_and_a_hopeless_record_is_refused():
    space = Space((Parameter("x"),), {"edge": 0.2})
    posterior = fit(space, lambda points, _: np.where(points["x"] < points["edge"], 0.0, -np.inf))
    assert posterior.log_evidence[0] == pytest.approx(np.log(0.2), abs=0.05)
    assert posterior.marginals["x"].mean[0] == pytest.approx(0.1, abs=0.01)
    with pytest.raises(InputError, match=r"participant 0.*no value of the free parameters"):
        fit(space, lambda points, _: np.full(points["x"].shape, -np.inf))


def test_a_posterior_that_the_sampler_cannot_follow_gets_a_warning():
    def thin_ring(points, person):
        return -0.5 * ((np.hypot(points["x"] - 0.5, points["y"] - 0.5) - 0.3) / 0.0005) ** 2

    (warning,) = fit(Space((Parameter("x"), Parameter("y"))), thin_ring).warnings[0]
    assert "may not have converged" in warning


def test_the_threads_do_not_change_the_result():
    def slope(points, person):
        return -50.0 * person * points["x"]

    one, three = (fit(Space((Parameter("x"),)), slope, 4, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.points["x"], three.points["x"])


def test_the_proposal_has_the_density_of_its_draws():
    rng = np.random.default_rng(0)
    mixture = Mixture.fit(rng.normal(size=(500, 2)) ** 3, None, 3, rng)
    parts = zip(mixture.shares, mixture.centres, mixture.roots, strict=True)
    draws = mixture.draw(50_000, rng)
    density = sum(
        share * stats.multivariate_t(at, root @ root.T, df=7).pdf(draws) for share, at, root in parts
    )
    np.testing.assert_allclose(mixture.log_density(draws), np.log(density))
    assert ((abs(draws) < 1).all(axis=1) / density).mean() == pytest.approx(4, rel=0.03)  # the square's area


def test_too_many_draws_are_refused_before_the_work():
    with pytest.raises(InputError, match="the limit is"):
        fit(Space((Parameter("x"),)), None, 100, draws=1_000_000)
