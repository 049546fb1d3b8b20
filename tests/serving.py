"""`crtool serve` in a process of its own, and players who know only what the server shows them."""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from typing import NamedTuple

from conftest import ROOT


class Server(NamedTuple):
    process: subprocess.Popen
    url: str
    port: str
    token: str


@contextmanager
def serving(folder, *arguments, port=0):
    command = [sys.executable, "-m", "crtool", "serve", "--port", str(port), *arguments]
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.PIPE, text=True) as process:
        try:
            links = (re.search(r"(http://127.0.0.1:(\d+))/researcher#(\S+)", line) for line in process.stdout)
            link = next(filter(None, links), None)
            assert link, "the server did not start"
            yield Server(process, *link.groups())
        finally:
            process.kill()


def stored(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


class Walker:
    """In the T-maze: down to the cue, then up to the goal. It forgets at each step with chance θ."""

    def __init__(self, theta, rng):
        self.theta, self.rng, self.cue, self.looked = theta, rng, None, False

    def __call__(self, state):
        view = state["view"]
        if state["progress"]["step"] == 0:
            self.cue, self.looked = None, False
        if view["cue"]:
            self.cue, self.looked = view["cue"], True
        if self.rng.random() < self.theta:
            self.cue = None
        if view["cells"][1] == "K.B":
            return {"key": "left", "ball": "right"}[self.cue or self.rng.choice(["key", "ball"])]
        return "up" if self.looked else "down"
