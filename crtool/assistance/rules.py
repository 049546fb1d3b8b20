"""Baselines: ways to help that infer nothing about the user."""

from collections.abc import Callable

import numpy as np

from crtool.arrays import Ints
from crtool.assistance.hints import Help
from crtool.assistance.problem import AssistedUsers

Chooser = Callable[[], Ints]
"""The kind of help for each user at this step."""
Strategy = Callable[[AssistedUsers], Chooser]


def always(kind: Help) -> Strategy:
    return lambda users: lambda: np.full(len(users.episodes_done), kind)


def at_last_decision(if_sighted: Help, otherwise: Help) -> Strategy:
    """Help at most once in an episode, at its last decision, by whether there has been a sighting."""

    def start(users: AssistedUsers) -> Chooser:
        decisive, crowd = users.problem.source.last_decisions(), users.crowd
        helped = np.zeros(len(users.episodes_done), dtype=bool)

        def choose() -> Ints:
            helped[crowd.histories.fresh] = False
            kinds = np.where(crowd.histories.sighted.any(axis=1), if_sighted, otherwise)
            kinds *= decisive[crowd.worlds.states] & ~helped
            helped[kinds != Help.NOTHING] = True
            return kinds

        return choose

    return start


NEVER = "never"
RULES: dict[str, Strategy] = {
    NEVER: always(Help.NOTHING),
    "always_action": always(Help.ACTION),
    "always_memory": always(Help.MEMORY),
    "last_action": at_last_decision(Help.ACTION, Help.ACTION),
    "last_memory": at_last_decision(Help.MEMORY, Help.NOTHING),
    "last_action_if_unseen": at_last_decision(Help.NOTHING, Help.ACTION),
    "last_memory_else_action": at_last_decision(Help.MEMORY, Help.ACTION),
}
