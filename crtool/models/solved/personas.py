"""The points of the paper's model, as its filters need them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from crtool.arrays import Floats
from crtool.models.model import Points
from crtool.user.acting import Acting
from crtool.user.policies import Policy

Policies = Mapping[tuple[int, float], Policy]
"""By the seed of the bank, and θ."""


class Personas:
    """H users who may be the one observed: each has a θ, a policy, a temperature and a lapse rate."""

    def __init__(self, points: Points, policies: Policies, schedule: Acting) -> None:
        """A temperature `schedule` starts from each point's own temperature."""
        self.thetas, self.lapses, self.size = points["theta"], points["lapse"], len(points["theta"])
        place = {key: index for index, key in enumerate(policies)}
        keys = zip(points["policy_seed"].tolist(), self.thetas.tolist(), strict=True)
        self.policies, self.policy_of = list(policies.values()), np.array([place[key] for key in keys])
        self._schedule, self._temperatures = schedule, points["temperature"]
        # On a grid the same values of θ come round again and again, and some work is done once for each.
        once = self.thetas[: len(set(self.thetas.tolist()))]
        self.cycle = (
            once if np.array_equal(np.tile(once, self.size // len(once)), self.thetas) else self.thetas
        )

    def temperatures_at(self, step: int) -> Floats:
        if self._schedule.final_temperature is None:
            return self._temperatures
        starts, which = np.unique(self._temperatures, return_inverse=True)
        return np.array([replace(self._schedule, temperature=t).temperatures_at(step) for t in starts])[which]
