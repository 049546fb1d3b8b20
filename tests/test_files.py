import json
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from conftest import BRIEF, ROOT

import crtool
from crtool.io.hdf5 import policy_file

KEPT = ROOT / "tests/format_1"
EXPECTED = json.loads((KEPT / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_open_whole(cli, name):
    shown = cli.json("show", KEPT / name)
    assert (shown["kind"], shown["format_version"]) == (EXPECTED[name]["kind"], 1)
    for row, expected in zip(shown["rows"], EXPECTED[name]["rows"], strict=True):
        assert {key: row[key] for key in expected} == pytest.approx(expected)


SECOND = json.loads((ROOT / "tests/format_2/expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", SECOND)
def test_files_of_the_second_release_open_whole(cli, name):
    shown, expected = cli.json("show", ROOT / "tests/format_2" / name), SECOND[name]
    assert (shown["kind"], shown["format_version"]) == (expected["kind"], expected["format_version"])
    for row, kept in zip(shown["rows"], expected["rows"], strict=True):
        assert {key: row[key] for key in kept} == pytest.approx(kept)


def test_files_of_format_1_can_still_be_used(cli):
    assert cli.json("infer", "--trajectory", KEPT / "trajectory.h5")["participants"][0]["steps"] == 20
    assert len(cli.json("simulate", "--policy", KEPT / "policy.h5")["participants"]) == 2
    assert "action_hints" in cli.json("simulate", "--assistant", KEPT / "assistant.h5")["participants"][0]


def test_the_config_of_a_file_from_before_warm_starts_still_finds_its_policies(tmaze, tmp_path):
    file = policy_file.load(KEPT / "policy.h5")
    keys = {key: value for key, value in file.config["policy"].items() if key not in ("name", "device")}
    crtool.load_policies(tmaze, crtool.Decay(), [one.theta for one in file.policies], store=tmp_path, **keys)
    assert {path.stem for path in tmp_path.glob("*.h5")} == set(file.addresses)


def replace_dataset(name, make):
    def edit(file):
        del file[name]
        make(file)

    return edit


def virtual(file):
    layout = h5py.VirtualLayout((40,), "i4")
    layout[:] = h5py.VirtualSource("other.h5", "actions", (40,))
    file.create_virtual_dataset("actions", layout)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.clear(), "not one of crtool's"),
        (lambda file: file.attrs.modify("format_version", 2), "Upgrade crtool"),
        (lambda file: file.attrs.modify("config", "[1"), "damaged"),
        (lambda file: file.pop("actions"), "actions is missing"),
        (
            replace_dataset("actions", lambda f: f.create_dataset("actions", data=[1, 2])),
            "has shape (2,), not (40,)",
        ),
        (
            replace_dataset("actions", lambda f: f.create_dataset("actions", data=np.zeros(40))),
            "not whole numbers",
        ),
        (
            replace_dataset("actions", lambda f: f.create_dataset("actions", data=np.full(40, 9))),
            "outside 0 to 4",
        ),
        (replace_dataset("step", lambda f: f.create_dataset("step", data=np.full(40, 1))), "count up"),
        (
            replace_dataset(
                "beliefs", lambda f: f.create_dataset("beliefs", (10**12, 30), "f4", chunks=(1, 30))
            ),
            "declares",
        ),
        (
            replace_dataset("actions", lambda f: f.update(actions=h5py.ExternalLink("other.h5", "actions"))),
            "is a link",
        ),
        (
            replace_dataset(
                "actions", lambda f: f.create_dataset("actions", (40,), "i4", external="other.bin")
            ),
            "links to",
        ),
        (replace_dataset("actions", virtual), "links to"),
    ],
)
def test_an_unsound_file_gets_a_clear_message(cli, edit, message):
    shutil.copy(KEPT / "trajectory.h5", "user.h5")
    with h5py.File("user.h5", "r+") as file:
        edit(file)
    for command in (("show",), ("infer", "--trajectory")):
        refusal = cli.refusal(*command, "user.h5")
        assert "user.h5" in refusal
        assert message in refusal


@pytest.mark.parametrize("name", EXPECTED)
def test_a_truncated_file_gets_a_clear_message(cli, workspace, name):
    content = (KEPT / name).read_bytes()
    for length in (0, 5, 600, len(content) // 2, len(content) - 1):
        (workspace / "cut.h5").write_bytes(content[:length])
        assert "cut.h5" in cli.refusal("show", "cut.h5")


@pytest.mark.parametrize(
    ("section", "values", "message"),
    [
        ("memory", {"_target_": "planted.Memory", "theta": None}, "never imports"),
        ("user", {"temperature": "${oc.env:PLANTED}"}, "${oc.env:PLANTED}"),
    ],
)
def test_a_stored_config_is_only_data(cli, workspace, monkeypatch, section, values, message):
    monkeypatch.setenv("PLANTED", "1")
    (workspace / "planted.py").write_text("open('imported', 'w')")
    shutil.copy(KEPT / "trajectory.h5", "user.h5")
    with h5py.File("user.h5", "r+") as file:
        file.attrs["config"] = json.dumps(json.loads(file.attrs["config"]) | {section: values})
    assert message in cli.refusal("infer", "--trajectory", "user.h5")
    assert cli.json("show", "user.h5")["config"][section] == values
    assert not (workspace / "imported").exists()


def test_a_policy_put_in_anothers_place_is_noticed(tmp_path, tmaze):
    for task, theta in ((tmaze, 0.0), (crtool.load_task("delayed_response"), 1.0)):
        crtool.load_policies(task, crtool.Decay(), [theta], solver="exact", store=tmp_path)
    ours, other = sorted(tmp_path.glob("*.h5"))
    shutil.copy(other, ours)
    with pytest.raises(crtool.InputError, match=r"made for another task.*Delete it"):
        crtool.load_policies(tmaze, crtool.Decay(), [0.0], solver="exact", store=tmp_path)


def crtool_process(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "crtool", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def test_editing_a_memory_class_does_not_reuse_its_policies(workspace):
    source = (
        "import crtool\nclass Mine(crtool.FadingMemory):\n"
        "    def keep_probability(self, age, theta): return 1 - theta / {}\n"
    )
    options = (
        "train-cr",
        "env=delayed_response",
        "env.delays=[0]",
        "policy=exact",
        "memory=custom",
        "memory._target_=mine.Mine",
    )
    returns = []
    for divisor in (1, 2):
        (workspace / "mine.py").write_text(source.format(divisor))
        returns.append(
            json.loads(crtool_process(*options, "memory.theta=1", "--json").communicate()[0])["policies"][0][
                "return"
            ]
        )
    assert returns == pytest.approx([0.25, 0.625])


def test_eight_processes_that_need_one_policy_all_succeed(workspace):
    processes = [
        crtool_process("simulate", *BRIEF, "memory.theta=0.2", "store=fresh", "--json") for _ in range(8)
    ]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0] * 8
    assert len({json.dumps(json.loads(output)["participants"]) for output in outputs}) == 1
    # The policy and its warm start have a lock each, so two processes may train one apiece.
    trainings = [line for error in errors for line in error.splitlines() if "Training" in line]
    assert sorted("for θ = 0," in line for line in trainings) == [False, True]


def test_ctrl_c_ends_cleanly_and_training_resumes(cli, workspace):
    options = ("train-cr", *BRIEF, "policy.rounds=60", "memory.theta=0.2", "best=false")
    process = crtool_process(
        *options, "store=fresh", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    while not list(workspace.glob("fresh/.work/*.checkpoint")) and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert "Resuming" in cli.run(*options, "store=fresh", "--output", "resumed.h5").err
    cli.json(*options, "store=other", "--output", "whole.h5")
    resumed, whole = (policy_file.load(workspace / name).policies[0] for name in ("resumed.h5", "whole.h5"))
    np.testing.assert_array_equal(resumed.policy.weights[1], whole.policy.weights[1])


INTERRUPTED_MEMORY = """
import signal

import crtool


class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


class InFinaliser(crtool.FadingMemory):
    def keep_probability(self, age, theta):
        Finalised()
        return 1 - theta


class Wrapped(crtool.FadingMemory):
    def keep_probability(self, age, theta):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as interrupt:
            raise SystemError("as compiled code reports it") from interrupt
"""


@pytest.mark.parametrize("memory", ["InFinaliser", "Wrapped"])
@pytest.mark.parametrize("thetas", [["memory.theta=0.2"], ["-m", "memory.theta=0.2,0.4"]])
def test_ctrl_c_stops_a_command_where_python_would_drop_or_wrap_it(workspace, memory, thetas):
    (workspace / "interrupted.py").write_text(INTERRUPTED_MEMORY)
    process = crtool_process(
        "simulate",
        "policy=exact",
        f"memory._target_=interrupted.{memory}",
        *thetas,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    said = process.communicate()[1]
    assert (process.returncode, "Traceback" in said, "Interrupted." in said) == (130, False, True), said


def test_a_full_disk_leaves_the_earlier_file(cli, workspace):
    resource = pytest.importorskip("resource")
    options = ("simulate", "policy=exact", "memory.theta=0.3", "participants=100")
    for name in ("user.h5", "user.csv"):
        cli.json(*options, "--output", name)
        before = (workspace / name).read_bytes()
        full = crtool_process(
            *options,
            "seed=1",
            "--output",
            name,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
        )
        assert f"Cannot write {name}" in full.communicate()[1]
        assert (full.returncode, (workspace / name).read_bytes()) == (2, before)
    assert not list(workspace.glob(".*.partial"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fifty_kills_leave_every_file_whole(workspace):
    killer = [sys.executable, ROOT / "tests/kill_at_random.py"]
    ran = subprocess.run(killer, capture_output=True, text=True, timeout=300)
    assert ran.returncode == 0, ran.stderr
    seen = json.loads((workspace / "seen.json").read_text())
    assert seen["trajectory"] == seen["kills"] >= 50
