"""From logits to action probabilities (Eq. 5), and how a user reacts to an action hint (Eq. 9)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crtool.core.arguments import checked_class
from crtool.core.arrays import Bools, Floats, Ints, entropy, softmax
from crtool.core.errors import check_positive, check_range
from crtool.finite.steps import NO_HINT


@checked_class
@dataclass(frozen=True)
class Acting:
    """How a user turns a policy into actions.

    Args:
        temperature: The policy's logits are divided by this.
        lapse: The probability of a uniformly random action.
        final_temperature: If it is set, the temperature moves exponentially to this value.
        schedule_steps: The steps that this takes, from the user's first.
    """

    temperature: float = 1.0
    lapse: float = 0.0
    final_temperature: float | None = None
    schedule_steps: int = 100

    def __post_init__(self) -> None:
        check_positive("user.temperature", self.temperature)
        check_range("user.lapse", self.lapse, 0, 1)
        check_range("user.schedule_steps", self.schedule_steps, 1)
        if self.final_temperature is not None:
            check_positive("user.final_temperature", self.final_temperature)

    def scheduled(self, start: Any, step: int) -> Any:
        """The temperature at this step, of one or more users who began at `start`."""
        if self.final_temperature is None:
            return start
        return start * (self.final_temperature / start) ** min(step / self.schedule_steps, 1.0)


def action_probabilities(logits: Floats, temperature: Floats | float, lapse: Floats | float) -> Floats:
    """Eq. 5 with lapses. The paper calls τ an inverse temperature there, but its appendix divides by it."""
    return (1 - lapse) * softmax(logits / temperature) + lapse / logits.shape[-1]


def is_unsure(probabilities: Floats, threshold: float) -> Bools:
    """Whether the policy's entropy, scaled to [0, 1], reaches the threshold for taking a hint (Eq. 9)."""
    return entropy(probabilities) >= threshold * np.log(probabilities.shape[-1]) - 1e-12


def hinted_actions(own: Ints, probabilities: Floats, hints: Ints, threshold: float) -> tuple[Ints, Bools]:
    """The actions taken under action hints, and which hints were accepted."""
    accepted = (hints != NO_HINT) & is_unsure(probabilities, threshold)
    return np.where(accepted, hints, own), accepted
