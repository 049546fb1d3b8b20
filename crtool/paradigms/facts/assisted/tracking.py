"""What the assistant's filters share, and the one that serves any rule and any memory.

An assistant cannot wait for a fit of every personal parameter. So its filters weigh only a list of θ, and
under each they follow the rest as they go: the memory, the person's habits, and whether they heed hints.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, systematic_resample
from crtool.core.memory import Memory
from crtool.core.model import Batch, BoundModel
from crtool.core.parameters import THETA, Parameter, Points, Space
from crtool.finite.steps import NO_HINT
from crtool.inference.methods import Particles
from crtool.paradigms.facts.assisted.guide import Cues, Scene
from crtool.paradigms.facts.minds import Minds
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FactTask

HEED, HEED_PRIOR = np.array([0.02, 0.6, 0.98]), np.array([0.15, 0.15, 0.7])  # the chance of heeding a hint
N_TRAITS = 2
_DRIFT = 0.02  # the chance at each step that a particle draws its person anew
_PROBES = 16  # the particles on which showing a fact is tried
_LONE_FACTOR = 8  # one live user can have so many times the particles
_BATCH_CELLS = 10_000_000


class Answer(NamedTuple):
    actions: Ints
    reminded: Bools  # (U, slots)
    suggested: Ints  # or NO_HINT


class Outlook(NamedTuple):
    recall: Floats  # (U, slots)
    sway: Floats  # (U, slots): the chance that showing a fact would change the next action
    ignores: Floats  # (U,): the chance that they all but never heed a hint
    traits: Floats  # (U, N_TRAITS): more of how they act, each from 0 to 1


class FactBatch(Batch):
    """It is shown a `Scene` with its `Cues`, and conditioned on an `Answer`."""

    @abstractmethod
    def recall(self, weights: Floats) -> Floats:
        """(U, slots): the chance that each fact is recalled as it was last seen."""

    @abstractmethod
    def outlook(self, weights: Floats) -> Outlook: ...

    def predict(self, weights: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class ParticleModel(BoundModel):
    task: FactTask
    memory: Memory
    rule: Rule
    personal: Space
    particles: int

    @property
    def method(self) -> str:
        return str(Particles(self.particles))

    def start(self, points: Points, users: int, rng: np.random.Generator) -> "ParticleBatch":
        return ParticleBatch(self, points[THETA], users, rng)

    def batch_size(self, points: int) -> int:
        width = self.task.slots + self.task.view_size + len(self.task.actions)
        return max(1, _BATCH_CELLS // (points * self.particles * width))


class ParticleBatch(FactBatch):
    """Algorithm 1, where a particle is a copy of the memory together with a person drawn from the prior."""

    def __init__(self, model: ParticleModel, thetas: Floats, users: int, rng: np.random.Generator) -> None:
        particles = model.particles * (_LONE_FACTOR if users == 1 else 1)
        self._model, self._rng, self._thetas = model, rng, thetas.repeat(particles)
        self._minds = Minds(model.task.slots, model.task.values, model.memory, users, len(self._thetas))
        self._shares = np.full((users, len(thetas), particles), 1 / particles)
        self._parameters: Sequence[Parameter] = model.personal.parameters
        self._people = np.zeros((1 + len(self._parameters), users, len(self._thetas)))  # heed comes first
        self._recalled = self._minds.recalled()
        self._seen = np.full((users, model.task.slots), NOTHING)
        self.new_users(np.ones(users, dtype=bool))

    def new_users(self, which: Bools) -> None:
        self._shares[which] = 1 / self._shares.shape[2]
        self._redraw(which[:, None].repeat(len(self._thetas), axis=1))

    def see(self, shown: tuple[Scene, Cues]) -> None:
        scene, self._cues = shown
        self._views, self._seen = scene.views, scene.seen
        # Without some drift, resampling would soon leave a single person under each θ.
        self._redraw(self._rng.random(self._people.shape[1:]) < _DRIFT)
        self._minds.clear(scene.steps == 0)
        self._advance(np.where(scene.sighted, scene.seen, NOTHING))

    def wait(self, steps: int) -> None:
        for _ in range(steps):
            self._advance(np.full_like(self._seen, NOTHING))

    def recall(self, weights: Floats) -> Floats:
        holds = (self._recalled == self._seen[:, None]) & (self._recalled != NOTHING)
        return np.einsum("uc,ucs->us", self._masses(weights), holds).clip(0, 1)

    def outlook(self, weights: Floats) -> Outlook:
        masses, count = self._masses(weights), len(weights)
        teeth = (np.arange(_PROBES) + self._rng.random((count, 1))) / _PROBES
        copies = (masses.cumsum(axis=1)[:, None, :-1] < teeth[..., None]).sum(axis=2).ravel()
        users = np.arange(count).repeat(_PROBES)
        unaided = self._chances(users, copies, recalled := self._recalled[users, copies])
        probes, slots = np.nonzero(recalled != self._seen[users])
        sway = np.zeros(self._seen.shape)
        if len(probes):
            restored = recalled[probes]
            restored[np.arange(len(probes)), slots] = self._seen[users[probes], slots]
            changes = self._chances(users[probes], copies[probes], restored) - unaided[probes]
            np.add.at(sway, (users[probes], slots), np.abs(changes).sum(axis=1) / (2 * _PROBES))
        expected = unaided.reshape(count, _PROBES, -1).mean(axis=1)
        traits = np.column_stack([expected[np.arange(count), self._cues.best_action], expected.max(axis=1)])
        return Outlook(
            self.recall(weights), sway, (masses * (self._people[0] == HEED[0])).sum(axis=1), traits
        )

    def condition(self, answered: Answer) -> Floats:
        (actions, reminded, suggested), heed = answered, self._people[0]
        heeds = self._rng.random(heed.shape) < heed
        if reminded.any():
            self._minds.show_again(np.where(reminded, self._seen, NOTHING), heeds)
            self._recalled = self._minds.recalled()
        users, copies = np.divmod(np.arange(heed.size), heed.shape[1])
        every = self._chances(users, copies, self._recalled.reshape(heed.size, -1))
        chances = every[np.arange(heed.size), actions[users]].reshape(heed.shape)
        chances += (suggested != NO_HINT)[:, None] * heed * ((actions == suggested)[:, None] - chances)
        chances[~self._cues.allowed.any(axis=1)] = 1
        joint = self._shares * chances.reshape(self._shares.shape)  # line 10
        totals = joint.sum(axis=2, keepdims=True)
        np.divide(joint, totals, out=self._shares, where=totals > 0)
        self._resample()
        return totals[..., 0]

    def _advance(self, sightings: Ints) -> None:
        self._minds.advance(sightings, {THETA: self._thetas[None]}, self._rng)  # line 4
        self._recalled = self._minds.recalled()

    def _masses(self, weights: Floats) -> Floats:
        return (self._shares * weights[..., None]).reshape(len(weights), -1)

    def _chances(self, users: Ints, copies: Ints, recalled: Ints) -> Floats:
        own = dict(zip(self._model.personal.names, self._people[1:, users, copies], strict=True))
        points = self._model.personal.completed({THETA: self._thetas[copies], **own})
        return self._model.rule.probabilities(self._views[users], recalled, points)

    def _redraw(self, which: Bools) -> None:
        count, rng = int(which.sum()), self._rng
        heed = HEED[HEED_PRIOR.cumsum()[:-1].searchsorted(rng.random(count))]
        self._people[:, which] = [heed, *(one.draw(count, rng) for one in self._parameters)]

    def _resample(self) -> None:
        users, _, particles = self._shares.shape
        thinned, under = np.nonzero((self._shares**2).sum(axis=2) * particles > 2)
        if len(thinned):
            chosen = systematic_resample(self._shares[thinned, under], self._rng.random(len(under)))
            ancestors = np.tile(np.arange(len(self._thetas)), (users, 1))
            ancestors.reshape(self._shares.shape)[thinned, under] = under[:, None] * particles + chosen
            self._minds.select(ancestors)
            self._people = np.take_along_axis(self._people, ancestors[None], axis=2)
            self._recalled = self._recalled[np.arange(users)[:, None], ancestors]
            self._shares[thinned, under] = 1 / particles
