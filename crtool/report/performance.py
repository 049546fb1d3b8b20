"""How well each group did, whatever the model says: means over participants, with Student's intervals."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.paradigm import paradigm_of
from crtool.inference.hierarchical.population import FEW_GROUPS, Entry
from crtool.io.hdf5.posterior_file import PosteriorFile


class _Mean(NamedTuple):
    value: float
    variance: float  # of the mean; NaN for one participant
    size: int

    @classmethod
    def of(cls, scores: Floats) -> "_Mean":
        variance = scores.var(ddof=1) / len(scores) if len(scores) > 1 else np.nan
        return cls(float(scores.mean()), float(variance), len(scores))


def performance(file: PosteriorFile) -> Entry | None:
    """None without two groups to compare, or without a measure."""
    if len(names := sorted(set(file.data.groups or ()))) < 2:
        return None
    members, groups, differences = np.array(file.data.groups), [], []
    for measure, scores in paradigm_of(file.task).performance(file.data).items():
        known = {name: scores[(members == name) & np.isfinite(scores)] for name in names}
        means = {name: _Mean.of(theirs) for name, theirs in known.items() if len(theirs)}
        groups += [
            {"measure": measure, "group": name, "participants": one.size} | _estimate(one.value, one)
            for name, one in means.items()
        ]
        differences += [
            {"measure": measure, "first": first, "second": second}
            | _estimate(means[second].value - means[first].value, means[first], means[second])
            for first, second in (combinations(means, 2) if len(names) <= FEW_GROUPS else ())
        ]
    return {"groups": groups, "differences": differences} if groups else None


def _estimate(value: float, *parts: _Mean) -> Entry:
    """With a 90% confidence interval on Welch's degrees of freedom. Scores that do not vary give none."""
    from scipy.special import stdtrit

    if not (variance := sum(part.variance for part in parts)) > 0:
        return {"mean": value, "interval": None}
    freedom = variance**2 / sum(part.variance**2 / (part.size - 1) for part in parts)
    reach = float(stdtrit(freedom, 0.95) * np.sqrt(variance))
    return {"mean": value, "interval": [value - reach, value + reach]}
