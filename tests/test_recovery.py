"""A recovery study fits just what a researcher would have recorded."""

import numpy as np
import pytest
from conftest import BRIEF, ROOT

import crtool
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.paradigm import paradigm_of
from crtool.io.tables.writing import write_table
from crtool.paradigms.own_model import analysis_of
from crtool.workflows.recover import recover

EXACT = {"policy": "exact", "inference": "exact"}
PPO = {key: int(value) for key, _, value in (word.partition("=") for word in BRIEF)} | {"policy.seed": 0}
TASKS = {
    "tmaze": EXACT,
    "corridor": EXACT | {"env.corridor": 2},
    "lost_phone": PPO | {"model": "solved", "inference": "exact"},
    "delayed_response": EXACT,
    "pomdp_file": PPO | {"env.path": ROOT / "examples/tiger.POMDP", "env.step_limit": 4},
}


@pytest.mark.parametrize("env", TASKS)
def test_recovery_equals_a_fit_of_the_table(workspace, env):
    keys = {"env": env, "user": {"lapse": 0.1, "temperature": 1}, "thetas": [0, 0.3], **TASKS[env]}
    settings = settings_from(from_keywords(keys | {"participants": 2, "steps": 40}))
    study, task = recover(settings).study, settings.task
    simulating = np.random.default_rng(0).spawn(1)[0]
    users = analysis_of(settings, task, simulated=True).simulate({"theta": study.truths}, 40, simulating)
    write_table(workspace / "t.csv", paradigm_of(task).table_rows(users))
    fitted = crtool.fit("t.csv", **keys).participants
    sampled = env == "pomdp_file"
    np.testing.assert_allclose(
        fitted["posterior"].tolist(), study.posteriors, atol=0.05 if sampled else 1e-12
    )


def test_fifty_trials_allow_the_error_that_they_should(cli):
    study = cli.json("evaluate", "env=delayed_response", "steps=200", "inference=exact", "policy=exact")
    # The same study from the closed form, with none of crtool's code.
    rng, thetas = np.random.default_rng(0), np.arange(11) / 10
    truths, delays = np.tile(thetas, 200), rng.choice([0, 1, 2, 4, 8], (2200, 50, 1))
    chances = 0.25 + 0.75 * (1 - thetas) ** (delays + 1)
    right = rng.random(delays.shape) < 0.25 + 0.75 * (1 - truths[:, None, None]) ** (delays + 1)
    posterior = np.where(right, chances, 1 - chances).prod(axis=1)
    expected = np.abs(posterior @ thetas / posterior.sum(axis=1) - truths).mean()
    assert study["pm_error"] == pytest.approx(expected, abs=3 * study["pm_error_se"])
    assert study["coverage"] >= 0.88
    assert len(study["over_time"]["pm_error"]) == 200


def test_chosen_delays_are_set_beside_the_fixed_schedule(cli):
    design = ("env=delayed_response", "env.delays=[0,1,2,4,8,16,24,30]", "steps=30", "participants=60")
    chosen = cli.json("evaluate", *design, "delays=chosen", "--output", "s.h5")
    assert chosen["fixed"]["pm_error"] == cli.json("evaluate", *design, "users=strangers")["pm_error"]
    assert chosen["width"] < chosen["fixed"]["width"]
    assert crtool.load("s.h5").fixed == chosen["fixed"]
    assert "needs env=delayed_response" in cli.refusal("evaluate", "delays=chosen")
