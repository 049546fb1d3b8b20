"""The parameters of the models of learning associations: their priors, and which of ours are free."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError, check_range
from crtool.core.parameters import LAPSE, THETA, Parameter, Space
from crtool.paradigms.associations.reinforcement import MAX_BETA

FREE = "free"
_LOW, _HIGH, _MIDDLE = (1.0, 3.0), (3.0, 1.0), (2.0, 2.0)  # Beta priors that lean gently
_LAPSE = Parameter(LAPSE, beta=(1.0, 9.0))
WIN_STICKINESS = Parameter("win_stickiness", -3.0, 3.0, beta=_MIDDLE)

FEEDBACK_PARAMETERS = (
    Parameter(THETA, beta=_LOW),
    Parameter("theta_wrong", beta=_LOW),
    Parameter("load", -2.0, 5.0, beta=_MIDDLE),
    Parameter("consolidation", 0.0, 1.5),
    Parameter("habit", -2.0, 5.0, beta=_MIDDLE),
    Parameter("stickiness", -3.0, 3.0, beta=_MIDDLE),
    WIN_STICKINESS,
    _LAPSE,
)

# These priors lean toward the published fits, so that a comparison does not punish those models for ours.
TWO_TABLES = Space(
    (
        Parameter("alpha", 0.005, 1.0, log=True, beta=_MIDDLE),
        Parameter("kappa", -0.2, 0.2, beta=(4.0, 4.0)),
        Parameter("rho", beta=_HIGH),
        Parameter("phi", beta=_LOW),
        Parameter("error_weight"),
        Parameter("capacity", 1.0, 6.0, beta=_MIDDLE),
        _LAPSE,
    )
)
# To make this baseline as strong as we can, WMH's own parameters get Beta priors fitted to the adults of
# Collins and Frank (2012), by empirical Bayes. The stickiness that it borrows keeps the prior of our model.
_FITTED_SHAPES = {
    "alpha": (27.0, 35.0),
    "kappa": (32.0, 26.0),
    "rho": (16.0, 1.0),
    "phi": (4.0, 24.0),
    "error_weight": (4.0, 3.5),
    "capacity": (5.0, 4.5),
    LAPSE: (1.7, 63.0),
}
WIN_STICKY_WMH = Space(
    (*(replace(one, beta=_FITTED_SHAPES[one.name]) for one in TWO_TABLES.parameters), WIN_STICKINESS)
)
Q_LEARNING = Space(
    (Parameter("alpha", 0.005, 1.0, log=True), Parameter("beta", 1.0, MAX_BETA, log=True), _LAPSE)
)

# The mean and the standard deviation of the estimates for the adults of Collins and Frank (2012), rounded.
_USUAL = {
    THETA: (0.17, 0.1),
    "theta_wrong": (0.12, 0.08),
    "load": (1.7, 0.7),
    "consolidation": (0.5, 0.25),  # not estimated: around its default
    "habit": (1.6, 1.0),
    "stickiness": (0.7, 0.8),
    "win_stickiness": (-0.15, 0.6),
    LAPSE: (0.04, 0.025),
}


@dataclass(frozen=True)
class FeedbackSettings:
    """The `learner` keys, which `feedback` explains. Each is FREE, or the number at which it is fixed.

    `theta_wrong` may also be "theta".
    """

    theta: Any = FREE
    theta_wrong: Any = FREE
    load: Any = FREE
    consolidation: Any = 0.5
    habit: Any = FREE
    stickiness: Any = FREE
    win_stickiness: Any = FREE
    lapse: Any = FREE

    def __post_init__(self) -> None:
        for parameter in FEEDBACK_PARAMETERS:
            value = getattr(self, parameter.name)
            words = [FREE, THETA] if parameter.name == "theta_wrong" else [FREE]
            if type(value) is not bool and isinstance(value, int | float):
                check_range(f"learner.{parameter.name}", value, parameter.low, parameter.high)
            elif value not in words:
                raise InputError(
                    f"learner.{parameter.name} must be {', '.join(words)} or a number, not {value!r}."
                )

    @property
    def space(self) -> Space:
        free = tuple(parameter for parameter in FEEDBACK_PARAMETERS if getattr(self, parameter.name) == FREE)
        return Space(
            free, {name: float(value) for name, value in vars(self).items() if not isinstance(value, str)}
        )


def usual(parameter: Parameter, count: int, rng: np.random.Generator) -> Floats:
    """Values like those of real adults, from a Beta over the parameter's range."""
    mean, deviation = _USUAL[parameter.name]
    centre, spread = float(parameter.to_unit(np.array(mean))), deviation / (parameter.high - parameter.low)
    weight = centre * (1 - centre) / spread**2 - 1
    return parameter.from_unit(rng.beta(centre * weight, (1 - centre) * weight, count))
