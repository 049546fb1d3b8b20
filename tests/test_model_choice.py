"""`model` says which model is fitted, and a key that plays no part in that model is reported."""

import h5py
import numpy as np
import pytest
import yaml
from conftest import ROOT

import crtool

QUICK = ["smc.particles=64", "smc.draws=256"]


@pytest.fixture
def people(cli):
    cli.json("simulate", "users=strangers", "participants=2", "steps=60", "-o", "people.csv")
    return "people.csv"


def marginals(report):
    return [row["log_evidence"] for row in report["participants"]]


def idle(report):
    return [note.split()[2] for note in report["notes"] if "has no effect" in note]


@pytest.mark.parametrize(
    ("env", "keys"),
    [("tmaze", ["inference.thetas=[0,0.4,1]"]), ("delayed_response", []), ("associations", QUICK)],
)
def test_each_name_that_compare_prints_fits_that_model(cli, env, keys):
    users = [] if env == "associations" else ["users=strangers"]
    cli.json("simulate", f"env={env}", *users, "steps=60", "-o", "user.csv")
    data = ["--trajectory", "user.csv", f"env={env}", *keys]
    models = [row for row in cli.json("compare", *data)["models"] if row["method"] != "not fitted"]
    assert len(models) >= 5
    for row in models:
        report = cli.json("infer", *data, f"model={row['model']}")
        assert (report["model"], sum(marginals(report))) == (row["model"], pytest.approx(row["summed"]))
    assert "model must be one of" in cli.refusal("infer", *data, "model=best")


def test_a_way_of_computing_does_not_choose_the_model(cli, people):
    plain = cli.json("infer", "--trajectory", people)
    for key in ("inference=exact", "policy.device=cpu", "inference.particles=50"):
        report = cli.json("infer", "--trajectory", people, key)
        assert (report["model"], marginals(report), len(idle(report))) == ("habit", marginals(plain), 1)


def test_the_papers_model_is_chosen_by_name_or_by_its_released_keys(cli, people):
    keys = ["infer", "--trajectory", people, "inference.thetas=[0,0.4,1]", "policy=exact"]
    by_policy, by_name = cli.json(*keys), cli.json(*keys, "model=solved")
    assert (by_policy["model"], marginals(by_policy)) == ("solved", marginals(by_name))
    assert "model=habit" in cli.refusal(*keys, "model=habit")


def test_a_device_leaves_theta_continuous(cli):
    keys = ["infer", "--trajectory", ROOT / "examples/trials.csv", "env=delayed_response"]
    keys += ["env.options=[red,green,blue,yellow]", "data.columns.participant=Subject"]
    plain, with_device = cli.json(*keys), cli.json(*keys, "policy.device=cpu")
    assert with_device["participants"] == plain["participants"]
    assert (idle(plain), idle(with_device)) == ([], ["policy.device"])


def test_associations_report_particles_and_name_their_paradigm(cli):
    cli.json("simulate", "env=associations", "steps=60", "-o", "user.h5")
    result = crtool.fit("user.h5", particles=5000, **{"smc.particles": 64, "smc.draws": 256})
    assert idle(result.summary) == ["inference.particles"]
    for path in ("user.h5", result.save("fit.h5")):
        with h5py.File(path) as file:
            assert file.attrs["paradigm"] == "associations"


def test_cfg_job_shows_the_values_that_a_run_uses(cli):
    shown = yaml.safe_load(cli.run("simulate", "--cfg", "job").out)
    assert (shown["env"]["kind"], shown["memory"]["name"], shown["policy"]["name"]) == (
        "grid",
        "decay",
        "ppo",
    )
    assert (shown["steps"], shown["user"]["lapse"]) == (100, 0)
    assert shown["policy"]["rounds"] > 0


def test_fit_takes_a_simulation(tmaze, exact_bank, store):
    run = crtool.simulate(tmaze, crtool.Decay(), [0.4], [exact_bank[4]], steps=60, rng=0)
    hypotheses = crtool.load_hypotheses(tmaze, crtool.Decay(), solver="exact", store=store)
    expected = crtool.infer(tmaze, crtool.Decay(), hypotheses, run.steps, rng=0, method=crtool.Exact())
    result = crtool.fit(run, inference="exact")
    assert result.model == "solved"
    assert np.array(result.participants.posterior[0]) == pytest.approx(expected.probabilities[0])


@pytest.mark.parametrize(
    "call",
    [
        lambda task: crtool.load(ROOT / "tests/format_1/posterior.h5").plot("posterior", steps=50),
        lambda task: crtool.load(ROOT / "tests/format_1/posterior.h5").plot("posterior", colour="red"),
        lambda task: crtool.load(ROOT / "tests/format_1/posterior.h5").save(3),
        lambda task: crtool.load(None),
        lambda task: crtool.load_task(3),
        lambda task: crtool.fit(3),
        lambda task: crtool.fit("data.csv", model=crtool.Model),
        lambda task: crtool.load_policies(task, "decay", [0.4]),
        lambda task: crtool.load_hypotheses(task, crtool.Decay(), 0.4),
        lambda task: crtool.simulate(task, crtool.Decay(), [0.4], [None], steps=5, rng=0),
        lambda task: crtool.infer(task, crtool.Decay(), None, None, rng=0),
        lambda task: crtool.OnlineFilter(task, crtool.Decay(), [], rng=0),
        lambda task: crtool.AdaptiveTrials(task, crtool.Decay(), rng=0),
        lambda task: crtool.Acting("hot"),
        lambda task: crtool.Particles("many"),
        lambda task: crtool.Parameter("rate", "low"),
        lambda task: crtool.task_from_arrays(start=[1.0]),
        lambda task: crtool.register(3),
    ],
)
def test_a_wrong_argument_is_an_input_error(tmaze, call):
    with pytest.raises(crtool.InputError):
        call(tmaze)
