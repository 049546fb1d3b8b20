"""All that one learner's training has reached. It is plain arrays, so it can be stored and resumed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.finite.policies import Network

ACTOR, CRITIC = 0, 1
BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-5  # Adam's
_ALIGNMENT = 64


@dataclass(frozen=True)
class Shape:
    """The layout of a network in a flat vector. The critic has the actor's shape and uses one output."""

    inputs: int
    hidden: int
    outputs: int
    input_scale: float  # multiplies the inputs in training; `network` folds it into the first weights

    @property
    def layers(self) -> list[tuple[int, int]]:
        return list(pairwise((self.inputs, self.hidden, self.hidden, self.outputs)))

    @property
    def sizes(self) -> list[int]:
        """Weight, bias, weight, bias, ... and padding, so that every learner's row is aligned alike."""
        sizes = [size for rows, columns in self.layers for size in (rows * columns, columns)]
        return [*sizes, -sum(sizes) % _ALIGNMENT]

    def network(self, flat: Floats, precision: type[np.floating[Any]] = np.float64) -> Network:
        """In double precision, how beliefs are batched is too slight a matter to change a sampled action."""
        parts, first = [], 0
        wide = flat.astype(precision)
        for size in self.sizes[:-1]:
            parts.append(wide[first : first + size])
            first += size
        weights = tuple(part.reshape(layer) for part, layer in zip(parts[::2], self.layers, strict=True))
        return Network((weights[0] * self.input_scale, *weights[1:]), tuple(parts[1::2]))

    def flat(self, network: Network) -> Floats:
        """The inverse of `network`."""
        weights = (network.weights[0] / self.input_scale, *network.weights[1:])
        parts = [part.ravel() for layer in zip(weights, network.biases, strict=True) for part in layer]
        return np.concatenate([*parts, np.zeros(self.sizes[-1])]).astype(np.float32)

    def initial(self, rng: np.random.Generator, output_gain: float) -> Floats:
        parts = []
        for (rows, columns), gain in zip(self.layers, (np.sqrt(2), np.sqrt(2), output_gain), strict=True):
            orthogonal = np.linalg.qr(rng.standard_normal((max(rows, columns), min(rows, columns))))[0]
            parts += [gain * (orthogonal if rows >= columns else orthogonal.T).ravel(), np.zeros(columns)]
        return np.concatenate([*parts, np.zeros(self.sizes[-1])]).astype(np.float32)


@dataclass(eq=False)
class Learner:
    parameters: Floats  # (2, n): the actor and the critic
    momentum: Floats  # (2, n): Adam's first moment
    variance: Floats  # (2, n): Adam's second moment
    returns: Floats  # one for each round done
    best_actor: Floats  # (n,)
    best_score: float = -np.inf

    @classmethod
    def new(cls, shape: Shape, rng: np.random.Generator, actor: Network | None = None) -> "Learner":
        first = shape.initial(rng, 0.01) if actor is None else shape.flat(actor)
        parameters = np.stack([first, shape.initial(rng, 1.0)])
        moments = np.zeros_like(parameters)
        return cls(parameters, moments, moments.copy(), np.zeros(0), parameters[ACTOR].copy())

    @property
    def rounds_done(self) -> int:
        return len(self.returns)

    def curve(self, steps_per_round: int) -> Floats:
        """(rounds, 2): the steps trained, and the mean return of the episodes that ended in that round."""
        return np.column_stack([np.arange(1, self.rounds_done + 1) * steps_per_round, self.returns])

    def keep_if_best(self, score: float) -> None:
        if score >= self.best_score:
            self.best_score, self.best_actor = score, self.parameters[ACTOR].copy()


class Minibatches(NamedTuple):
    """Minibatches end to end, each summed by input and action.

    PPO's clipped objective depends on a step only through its input, its action and its advantage, and
    it is linear in advantages of one sign. So the sums give the same loss as the steps themselves, and
    the networks run once for each distinct input.
    """

    inputs: Floats  # (D, F)
    old_probs: Floats  # (D, A)
    gains: Floats  # (D, A): the positive advantages, summed and divided by the minibatch's size
    losses: Floats  # (D, A): the negative ones, likewise
    shares: Floats  # (D,): the share of the minibatch at each input
    targets: Floats  # (D,): the mean value target
    bounds: Ints  # (minibatches + 1,): where each begins
