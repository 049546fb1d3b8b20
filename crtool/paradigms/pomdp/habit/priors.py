"""What the habit model believes of a person before it has seen them.

A habit's prior is a mixture of `Component`s. Much of it lies on "never", "always" and odds that ignore
recall, so that a routine costs the same to learn under every θ, and so says nothing of θ.

Contexts that a person treats alike must share a habit, or the prior's pull would count once for each.
Which they treat alike is their `Style`, which is summed out too.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from crtool.core.parameters import THETA, Parameter
from crtool.inference.grid import Axis, Grid

Span = tuple[float, float]
NO, YES, FREE = (0.0, 0.0), (1.0, 1.0), (0.0, 1.0)

DRIFT = 1e-4  # the chance that a habit is drawn afresh after each use
IGNORES_RECALL = 0.03  # that at some place, short of the goal, a person acts as usual whatever they recall
EVEN = 0.4  # that they choose evenly among equally good actions
CONCENTRATION = 0.5  # of each such action otherwise, in a Dirichlet


class Component(NamedTuple):
    """With x ~ Beta(`shape`), the chance of yes lies the share x along the span of each recall state."""

    weight: float
    recalling: Span
    uninformed: Span
    shape: tuple[float, float] = (1.0, 1.0)


Prior = tuple[Component, ...]

_COMPONENTS = {
    "never": Component(0, NO, NO),
    "always": Component(0, YES, YES),
    "at_random": Component(0, FREE, FREE),
    "seldom": Component(0, FREE, FREE, (0.6, 1.5)),
    "often": Component(0, FREE, FREE, (1.0, 0.7)),
    "if_uninformed": Component(0, NO, YES),
    "mostly_if_uninformed": Component(0, NO, FREE, (6.0, 1.0)),
    # Data often fix only x · P(uninformed). A density near 1/x then favours no θ.
    "maybe_if_uninformed": Component(0, NO, FREE, (0.3, 1.0)),
    # These say yes when recalling too, though less often:
    "checks_rarely": Component(0, (0.0, 0.12), FREE, (0.6, 0.6)),
    "checks": Component(0, (0.0, 0.3), FREE, (0.6, 0.6)),
    "checks_often": Component(0, (0.0, 0.55), FREE, (0.6, 0.6)),
}


def _mixture(**weights: float) -> Prior:
    return tuple(_COMPONENTS[name]._replace(weight=weight) for name, weight in weights.items())


SLIP = (Component(1.0, FREE, FREE, (0.7, 8.0)),)
ADVICE = _mixture(always=0.3, often=0.55, maybe_if_uninformed=0.15)
REMINDER = _mixture(always=0.3, often=0.7)
PAUSE = _mixture(never=0.7, seldom=0.28, maybe_if_uninformed=0.02)
WANDER = _mixture(never=0.85, maybe_if_uninformed=0.15)
DETOUR = _mixture(never=0.9, seldom=0.1)
ROUTINE = _mixture(never=0.35, always=0.3, at_random=0.35)
KEEP_RETURNING = _mixture(never=0.12, always=0.35, often=0.38, if_uninformed=0.07, maybe_if_uninformed=0.08)

_STEADY = _mixture(never=0.3, if_uninformed=0.12, mostly_if_uninformed=0.15, at_random=0.43)
_THOROUGH = _mixture(never=0.08, always=0.32, if_uninformed=0.4, mostly_if_uninformed=0.2)
_ONWARD = _mixture(never=1.0)
_TRUSTING = _mixture(never=0.2, if_uninformed=0.1, mostly_if_uninformed=0.05, maybe_if_uninformed=0.65)
_RITUAL = _mixture(
    never=0.2, always=0.15, if_uninformed=0.08, mostly_if_uninformed=0.02, maybe_if_uninformed=0.55
)
_DOUBTING = _mixture(
    never=0.25,
    always=0.05,
    at_random=0.12,
    if_uninformed=0.03,
    maybe_if_uninformed=0.1,
    checks_rarely=0.17,
    checks=0.16,
    checks_often=0.12,
)


class Looking(NamedTuple):
    """How a person decides to look once more."""

    weight: float
    counts: int  # they tell so many looks apart
    prior: Prior


class Detail(IntEnum):
    """What going back may depend on, besides recall. Each takes in those before it."""

    NOTHING = 0
    FORK = 1  # whether this is a fork
    LAST_MOVES = 2
    VISITS = 3
    PLACE = 4


class Returning(NamedTuple):
    """How a person decides to go back for a sighting."""

    weight: float
    detail: Detail
    prior: Prior


class Style(NamedTuple):
    looking: Looking
    returning: Returning

    @property
    def weight(self) -> float:
        return self.looking.weight * self.returning.weight


_LOOKING = (Looking(0.3, 1, _STEADY), Looking(0.65, 7, ROUTINE), Looking(0.05, 4, _THOROUGH))
_RETURNING = (
    Returning(0.1, Detail.NOTHING, _ONWARD),
    Returning(0.05, Detail.FORK, _TRUSTING),
    Returning(0.35, Detail.LAST_MOVES, _TRUSTING),
    Returning(0.25, Detail.VISITS, _RITUAL),
    Returning(0.1, Detail.LAST_MOVES, _DOUBTING),
    Returning(0.12, Detail.VISITS, _DOUBTING),
    Returning(0.03, Detail.PLACE, _DOUBTING),
)
STYLES = tuple(Style(looking, returning) for looking in _LOOKING for returning in _RETURNING)
# Where speed matters more: one who counts their looks and may check, and one who acts on need.
FEW_STYLES = (Style(_LOOKING[1], _RETURNING[4]), Style(_LOOKING[0], _RETURNING[1]))


def step_grid() -> Grid:
    """Over θ. The filter costs as much as it has cells, so they are few, and finest at the ends."""
    arc = np.sin(np.linspace(0, np.pi / 2, 27)[4:]) ** 2
    edges = np.concatenate([[0], arc[0] / 1.7 ** np.arange(8, 0, -1), arc])
    return Grid((Axis.between(Parameter(THETA), edges),))
