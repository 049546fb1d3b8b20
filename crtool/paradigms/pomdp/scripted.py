"""Scripted players of mazes, whose strategies are their own and unrelated to θ.

They forget as any simulated user does, and act by rules of thumb. They are there to test models of
people, so they share no code with any: they find their own way around the map.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.parameters import Points
from crtool.finite.crowd import Crowd, Outcome
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT
from crtool.finite.task import Task

_FAR = 1e9
_TIRED_SLIPS = 0.1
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


def why_no_scripted_players(task: Task) -> str | None:
    if task.floor is None or "target" not in task.state_fields or "stay" not in task.actions:
        return f"scripted players play only mazes, and {task.name} is not one"
    return "scripted players never forget their own actions" if task.forgets_actions else None


class _Map:
    """A maze as a player sees it: C cells, and T objects that may lie at the cue."""

    def __init__(self, task: Task) -> None:
        if task.floor is None or why_no_scripted_players(task):
            raise InputError(f"users=strangers cannot be used: {why_no_scripted_players(task)}.")
        self.cell = np.unique(task.floor.positions, axis=0, return_inverse=True)[1].ravel()  # (S,)
        target = np.unique(task.state_fields["target"], return_inverse=True)[1]
        self.targets = np.eye(target.max() + 1)[target]  # (S, T)
        self.stay = task.actions.index("stay")
        cells, moves = self.cell.max() + 1, task.transitions

        meant = np.lexsort((moves.values, moves.rows))[moves.offsets[1:] - 1]  # each move's likeliest result
        landings = self.cell[moves.columns[meant]].reshape(task.n_states, -1)
        self.after = np.tile(np.arange(cells)[:, None], task.n_actions)  # (C, A)
        self.after[self.cell[~task.terminal]] = landings[~task.terminal]

        ends = np.zeros((self.targets.shape[1], cells), dtype=bool)
        ends[target, self.cell] = task.terminal
        paid = np.full(ends.shape, -np.inf)
        np.maximum.at(paid, (target[moves.columns], self.cell[moves.columns]), task.rewards)
        paid[~ends] = -np.inf
        self.to_goal = np.array([self._steps_to(row == row.max()) for row in paid])  # (T, C)
        in_view = np.zeros(cells, dtype=bool)
        in_view[self.cell] = task.forgettable[task.emissions.columns[: task.n_states]]
        self.to_cue = self._steps_to(in_view & ~ends.all(axis=0))  # (C,)
        self.harmless = (self.after != np.arange(cells)[:, None]) & ~ends[:, self.after].any(axis=0)  # (C, A)
        toward_all = (self.to_goal[:, self.after] < self.to_goal[:, :, None]).all(axis=0)
        self.parting = np.count_nonzero(toward_all, axis=1) == 0  # (C,): no move leads toward every goal

    def _steps_to(self, there: Bools) -> Floats:
        steps = np.where(there, 0.0, _FAR)
        while ((nearer := np.minimum(steps, steps[self.after].min(axis=1) + 1)) < steps).any():
            steps = nearer
        return steps


class ScriptedPlayers:
    """Many at once. A step is `crowd.perceive`, then `act`."""

    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Floats,
        kinds: Sequence[str],
        rng: np.random.Generator,
        named: Points | None = None,
    ) -> None:
        self._map = _Map(task)
        world, self._rng = rng.spawn(2)
        self.crowd = Crowd(task, memory, thetas, [world], named=named)
        count, (n_targets, n_cells) = len(thetas), self._map.to_goal.shape
        self.traits = draw_traits(kinds, self._rng)
        self._leanings, self._hunches = np.zeros((2, count, n_targets))  # of a person, and of an episode
        self._tastes = np.zeros((count, task.n_actions))  # settle ties between equally short ways
        self._sidesteps, self._sidestepped = np.zeros((2, count, n_cells), dtype=bool)
        self._clock, self._goal, self._looks, self._visits, self._returns = np.zeros((5, count), np.int64)
        self._seeking, self._in_need, self._leaving, self._willing, self._missed = np.zeros((5, count), bool)
        self._draw_quirks(np.ones(count, dtype=bool))

    def replace(self, which: Bools, kinds: Sequence[str], seeds: Ints) -> None:
        """New people take these places, each with the traits of their seed. The episodes must have ended."""
        drawn = (
            draw_traits([kind], np.random.default_rng(seed)) for kind, seed in zip(kinds, seeds, strict=True)
        )
        self.traits[which] = np.concatenate(list(drawn))
        self._draw_quirks(which)

    def act(self, hints: Hints | None = None, threshold: float = 0.0) -> tuple[Ints, Bools, Outcome]:
        """The actions, which action hints were taken, and the outcome. They have no `threshold`."""
        crowd, traits = self.crowd, self.traits
        if hints is not None:
            crowd.remind(np.where(self._chance(traits["takes_reminders"]), hints.memories, NO_HINT))
        fatigue = np.minimum(self._clock / traits["stamina"], 1.0)
        self._begin_episodes(crowd.histories.fresh, fatigue)
        here = self._map.cell[crowd.worlds.states]
        possible = crowd.table[crowd.beliefs] @ self._map.targets > 1e-9
        sure = possible.sum(axis=1) == 1

        actions = self._stray(self._intend(here, possible, sure), here, sure)
        accepted = np.zeros(len(here), dtype=bool)
        if hints is not None:
            accepted = (hints.actions != NO_HINT) & self._chance(traits["takes_advice"])
            actions = np.where(accepted, hints.actions, actions)
        slipped = self._chance(traits["slips"] + _TIRED_SLIPS * fatigue)
        actions = np.where(slipped, self._rng.integers(self._tastes.shape[1], size=len(here)), actions)
        self._clock += 1
        outcome = crowd.move(actions)
        self._missed = np.where(outcome.ended, outcome.rewards <= 0, self._missed)
        return actions, accepted & ~slipped, outcome

    def _chance(self, chances: Floats) -> Bools:
        return self._rng.random(len(chances)) < chances

    def _draw_quirks(self, which: Bools) -> None:
        traits, rng = self.traits[which], self._rng
        ranks = rng.random(self._leanings[which].shape).argsort(axis=1)
        self._leanings[which] = traits["favour"][:, None] * ranks
        self._tastes[which] = rng.random(self._tastes[which].shape)
        self._sidesteps[which] = rng.random(self._sidesteps[which].shape) < traits["sidesteps"][:, None]
        self._clock[which], self._missed[which] = 0, False

    def _begin_episodes(self, fresh: Bools, fatigue: Floats) -> None:
        traits = self.traits[fresh]
        hunches = self._leanings[fresh] + self._rng.gumbel(size=self._leanings[fresh].shape)
        hunches[np.arange(len(traits)), self._goal[fresh]] -= traits["alternates"]
        self._hunches[fresh] = hunches
        self._seeking[fresh] = ~self._chance(traits["skips"])
        warmth = np.minimum((self._clock[fresh] + 1) / (traits["warm_up"] + 1), 1.0)
        atoning = self._missed[fresh] & (traits["atones"] > 0)
        self._willing[fresh] = self._chance(traits["bothers"] * warmth * (1 - fatigue[fresh])) | atoning
        self._in_need[fresh] = self._leaving[fresh] = self._sidestepped[fresh] = False
        self._looks[fresh] = self._visits[fresh] = self._returns[fresh] = 0

    def _intend(self, here: Ints, possible: Bools, sure: Bools) -> Ints:
        """Look at the cue, walk to it, or walk to the goal that they know or guess."""
        traits, floor = self.traits, self._map
        in_view = floor.to_cue[here] == 0
        self._looks = (self._looks + 1) * in_view
        self._visits += self._looks == 1
        wanted = traits["looks"] + self._missed * np.floor(traits["atones"])
        wants_more = (self._looks + 1 <= wanted) | self._chance(traits["lingers"])
        wants_more |= ~sure & (self._looks < traits["patience"])
        self._leaving = in_view & (self._leaving | ~wants_more)

        parting = floor.parting[here]
        early = np.where(sure, traits["check_early"], traits["back_early"]) * (self._visits > 0)
        late = np.where(sure, traits["check_late"], traits["back_late"])
        may = self._willing & (self._returns + 1 <= traits["returns"])
        may &= (self.crowd.histories.now < traits["deadline"]) & (floor.to_cue[here] <= traits["reach"])
        turns = may & self._chance(np.where(parting, late, early))
        turns |= parting & (self._visits + 1 <= traits["trips"])
        turns &= ~in_view & ~self._seeking
        self._returns += turns
        self._in_need = np.where(turns, ~sure, self._in_need)
        self._seeking = (self._seeking | turns) & ~in_view & ~(self._in_need & sure)

        appeal = self._hunches - traits["thrift"][:, None] * floor.to_goal[:, here].T
        self._goal = np.where(possible, appeal, -np.inf).argmax(axis=1)
        after = floor.after[here]
        to_cue = self._seeking & (floor.to_cue[here] < _FAR)
        steps = np.where(to_cue[:, None], floor.to_cue[after], floor.to_goal[self._goal[:, None], after])
        return np.where(in_view & ~self._leaving, floor.stay, (steps + self._tastes / 2).argmin(axis=1))

    def _stray(self, actions: Ints, here: Ints, sure: Bools) -> Ints:
        """Detours, wandering and waiting, in place of what they intended."""
        traits, floor, everyone = self.traits, self._map, np.arange(len(here))
        harmless, dice = floor.harmless[here], self._rng.random(self._tastes.shape)
        aside = harmless & (np.arange(harmless.shape[1]) != actions[:, None])
        sidestep = self._sidesteps[everyone, here] & ~self._sidestepped[everyone, here] & aside.any(axis=1)
        self._sidestepped[everyone, here] = True
        actions = np.where(sidestep, (aside * self._tastes).argmax(axis=1), actions)
        stroll = self._chance(traits["strolls"]) & harmless.any(axis=1)
        actions = np.where(stroll, (harmless * dice).argmax(axis=1), actions)
        lost = ~sure & (self._visits > 0)
        actions = np.where(lost & self._chance(traits["wanders"]), dice.argmax(axis=1), actions)
        still = traits["waits"] + traits["hesitates"] * floor.parting[here] + traits["freezes"] * lost
        return np.where(self._chance(still), floor.stay, actions)


def draw_traits(kinds: Sequence[str], rng: np.random.Generator) -> NDArray[Any]:
    """A record of traits for each of these players."""
    if unknown := sorted(set(kinds) - set(KINDS)):
        raise InputError(
            f"There is no kind of scripted player {unknown[0]!r}. The kinds are {', '.join(KINDS)}."
        )
    ranges = np.array([list((USUAL | KINDS[kind]).values()) for kind in kinds])
    return rng.uniform(ranges[..., 0], ranges[..., 1]).view(_TRAITS)[:, 0]
