"""The kinds of scripted player. Each player draws their own traits from their kind's ranges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.errors import InputError

Ranges = dict[str, tuple[float, float]]

NO_LIMIT = (1e9, 1e9)
NEVER, ALWAYS, OFTEN = (0.0, 0.0), (1.0, 1.0), (0.5, 1.0)

# A count is rounded down, so (1, 4) gives 1, 2 or 3. A chance above 1 means always.
USUAL: Ranges = {
    "skips": NEVER,  # the chance of setting off without the cue, in an episode
    "looks": (1, 3),  # how many looks they take at each visit to the cue
    "lingers": NEVER,  # the chance of one more, whatever they know
    "patience": NEVER,  # up to this many looks, they stay until they know
    "back_early": NEVER,  # the chance of going back when they have forgotten, at each step on the way...
    "back_late": NEVER,  # ...and where the ways part
    "check_early": NEVER,  # the same two, when they remember
    "check_late": NEVER,
    "trips": NEVER,  # visits to the cue that they make in any case
    "returns": NO_LIMIT,  # the most times that they go back in an episode
    "deadline": NO_LIMIT,  # the step of an episode from which they no longer go back
    "bothers": ALWAYS,  # the chance that they are willing to go back, in an episode
    "stamina": NO_LIMIT,  # over so many steps they give up going back, and slip more
    "warm_up": NEVER,  # over so many steps they come to go back at all
    "reach": NO_LIMIT,  # the most steps that they walk back
    "atones": NEVER,  # after a miss they take so many more looks, and are willing to go back
    "favour": (0.0, 1.0),  # how strongly their guesses favour some goals, in log-odds
    "alternates": NEVER,  # how strongly they avoid the goal that they last went for
    "thrift": (0.0, 1.0),  # how strongly they guess the nearest goal, in log-odds a step
    "waits": NEVER,  # the chance of standing still
    "hesitates": NEVER,  # the same, where the ways part
    "freezes": NEVER,  # the same, when they have forgotten
    "wanders": NEVER,  # the chance of a random move when they have forgotten
    "strolls": NEVER,  # the chance of a random step that ends nothing
    "sidesteps": NEVER,  # the share of places where they make a detour of their own, once an episode
    "slips": (0.0, 0.08),  # the chance of a random action
    "takes_advice": (0.4, 1.6),  # the chance of following an action hint
    "takes_reminders": (0.4, 1.6),  # and of taking in a memory hint
}

FAMILIAR: dict[str, Ranges] = {
    "guesser": {"looks": (1, 2)},
    "starer": {"looks": (3, 7), "back_late": (0.0, 1.0)},
    "early": {"back_early": (0.7, 1.0), "back_late": ALWAYS, "patience": (0, 8)},
    "late": {"back_late": (0.7, 1.0)},
    "once": {"back_early": (0.0, 1.0), "back_late": ALWAYS, "returns": (1, 1)},
    "patient": {"patience": (5, 30), "back_late": (0.0, 1.0)},
    "skipper": {"skips": (0.2, 0.6), "back_early": (0.0, 0.5), "back_late": (0.0, 1.0)},
    "one_sided": {"favour": (3.0, 8.0), "back_late": (0.0, 0.5)},
    "sloppy": {
        "slips": (0.1, 0.3),
        "back_early": (0.0, 1.0),
        "back_late": OFTEN,
        "takes_advice": (0.1, 0.8),
        "takes_reminders": (0.1, 0.8),
    },
    "checker": {
        "back_early": (0.0, 1.0),
        "back_late": OFTEN,
        "check_early": (0.0, 0.1),
        "check_late": (0.1, 0.5),
        "returns": (1, 4),
    },
    "dawdler": {"waits": (0.1, 0.35), "back_early": (0.0, 0.6), "back_late": (0.0, 1.0)},
    "tiring": {"back_early": OFTEN, "back_late": ALWAYS, "patience": (0, 6), "stamina": (150, 500)},
    "ritual": {"trips": (2, 3), "back_late": (0.0, 1.0)},
    "alternator": {"alternates": (3.0, 8.0), "looks": (1, 5)},
    "rambler": {"strolls": (0.05, 0.2), "sidesteps": (0.2, 0.5), "back_late": (0.0, 1.0)},
    "lingerer": {"looks": (1, 2), "lingers": (0.3, 0.8), "back_late": (0.0, 1.0)},
    "moody": {"bothers": (0.3, 0.7), "back_early": ALWAYS, "back_late": ALWAYS, "patience": (0, 8)},
    "hurried": {"back_early": OFTEN, "back_late": ALWAYS, "deadline": (8, 25), "hesitates": (0.0, 0.5)},
    "wanderer": {"wanders": (0.2, 0.7), "back_late": (0.0, 1.0)},
}
"""The kinds that the habit model's priors were chosen on, and that assistants train on."""

HELD_OUT: dict[str, Ranges] = {
    "warming": {"back_early": OFTEN, "back_late": ALWAYS, "warm_up": (100, 400), "looks": (1, 4)},
    "near_only": {"back_early": ALWAYS, "reach": (1, 3), "patience": (0, 12)},
    "chastened": {"bothers": (0.0, 0.3), "atones": (1, 4), "back_late": ALWAYS},
    "freezer": {"freezes": (0.2, 0.6), "back_early": (0.0, 1.0), "back_late": OFTEN},
    "anxious": {"back_early": ALWAYS, "back_late": ALWAYS, "patience": (3, 20), "check_early": (0.02, 0.12)},
    "hasty": {"skips": (0.1, 0.4), "looks": (1, 2), "favour": (1.0, 5.0), "slips": (0.05, 0.2)},
}
"""The kinds that are kept for testing. Never choose a prior by them."""

KINDS = FAMILIAR | HELD_OUT
_TRAITS = np.dtype([(name, np.float64) for name in USUAL])


def dealt(kinds: Sequence[str] | None, count: int, rng: np.random.Generator) -> tuple[str, ...]:
    """A kind for each of so many players: evenly, and in a random order. None stands for all kinds."""
    if kinds is not None and not len(kinds):
        raise InputError(f"Name at least one kind of stranger: {', '.join(KINDS)}.")
    deck = rng.permutation(list(KINDS if kinds is None else kinds))
    return tuple(rng.permutation(np.resize(deck, count)).tolist())


def draw_traits(kinds: Sequence[str], rng: np.random.Generator) -> NDArray[Any]:
    """A record of traits for each of these players."""
    if unknown := sorted(set(kinds) - set(KINDS)):
        raise InputError(f"There is no kind of stranger {unknown[0]!r}. The kinds are {', '.join(KINDS)}.")
    ranges = np.array([list((USUAL | KINDS[kind]).values()) for kind in kinds])
    return rng.uniform(ranges[..., 0], ranges[..., 1]).view(_TRAITS)[:, 0]
