"""θ and half-lives on continuous scales, against plain integration."""

import numpy as np
import pandas as pd
import pytest

import crtool

TASK = crtool.load_task("delayed_response", options=list("ABC"))


def trials(rng, recalls, delays, each, lapses):
    """Of one participant for each function from delays to the chance of recall."""
    frames = []
    for name, (recall, lapse) in enumerate(zip(recalls, lapses, strict=True)):
        delay, cue = rng.choice(delays, each), rng.choice(list("ABC"), each)
        knows = rng.random(each) < (1 - lapse) * recall(delay)
        choice = np.where(knows, cue, rng.choice(list("ABC"), each))
        frames.append(pd.DataFrame({"participant": name, "cue": cue, "delay": delay, "choice": choice}))
    return pd.concat(frames)


def integrated(frame, values, recall):
    """The mean, the interval and the evidence, on a plain fine grid that is uniform over `values`."""
    lapses = (np.arange(1000)[:, None] + 0.5) / 1000
    total = np.log(6 * (1 - lapses) ** 5)
    for (delay, right), count in frame.groupby(["delay", frame.cue == frame.choice]).size().items():
        chance = (1 + 2 * (1 - lapses) * recall(values, delay)) / 3
        total = total + count * np.log(chance if right else (1 - chance) / 2)
    masses = np.exp(total - total.max()).mean(axis=0)
    interval = np.interp([0.05, 0.95], (masses.cumsum() - masses / 2) / masses.sum(), values)
    return masses @ values / masses.sum(), interval, np.log(masses.mean()) + total.max()


@pytest.mark.parametrize(
    ("theta", "delays", "each", "top"),
    [(0.3, [0, 1, 4], 60, 1), (0.23, [0, 1, 4], 8000, 0.4), (0.0004, [0, 100, 2000], 3000, 0.001)],
)
def test_the_posterior_over_theta_shows_no_grid(theta, delays, each, top):
    frame = trials(
        np.random.default_rng(0), [lambda d: (1 - theta) ** (d + 1)], delays, each, [0.1]
    ).reset_index()
    (found,) = crtool.fit(frame, TASK).summary["participants"]
    mean, interval, evidence = integrated(
        frame, (np.arange(2000) + 0.5) / 2000 * top, lambda t, d: (1 - t) ** (d + 1)
    )
    np.testing.assert_allclose(
        [found["mean"], *found["interval"]], [mean, *interval], atol=0.03 * np.ptp(interval)
    )
    assert found["log_evidence"] == pytest.approx(evidence + np.log(top), abs=0.05)


def test_the_half_life_equals_plain_integration_in_any_unit():
    frame = trials(
        np.random.default_rng(0), [lambda d: 0.5 ** (d / 20)], [0, 2.5, 15, 60], 300, [0.1]
    ).reset_index()
    (found,) = crtool.fit(frame, TASK, delay_unit="s").summary["participants"]
    logs = np.linspace(np.log(2.5 / 20), np.log(6000), 2000)
    mean, interval, _ = integrated(frame, logs, lambda x, d: 0.5 ** (d / np.exp(x)))
    np.testing.assert_allclose(
        [found["half_life"], *found["half_life_interval"]], np.exp([mean, *interval]), rtol=0.01
    )
    assert found["interval"] == pytest.approx(1 - 0.5 ** (1 / np.array(found["half_life_interval"][::-1])))
    assert crtool.fit(frame.assign(delay=frame.delay * 1000), TASK, delay_unit="ms").summary[
        "participants"
    ] == [found]
    for memory in ("decay", "power_law"):
        seconds, hours = (
            crtool.fit(frame, TASK, memory, delay_unit=unit).participants.half_life[0] for unit in "sh"
        )
        assert hours == pytest.approx(3600 * seconds)


def test_a_bound_is_called_one():
    recalls = [lambda d: 1 + 0 * d, lambda d: 1 * (d == 0), lambda d: 0.5 ** (d / 20)]
    result = crtool.fit(
        trials(np.random.default_rng(0), recalls, [0, 15, 30], 200, [0.05] * 3), TASK, delay_unit="s"
    )
    assert [entry["half_life_bound"] for entry in result.summary["participants"]] == ["lower", "upper", None]
    assert "longer than" in repr(result)
    assert "shorter than" in repr(result)


def test_one_delay_and_no_answer_are_said():
    frame = trials(np.random.default_rng(0), [lambda d: 0.7 + 0 * d] * 3, [5], 30, [0] * 3)
    frame.loc[frame.participant == 1, "choice"] = None
    result = crtool.fit(frame, TASK)
    first, silent, _ = result.summary["participants"]
    assert "cannot separate θ from lapses" in first["warnings"][0]
    assert (silent["mean"], silent["interval"], silent["pooled_mean"], silent["scored"]) == (
        None,
        None,
        None,
        0,
    )
    assert result.population["groups"][0]["participants"] == 2
