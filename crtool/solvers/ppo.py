"""Proximal policy optimisation, for users and for the assistant.

Several learners, such as one for each θ, may gather experience side by side. No statistic or random number
of one depends on another, so each gets the result that it would alone.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg  # noqa: F401  (the kernel's BLAS, which must be loaded before its threads are limited)
from threadpoolctl import threadpool_limits

from crtool.arrays import Progress, no_progress
from crtool.errors import InputError
from crtool.solvers import descent
from crtool.solvers.learner import ACTOR, Learner, Shape
from crtool.solvers.rollouts import Arena, Tally, tally
from crtool.solvers.settings import PPOSettings


def train(
    learners: Sequence[Learner],
    arena: Arena,
    shape: Shape,
    settings: PPOSettings,
    device: str = "cpu",
    progress: Progress = no_progress,
) -> None:
    """Advance learners that are at the same round to their next checkpoint."""
    descend, first = _descent_on(device), learners[0].rounds_done
    with threadpool_limits(1):  # products this small gain little from threads, and one repeats exactly
        for round_ in range(first, min(first + settings.checkpoint_every, settings.rounds)):
            done = round_ / settings.rounds
            bonus = settings.entropy_bonus * max(0.0, 1 - done / settings.entropy_until) ** 2
            actors = [shape.network(learner.parameters[ACTOR]) for learner in learners]
            for learner, rollout, mean in zip(learners, *arena.collect(actors, done), strict=True):
                actor, critic = (shape.network(flat, np.float32) for flat in learner.parameters)
                descend(learner, tally(rollout, actor, critic, settings), shape, settings, bonus)
                if not np.isfinite(learner.parameters).all():
                    raise InputError("Training diverged. Lower the learning_rate.")
                learner.returns = np.append(learner.returns, mean)
            progress(len(learners))


def _descent_on(device: str) -> Callable[[Learner, Tally, Shape, PPOSettings, float], None]:
    if device == "cpu":
        return descent.descend
    from crtool.solvers import descent_torch

    return partial(descent_torch.descend, device=descent_torch.find_device(device))
