"""PPO's gradient steps for one round, compiled. `descent_torch` is the plain version.

The networks are so small that a library's overhead for each call would be most of the time. So the
derivatives are written out, and only the matrix products are left to BLAS.
"""

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.compiled import compiled
from crtool.solvers.ppo.learner import ACTOR, BETA_1, BETA_2, CRITIC, EPSILON, Learner, Minibatches, Shape
from crtool.solvers.settings import PPOSettings

_F = np.float32
_BLOCK = 128  # rows at a time, which stay in the processor's cache
_TINY = _F(1e-15)  # smaller numbers would soon be denormal, and those are many times slower


def descend(learner: Learner, tally: Minibatches, shape: Shape, settings: PPOSettings, bonus: float) -> None:
    """Every epoch over every minibatch, in place. `bonus` is the entropy's weight."""
    count = settings.epochs * settings.minibatches
    updates = learner.rounds_done * count + np.arange(1, count + 1)
    corrections = np.sqrt(1 - BETA_2**updates)
    rates = settings.learning_rate * corrections / (1 - BETA_1**updates)
    widths = np.array([shape.inputs, shape.hidden, shape.hidden, shape.outputs])
    inputs = (tally.inputs * shape.input_scale).astype(_F)
    for role in (ACTOR, CRITIC):
        _descend(
            *(learner.parameters[role], learner.momentum[role], learner.variance[role]),
            *(inputs, tally, role == ACTOR, widths, rates, EPSILON * corrections),
            *(float(settings.clip), bonus, float(settings.max_grad_norm)),
        )


@compiled
def _descend(
    parameters: Floats,
    momentum: Floats,
    variance: Floats,
    inputs: Floats,
    tally: Minibatches,
    is_actor: bool,
    widths: Ints,
    rates: Floats,
    epsilons: Floats,
    clip: float,
    bonus: float,
    max_norm: float,
) -> None:
    room = _BLOCK * max(widths[1], widths[3])
    work = np.empty(5 * room, _F)  # each layer's output, and two layers' errors
    gradient, part = np.zeros(len(parameters), _F), np.zeros(len(parameters), _F)
    for update in range(len(rates)):
        batch = update % (len(tally.bounds) - 1)
        start, stop = tally.bounds[batch], tally.bounds[batch + 1]
        for first in range(start, stop, _BLOCK):
            rows, offset = min(_BLOCK, stop - first), 0
            below = given = inputs[first : first + rows]
            for depth in range(3):
                above = _matrix(work, depth * room, rows, widths[depth + 1])
                np.dot(below, _matrix(parameters, offset, widths[depth], widths[depth + 1]), above)
                offset += (widths[depth] + 1) * widths[depth + 1]
                _add_bias(above, parameters[offset - widths[depth + 1] : offset], depth < 2)
                below = above

            errors, slopes = below, gradient if first == start else part
            if is_actor:
                _actor_slopes(errors, tally, first, clip, bonus)
            else:
                _critic_slopes(errors, tally, first)

            for depth in range(2, -1, -1):
                below = _matrix(work, (depth - 1) * room, rows, widths[depth]) if depth else given
                _add_rows(errors, slopes[offset - widths[depth + 1] : offset])
                offset -= (widths[depth] + 1) * widths[depth + 1]
                np.dot(below.T, errors, _matrix(slopes, offset, widths[depth], widths[depth + 1]))
                if depth:
                    passed = _matrix(work, (2 + depth) * room, rows, widths[depth])
                    np.dot(errors, _matrix(parameters, offset, widths[depth], widths[depth + 1]).T, passed)
                    _through_tanh(passed, below)
                    errors = passed
            for index in range(len(part) * (first > start)):
                gradient[index] += part[index]

        shrink = min(1.0, max_norm / (np.sqrt(np.dot(gradient, gradient)) + 1e-6))
        _adam(parameters, momentum, variance, gradient, _F(shrink), _F(rates[update]), _F(epsilons[update]))


@compiled
def _matrix(flat: Floats, first: int, rows: int, columns: int) -> Floats:
    return flat[first : first + rows * columns].reshape(rows, columns)


@compiled
def _add_bias(sums: Floats, bias: Floats, squash: bool) -> None:
    for row in range(len(sums)):
        for unit in range(len(bias)):
            total = sums[row, unit] + bias[unit]
            sums[row, unit] = _tanh(total) if squash else total


@compiled
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction at half the value, doubled. Unlike a call to libm, it is vectorised."""
    half = min(max(value * _F(0.5), _F(-5)), _F(5))
    square = half * half
    odd = half * (_F(135135) + square * (_F(17325) + square * (_F(378) + square)))
    even = _F(135135) + square * (_F(62370) + square * (_F(3150) + square * _F(28)))
    return _F(2) * odd * even / (odd * odd + even * even)


@compiled
def _through_tanh(errors: Floats, activity: Floats) -> None:
    for row in range(len(errors)):
        for unit in range(errors.shape[1]):
            errors[row, unit] *= _F(1) - activity[row, unit] * activity[row, unit]


@compiled
def _add_rows(errors: Floats, totals: Floats) -> None:
    for unit in range(len(totals)):
        totals[unit] = 0
    for row in range(len(errors)):
        for unit in range(len(totals)):
            totals[unit] += errors[row, unit]


@compiled
def _actor_slopes(logits: Floats, tally: Minibatches, first: int, clip: float, bonus: float) -> None:
    """Replace each logit by the derivative of: − bonus × entropy − the clipped surrogate."""
    probs, by_log_prob = np.empty(logits.shape[1]), np.empty(logits.shape[1])
    for row in range(len(logits)):
        peak, total, pull, place = logits[row, 0], 0.0, 0.0, first + row
        for action in range(len(probs)):
            peak = max(peak, logits[row, action])
        for action in range(len(probs)):
            probs[action] = np.exp(logits[row, action] - peak)
            total += probs[action]
        shift = peak + np.log(total)
        for action in range(len(probs)):
            probs[action] /= total
            slope = tally.shares[place] * bonus * probs[action] * (logits[row, action] - shift + 1)
            gains, losses = tally.gains[place, action], tally.losses[place, action]
            if gains or losses:  # an action that nobody took may have had no chance
                ratio = probs[action] / tally.old_probs[place, action]
                slope -= ratio * (gains * (ratio <= 1 + clip) + losses * (ratio >= 1 - clip))
            by_log_prob[action] = slope
            pull += slope
        for action in range(len(probs)):
            slope = by_log_prob[action] - pull * probs[action]
            logits[row, action] = slope * (abs(slope) > _TINY)


@compiled
def _critic_slopes(outputs: Floats, tally: Minibatches, first: int) -> None:
    """Replace each output by the derivative of ½ (value − target)². Only the first is the value."""
    for row in range(len(outputs)):
        outputs[row, 0] = (outputs[row, 0] - tally.targets[first + row]) * tally.shares[first + row]
        for unused in range(1, outputs.shape[1]):
            outputs[row, unused] = 0


@compiled
def _adam(
    parameters: Floats,
    momentum: Floats,
    variance: Floats,
    gradient: Floats,
    shrink: np.float32,
    rate: np.float32,
    epsilon: np.float32,
) -> None:
    for index in range(len(parameters)):
        slope = gradient[index] * shrink
        mean = _F(BETA_1) * momentum[index] + _F(1 - BETA_1) * slope
        momentum[index] = mean = mean if abs(mean) > _TINY else _F(0)
        variance[index] = _F(BETA_2) * variance[index] + _F(1 - BETA_2) * (slope * slope + _TINY * _TINY)
        parameters[index] -= rate * mean / np.sqrt(variance[index] + epsilon * epsilon)
