import csv
import errno
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import yaml
from conftest import BRIEF, ROOT, THETAS
from PIL import Image

import crtool

USER = ("policy=exact", "memory.theta=0.3", "user.temperature=2")


def test_help_shows_examples_and_loads_no_torch():
    code = "import sys, crtool.cli\ntry: crtool.cli.main()\nfinally: print('torch' in sys.modules)"
    shown = subprocess.run(
        [sys.executable, "-c", code, "infer", "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert "crtool infer --trajectory" in shown
    assert shown.endswith("False\n")


def test_version(cli):
    assert cli.run("--version").out == f"crtool {crtool.__version__}\n"
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == crtool.__version__


def test_train_cr_keeps_its_policies_and_says_when_it_trains(cli, workspace):
    arguments = ("train-cr", *BRIEF, "policy.seed=5", "memory.theta=[0,1]", "--output", "bank.h5", "--json")
    first, second = cli.run(*arguments), cli.run(*arguments)
    assert (first.err.count("Training 1 missing"), second.err, second.out) == (2, "", first.out)
    assert "for θ = 0, from which the others start" in first.err
    policies = json.loads(first.out)["policies"]
    assert [(entry["theta"], round(entry["best"], 3)) for entry in policies] == [(0, 0.937), (1, 0.486)]
    cli.json("simulate", "--policy", "bank.h5", "--output", "users.h5")
    with h5py.File("users.h5") as file:
        assert list(file["policies"].asstr()[()]) == [(workspace / entry["path"]).stem for entry in policies]
    assert "another task" in cli.refusal("simulate", "--policy", "bank.h5", "env=corridor")


def test_infer_takes_its_settings_from_the_file_and_never_the_truth(cli):
    cli.json("simulate", *USER, "steps=200", "--output", "user.h5")
    (honest,) = cli.json("infer", "--trajectory", "user.h5", "--output", "posterior.h5")["participants"]
    assert (honest["steps"], honest["thetas"], honest["temperature"]) == (200, THETAS, pytest.approx(2))
    assert honest["interval"][0] <= 0.3 <= honest["interval"][1] <= 0.5
    with h5py.File("posterior.h5") as file:
        assert (file["history"].shape, file["beliefs"].shape) == ((200, 11), (200, 30))
        assert json.loads(file.attrs["config"])["policy"]["name"] == "exact"

    with h5py.File("user.h5", "r+") as file:
        file["thetas"][:], file["beliefs"][:] = 0.9, 0
        file.attrs["config"] = file.attrs["config"].replace('"theta": 0.3', '"theta": 0.9')
    assert cli.json("infer", "--trajectory", "user.h5")["participants"] == [honest]
    (overridden,) = cli.json("infer", "--trajectory", "user.h5", "user.temperature=1")["participants"]
    assert overridden["temperature"] == pytest.approx(1)
    prior = cli.json(
        "infer", "--trajectory", "user.h5", "inference.thetas=[0.2,0.3]", "inference.prior=[1,0]"
    )
    assert prior["participants"][0]["posterior"] == [1, 0]


def test_the_step_table(cli, workspace):
    cli.json("simulate", *USER, "participants=2", "steps=30", "--output", "user.csv")
    header, *rows = csv.reader((workspace / "user.csv").read_text().splitlines())
    assert header == ["participant", "episode", "step", "x", "y", "target", "action", "reward"]
    assert (len(rows), rows[30][:4]) == (60, ["1", "0", "0", "4"])


def test_evaluate_says_which_study_it_was(cli):
    small = ("evaluate", *BRIEF, "inference.thetas=[0,1]", "participants=3", "steps=10")
    held_out = cli.json(*small, "inference.policy_seeds=[1]")
    assert (cli.json(*small)["protocol"], held_out["protocol"], held_out["runs"]) == (
        "in_bank",
        "held_out",
        6,
    )
    assert {"pm_error", "pm_error_se", "map_error", "coverage"} <= set(held_out)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("train-cr memory.theta=1.4", "memory.theta"),
        ("train-cr memory.theta=nan", "memory.theta"),
        ("train-cr memory.thetaa=0.4", "memory.thetaa"),
        ("train-cr +policy.round=3", "Did you mean rounds"),
        ("train-cr memory=decoy", "decoy"),
        ("train-cr memory.theta=0,1", "--multirun"),
        ("train-cr policy.device=cuda:99", "policy.device"),
        ("simulate steps=0", "steps"),
        ("simulate steps=ten", "steps"),
        ("simulate steps=99999999999", "steps"),
        ("simulate user.temperature=0", "user.temperature"),
        ("simulate seed=-1", "seed"),
        ("simulate seed=${nowhere}", "nowhere"),
        ("simulate env=pomdp_file", "env.path"),
        ("simulate env=pomdp_file env.path=absent.POMDP", "absent.POMDP"),
        ("simulate --config-dir absent", "absent"),
        ("simulate --output user.png", "user.png"),
        ("simulate user.h5", "user.h5"),
        ("simulate policy=exact memory=confusion memory.theta=0.2", "policy=ppo"),
        ("evaluate inference.prior=[1,2]", "inference.prior"),
        ("evaluate inference.thetas=[0.5,0.1]", "inference.thetas"),
        ("infer --trajectory absent.h5", "absent.h5"),
        ("plot absent.h5", "absent.h5"),
        ("show outputs", "no sweep"),
    ],
)
def test_bad_input_exits_2_and_is_named(cli, arguments, named):
    assert named in cli.refusal(*arguments.split())


def test_hydras_own_flags(cli, workspace):
    assert (
        yaml.safe_load(cli.run("simulate", "seed=4", "--cfg", "job", "memory=retrieval").out)["memory"][
            "name"
        ]
        == "retrieval"
    )
    run = (workspace / cli.json("simulate", *USER)["output"]).parent
    assert json.loads((run / "resolved_config.json").read_text())["user"]["temperature"] == 2


def test_a_memory_named_in_a_config_file_keeps_its_arguments(cli, workspace, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (workspace / "slow_memory.py").write_text(
        "import crtool\nclass Slow(crtool.FadingMemory):\n    def __init__(self, by=1): self.by = by\n"
        "    def keep_probability(self, age, theta): return 1 - theta / self.by\n"
    )
    (workspace / "memory").mkdir()
    (workspace / "memory/slow.yaml").write_text("_target_: slow_memory.Slow\nby: 4\ntheta: 1\n")
    cli.json(
        "simulate",
        "--config-dir",
        ".",
        "memory=slow",
        "policy=exact",
        "env=delayed_response",
        "--output",
        "u.h5",
    )
    named_again = ("memory=custom", "memory._target_=slow_memory.Slow")
    fit = cli.json("infer", "--trajectory", "u.h5", *named_again)
    assert cli.json("show", fit["output"])["config"]["memory"]["by"] == 4


def test_an_output_never_replaces_an_input(cli, workspace):
    cli.json("simulate", *USER, "--output", "user.h5")
    before = (workspace / "user.h5").read_bytes()
    (workspace / "alias.h5").symlink_to("user.h5")
    for output in ("./user.h5", "alias.h5"):
        assert "would replace" in cli.refusal("infer", "--trajectory", "user.h5", "--output", output)
    assert (workspace / "user.h5").read_bytes() == before


def test_every_figure_of_the_kept_files(cli, workspace):
    for path in sorted((ROOT / "tests/format_1").glob("*.h5")):
        default = cli.json("plot", path, "--output", "default.pdf")
        assert (workspace / "default.pdf").read_bytes().startswith(b"%PDF")
        for figure in set(default["figures"]) - {default["figure"]}:
            name = "f.gif" if figure == "episode" else "f.png"
            cli.json("plot", path, "--figure", figure, "--output", name)
            with Image.open(name) as image:
                assert np.asarray(image.convert("L")).std() > 10
                assert (getattr(image, "n_frames", 1) > 1) == (figure == "episode")


def test_a_figure_without_its_data_is_neither_offered_nor_drawn(cli):
    for name, figure, reason in (
        ("posterior_trials", "belief", "no beliefs"),
        ("policy_exact", "learning", "no learning curve"),
    ):
        path = ROOT / f"tests/format_1/{name}.h5"
        assert figure not in cli.json("plot", path, "--output", "f.png")["figures"]
        assert reason in cli.refusal("plot", path, "--figure", figure)


def test_a_simulations_return_is_discounted_and_net_of_costs(cli):
    assistant = ROOT / "tests/format_1/assistant.h5"
    free, dear = (
        cli.json(
            "simulate",
            "--assistant",
            assistant,
            "memory.theta=0.3",
            f"assistant.action_cost={cost}",
            f"assistant.memory_cost={cost}",
        )["participants"][0]
        for cost in (0, 1)
    )
    assert free["action_hints"] + free["memory_hints"] > 0
    assert dear["mean_return"] < free["mean_return"]
    tiger = (
        "env=pomdp_file",
        f"env.path={ROOT}/examples/tiger.POMDP",
        "env.step_limit=2",
        "policy=exact",
        "memory.theta=0",
    )
    assert cli.json("simulate", *tiger, "steps=2")["participants"][0]["mean_return"] == pytest.approx(-1.95)


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_sweep_keeps_the_results_beside_a_failed_job(cli, workspace, launcher):
    options = (
        "policy=exact",
        "steps=20",
        "memory.theta=0.3,7,0",
        f"hydra/launcher={launcher}",
        "--output",
        "user.h5",
    )
    ran = subprocess.run(
        [sys.executable, "-m", "crtool", "simulate", "-m", *options, "--json"],
        capture_output=True,
        text=True,
        check=False,
    )
    sweep = json.loads(ran.stdout)
    assert (ran.returncode, [job.get("output") for job in sweep["jobs"]]) == (
        2,
        ["user-0.h5", None, "user-2.h5"],
    )
    assert "Job 1" in ran.stderr
    assert "Traceback" not in ran.stderr
    alone = [
        cli.json("simulate", *options[:2], f"memory.theta={theta}")["participants"][0]
        for theta in ("0.3", "0")
    ]
    assert cli.json("show", sweep["output"])["rows"] == [
        {"memory.theta": "0.3"} | alone[0],
        {"memory.theta": "0"} | alone[1],
    ]
    assert cli.json("plot", sweep["output"])["figure"] == "trajectories"


def test_the_slurm_config_composes(cli):
    launcher = yaml.safe_load(cli.run("train-cr", "hydra/launcher=slurm", "--cfg", "hydra").out)["hydra"][
        "launcher"
    ]
    assert (launcher["_target_"].endswith("SlurmLauncher"), launcher["cpus_per_task"]) == (True, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="a process there cannot send itself Ctrl-C")
@pytest.mark.parametrize(("program", "code"), [("crtool", 130), ("analysis.py", -2)])
def test_ctrl_c_during_the_imports_ends_the_command_quietly_and_no_other_program(program, code):
    script = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv = [{program!r}]
def hook(event, of):
    if event == "import" and of[0] == "numpy":
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(hook)
import crtool.cli
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ran.returncode, "Traceback" in ran.stderr) == (code, program != "crtool")


def test_a_working_folder_that_cannot_be_written_needs_only_an_output_elsewhere(cli, tmp_path, monkeypatch):
    (tmp_path / "shut").mkdir()
    (tmp_path / "shut/outputs").touch()  # unlike permissions, this stops the root user too
    monkeypatch.chdir(tmp_path / "shut")
    user = ("simulate", "policy=exact", "memory.theta=0.4")
    assert str(tmp_path / "shut/outputs") in cli.refusal(*user)
    cli.json(*user, "--output", tmp_path / "open/user.h5")
    fit = cli.json(
        "infer", "--trajectory", "../open/user.h5", "inference.thetas=[0.4]", "-o", "../open/fit.h5"
    )
    assert (tmp_path / "shut" / fit["table"]).resolve().is_relative_to(tmp_path / "open")
    assert [path.name for path in (tmp_path / "shut").iterdir()] == ["outputs"]


def test_a_full_disk_is_named(cli, workspace, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("hydra.core.utils._save_config", fail)
    message = cli.refusal("simulate")
    assert str(workspace / "outputs/runs") in message
    assert os.strerror(errno.ENOSPC) in message
