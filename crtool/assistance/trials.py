"""Trying a way of helping on a cast of users."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import Choice
from crtool.assistance.problem import AssistedUsers, AssistiveProblem, Cast, Watcher
from crtool.core.arrays import Floats, Ints

_FEWEST_PLACES, _MOST_PLACES = 16, 256
_TURNS = 8  # users for each place


class Strategy(NamedTuple):
    choose: Callable[[Watcher, Ints], Choice]  # it is also given the number of the user in each place
    tracking: bool = False
    told: bool = False  # each user's θ


def learned(assistant: Assistant) -> Strategy:
    return Strategy(lambda watcher, _: assistant.choose(watcher), tracking=True)


class Trial(NamedTuple):
    returns: Floats  # (users,): the mean net return of an episode
    owners: Ints  # of each step, in order of user and then of time, like the two below
    episodes: Ints
    kinds: Ints  # of the help that was given
    unexplained: int


def try_out(
    problem: AssistiveProblem, strategy: Strategy, bank: Sequence[Any], cast: Cast, rng: np.random.Generator
) -> Trial:
    # A few users take very long, and a batch runs until then. So most queue, the most forgetful first.
    queue = np.argsort(-cast.thetas, kind="stable")
    wanted = int(np.clip(len(queue) // _TURNS, _FEWEST_PLACES, _MOST_PLACES))
    places = min(wanted, problem.model.batch_size(problem.grid.size if strategy.tracking else 1))
    seated, queue = queue[:places].copy(), queue[places:]
    users = AssistedUsers(problem, bank, cast.of(seated), rng, strategy.tracking, strategy.told)
    totals, steps = np.zeros(len(cast.thetas)), []
    while (going := users.going).any():
        users.perceive()
        weights, episodes = problem.discount**users.watcher.situation.step, users.episodes_done[going]
        acted, given = users.step(strategy.choose(users.watcher, seated))
        totals[seated[going]] += (weights * acted.rewards)[going]
        steps.append(
            (seated[going].astype(np.int32), episodes.astype(np.int8), given.kinds[going].astype(np.int8))
        )
        if (vacant := users.finished & (users.finished.cumsum() <= len(queue))).any():
            seated[vacant], queue = np.split(queue, [vacant.sum()])
            users.replace(vacant, cast.of(seated[vacant]))
        users.going = ~users.finished
    owners, episodes, kinds = map(np.concatenate, zip(*steps, strict=True))
    order = np.argsort(owners, kind="stable")
    return Trial(
        totals / problem.terms.episodes,
        owners[order],
        episodes[order],
        kinds[order],
        users.watcher.unexplained,
    )
