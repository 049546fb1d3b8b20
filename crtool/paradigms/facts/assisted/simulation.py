"""Simulated users under an assistant's help, recorded with all that it believed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import AssistedUsers, Cast
from crtool.core.arrays import Floats
from crtool.core.progress import Progress, no_progress
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.assisted.players import FactPlayers
from crtool.paradigms.facts.crowd import Extent, check_size
from crtool.paradigms.facts.record import Step, with_hints

_TOGETHER = 256


def helped_episodes(
    assistant: Assistant,
    bank: Sequence[Any],
    thetas: Floats,
    extent: Extent,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> tuple[list[list[list[Step]]], dict[str, Any]]:
    """The episodes of each member of the `bank`, and the fields that a trajectory file has for their rows."""
    problem, everyone = assistant.problem, np.arange(len(thetas))
    check_size(problem.task, len(thetas) * extent.amount)
    cast, total = Cast(thetas, everyone, rng.integers(2**53, size=len(thetas))), 0
    people: list[list[list[Step]]] = [[] for _ in everyone]
    rows: list[list[tuple[Any, ...]]] = [[] for _ in everyone]
    together = min(_TOGETHER, problem.model.batch_size(problem.grid.size))
    for seated in np.split(everyone, everyone[together::together]):
        users = AssistedUsers(problem, bank, cast.of(seated), rng)
        players, watcher = users.players, users.watcher
        assert isinstance(players, FactPlayers)
        while users.going.any():
            users.perceive()
            recall, (_, given) = watcher.recall(), users.step(assistant.choose(watcher))
            posterior, accepted = (
                watcher.tracker.theta_posterior(),
                players.heeded & (given.actions != NO_HINT),
            )
            for seat, step in players.steps.items():
                episodes, own = people[seated[seat]], rows[seated[seat]]
                if watcher.situation.step[seat] == 0:
                    episodes.append([])
                reminded = tuple(np.flatnonzero(given.facts[seat]).tolist())
                episodes[-1].append(step._replace(reminded=reminded, suggested=int(given.actions[seat])))
                own.append(
                    (accepted[seat], posterior[seat], recall[seat].astype(np.float32), given.costs[seat])
                )
                if extent.is_reached(episodes, len(own)):
                    users.going[seat] = False
                    progress(1)
            check_size(problem.task, total := total + len(players.steps))
    columns = map(np.array, zip(*(row for own in rows for row in own), strict=True))
    fields = dict(
        zip(("accepted", "assistant_posterior", "assistant_recall", "assistant_costs"), columns, strict=True)
    )
    return [list(map(with_hints, own)) for own in people], fields | {"assistant_thetas": problem.thetas}
