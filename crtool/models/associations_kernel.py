"""The exact likelihood of choices made from feedback that fades.

Stimuli are independent given the record, so each is filtered alone. What matters of a key is whether any
of its feedback is remembered. The filter's state is, for each key, the *oldest* feedback still remembered
(0 for none): while that lasts, no choice can tell anything about newer feedback, which so keeps its prior
chance of survival. A trial therefore costs one pass over the states for each key, and nothing is subtracted.

Every innermost loop runs over a fixed number of points, the lanes, so that it compiles to SIMD.
"""

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.compiled import compiled
from crtool.models.associations import REFERENCE_SET_SIZE
from crtool.models.associations_base import LANES
from crtool.models.associations_items import AFTER_WIN, CORRECT, KEY, LAST_KEY, SHOWING, SIZE, TIME

TINY = 1e-100  # a running product is moved into its logarithm before it can underflow


@compiled
def _powers(table: Floats, exponents: Floats, sign: float) -> None:
    """table[n] = (1 + n) ** (sign × exponents). A fixed exponent is worked out once."""
    for n in range(len(table)):
        scale = sign * np.log(1.0 + n)
        for lane in range(LANES):
            repeated = lane > 0 and exponents[lane] == exponents[lane - 1]
            table[n, lane] = table[n, lane - 1] if repeated else np.exp(scale * exponents[lane])


@compiled
def _survival(table: Floats, theta: Floats, pace: Floats, slowing: Floats, oldest: int) -> None:
    """table[age]: the chance that feedback is still remembered so many trials later."""
    loss = 1.0 - (1.0 - theta) ** pace
    table[0] = 1.0
    for age in range(oldest):
        for lane in range(LANES):
            table[age + 1, lane] = table[age, lane] * (1.0 - loss[lane] * slowing[age, lane])


@compiled
def log_likelihoods(trials: Ints, keys: int, most_states: int, points: Floats) -> Floats:
    """Of one participant's `Items`, at (chunks, parameters, LANES) points."""
    longest, most_showings = trials[:, TIME].max() + 1, trials[:, SHOWING].max() + 1
    totals = np.zeros((len(points), LANES))
    mass, spare = np.empty((most_states, LANES)), np.empty((most_states, LANES))
    known, spare_known = np.empty(most_states, np.int64), np.empty(most_states, np.int64)  # a bit a key
    presses, pressed_at = np.empty(keys, np.int64), np.empty((keys, most_showings), np.int64)
    survival, slowing = np.empty((2, longest, LANES)), np.empty((longest, LANES))
    habit, odds = np.empty((most_showings, LANES)), np.empty((keys, LANES))
    kept, falling = np.empty((most_showings, LANES)), np.empty(LANES)
    chance, total, product = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    slip, meant = np.empty(LANES), np.empty(LANES)

    for chunk in range(len(points)):
        point = points[chunk]  # in the order of `Recall.names`
        _powers(slowing, point[3], -1.0)
        _powers(habit, point[4], 1.0)
        sticky, lapse = np.exp(point[5:7]), point[7]
        product[:] = 1.0
        tabled_size = states = right = before = 0
        for row in range(len(trials)):
            size, showing, now = trials[row, SIZE], trials[row, SHOWING], trials[row, TIME]
            key, last_key, after_win = trials[row, KEY], trials[row, LAST_KEY], trials[row, AFTER_WIN]
            if size != tabled_size:
                tabled_size, pace = size, (size / REFERENCE_SET_SIZE) ** point[2]
                oldest = trials[trials[:, SIZE] == size, TIME].max()
                _survival(survival[0], point[1], pace, slowing, oldest)
                _survival(survival[1], point[0], pace, slowing, oldest)
            if showing == 0:
                states, right, known[0] = 1, -1, 0
                presses[:] = 0
                for lane in range(LANES):
                    mass[0, lane] = total[lane] = 1.0

            # Time passes. Mass falls from a feedback that is lost to the next that survives, or to none.
            stride = 1
            for k in range(keys):
                count, kind = presses[k], int(k == right)
                if count == 0:
                    continue
                for j in range(count):
                    then, age = before - pressed_at[k, j], now - pressed_at[k, j]
                    for lane in range(LANES):
                        held = survival[kind, then, lane]
                        kept[j, lane] = survival[kind, age, lane] / held if held > 0 else 0.0
                for outer in range(0, states, stride * (count + 1)):
                    for none in range(outer, outer + stride):
                        for lane in range(LANES):
                            falling[lane] = 0.0
                        for j in range(count):
                            state, age = none + (j + 1) * stride, now - pressed_at[k, j]
                            for lane in range(LANES):
                                was, fell, caught = (
                                    mass[state, lane],
                                    falling[lane],
                                    survival[kind, age, lane],
                                )
                                mass[state, lane] = was * kept[j, lane] + fell * caught
                                falling[lane] = was * (1.0 - kept[j, lane]) + fell * (1.0 - caught)
                        for lane in range(LANES):
                            mass[none, lane] += falling[lane]
                stride *= count + 1

            for k in range(keys):
                for lane in range(LANES):
                    odds[k, lane] = habit[presses[k], lane]
            if last_key >= 0:
                for lane in range(LANES):
                    odds[last_key, lane] *= sticky[after_win, lane]
            for lane in range(LANES):  # the last trial's total is divided out on the way
                scale = 1.0 / total[lane] if total[lane] > 0 else 0.0
                slip[lane], meant[lane] = scale * lapse[lane] / keys, scale * (1.0 - lapse[lane])
                total[lane] = 0.0

            # Each state is weighed by the choice. Where the key had no feedback, the new one is its oldest.
            count, stride = presses[key], 1
            for k in range(key):
                stride *= presses[k] + 1
            state = 0
            for outer in range(0, states // (count + 1) * (count + 2), stride * (count + 2)):
                for j in range(count + 1):
                    for inner in range(outer, outer + stride):
                        bits = known[state]
                        sure = right >= 0 and (bits >> right) & 1 == 1
                        target = inner + (j if j else count + 1) * stride
                        if sure or (bits >> key) & 1:
                            fits = 1.0 if sure and key == right else 0.0
                            for lane in range(LANES):
                                weighed = mass[state, lane] * (slip[lane] + meant[lane] * fits)
                                spare[target, lane] = weighed
                                total[lane] += weighed
                        else:
                            for lane in range(LANES):
                                chance[lane] = 0.0
                            for k in range(keys):
                                if not (bits >> k) & 1:
                                    for lane in range(LANES):
                                        chance[lane] += odds[k, lane]
                            for lane in range(LANES):
                                share = odds[key, lane] / chance[lane]
                                weighed = mass[state, lane] * (slip[lane] + meant[lane] * share)
                                spare[target, lane] = weighed
                                total[lane] += weighed
                        spare_known[target] = bits | (1 << key)
                        if j == 0:
                            spare_known[inner] = bits
                            for lane in range(LANES):
                                spare[inner, lane] = 0.0
                        state += 1
            mass, spare, known, spare_known = spare, mass, spare_known, known
            states, before = states // (count + 1) * (count + 2), now
            presses[key], pressed_at[key, count] = count + 1, now
            if trials[row, CORRECT]:
                right = key

            small = 0
            for lane in range(LANES):
                product[lane] *= total[lane]
                small += product[lane] < TINY
            if small or row == len(trials) - 1:
                for lane in range(LANES):
                    totals[chunk, lane] += np.log(product[lane])
                    product[lane] = 1.0
    return totals
