"""The compiled likelihoods: of choices made from feedback that fades, and of the two-table learners.

Stimuli are independent given the record, so each is filtered alone. What matters of a key is whether any
of its feedback is remembered. The filter's state is, for each key, the *oldest* feedback still remembered
(0 for none): while that lasts, no choice can tell anything about newer feedback, which so keeps its prior
chance of survival. A trial therefore costs one pass over the states for each key, and nothing is subtracted.

Every innermost loop runs over a fixed number of points, the lanes, so that it compiles to SIMD.
"""

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.compiled import compiled, inlined, pass_on
from crtool.paradigms.associations.model import (
    AFTER_WIN,
    ANSWERED,
    CORRECT,
    KEY,
    LANES,
    LAST_KEY,
    SHOWING,
    SIZE,
    TIME,
)

_TINY = 1e-100


@inlined
def _bank(product: Floats, totals: Floats, chunk: int, is_last: bool) -> None:
    """Move a running product into its logarithm before it can underflow."""
    small = 0
    for lane in range(LANES):
        small += product[lane] < _TINY
    if small or is_last:
        for lane in range(LANES):
            totals[chunk, lane] += np.log(product[lane])
            product[lane] = 1.0


@compiled
def _powers(table: Floats, exponents: Floats, sign: float) -> None:
    """table[n] = (1 + n) ** (sign × exponents). A fixed exponent is worked out once."""
    for n in range(len(table)):
        scale = sign * np.log(1.0 + n)
        for lane in range(LANES):
            repeated = lane > 0 and exponents[lane] == exponents[lane - 1]
            table[n, lane] = table[n, lane - 1] if repeated else np.exp(scale * exponents[lane])


@compiled
def _survival(table: Floats, keep: Floats, slowing: Floats, oldest: int) -> None:
    """table[age]: the chance that feedback is still remembered so many trials later."""
    table[0] = 1.0
    for age in range(oldest):
        row = min(age, len(keep) - 1)
        for lane in range(LANES):
            table[age + 1, lane] = table[age, lane] * (1.0 - (1.0 - keep[row, lane]) * slowing[age, lane])


@compiled
def feedback_log_likelihoods(
    trials: Ints, keys: int, most_states: int, points: Floats, sizes: Ints, keep: Floats
) -> Floats:
    """Of one participant's `Items`, at (chunks, parameters, LANES) points.

    `keep` is the memory's (wrong or right, chunks, set `sizes`, ages or 1, LANES) chances.
    """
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
        point = points[chunk]  # in the order of `FadingFeedback.names`
        _powers(slowing, point[3], -1.0)
        _powers(habit, point[4], 1.0)
        sticky, lapse = np.exp(point[5:7]), point[7]
        product[:] = 1.0
        tabled_size = states = right = before = 0
        for row in range(len(trials)):
            size, showing, now = trials[row, SIZE], trials[row, SHOWING], trials[row, TIME]
            key, last_key, after_win = trials[row, KEY], trials[row, LAST_KEY], trials[row, AFTER_WIN]
            if size != tabled_size:
                tabled_size, place = size, (sizes < size).sum()
                oldest = trials[trials[:, SIZE] == size, TIME].max()
                _survival(survival[0], keep[0, chunk, place], slowing, oldest)
                _survival(survival[1], keep[1, chunk, place], slowing, oldest)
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
                                mass[state, lane], falling[lane] = pass_on(
                                    mass[state, lane], falling[lane], kept[j, lane], survival[kind, age, lane]
                                )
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

            for lane in range(LANES):
                product[lane] *= total[lane]
            _bank(product, totals, chunk, row == len(trials) - 1)
    return totals


@compiled
def _exp(x: float) -> float:
    """For |x| ≤ 50, to 12 digits. A call of the library's would keep the loops from becoming SIMD."""
    x *= 1 / 256
    y = 1 / 720 + x * (1 / 5_040 + x * (1 / 40_320 + x * (1 / 362_880 + x * (1 / 3_628_800))))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
    for _ in range(8):
        y *= y
    return y


@compiled
def two_table_log_likelihoods(trials: Ints, keys: int, points: Floats) -> Floats:
    """Of one participant's `Items`, at (chunks, parameters, LANES) points."""
    totals, start = np.zeros((len(points), LANES)), 1.0 / keys
    fast, slow = np.empty((keys, LANES)), np.empty((keys, LANES))
    fast_odds, slow_odds = np.empty((keys, LANES)), np.empty((keys, LANES))
    fast_sum, slow_sum, product = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    left = np.ones((trials[:, ANSWERED].max() + 2, LANES))  # of W, after so many answers
    bonus, ones = np.ones((3, LANES)), np.ones(LANES)  # odds of another key, the last, the last after a win

    for chunk in range(len(points)):
        point = points[chunk]  # in the order of the model's `names`
        alpha, kappa, rho, phi, error_weight = point[0], point[1], point[2], point[3], point[4]
        capacity, beta, lapse, error_rate, error_target = point[5], point[6], point[7], point[8], point[9]
        win_stickiness = point[10]
        for lane in range(LANES):
            bonus[1, lane], product[lane] = np.exp(beta[lane] * kappa[lane]), 1.0
            bonus[2, lane] = bonus[1, lane] * np.exp(win_stickiness[lane])
        for lag in range(1, len(left)):
            for lane in range(LANES):
                left[lag, lane] = left[lag - 1, lane] * (1.0 - phi[lane])
        for row in range(len(trials)):
            key, per_stimulus, lag = trials[row, KEY], 1.0 / trials[row, SIZE], 0
            if trials[row, SHOWING] == 0:
                for k in range(keys):
                    for lane in range(LANES):
                        fast[k, lane] = slow[k, lane] = start
            else:
                lag = trials[row, ANSWERED] - trials[row - 1, ANSWERED] - 1
            for lane in range(LANES):
                fast_sum[lane] = slow_sum[lane] = 0.0
            for k in range(keys):
                last = 1 + trials[row, AFTER_WIN] if k == trials[row, LAST_KEY] else 0
                for lane in range(LANES):
                    value = (fast[k, lane] - start) * left[lag, lane]
                    fast_odds[k, lane] = odds = _exp(beta[lane] * value) * bonus[last, lane]
                    fast_sum[lane] += odds
                    fast[k, lane] = start + value * left[1, lane]
                for lane in range(LANES):
                    slow_odds[k, lane] = odds = _exp(beta[lane] * slow[k, lane]) * bonus[last, lane]
                    slow_sum[lane] += odds
            for lane in range(LANES):
                share = rho[lane] * min(1.0, capacity[lane] * per_stimulus)
                by_fast = fast_odds[key, lane] / fast_sum[lane]
                by_slow = slow_odds[key, lane] / slow_sum[lane]
                meant = share * by_fast + (1.0 - share) * by_slow
                product[lane] *= lapse[lane] * start + (1.0 - lapse[lane]) * meant

            outcome = float(trials[row, CORRECT])
            gain, rate, target = (ones, alpha, ones) if outcome else (error_weight, error_rate, error_target)
            for lane in range(LANES):
                fast[key, lane] += gain[lane] * (outcome - fast[key, lane])
                slow[key, lane] += rate[lane] * (target[lane] - slow[key, lane])

            _bank(product, totals, chunk, row == len(trials) - 1)
    return totals
