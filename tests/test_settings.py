"""Where a setting comes from never matters, and a limit is checked before the work that it guards."""

import dataclasses
import json
import os

import pytest
from conftest import BRIEF, ROOT

from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.io.policy_store import PolicyStore

FEW = "inference.thetas=[0,0.3]"
MAZE = ("--trajectory", ROOT / "examples/maze.csv", FEW)


def experiment(workspace, text):
    (workspace / "mine/experiment").mkdir(parents=True, exist_ok=True)
    (workspace / "mine/experiment/own.yaml").write_text(f"# @package _global_\n{text}\n")
    return "--config-dir", "mine", "+experiment=own"


def test_settings_are_frozen():
    settings = settings_from(from_keywords({}))
    for part, name in ((settings, "seed"), (settings.user, "lapse"), (settings.inference, "points")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, name, 1)


def test_a_default_value_in_a_file_counts_as_set(cli, workspace):
    fit = ("infer", *MAZE, "policy=exact", "inference=exact")
    in_file = cli.json(*fit, *experiment(workspace, "user: {lapse: 0.0, temperature: 1.0}"))["participants"]
    assert in_file == cli.json(*fit, "user.lapse=0.0", "user.temperature=1.0")["participants"]
    assert in_file[0]["marginals"]["lapses"]["values"] == [0]


@pytest.mark.parametrize(
    ("text", "override", "key", "value"),
    [
        ("user: {temperature: 1.0}", "user.temperature=1.0", "user.temperature", 1),
        ("user: {final_temperature: null}", "user.final_temperature=null", "user.final_temperature", None),
        (
            "policy: {beta: 300.0}\ndefaults: [{override /policy: exact}]",
            "policy=exact policy.beta=300",
            "policy.beta",
            300,
        ),
        ("defaults: [{override /memory: decay}]", "memory=decay", "memory.name", "decay"),
        ("env: {time_penalty: 0.9}", "env.time_penalty=0.9", "env.time_penalty", 0.9),
    ],
)
def test_a_default_value_in_a_file_overrides_a_simulations(cli, workspace, text, override, key, value):
    user = "policy=exact policy.beta=200 memory=retrieval memory.theta=0.3 env.time_penalty=0.8 steps=20"
    cli.json("simulate", *user.split(), "user.temperature=2", "user.final_temperature=3", "--output", "u.h5")
    fits = [
        cli.json("infer", "--trajectory", "u.h5", FEW, *way)
        for way in (experiment(workspace, text), override.split(), ())
    ]
    assert fits[0]["participants"] == fits[1]["participants"] != fits[2]["participants"]
    group, name = key.split(".")
    assert cli.json("show", fits[0]["output"])["config"][group][name] == value


def test_a_sweep_in_a_file_is_as_on_the_command_line(cli, workspace):
    command = ("simulate", "policy=exact", "steps=20")
    sweeper = "sweeper: {params: {memory.theta: '0.3,7,0'}}"
    ways = {
        "flag": ("-m", "memory.theta=0.3,7,0"),
        "file": experiment(
            workspace, f"hydra: {{mode: MULTIRUN, {sweeper}, sweep: {{dir: 'by/${{seed}}'}}}}"
        ),
    }
    ran = {name: cli.run(*command, *way, "--json") for name, way in ways.items()}
    flag, file = (json.loads(one.out) for one in ran.values())
    assert [one.code for one in ran.values()] == [2, 2]
    assert [job.get("participants") for job in file["jobs"]] == [
        job.get("participants") for job in flag["jobs"]
    ]
    assert (file["output"], file["failed"]) == ("by/0", 1)
    assert [row["memory.theta"] for row in cli.json("show", "by/0")["rows"]] == ["0.3", "0"]
    assert (
        json.loads(cli.run(*command, *ways["file"], "--output", "named", "--json").out)["output"] == "named"
    )


def test_a_sweep_in_a_file_keeps_each_job_to_one_thread(cli, workspace, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    way = experiment(workspace, "hydra: {mode: MULTIRUN}\nsteps: ${oc.decode:${oc.env:OMP_NUM_THREADS}}")
    (job,) = cli.json("simulate", "policy=exact", "memory.theta=0", *way)["jobs"]
    assert (job["participants"][0]["steps"], os.environ["OMP_NUM_THREADS"]) == (1, "7")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("infer", *MAZE, "policy=ppo", "inference.particles=100000"), "inference.particles"),
        (("infer", *MAZE[:2], "policy=ppo", "inference.points=10001"), "number of hypotheses"),
        (("infer", *MAZE, "inference=exact", "memory=confusion"), "inference=exact cannot"),
        (("compare", *MAZE, "policy=exact", "policy.beta=77"), "policy=exact cannot be used with confusion"),
        (("compare", *MAZE, "policy=ppo", "compare.memories=[decay,decoy]"), "decoy"),
        (("evaluate", "inference.particles=100000", "inference.points=101"), "inference.particles"),
        (("evaluate", "participants=1000000"), "participants"),
        (
            ("evaluate", "inference.points=1001", "participants=2", "steps=1000", "inference=exact"),
            "posteriors would take",
        ),
        (("train-assistant", "user.final_temperature=2"), "user.final_temperature"),
        (("train-assistant", "inference.particles=100000", "inference.points=101"), "inference.particles"),
        (("simulate", "participants=10000", "steps=400", *BRIEF), "beliefs=false"),
        (
            (
                "simulate",
                "--assistant",
                ROOT / "tests/format_1/assistant.h5",
                "participants=40000",
                "steps=1",
            ),
            "this assistant",
        ),
    ],
)
def test_a_limit_is_checked_before_any_policy_is_fetched(cli, monkeypatch, arguments, named):
    monkeypatch.setattr(PolicyStore, "get", lambda *_: pytest.fail("the work began"))
    assert named in cli.refusal(*arguments)
