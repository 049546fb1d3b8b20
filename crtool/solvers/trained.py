"""A policy together with how good it is."""

from dataclasses import dataclass

from crtool.arrays import Floats
from crtool.user.policies import LookupPolicy, Network


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    theta: float
    policy: Network | LookupPolicy
    mean_return: float  # at temperature 1, discounted as the task is
    return_se: float  # 0 where the return is exact
    curve: Floats  # see `Learner.curve`; empty for an exact policy

    def logits(self, beliefs: Floats) -> Floats:
        return self.policy.logits(beliefs)
