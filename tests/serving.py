"""`crtool serve`, in this process or in its own, and players who know only what the server shows them."""

import os
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import pytest
from conftest import BRIEF_ASSISTANT, ROOT
from fastapi.testclient import TestClient

from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import Help
from crtool.cli.job import Job
from crtool.cli.serve import WORKER, open_study
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.finite.policies import Network
from crtool.io.hdf5 import assistant_file
from crtool.live.monitor import Monitor
from crtool.live.server import create_app
from crtool.live.study import LiveStudy

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
TOKEN = {"Authorization": "Bearer secret"}


class Server(NamedTuple):
    process: subprocess.Popen
    url: str
    port: str
    token: str

    def client(self):
        return httpx.Client(base_url=self.url, trust_env=False)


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


@contextmanager
def running(path, keys, assistant=None):
    values = from_keywords(keys)
    if assistant is None:
        study = open_study(Job(values, {}, path.parent / "outputs"), path)
    else:
        study = LiveStudy(path, settings_from(values), assistant)
    with closing(study):
        yield TestClient(create_app(study, Monitor(path, values, WORKER), "secret", print))


def join(client, label="p"):
    return (
        client.post("/api/sessions", json={"participant": label, "consent": True}).raise_for_status().json()
    )


def send(client, state, action, **more):
    body = {"turn": state["turn"], "action": action, "rt_ms": 400} | more
    return client.post(f"/api/sessions/{state['session']}/actions", json=body)


def act(client, state, action, **more):
    return send(client, state, action, **more).raise_for_status().json()


def play(client, state, player, turns=10_000):
    states = [state]
    while not states[-1]["done"] and len(states) <= turns:
        states.append(act(client, states[-1], player(states[-1])))
    return states


def cycling(state):
    return random.Random(state["turn"]).choice(state["actions"])


def anonymous(states):
    return [state | {"session": None, "completion": None} for state in states]


def stored(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


def stored_soon(path, query, rows):
    deadline = time.monotonic() + 20
    while len(found := stored(path, query)) < rows and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def installed(*names):
    """A browser or its driver."""
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"there is no {names[0]} on PATH")
    return program


def insistent(problem, option):
    weights = (np.zeros((problem.n_features, 1)), np.zeros((1, 1)), np.zeros((1, problem.n_options)))
    return Assistant(problem, Network(weights, (np.zeros(1), np.zeros(1), np.eye(problem.n_options)[option])))


def insistent_assistant(cli, kind, *env):
    """Writes `kind`.h5, which gives that kind of help whenever it can."""
    cli.json("train-assistant", *env, *BRIEF_ASSISTANT, "inference.thetas=[0.05,0.3]", "--output", "brief.h5")
    file = assistant_file.load(Path("brief.h5"))
    network = insistent(file.assistant().problem, Help[kind.upper()]).network
    assistant_file.save(Path(f"{kind}.h5"), replace(file, network=network))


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


class Flipper:
    """In Pairs. It forgets each card at each flip with chance θ, and heeds every reminder."""

    def __init__(self, theta, rng):
        self.theta, self.rng, self.faces, self.last = theta, rng, {}, None

    def __call__(self, state):
        view, cards = state["view"], state["actions"]
        if state["progress"]["step"] == 0:
            self.faces = {}
        else:
            self.faces[self.last] = state["feedback"]["face"]
        self.faces = {card: face for card, face in self.faces.items() if self.rng.random() >= self.theta}
        if view["hint"] and "face" in view["hint"]:
            self.faces[view["hint"]["card"]] = view["hint"]["face"]
        known = {card: self.faces[card] for card in cards if card in self.faces}
        faces = list(known.values())
        wanted = [face for face in faces if faces.count(face) == 2] if view["open"] is None else [view["cue"]]
        matching = [card for card, face in known.items() if face in wanted]
        self.last = str(self.rng.choice(matching or [card for card in cards if card not in known] or cards))
        return self.last
