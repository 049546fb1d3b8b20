"""Algorithm 1 as the paper has it, for any memory and any rule: a particle is a copy of the user's memory."""

from collections.abc import Iterator

import numpy as np

from crtool.core.arrays import Floats, Ints, log, systematic_resample
from crtool.core.memory import Memory
from crtool.core.parameters import Points, count_points
from crtool.paradigms.facts.minds import Minds
from crtool.paradigms.facts.record import NOTHING, Episodes
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FactTask

_BLOCK_CELLS = 1_000_000


def sampled_log_likelihoods(
    task: FactTask,
    memory: Memory,
    rule: Rule,
    record: Episodes,
    points: Points,
    particles: int,
    rng: np.random.Generator,
) -> Floats:
    """(H,), of the whole record."""
    count, totals = count_points(points), np.zeros(count_points(points))
    width = particles * (task.slots + task.view_size + int(record.durations.max()))
    together = max(1, _BLOCK_CELLS // (width * count))
    order = np.argsort(-record.durations, kind="stable")
    for episodes in np.array_split(order, -(-len(order) // together)):
        for block in np.array_split(np.arange(count), min(count, 1 + count * width // _BLOCK_CELLS)):
            theirs = {name: values[block] for name, values in points.items()}
            for chances, _, _ in filtered(task, memory, rule, record, episodes, theirs, particles, rng):
                totals[block] += log(chances).sum(axis=0)
    return totals


def filtered(
    task: FactTask,
    memory: Memory,
    rule: Rule,
    record: Episodes,
    episodes: Ints,
    points: Points,
    particles: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Follow these episodes side by side, of which the longest come first.

    Each step gives, for the E that still go on, the (E, H) chances of the actions, the particles'
    (E, H, J) weights after them, and what they recall, (E, H · J, slots).
    """
    firsts, durations, count = record.firsts[episodes], record.durations[episodes], count_points(points)
    copies = {name: np.repeat(values, particles) for name, values in points.items()}
    minds = Minds(task.slots, task.values, memory, len(episodes), size := count * particles)
    weights: Floats = np.full((len(episodes), count, particles), 1 / particles)
    sightings, ancestors = np.full((len(episodes), task.slots), NOTHING), np.empty((len(episodes), size), int)
    for now in range(durations[0]):
        rows = firsts[: (going := int((durations > now).sum()))] + now
        minds.clear(durations == now)
        sightings[:going], sightings[going:] = record.sightings[rows], NOTHING
        minds.advance(sightings, {name: values[None] for name, values in copies.items()}, rng)  # line 4
        recalled, views = minds.recalled()[:going], record.views[rows].repeat(size, axis=0)
        theirs = {name: np.tile(values, going) for name, values in copies.items()}
        every = rule.probabilities(views, recalled.reshape(-1, task.slots), theirs).reshape(going, size, -1)
        chances = np.where(record.scored[rows, None], every[np.arange(going), :, record.actions[rows]], 1.0)
        joint = weights[:going] * chances.reshape(going, count, particles)  # line 10
        totals = joint.sum(axis=2, keepdims=True)
        # A point that no particle saves is out for good, but its weights must stay finite.
        weights = np.divide(joint, totals, out=np.full_like(joint, 1 / particles), where=totals > 0)
        yield totals[..., 0], weights, recalled

        thinned, under = np.nonzero((weights**2).sum(axis=2) * particles > 2)
        if len(thinned):
            chosen = systematic_resample(weights[thinned, under], rng.random(len(under)))
            ancestors[:] = np.arange(size)
            ancestors.reshape(-1, count, particles)[thinned, under] = under[:, None] * particles + chosen
            minds.select(ancestors)
            weights = weights.copy()
            weights[thinned, under] = 1 / particles
