"""The likelihood of the two-table learners, an item at a time. The innermost loops run over points."""

import numpy as np

from crtool.arrays import Floats, Ints
from crtool.compiled import compiled
from crtool.models.associations_base import LANES
from crtool.models.associations_items import ANSWERED, CORRECT, KEY, LAST_KEY, SHOWING, SIZE
from crtool.models.associations_kernel import TINY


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
def log_likelihoods(trials: Ints, keys: int, points: Floats) -> Floats:
    """Of one participant's `Items`, at (chunks, parameters, LANES) points."""
    totals, start = np.zeros((len(points), LANES)), 1.0 / keys
    fast, slow = np.empty((keys, LANES)), np.empty((keys, LANES))
    fast_odds, slow_odds = np.empty((keys, LANES)), np.empty((keys, LANES))
    fast_sum, slow_sum, product = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    left = np.ones((trials[:, ANSWERED].max() + 2, LANES))  # of W, after so many answers
    bonus, ones = np.ones((2, LANES)), np.ones(LANES)

    for chunk in range(len(points)):
        point = points[chunk]  # in the order of the model's `names`
        alpha, kappa, rho, phi, error_weight = point[0], point[1], point[2], point[3], point[4]
        capacity, beta, lapse, error_rate, error_target = point[5], point[6], point[7], point[8], point[9]
        for lane in range(LANES):
            bonus[1, lane], product[lane] = np.exp(beta[lane] * kappa[lane]), 1.0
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
                last = int(k == trials[row, LAST_KEY])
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
                by_fast, by_slow = (
                    fast_odds[key, lane] / fast_sum[lane],
                    slow_odds[key, lane] / slow_sum[lane],
                )
                meant = share * by_fast + (1.0 - share) * by_slow
                product[lane] *= lapse[lane] * start + (1.0 - lapse[lane]) * meant

            outcome = float(trials[row, CORRECT])
            gain, rate, target = (ones, alpha, ones) if outcome else (error_weight, error_rate, error_target)
            for lane in range(LANES):
                fast[key, lane] += gain[lane] * (outcome - fast[key, lane])
                slow[key, lane] += rate[lane] * (target[lane] - slow[key, lane])

            small = 0
            for lane in range(LANES):
                small += product[lane] < TINY
            if small or row == len(trials) - 1:
                for lane in range(LANES):
                    totals[chunk, lane] += np.log(product[lane])
                    product[lane] = 1.0
    return totals
