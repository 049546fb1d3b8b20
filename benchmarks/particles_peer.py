"""The same filters in Chopin's `particles`, as Feynman-Kac models that are vectorised over the particles.

A script, since the library needs NumPy 1: `python particles_peer.py JOB.npz OUT.json PARTICLES`.
As its manual has it for a likelihood on a grid, one filter is run for each θ. The memory is `decay`.
"""

import json
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import particles

RNG = np.random.default_rng(0)


class Remembering(particles.FeynmanKac):
    def __init__(self, job: dict[str, Any], rows: slice, point: int) -> None:
        self.job, self.rows, self.theta = job, rows, job["thetas"][point]
        self.steps, self.actions = job["step"][rows], job["actions"][rows]
        super().__init__(T=len(self.steps))

    def M0(self, N: int) -> Any:
        return self.M(0, np.zeros((N, 0), bool))

    def time_to_resample(self, smc: Any) -> bool:
        """Also when an episode begins: memory is then empty, and uneven weights would only add noise."""
        return self.steps[smc.t] == 0 or super().time_to_resample(smc)


class InMaze(Remembering):
    """A particle is a row of flags: which of the episode's sightings memory holds."""

    def __init__(self, job: dict[str, Any], rows: slice, point: int) -> None:
        super().__init__(job, rows, point)
        self.seen, self.faded = job["seen"][rows], job["faded"][job["seen"][rows]]
        self.layers = [(job[f"weight{depth}"][point], job[f"bias{depth}"][point]) for depth in range(3)]

    def M(self, t: int, xp: Any) -> Any:
        held = xp if self.steps[t] else xp[:, :0]
        if self.faded[t] != self.seen[t]:
            held = np.column_stack([held, np.ones(len(held), bool)])
        return held & (RNG.random(held.shape, np.float32) >= self.theta)

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        """The particles that hold a sighting share one belief, and so do those that hold none."""
        job, first = self.job, t - self.steps[t]
        beliefs, action = np.tile(job["start"], (2, 1)), len(job["moves"])
        for step in range(first, t + 1):  # Eq. 4
            beliefs = beliefs * job["likelihoods"][action][[self.faded[step], self.seen[step]]]
            if step < t:
                beliefs = beliefs @ job["moves"][action := self.actions[step]]
        activity = beliefs / beliefs.sum(axis=1, keepdims=True)
        for depth, (weight, bias) in enumerate(self.layers):
            activity = (np.tanh(activity) if depth else activity) @ weight + bias
        logits = activity / job["temperature"]
        forgotten, recalled = logits[:, self.actions[t]] - np.log(np.exp(logits).sum(axis=1))
        return np.where(x.any(axis=1), recalled, forgotten)


class InPairs(Remembering):
    """A particle counts the sightings of each card that memory holds. The player has no habits."""

    def M(self, t: int, xp: Any) -> Any:
        available = self.job["available"][self.rows][t]
        if self.steps[t] == 0:
            return np.zeros((len(xp), len(available)), np.int8)
        held = xp.copy()
        held[:, self.actions[t - 1]] += 1
        flat = held.reshape(-1)
        some = np.flatnonzero(flat > 0)
        counts, copy = flat[some], 0
        while len(some):  # far quicker than a binomial draw, since most counts are 0 or 1
            flat[some] -= RNG.random(len(some), np.float32) < self.theta
            more = counts > (copy := copy + 1)
            some, counts = some[more], counts[more]
        return held

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        job, chosen = self.job, self.actions[t]
        available, mates, first = (job[name][self.rows][t] for name in ("available", "mates", "open"))
        recalled, count = np.ascontiguousarray(x.T) > 0, available.sum()
        free = count - recalled[available].sum(axis=0, dtype=np.int8)
        explored = np.where(free > 0, ~recalled[chosen] / np.maximum(free, 1), 1 / count)
        chances = job["revisit"] / count + (1 - job["revisit"]) * explored
        if first < 0:
            cards = np.flatnonzero(available & (mates >= 0))
            known = (recalled[cards] & recalled[mates[cards]]).sum(axis=0, dtype=np.int8)
            match = recalled[chosen] & recalled[mates[chosen]] & (mates[chosen] >= 0)
            chances += (known > 0) * job["eagerness"] * (match / np.maximum(known, 1) - chances)
        elif mates[first] >= 0:
            chances = np.where(recalled[mates[first]], chosen == mates[first], chances)
        return np.log(job["lapse"] / count + (1 - job["lapse"]) * chances)


def posterior(job: dict[str, Any], rows: slice, count: int) -> list[float]:
    model, evidence = {"tmaze": InMaze, "pairs": InPairs}[str(job["task"])], np.zeros(len(job["thetas"]))
    for point in range(len(evidence)):
        run = particles.SMC(fk=model(job, rows, point), N=count, collect="off")
        run.run()
        evidence[point] = run.logLt
    weights = np.exp(evidence - evidence.max())
    return (weights / weights.sum()).tolist()


def main(source: str, output: str, count: str) -> None:
    np.random.seed(0)  # noqa: NPY002  (the library's own generator)
    job = dict(np.load(source))
    posterior(job, slice(0, job["offsets"][1]), 2)  # the library compiles its resampling, which is start-up
    start = time.process_time()
    posteriors = [posterior(job, slice(*ends), int(count)) for ends in pairwise(job["offsets"])]
    Path(output).write_text(json.dumps({"posteriors": posteriors, "seconds": time.process_time() - start}))


if __name__ == "__main__":
    main(*sys.argv[1:])
