"""Scripted players' games, as a record."""

import random
from collections.abc import Sequence
from itertools import islice

import numpy as np

from crtool.core.errors import InputError
from crtool.core.memory import NOT_INDEPENDENT, Memory, with_one_sighting_a_step
from crtool.core.parameters import THETA, Points
from crtool.core.progress import Progress, no_progress
from crtool.paradigms.facts.crowd import Extent, check_size
from crtool.paradigms.facts.record import Step
from crtool.paradigms.facts.scripted import Notebook
from crtool.paradigms.facts.survival import loss_of, survival
from crtool.paradigms.facts.task import MAX_EPISODE_STEPS, FactTask


def risks_of(memory: Memory, point: Points) -> tuple[list[float], bool]:
    """What a `Notebook` takes."""
    keep, _, returns = survival(memory, point, MAX_EPISODE_STEPS)
    return [float(point[THETA][0])] * len(keep) if returns else (1 - keep[:, 0]).tolist(), not returns


def scripted_episodes(
    task: FactTask,
    memory: Memory,
    points: Points,
    kinds: Sequence[str],
    extent: Extent,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> list[list[list[Step]]]:
    """Each player's. `points` has their memories' parameters."""
    if loss_of(memory := with_one_sighting_a_step(memory)) is None:  # as in every task that has such players
        raise InputError(f"Scripted players cannot have this memory: {NOT_INDEPENDENT}. Use users=model.")
    people, rows = [], 0
    check_size(task, len(kinds) * extent.amount)
    for user, kind in enumerate(kinds):
        theirs = {name: values[user : user + 1] for name, values in points.items()}
        risks = risks_of(memory, theirs)
        dice, episodes, steps = random.Random(int(rng.integers(2**53))), list[list[Step]](), 0
        player = task.design.player(kind, dice)
        while not extent.is_reached(episodes, steps):
            moves = list(islice(player.play(Notebook(*risks, dice)), MAX_EPISODE_STEPS))
            *whole, last = task.design.steps(task, moves)
            episodes.append(
                [*whole, last._replace(ended=True)][: extent.amount - steps if extent.of_steps else None]
            )
            steps += len(episodes[-1])
            check_size(task, rows + steps)
        people.append(episodes)
        rows += steps
        progress(1)
    return people
