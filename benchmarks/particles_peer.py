"""The same filter in Chopin's `particles`, as a Feynman-Kac model that is vectorised over the particles.

A script, since the library needs NumPy 1: `python particles_peer.py JOB.npz OUT.json PARTICLES USERS`.
As its manual has it for a likelihood on a grid, one filter is run for each θ.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import particles


class Remembering(particles.FeynmanKac):
    """A particle is a row of flags: which of the episode's sightings memory holds."""

    def __init__(self, job: dict[str, Any], user: int, point: int) -> None:
        self.steps, self.seen, self.actions = (job[name][user] for name in ("step", "seen", "actions"))
        super().__init__(T=len(self.steps))
        self.job, self.theta, self.faded = job, job["thetas"][point], job["faded"][self.seen]
        self.layers = [(job[f"weight{depth}"][point], job[f"bias{depth}"][point]) for depth in range(3)]

    def M0(self, N: int) -> Any:
        return self.M(0, np.zeros((N, 0), bool))

    def M(self, t: int, xp: Any) -> Any:
        held = xp if self.steps[t] else xp[:, :0]
        if self.faded[t] != self.seen[t]:
            held = np.column_stack([held, np.ones(len(held), bool)])
        kept = np.random.random(held.shape) >= self.theta  # noqa: NPY002  (the library's own generator)
        return kept if self.job["retrieval"] else held & kept

    def time_to_resample(self, smc: Any) -> bool:
        """Also when an episode begins: memory is then empty, and uneven weights would only add noise."""
        return self.steps[smc.t] == 0 or super().time_to_resample(smc)

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        job, first, item = self.job, t - self.steps[t], 0
        beliefs, action = job["start"][None], len(job["moves"])
        for step in range(first, t + 1):  # Eq. 4; until the first sighting, all particles share one row
            likelihoods = job["likelihoods"][action]
            if self.faded[step] == self.seen[step]:
                beliefs = beliefs * likelihoods[self.seen[step]]
            else:
                beliefs = beliefs * likelihoods[np.where(x[:, item], self.seen[step], self.faded[step])]
                item += 1
            if step < t:
                beliefs = beliefs @ job["moves"][action := self.actions[step]]
        activity = beliefs / beliefs.sum(axis=1, keepdims=True)
        for depth, (weight, bias) in enumerate(self.layers):
            activity = (np.tanh(activity) if depth else activity) @ weight + bias
        logits = activity / job["temperature"]
        return np.zeros(len(x)) + logits[:, self.actions[t]] - np.log(np.exp(logits).sum(axis=1))


def posterior(job: dict[str, Any], user: int, count: int) -> list[float]:
    evidence = np.zeros(len(job["thetas"]))
    for point in range(len(evidence)):
        run = particles.SMC(fk=Remembering(job, user, point), N=count, collect="off")
        run.run()
        evidence[point] = run.logLt
    weights = np.exp(evidence - evidence.max())
    return (weights / weights.sum()).tolist()


def main(source: str, output: str, count: str, users: str) -> None:
    np.random.seed(0)  # noqa: NPY002
    job, posteriors, times = dict(np.load(source)), [], []
    for user in range(int(users)):
        start = time.process_time()
        posteriors.append(posterior(job, user, int(count)))
        times.append(time.process_time() - start)
    Path(output).write_text(json.dumps({"posteriors": posteriors, "seconds": times}))


if __name__ == "__main__":
    main(*sys.argv[1:])
