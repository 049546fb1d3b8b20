import json
import os
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from typer.testing import CliRunner

import crtool
from crtool.cli import app

ROOT = Path(__file__).parent.parent
THETAS = [step / 10 for step in range(11)]
# A training that takes a second, for tests of everything but how well it learns.
BRIEF = ["policy.rounds=4", "policy.checkpoint_every=2", "policy.envs=8", "policy.horizon=16"]
BRIEF_ASSISTANT = [
    "assistant.ppo.rounds=2",
    "assistant.ppo.envs=8",
    "assistant.ppo.horizon=8",
    "assistant.test_users=4",
    "inference.thetas=[0,0.4,1]",
]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def tmaze():
    return crtool.load_task("tmaze")


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """One policy store for all of a run's workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "policies"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(scope="session")
def exact_bank(tmaze, store):
    return crtool.load_policies(tmaze, crtool.Decay(), THETAS, solver="exact", store=store)


@pytest.fixture
def workspace(tmp_path, monkeypatch, store):
    """An empty working folder whose default store is the shared one."""
    (tmp_path / "outputs").mkdir()
    (tmp_path / "outputs/policies").symlink_to(store)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def path(workspace):
    """Of a live study."""
    return workspace / "study.sqlite"


@pytest.fixture
def start(path):
    """Starts a live study, and gives a client of its routes."""
    from serving import running

    with ExitStack() as stack:
        yield lambda keys: stack.enter_context(running(path, keys))


class Ran(NamedTuple):
    code: int
    out: str
    err: str


class Cli:
    def run(self, *arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return Ran(result.exit_code, result.stdout, result.stderr)

    def json(self, *arguments):
        ran = self.run(*arguments, "--json")
        assert ran.code == 0, ran.err
        return json.loads(ran.out)

    def refusal(self, *arguments):
        ran = self.run(*arguments)
        assert (ran.code, ran.out) == (2, ""), ran
        assert "Traceback" not in ran.err
        return ran.err


@pytest.fixture
def cli(workspace):
    return Cli()
