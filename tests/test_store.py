"""The policy store never serves a stale policy, and needs no locks."""

import errno
import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

import crtool
from crtool.io.policy_store import PolicyStore
from crtool.solvers.settings import UserTraining

TASK = crtool.load_task("delayed_response", delays=[0])
FADING = (
    "class Mine(crtool.FadingMemory):\n    def keep_probability(self, age, theta): return 1 - theta / {}\n"
)
STEPPING = (
    "class Mine(crtool.Memory):\n    def step(self, s, theta, rng):\n"
    "        return np.where(rng.random(s.held.shape) < theta / {}, s.faded, s.held)\n"
)


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(source):
        (tmp_path / "plug_in.py").write_text("import pathlib, crtool, numpy as np\nRATE = 1\n" + source)
        sys.modules.pop("plug_in", None)
        importlib.invalidate_caches()
        return importlib.import_module("plug_in")

    yield load
    sys.modules.pop("plug_in", None)


def mean_return(memory, folder):
    return crtool.load_policies(TASK, memory, [1.0], solver="exact", store=folder)[0].mean_return


def test_a_global_and_a_data_file_are_part_of_the_key(plug_in, tmp_path):
    (tmp_path / "rate").write_text("1")
    module = plug_in(FADING.format(f"(RATE * int(pathlib.Path({str(tmp_path / 'rate')!r}).read_text()))"))
    assert mean_return(module.Mine(), tmp_path) == pytest.approx(0.25)
    module.RATE = 2
    assert mean_return(module.Mine(), tmp_path) == pytest.approx(0.625)
    (tmp_path / "rate").write_text("2")
    assert mean_return(module.Mine(), tmp_path) == pytest.approx(0.8125)


def test_code_that_is_older_than_its_file_poisons_nothing(plug_in, tmp_path):
    running = plug_in(FADING.format(1)).Mine()
    path = tmp_path / "plug_in.py"
    path.write_text(path.read_text().replace("theta / 1", "theta / 2"))
    assert mean_return(running, tmp_path) == pytest.approx(0.25)
    assert mean_return(plug_in(FADING.format(2)).Mine(), tmp_path) == pytest.approx(0.625)


def test_the_key_covers_any_memory_the_task_and_the_device(plug_in, tmaze):
    module = plug_in(STEPPING.format("RATE"))

    def address(task=tmaze, device="cpu", **settings):
        return PolicyStore(task, module.Mine(), UserTraining(**settings), Path("store"), device).path(0.5, 0)

    before = [address(), address(device="cuda"), address(rounds=9), address(crtool.load_task(step_limit=99))]
    assert address() == before[0]
    module.RATE = 1.01
    assert len({*before, address()}) == 5


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(cli, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    fcntl = pytest.importorskip("fcntl")
    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, refuse)
    cli.json("simulate", "policy=exact", "memory.theta=0", "store=fresh", "--output", "u.h5")
    assert (
        cli.json("infer", "--trajectory", "u.h5", "inference.thetas=[0]", "store=fresh")["participants"][0][
            "mean"
        ]
        == 0
    )


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (FADING.format("np.nan"), "keep_probability gave NaN"),
        (FADING.format("np.where(theta == 0.35, np.nan, 1)"), "keep_probability gave NaN"),
        (FADING.format("0.5"), "gave -0.2, a value outside"),
        (FADING.format("1 and None").replace("1 - theta / 1 and ", ""), "not NoneType"),
        (STEPPING.format(1).replace("s.faded", "np.nan"), "never NaN"),
    ],
)
def test_a_plug_ins_bad_result_is_named(plug_in, tmaze, exact_bank, source, said):
    with pytest.raises(crtool.InputError, match=said):
        crtool.simulate(tmaze, plug_in(source).Mine(), np.full(9, 0.35), [exact_bank[0]] * 9, steps=30, rng=0)
