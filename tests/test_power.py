"""Power: the people who are simulated, what is counted, and the command."""

import numpy as np
import pytest
from scipy.stats import binomtest

from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.errors import InputError
from crtool.io.hdf5.power_file import PowerFile
from crtool.settings import PowerSettings
from crtool.workflows.power import draw_people, power

TRIALS = "env=delayed_response"


@pytest.mark.parametrize(("design", "correlation"), [("groups", 0.0), ("within", 0.7)])
def test_people_have_the_stated_means_spread_and_correlation(design, correlation):
    plan = PowerSettings(design, theta=0.3, effect=-0.1, spread=0.05, correlation=0.7)
    truths = draw_people(plan, 4000, 0.1, np.random.default_rng(0))
    thetas, lapses = (truths[name].reshape(-1, 2).T for name in ("theta", "lapse"))
    assert thetas.mean(axis=1) == pytest.approx([0.3, 0.2], abs=0.003)
    assert thetas.std(axis=1) == pytest.approx([0.05, 0.05], rel=0.05)
    assert np.corrcoef(thetas)[0, 1] == pytest.approx(correlation, abs=0.05)
    assert lapses.mean() == pytest.approx(0.1, abs=0.004)
    assert (lapses[0] == lapses[1]).all() == (design == "within")


@pytest.mark.parametrize(("effect", "found"), [(0.1, 2), (-0.1, 1), (0.0, 3)])
def test_only_findings_of_the_right_sign_count(effect, found):
    intervals, one = np.array([[[0.05, 0.2], [0.01, 0.05], [-0.1, 0.1], [-0.2, -0.1]]]), np.ones(1, dtype=int)
    file = PowerFile({}, "groups", "trials", effect, one, one, ("",), intervals.mean(axis=2), intervals, [])
    assert file.power == [found / 4]
    assert file.power_intervals[0] == pytest.approx(
        binomtest(found, 4).proportion_ci(0.9, "wilson"), abs=1e-3
    )


def test_power_grows_with_the_study_and_is_stored_and_drawn(cli, workspace):
    keys = ("power.people=[3,30]", "power.trials=[60]", "power.studies=6", "power.effect=0.13")
    report = cli.json("power", TRIALS, *keys, "--output", "p.h5")
    small, large = report["power"]
    assert (small["people"], large["people"], large["trials"]) == (3, 30, 60)
    assert small["power"] < 0.6 < large["power"]
    assert large["estimate"] == pytest.approx(0.13, abs=0.03)
    assert cli.json("show", "p.h5")["rows"] == report["power"]
    cli.json("plot", "p.h5", "--output", "p.png")
    assert (workspace / "p.png").stat().st_size > 5000


def test_a_design_within_people_is_sharper_than_two_groups(cli):
    keys = (
        TRIALS,
        "power.people=[12]",
        "power.trials=[400]",
        "power.studies=2",
        "power.spread=0.12",
        "--output",
        "p.svg",
    )
    apart, within = (
        cli.json("power", *keys, f"power.design={name}")["power"][0] for name in ("groups", "within")
    )
    assert within["width"] < 0.7 * apart["width"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design": "crossed"}, "groups or within"),
        ({"theta": 0.95}, r"power.theta \+ power.effect"),
        ({"theta": 0.0}, "Lower power.spread"),
        ({"people": [1]}, "power.people"),
        ({"trials": []}, "length of power.trials"),
        ({"studies": 0}, "power.studies"),
    ],
)
def test_an_impossible_plan_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        power(settings_from(from_keywords({"env": "delayed_response", "power": keys})))
