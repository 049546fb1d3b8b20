"""Populations: against sums over a grid of hyperparameters, and on studies whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr, ndtri

from crtool.core.errors import InputError
from crtool.core.parameters import Parameter, Space
from crtool.inference.grid import Axis, Grid
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.fit import effective_draws, fit_population
from crtool.inference.hierarchical.hierarchy import Draws, Hierarchy
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood
from crtool.inference.hierarchical.population import THE_REST, Estimate
from crtool.inference.hierarchical.scales import pooled_scales
from crtool.inference.hierarchical.surrogate import Surrogate
from crtool.inference.posterior import Posterior
from crtool.io import hdf5
from crtool.io.hdf5.population import population_datasets, read_population

THETA, LAPSE = Parameter("theta"), Parameter("lapse", beta=(1, 4))
FINE = Grid((Axis.cells(LAPSE, 24, 0.02), Axis.cells(THETA, 100, 0.01)))
COARSE = Grid((Axis.listed(LAPSE, [0.3, 0.0, 0.1]), Axis.listed(THETA, np.arange(11) / 10)))
DELAYS = np.array([0, 1, 2, 4, 8])


def accuracy(thetas, lapses):
    return 0.25 + 0.75 * (1 - np.asarray(lapses)[..., None]) * (1 - np.asarray(thetas)[..., None]) ** DELAYS


def right_answers(thetas, lapses, trials=100, seed=0):
    return np.random.default_rng(seed).binomial(trials // 5, accuracy(thetas, lapses))


def scored(right, points, trials=100):
    from scipy.stats import binom

    return binom.logpmf(right[:, None], trials // 5, accuracy(points["theta"], points["lapse"])).sum(axis=-1)


def posterior_of(right, grid=FINE, trials=100):
    return Posterior.on_grid(grid, tuple(map(str, range(len(right)))), scored(right, grid.points, trials))


def two_groups(each):
    return Design(np.arange(2 * each), ["a"] * each + ["b"] * each)


def summed(posterior):
    """The log evidence, and the mean and 90% interval of one group's mean θ, with nothing sampled."""
    centres, spreads = np.meshgrid(np.arange(-5, 5, 0.06), np.linspace(-3.5, 3.5, 15))
    priors = [np.exp(-((centres / width) ** 2 + spreads**2) / 2).ravel() for width in (1.5, 1)]
    centres, spreads = centres.reshape(-1, 1), 0.3 * np.exp(spreads.reshape(-1, 1))
    masses = []
    for axis in posterior.grid.axes:
        order = np.argsort(axis.values)
        edges = ndtri(np.concatenate([[0], axis.masses[order].cumsum()[:-1], [1]]))
        masses.append(np.diff(ndtr((edges - centres) / spreads))[:, np.argsort(order)])
    joint, peaks = np.outer(*(prior / prior.sum() for prior in priors)), posterior.log_likelihoods.max(axis=1)
    for row in np.exp(posterior.log_likelihoods - peaks[:, None]):
        joint *= masses[0] @ row.reshape(posterior.grid.shape) @ masses[1].T
    weights, means = joint.sum(axis=0) / joint.sum(), masses[1] @ posterior.thetas
    order = np.argsort(means)
    least, low, far, high = np.interp(
        [0.01, 0.05, 0.9, 0.95], weights[order].cumsum() - weights[order] / 2, means[order]
    )
    # Its density in the first cell, whose middle stands for 0, is above that in the upper tail.
    piled_at_zero = least - means.min() < (high - far) / 5
    interval = [0 if piled_at_zero else low, high]
    return np.log(joint.sum()) + peaks.sum(), weights @ means, interval, weights @ masses[1]


@pytest.mark.parametrize(
    ("grid", "thetas"),
    [
        (FINE, np.full(12, 0.2)),
        (FINE, np.linspace(0.02, 0.8, 12)),
        (FINE, np.zeros(12)),
        (COARSE, np.arange(12) / 20),
    ],
)
def test_the_fit_and_the_evidence_equal_a_sum_over_hyperparameters(grid, thetas):
    posterior, design = posterior_of(right_answers(thetas, 0.1), grid), Design(np.arange(12))
    evidence, mean, interval, distribution = summed(posterior)
    (group,) = fit_population(posterior, design, 0, draws=20_000).groups
    width = interval[1] - interval[0]
    assert group.estimates["theta"].mean == pytest.approx(mean, abs=0.04 * width)
    assert group.estimates["theta"].interval == pytest.approx(interval, abs=0.1 * width)
    assert group.distribution.cumsum() == pytest.approx(distribution.cumsum(), abs=0.04)
    found = population_marginal_likelihood(posterior, design, 0)
    assert found.error < 0.4
    assert found.value == pytest.approx(evidence, abs=3 * found.error)


def test_conditions_and_covariates_equal_a_normal_model_summed_over_its_spreads():
    """With likelihoods that are normal in the score, the model is a linear mixed one."""
    rng, people, noise = np.random.default_rng(0), np.repeat(np.arange(10), 2)[1:], 0.15
    is_b, late, age = (
        people >= 4,
        np.tile([0.0, 1.0], 10)[1:],
        rng.normal(40, 10, 10) + 15 * (np.arange(10) >= 4),
    )
    coded = (age - age.mean()) / (2 * age.std())
    seen = 0.4 * late + 0.5 * coded[people] + rng.normal(0, 0.3, 10)[people] + rng.normal(0, noise, 19)
    grid = Grid((Axis.cells(THETA, 400),))
    likelihoods = -0.5 * ((ndtri(grid.thetas) - seen[:, None]) / noise) ** 2 - np.log(
        noise * np.sqrt(2 * np.pi)
    )
    posterior = Posterior.on_grid(grid, ("",) * 19, likelihoods)
    design = Design(people, ["a"] * 4 + ["b"] * 6, np.where(late, "2", "1"), {"age": age})

    centred = coded[people] - np.where(is_b, coded[4:].mean(), coded[:4].mean())
    x, same = np.stack([~is_b, is_b, late - 0.5, centred], axis=1), people[:, None] == people
    logs = np.stack(np.meshgrid(*[np.linspace(-3.2, 3.2, 9)] * 4), axis=-1).reshape(-1, 4, 1, 1)
    between = (0.3 * np.exp(np.where(is_b, logs[:, 0], logs[:, 1]))) ** 2
    covariances = x @ x.T + same * between + np.eye(19) * ((0.1 * np.exp(logs[:, 2])) ** 2 + noise**2)
    covariances += (
        (is_b[:, None] == is_b) * np.outer(late - 0.5, late - 0.5) * (0.3 * np.exp(logs[:, 3])) ** 2
    )
    solved, prior = np.linalg.solve(covariances, seen), -0.5 * (logs**2).sum(axis=(1, 2, 3))
    joint = prior - logsumexp(prior) - 0.5 * (solved @ seen + np.linalg.slogdet(2 * np.pi * covariances)[1])
    weights, means = np.exp(joint - logsumexp(joint)), solved @ x
    variances = 1 - (x * np.linalg.solve(covariances, x)).sum(axis=1)

    hierarchy = Hierarchy(posterior, design, rng)
    hierarchy.tune()
    draws = hierarchy.sample(200, 1)
    # The first level has the positive code, and the groups' centres are at the whole study's mean age.
    centres = draws.centres[0] + np.outer([coded[:4].mean(), coded[4:].mean()], draws.coefficients[0, 1])
    drawn = np.vstack([centres, draws.coefficients[0] * [[-1], [1]]])
    deviations = np.sqrt(weights @ (variances + means**2) - (weights @ means) ** 2)
    assert drawn.mean(axis=1) / deviations == pytest.approx(weights @ means / deviations, abs=0.08)
    assert drawn.std(axis=1) == pytest.approx(deviations, rel=0.06)
    found = population_marginal_likelihood(posterior, design, 0)
    assert found.value == pytest.approx(logsumexp(joint), abs=3 * found.error)


def test_a_difference_in_lapses_is_not_one_in_theta():
    right = right_answers(np.full(40, 0.2), np.repeat([0.01, 0.3], 20), trials=1000)
    population = fit_population(posterior_of(right, trials=1000), two_groups(20), 0)
    (gap,) = population.summary()["differences"]
    assert gap["mean"] == pytest.approx(0, abs=0.02)
    assert gap["parameters"]["lapse"]["mean"] == pytest.approx(0.29, abs=0.03)
    assert population.warnings == []


def test_a_leak_of_strategy_widens_a_difference_by_its_own_size():
    posterior = posterior_of(right_answers(np.full(20, 0.5), 0.02, 5000), trials=5000)
    plain, biased = (
        fit_population(posterior, two_groups(10), 0, strategy_bias=strategy_bias).differences[0].estimates
        for strategy_bias in (0, 0.2)
    )
    # At θ = 0.5 the bias is 0.1, and a score moves θ by the peak of the normal density.
    added = 2 * ndtri(0.95) * 0.1 * np.sqrt(2) / np.sqrt(2 * np.pi)
    assert np.ptp(biased["theta"].interval) == pytest.approx(
        np.hypot(np.ptp(plain["theta"].interval), added), rel=0.05
    )
    assert biased["lapse"] == plain["lapse"]


def study_with_effects():
    rng, people = np.random.default_rng(0), np.repeat(np.arange(30), 2)
    age, site, load = rng.uniform(20, 80, 30), rng.choice(["x", "y", "z"], 30), np.tile(["2", "10"], 30)
    thetas = (0.1 + 0.003 * age + rng.normal(0, 0.03, 30))[people] + 0.08 * (load == "10")
    posterior = posterior_of(right_answers(thetas, 0.05 + 0.2 * (site == "z")[people], 500), trials=500)
    return posterior, Design(people, ["a", "b"] * 15, load, {"site": site, "age": age}, "load")


def test_effects_are_in_each_parameters_own_unit():
    summary = fit_population(*study_with_effects(), 0).summary()
    theta, lapse = (
        {(e["column"], e["level"]): e for e in summary[key]} for key in ("effects", "other_effects")
    )
    assert list(theta) == [("load", "10"), ("age", None), ("site", "y"), ("site", "z")]
    assert (theta["load", "10"]["parameter"], theta["load", "10"]["reference"]) == ("theta", "2")
    assert [e["mean"] for e in theta.values()] == pytest.approx([0.08, 0.003, 0, 0], abs=0.04)
    assert theta["load", "10"]["mean"] == pytest.approx(0.08, abs=0.015)
    assert theta["age", None]["mean"] == pytest.approx(0.003, abs=0.0008)
    assert [e["mean"] for e in lapse.values()] == pytest.approx([0, 0, 0, 0.2], abs=0.04)
    assert [group["participants"] for group in summary["groups"]] == [15, 15]


def test_a_condition_can_act_on_one_group_alone():
    people, load = np.repeat(np.arange(20), 2), np.tile([0, 1], 20)
    thetas = np.tile(np.linspace(0.1, 0.3, 10), 2)[people] + 0.1 * load * (people >= 10)
    design = Design(people, ["a"] * 10 + ["b"] * 10, load)
    summary = fit_population(posterior_of(right_answers(thetas, 0.1, 1000), trials=1000), design, 0).summary()
    assert [effect["mean"] for effect in summary["effects"]] == pytest.approx([0.05], abs=0.015)
    found = {
        (e["group"], e["less_group"]): e["mean"]
        for e in summary["group_effects"]
        if e["parameter"] == "theta"
    }
    assert found == pytest.approx({("a", None): 0, ("b", None): 0.1, ("b", "a"): 0.1}, abs=0.02)


def test_the_order_of_units_plays_no_part_and_the_seed_little():
    posterior = posterior_of(right_answers(np.linspace(0.1, 0.4, 12), 0.1))
    people, load, ages = np.repeat(np.arange(6), 2), np.tile(["low", "high"], 6), np.arange(6.0) ** 2
    design, order = Design(people, None, load, {"age": ages}), np.random.default_rng(0).permutation(12)
    shuffled = Design(5 - people[order], None, load[order], {"age": ages[::-1]})
    first, other = (fit_population(posterior, design, seed) for seed in (0, 1))
    same = fit_population(posterior.of(order), shuffled, 0)
    np.testing.assert_allclose(same.pooled(12), first.pooled(12)[order])
    for a, b, c in zip(first.effect_rows(), same.effect_rows(), other.effect_rows(), strict=True):
        assert b["interval"] == pytest.approx(a["interval"])
        assert c["interval"] == pytest.approx(a["interval"], abs=0.08 * np.ptp(a["interval"]))


def sampled(right, idle=0, size=1000):
    """Posteriors as samples, by resampling many draws from the prior. Idle parameters do nothing."""
    rng, space = (
        np.random.default_rng(0),
        Space((THETA, LAPSE, *(Parameter(f"idle{i}") for i in range(idle)))),
    )
    points = {parameter.name: parameter.draw(20_000, rng) for parameter in (THETA, LAPSE)}
    likelihoods = scored(right, points)
    totals = logsumexp(likelihoods, axis=1, keepdims=True)
    kept = np.array([rng.choice(20_000, size, p=row) for row in np.exp(likelihoods - totals)])
    heights = np.take_along_axis(likelihoods, kept, axis=1)
    return Posterior(
        space=space,
        participants=("",) * len(right),
        points={
            p.name: points[p.name][kept] if p.name in points else p.draw(kept.shape, rng)
            for p in space.parameters
        },
        log_prior=totals - np.log(20_000 * size) - heights,
        log_likelihoods=heights,
    )


def test_samples_give_what_a_grid_gives():
    right, design = right_answers(np.linspace(0.1, 0.4, 16), 0.15), Design(np.arange(16))
    on_grid, from_samples = (
        fit_population(p, design, 0).groups[0] for p in (posterior_of(right), sampled(right, 3))
    )
    for name, estimate in on_grid.estimates.items():
        slack = 0.15 * np.ptp(estimate.interval)
        assert from_samples.estimates[name].interval == pytest.approx(estimate.interval, abs=slack)
    assert np.ptp(from_samples.estimates["idle0"].interval) > 0.6
    evidences = [
        population_marginal_likelihood(p, design, 0).value for p in (posterior_of(right), sampled(right))
    ]
    assert evidences[1] == pytest.approx(evidences[0], abs=1)


def test_a_sampled_likelihood_does_not_go_on_rising_far_from_its_sample():
    def heights(scores):
        """In the lapse it curves upward where the sample lies, and then levels off."""
        return -0.5 * (scores[0] / 0.2) ** 2 + 0.5 * np.minimum(scores[1] ** 2, 3)

    scores = np.random.default_rng(0).normal(0, [[[0.3]], [[1.0]]], (2, 1, 2000))
    posterior = Posterior(
        space=Space((THETA, Parameter("lapse"))),
        participants=("",),
        points=dict(zip(("theta", "lapse"), ndtr(scores), strict=True)),
        log_prior=scores[0] ** 2 * (1 / 0.3**2 - 1) / 2,
        log_likelihoods=heights(scores),
    )
    surrogate, far = Surrogate(posterior, pooled_scales(posterior)), np.array([[[0.5]], [[3.4]]])
    surrogate.focus(np.zeros((1, 2)), np.full((1, 2), 0.3))
    assert surrogate.along(0, far)(far[0]) + surrogate.offsets < heights(far) + 0.5


def in_seconds():
    grid = Grid((FINE.axes[0], Axis.cells(Parameter("half_life", 0.05, 500, log=True), 100)), "exponential")
    right = right_answers(1 - 0.5 ** (1 / np.repeat([2.0, 6.0], 8)), 0.05, 1000)
    return posterior_of(right, grid, 1000)


def test_half_lives_lead_and_are_compared_by_their_ratio():
    population = fit_population(in_seconds(), two_groups(8), 0)
    summary = population.summary()
    assert population.parameters == ["half_life", "theta", "lapse"]
    assert [group["half_life"] for group in summary["groups"]] == pytest.approx([2, 6], rel=0.08)
    (gap,) = summary["differences"]
    assert gap["mean"] == pytest.approx(0.5 ** (1 / 2) - 0.5 ** (1 / 6), abs=0.02)
    assert gap["parameters"]["half_life"]["ratio"] == pytest.approx(3, rel=0.1)
    assert population.groups[0].distribution @ in_seconds().thetas == pytest.approx(0.293, abs=0.02)


def test_many_groups_are_each_set_against_the_rest():
    thetas, names = np.linspace(0.05, 0.5, 50), [f"s{index % 41:02}" for index in range(50)]
    population = fit_population(posterior_of(right_answers(thetas, 0.05)), Design(np.arange(50), names), 0)
    assert [(gap.first, gap.second) for gap in population.differences] == [(THE_REST, n) for n in names[:41]]
    assert population.difference_rows() == []
    alone = [group.estimates["theta"].interval for group in population.groups[9:]]
    assert (
        np.mean([low < theta < high for (low, high), theta in zip(alone, thetas[9:41], strict=True)]) > 0.85
    )
    assert np.corrcoef(np.mean(alone, axis=1), thetas[9:41])[0, 1] > 0.6  # one wide interval covers them too


def test_what_is_fixed_or_not_pooled_is_not_learned():
    right, seeds = (
        right_answers(np.zeros(6), 0.15),
        Axis.listed(Parameter("policy_seed", pooled=False), [0, 1]),
    )
    perfect = Grid((FINE.axes[0], Axis.listed(THETA, [0.0])))
    plain, seeded = (posterior_of(right, grid) for grid in (perfect, Grid((seeds, *perfect.axes))))
    population = fit_population(seeded, two_groups(3), 0)
    assert population.parameters == ["theta", "lapse"]
    assert population.differences[0].estimates["theta"].interval == [0, 0]
    found, expected = (
        population_marginal_likelihood(posterior, two_groups(3), 0) for posterior in (seeded, plain)
    )
    assert found.value == pytest.approx(expected.value, abs=3 * np.hypot(found.error, expected.error))
    fixed = posterior_of(right, Grid((Axis.listed(LAPSE, [0.1]), Axis.listed(THETA, [0.3]))))
    assert fit_population(fixed, two_groups(3), 0).groups[1].estimates["theta"].mean == pytest.approx(0.3)
    assert population_marginal_likelihood(fixed, two_groups(3), 0) == (fixed.log_evidence.sum(), 0)


def test_rows_can_be_left_out():
    posterior = posterior_of(right_answers([0.1, 0.9, 0.15], 0.1))
    pooled = fit_population(
        posterior, Design(np.array([0, 2]), ["a", "b", "a"], rows=np.array([0, 2])), 0
    ).pooled(3)
    assert np.isnan(pooled[1]).all()
    assert pooled[[0, 2]] @ posterior.thetas == pytest.approx([0.1, 0.15], abs=0.07)
    alone = fit_population(posterior.of(np.array([0, 2])), Design(np.arange(2)), 0).pooled(2)
    np.testing.assert_allclose(pooled[[0, 2]], alone)


def test_doubts_are_put_in_words():
    posterior = posterior_of(right_answers(np.full(20, 0.2), 0.1))
    silent = replace(posterior, log_likelihoods=posterior.log_likelihoods * (np.arange(20) < 10)[:, None])
    (warning,) = fit_population(silent, two_groups(10), 0).warnings
    assert "say little about the mean θ of the group 'b'" in warning
    # With one delay and very many trials, θ and the lapse lie on a ridge that is too thin to travel.
    ridge = -0.5 * (((1 - FINE.points["theta"]) * (1 - FINE.points["lapse"]) - 0.6) / 0.003) ** 2
    confounded = Posterior.on_grid(FINE, ("",) * 10, np.tile(ridge, (10, 1)))
    assert "did not settle" in fit_population(confounded, Design(np.arange(10)), 0).warnings[0]


def test_a_likelihood_that_cannot_be_approximated_gets_a_warning():
    smooth = sampled(right_answers(np.full(4, 0.2), 0.1), size=300)
    ripples = 3 * np.sin(300 * smooth.points["theta"])
    rough = replace(
        smooth, log_likelihoods=smooth.log_likelihoods + ripples, log_prior=smooth.log_prior - ripples
    )
    for posterior, warned in ((smooth, False), (rough, True)):
        warnings = fit_population(posterior, Design(np.arange(4)), 0, draws=640).warnings
        assert any("only roughly" in warning for warning in warnings) == warned


def test_a_longer_run_keeps_every_second_sweep_of_each_chain():
    def run(first):  # the tens are the sweep, and the units the chain
        marks = (10 * np.arange(first, first + 3)[:, None] + np.arange(2)).reshape(1, 1, -1)
        return Draws(marks, marks, marks, np.zeros((1, 0, 1, 6)), 2, np.ones((1, 1), int), marks)

    whole = run(0).followed_by(run(3))
    assert whole.centres.ravel().tolist() == whole.coefficients.ravel().tolist() == [10, 11, 30, 31, 50, 51]
    assert whole.scores.tolist() == whole.centres.tolist()
    assert whole.visits == 2


def test_effective_draws_are_those_of_an_autoregression():
    from scipy.signal import lfilter

    traces = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(1000, 200)), axis=0)
    assert effective_draws(traces.reshape(1, -1), 200) == pytest.approx(200_000 * 0.2 / 1.8, rel=0.2)


def test_a_stuck_chain_is_one_draw():
    stuck = np.tile(np.random.default_rng(0).normal(size=64), (1, 100))
    assert effective_draws(stuck, 64) == pytest.approx(63)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"people": np.arange(201), "groups": list(map(str, range(201)))}, "number of groups"),
        ({"conditions": ["a", "a", "b", "b"]}, "Nobody has responses under two"),
        ({"covariates": {"age": [3, 3, 3, 3]}}, "'age' is 3 for everyone"),
        ({"covariates": {"age": [3, 4, np.nan, 3]}}, "finite number"),
        ({"groups": list("aabb"), "covariates": {"sex": list("ffmm")}}, "cannot be told apart"),
        ({"people": np.arange(40), "covariates": {"name": list(map(str, range(40)))}}, "different values"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        Design(**{"people": np.arange(4)} | design)


def test_a_population_is_stored_whole(tmp_path):
    design = Design(
        np.arange(16) // 2, list("ab" * 4), list("xy" * 8), {"age": np.arange(8), "sex": list("ffmm" * 2)}
    )
    for population in (fit_population(in_seconds(), design, 0, draws=640), None):
        hdf5.write(
            tmp_path / "p.h5", "posterior", {}, hdf5.within("population", population_datasets(population))
        )
        with hdf5.reading(tmp_path / "p.h5") as file:
            read = read_population(file.group("population"), 16, 100)
        assert (read and read.summary()) == (population and population.summary())


def test_a_group_s_interval_may_reach_a_bound_and_still_holds_the_central_one():
    shares = (np.arange(10_000) + 0.5) / 10_000
    falling, peaked = 1 - (1 - shares) ** (1 / 6), 0.3 + 0.1 * np.arcsin(2 * shares - 1)
    for draws, ends in (
        (falling, [0, 1 - 0.05 ** (1 / 6)]),
        (1 - falling, [0.05 ** (1 / 6), 1]),
        (peaked, 0.3 + 0.1 * np.arcsin([-0.9, 0.9])),
    ):
        assert Estimate.of(draws, within=LAPSE).interval == pytest.approx(ends, abs=1e-3)
