"""Whether θ can have any effect on a task. It is worth knowing before anything is trained or fitted."""

from contextlib import closing

import numpy as np

from crtool.core.arrays import draw
from crtool.core.memory import Confusion, Decay, Memory
from crtool.core.parameters import THETA, parameters_of
from crtool.paradigms.facts.crowd import Crowd
from crtool.paradigms.facts.record import NOTHING
from crtool.paradigms.facts.task import FactTask

_WALKERS, _WALK = 8, 500


def why_no_effect(task: FactTask, memory: Memory) -> str | None:
    """It goes by users with a perfect memory, who act by the rule, or else at random."""
    if type(memory) is Confusion and task.values == 1:
        return "confusion swaps a slot's value for another, and here each slot has only one"
    if task.code is None or task.design is not None:
        return None
    rule, rng, recalls = task.rule, np.random.default_rng(0), False
    points = {one.name: one.draw(_WALKERS, rng) for one in (parameters_of(rule) if rule else ())}
    with closing(Crowd(task, Decay(), _WALKERS, rng, recording=False)) as crowd:
        for _ in range(_WALK):
            views, recalled = crowd.perceive({THETA: np.zeros(_WALKERS)})
            recalls |= bool((recalled != NOTHING).any())
            chances = (
                rule.probabilities(views, recalled, points)
                if rule
                else np.ones((_WALKERS, len(task.actions)))
            )
            blank = np.full_like(recalled, NOTHING)
            if recalls and (rule is None or (rule.probabilities(views, blank, points) != chances).any()):
                return None
            crowd.move(draw(chances, rng.random(_WALKERS)), np.arange(_WALKERS))
    tried = f"in {_WALKERS * _WALK:,} trial steps"
    return f"{tried}, " + (
        "the rule never used what was recalled" if recalls else "facts never gave a sighting"
    )
