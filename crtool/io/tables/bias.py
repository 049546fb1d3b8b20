"""Whether what is left out of a fit is related to the outcome."""

import math
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools

SIGNIFICANT = 0.01
BELOW_CHANCE = "below_chance"  # a warning's code


class Tally(NamedTuple):
    right: int
    of: int

    @classmethod
    def among(cls, right: Bools, chosen: Bools) -> "Tally":
        return cls(int((right & chosen).sum()), int(chosen.sum()))

    def __str__(self) -> str:
        return f"{self.right:,} of {self.of:,}"


def differ(first: Tally, second: Tally, level: float = SIGNIFICANT) -> bool:
    """By Fisher's exact test, two-sided."""
    right = first.right + second.right
    low, high = max(0, right - second.of), min(first.of, right)
    counts = np.arange(low, high, dtype=float)
    ratios = (first.of - counts) * (right - counts) / ((counts + 1) * (second.of - right + counts + 1))
    weights = np.append(0.0, np.log(ratios).cumsum())
    chances = np.exp(weights - weights.max())
    return bool(chances[weights <= weights[first.right - low] + 1e-7].sum() < level * chances.sum())


def below(tally: Tally, chance: float) -> bool:
    """Whether so few are right that guessing would give that less than once in a thousand (Chernoff)."""
    if tally.right >= chance * tally.of:
        return False
    share = tally.right / tally.of
    pairs = ((share, chance), (1 - share, 1 - chance))
    return tally.of * sum(p * math.log(p / q) for p, q in pairs if p) > math.log(1000)


def warning(what: str, out: Tally, kept: Tally, remedy: str) -> str:
    return (
        f"What is left out is related to the outcome, so the estimates may be biased: {out} {what} "
        f"were right, against {kept} that are fitted. {remedy}"
    )
