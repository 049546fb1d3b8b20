"""Filtering one user's 100 steps, against the `particles` library at the same distance from the exact filter.

That library needs NumPy 1, so name the Python that has it in CRTOOL_PARTICLES_PYTHON.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import crtool
from benchmarks.clock import cost
from benchmarks.literal import LiteralModel
from benchmarks.measure import STORE, THETAS, Result, bare_start, command
from crtool.core.arrays import Floats
from crtool.finite.steps import Steps

TEMPERATURE, STEPS = 3.0, 100
COUNTS = (25, 50, 100, 140, 200, 400, 1000)
SLACK = 1.25  # a distance is a mean over few users, and its noise must not cost the peer a larger count


def peer(folder: Path, count: int, users: int) -> dict[str, Any]:
    python = os.environ.get("CRTOOL_PARTICLES_PYTHON", sys.executable)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    arguments = [
        Path(__file__).with_name("particles_peer.py"),
        "job.npz",
        "peer.json",
        str(count),
        str(users),
    ]
    subprocess.run([python, "-P", *arguments], cwd=folder, env=variables, check=True)
    return json.loads((folder / "peer.json").read_text())


def write_job(folder: Path, task: crtool.Task, name: str, bank: Any, steps: Steps) -> None:
    model, networks = LiteralModel(task, np.random.default_rng()), [trained.policy for trained in bank]
    logged = {"step": steps.step, "seen": steps.observations, "actions": steps.actions}
    arrays: dict[str, Any] = {key: values.reshape(-1, STEPS) for key, values in logged.items()}
    for depth in range(3):
        arrays[f"weight{depth}"] = [network.weights[depth] for network in networks]
        arrays[f"bias{depth}"] = [network.biases[depth] for network in networks]
    arrays |= {
        "start": task.start,
        "faded": task.faded,
        "moves": model.moves,
        "likelihoods": model.likelihoods,
    }
    arrays |= {"thetas": THETAS, "temperature": TEMPERATURE, "retrieval": name == "retrieval"}
    np.savez(folder / "job.npz", **arrays)


def compared(folder: Path, name: str, memory: crtool.Memory) -> Iterator[Result]:
    task, rng, acting = crtool.load_task("tmaze"), np.random.default_rng(0), crtool.Acting(TEMPERATURE)
    hypotheses = crtool.load_hypotheses(task, memory, temperatures=[TEMPERATURE], store=STORE)
    bank = hypotheses.banks[0]
    steps = crtool.simulate(task, memory, THETAS, bank, steps=STEPS, rng=rng, acting=acting).steps
    write_job(folder, task, name, bank, steps)

    def filtered(log: Steps, method: Any = None) -> Floats:
        return crtool.infer(
            task, memory, hypotheses, log, rng=rng, method=method, beliefs=False
        ).probabilities

    def distance(found: Any) -> float:
        return float(np.abs(found - exact).sum(axis=1).mean() / 2)

    exact = filtered(steps, crtool.Exact())
    ours = np.mean([distance(filtered(steps)) for _ in range(5)])
    for count in COUNTS:  # the search for the fewest particles that are enough is not charged to the peer
        found = peer(folder, count, len(THETAS))
        if (theirs := distance(np.array(found["posteriors"]))) <= SLACK * ours:
            break
    detail = f"It has {count} particles; crtool's 100 give {ours:.4f}."
    yield Result(
        f"{name}: the peer's total variation from exact", theirs, detail, at_most=SLACK * ours, guard=0.025
    )

    times = []
    for user in range(len(THETAS)):
        log = steps.take(np.flatnonzero(steps.owners == user), np.array([0, STEPS]), np.array([user]))
        start = time.process_time()
        filtered(log)
        times.append(time.process_time() - start)
    warm, their_warm = np.median(times), np.median(found["seconds"])
    detail = f"{1000 * warm:.0f} against {1000 * their_warm:.0f} ms."
    yield Result(f"{name}: times faster than particles, once loaded", their_warm / warm, detail)

    user = (f"memory={name}", "memory.theta=0.4", f"user.temperature={TEMPERATURE}")
    command(folder, "simulate", *user, "--output", "user.h5")
    fit = ("infer", "--trajectory", "user.h5")
    pairs = [(cost(lambda: command(folder, *fit)), cost(lambda: peer(folder, count, 1))) for _ in range(3)]
    whole, their_whole = map(min, zip(*pairs, strict=True))
    yield Result(
        f"{name}: times faster than particles, start-up and compilation included",
        their_whole / whole,
        f"{whole:.2f} against {their_whole:.2f} s.",
        at_least=20,
        guard=1.8,
    )
    least = min(cost(lambda: bare_start(folder)) for _ in range(3))
    yield Result(f"{name}: the same for a program that only imports NumPy and h5py", their_whole / least)


def run() -> Iterator[Result]:
    with TemporaryDirectory() as folder:
        yield from compared(Path(folder), "decay", crtool.Decay())
        yield from compared(Path(folder), "retrieval", crtool.Retrieval())
