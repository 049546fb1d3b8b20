"""Whoever waits is told what for."""

import threading

import numba

from crtool.cli import terminal
from crtool.core import compiled  # noqa: F401  (it listens to Numba)


def test_work_says_what_it_is_only_if_it_proves_slow(monkeypatch):
    said, spoke = [], threading.Event()
    monkeypatch.setattr(terminal, "say", lambda message: (said.append(message), spoke.set()))
    monkeypatch.setattr(terminal, "PATIENCE", 3600)
    before = set(threading.enumerate())
    with terminal.working("Something quick", 1):
        (timer,) = set(threading.enumerate()) - before
    timer.join(60)
    assert not timer.is_alive()
    monkeypatch.setattr(terminal, "PATIENCE", 0)
    with terminal.working("Something slow", None):
        assert spoke.wait(60)
    assert said == ["Something slow."]


def test_a_command_explains_compilation_once(capsys):
    with terminal.explaining_compilation():
        assert numba.njit(lambda x: x + 1)(1) == numba.njit(lambda x: 2 * x)(1)
    assert capsys.readouterr().err.count("Compiling") == 1
    numba.njit(lambda x: x)(1)
    assert not capsys.readouterr().err
