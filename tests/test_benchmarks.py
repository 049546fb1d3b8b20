"""Benchmarks are run by hand, so nothing else notices when a name that they use has moved."""

import ast
from importlib import import_module

import pytest
from conftest import ROOT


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
