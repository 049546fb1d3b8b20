"""Filtering 200 people on a list of 11 θ, against `particles` at the same distance from the exact answer.

Times are the processor's, of whole processes. In Pairs the peer filters only the first few people, and that
part of its time is scaled by the number of steps. It needs NumPy 1, so name the Python that has it in
CRTOOL_PARTICLES_PYTHON.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import crtool
from benchmarks.clock import cold_and_cached, cost
from benchmarks.literal import LiteralModel
from benchmarks.measure import STORE, THETAS, Result, command, run_peer
from crtool.core.arrays import Floats, softmax
from crtool.core.records import Record
from crtool.io.hdf5 import posterior_file, trajectory_file
from crtool.paradigms.facts.checks import latest_sightings
from crtool.paradigms.facts.model import FactModel
from crtool.paradigms.facts.pairs.rule import PairsRule
from crtool.paradigms.facts.record import NOTHING

PEOPLE, SAMPLED_PLAYERS = 200, 16
TEMPERATURE = 3.0
PAIRS_THETAS = [step / 20 for step in range(11)]
PLAYER = {"lapse": 0.02, "revisit": 0.05, "eagerness": 0.8, "late_eagerness": 0.8}
PLAYER |= {habit.name: 0.0 for habit in PairsRule.habits}
COUNTS = [500 << doublings for doublings in range(6)]
FURTHEST = 0.06  # what the error allowed in a log-likelihood comes to, between two equally likely θ
SLACK = 1.25  # a distance is a mean over few people, and its noise must not cost the peer a larger count


class Race(NamedTuple):
    name: str
    record: Record  # which is also in people.h5
    job: dict[str, Any]  # what the peer is given
    exact: Floats  # the posteriors of the people whom the peer filters
    keys: Sequence[str]  # of `crtool infer`


def simulated(folder: Path, *keys: str) -> Any:
    command(folder, "simulate", f"participants={PEOPLE}", *keys, "--output", "people.h5")
    return trajectory_file.load(folder / "people.h5")


def tmaze(folder: Path) -> Race:
    file, memory = simulated(folder, f"user.temperature={TEMPERATURE}", "steps=100"), crtool.Decay()
    task, steps = file.task, file.steps
    hypotheses: Any = crtool.load_hypotheses(task, memory, temperatures=[TEMPERATURE], store=STORE)
    exact = crtool.infer(task, memory, hypotheses, steps, rng=0, method=crtool.Exact(), beliefs=False)
    model = LiteralModel(task, np.random.default_rng())
    job = {"task": "tmaze", "thetas": THETAS, "temperature": TEMPERATURE, "seen": steps.observations}
    job |= {"start": task.start, "faded": task.faded, "moves": model.moves, "likelihoods": model.likelihoods}
    networks = [trained.policy for trained in hypotheses.banks[0]]
    for depth in range(3):
        job[f"weight{depth}"] = [network.weights[depth] for network in networks]
        job[f"bias{depth}"] = [network.biases[depth] for network in networks]
    return Race("T-maze", steps, job, exact.probabilities, ())


def pairs(folder: Path) -> Race:
    """No filter is exact here, so ours with 32 times the particles stands in. The peer must come near it."""
    player = [f"personal.{name}={value}" for name, value in PLAYER.items()]
    file = simulated(folder, "env=pairs", *player)
    games, rule, rng = file.steps, file.task.rule, np.random.default_rng(0)
    model, copies = FactModel(file.task, crtool.Decay(), rule, crtool.Particles(256)), 11
    points = {name: np.full(copies * len(PAIRS_THETAS), value) for name, value in PLAYER.items()}
    points["theta"] = np.tile(PAIRS_THETAS, copies)
    found = np.array([model.log_likelihoods(games.only(who), points, rng) for who in range(SAMPLED_PLAYERS)])
    exact = softmax(np.logaddexp.reduce(found.reshape(SAMPLED_PLAYERS, copies, -1), axis=1))
    latest = latest_sightings(games)
    faces = np.where(latest == NOTHING, NOTHING, np.take_along_axis(games.sightings, latest, axis=0))
    job = {"task": "pairs", "thetas": PAIRS_THETAS, **PLAYER, "available": rule.available(games.views)}
    job |= {"mates": rule.mates(faces), "open": rule.open_slots(games.views)}
    return Race("Pairs", games, job, exact, [*player, f"inference.thetas={PAIRS_THETAS}"])


def peer(folder: Path, count: int) -> tuple[float, dict[str, Any]]:
    """Its seconds, and what it found."""
    found: dict[str, Any] = {}
    return cost(lambda: found.update(run_peer("particles", folder, "job.npz", count))), found


def raced(folder: Path, race: Race, guard: float) -> Iterator[Result]:
    record: Any = race.record

    def distance(found: Any) -> float:
        return float(np.abs(found[: len(race.exact)] - race.exact).sum(axis=1).mean() / 2)

    def fit(*keys: str) -> None:
        command(folder, "infer", "--trajectory", "people.h5", *race.keys, *keys, "--output", "fit.h5")

    cold, cached = cold_and_cached(fit)
    ours = distance(posterior_file.load(folder / "fit.h5").posterior.probabilities)
    bounds = record.offsets[: len(race.exact) + 1]
    np.savez(folder / "job.npz", **race.job, offsets=bounds, step=record.step, actions=record.actions)
    for count in COUNTS:  # the search for the fewest particles that are enough is not charged to the peer
        whole, found = peer(folder, count)
        if (theirs := distance(np.array(found["posteriors"]))) <= SLACK * ours:
            break
    yield Result(f"{race.name}: crtool's total variation from the exact posterior", ours, at_most=FURTHEST)
    yield Result(f"{race.name}: the peer's, with {count:,} particles", theirs, at_most=2 * ours)

    scaled = whole + found["seconds"] * (len(record.step) / bounds[-1] - 1)
    detail = f"{cached:.1f} s against {scaled:.0f} s."
    yield Result(
        f"{race.name}: times faster than particles", scaled / cached, detail, at_least=100, guard=guard
    )
    yield Result(f"{race.name}: the same on our first run, which compiles", scaled / cold, f"{cold:.1f} s.")
    if race.job["task"] == "tmaze":
        cold, cached = cold_and_cached(lambda: fit("inference=exact"))
        detail = f"{cached:.1f} s, and {cold:.1f} s on the first run."
        yield Result(f"{race.name}: the same with inference=exact", scaled / cached, detail)


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        yield from raced(folder := Path(name), tmaze(folder), guard=5)
        yield from raced(folder, pairs(folder), guard=12)
