"""Benchmarks are run by hand, so nothing else notices when a name that they use has moved."""

import ast
import math
import sys
from importlib import import_module
from types import SimpleNamespace

import pytest
from conftest import ROOT

from benchmarks import __main__ as runner
from benchmarks.measure import Result, Verdict, process


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_what_a_benchmark_imports_from_crtool_exists(path):
    """The source is read and not run, since the peers that some benchmarks import need not be installed."""
    missing = [
        f"{node.module}.{alias.name}"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "crtool"
        for alias in node.names
        if not hasattr(import_module(node.module), alias.name)
    ]
    assert not missing


@pytest.mark.parametrize(
    ("bounds", "met", "not_yet", "regressed"),
    [
        ({"at_most": 3}, [3], [], [3.1, math.nan]),
        ({"at_most": 3, "guard": 4}, [-9, 3], [3.1, 4], [4.1, math.nan]),
        ({"at_least": 30, "guard": 14}, [30, 99], [14, 29], [13]),
        ({"at_least": 0.85, "at_most": 0.95, "guard": 0.73}, [0.9], [0.79], [0.7, 0.96]),
        ({"at_least": 0.85, "at_most": 0.95, "guard": 0.98}, [0.9], [0.96], [0.84, 0.99]),
    ],
)
def test_a_guard_parts_a_goal_from_a_regression(bounds, met, not_yet, regressed):
    for verdict, values in zip(Verdict, (met, not_yet, regressed), strict=True):
        assert [Result("x", value, **bounds).verdict for value in values] == [verdict] * len(values)


@pytest.mark.parametrize(("first", "code"), [("met", 0), ("not_yet", 0), ("regressed", 1), ("crashed", 1)])
def test_only_a_regression_or_a_crash_fails_the_run_and_neither_stops_it(monkeypatch, capsys, first, code):
    runs = {
        "met": lambda: [Result("first", 1, at_most=1, guard=2)],
        "not_yet": lambda: [Result("first", 2, at_most=1, guard=2)],
        "regressed": lambda: [Result("first", 3, at_most=1, guard=2)],
        "crashed": lambda: 1 / 0,
        "last": lambda: [Result("the last figure", 1)],
    }
    monkeypatch.setattr(runner, "NAMES", list(runs))
    for name, run in runs.items():
        monkeypatch.setitem(sys.modules, f"benchmarks.{name}", SimpleNamespace(run=run))
    assert runner.main([first, "last"]) == code
    printed = capsys.readouterr().out
    assert "the last figure" in printed
    assert f"Goals not yet reached: {int(first == 'not_yet')}" in printed


def test_the_peak_memory_of_a_process_is_its_own(tmp_path):
    ballast = b"x" * 300_000_000
    assert process(tmp_path, "-c", "pass")[1] < 0.1 < len(ballast) / 1e9
    assert process(tmp_path, "-c", "b'x' * 300_000_000")[1] > 0.29
    with pytest.raises(RuntimeError, match="failed"):
        process(tmp_path, "-c", "raise SystemExit(3)")
