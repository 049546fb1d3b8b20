"""The search, and how someone goes about it. Each visit is a sighting of its place."""

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.description import Description
from crtool.core.errors import InputError, check_range
from crtool.core.parameters import Parameter
from crtool.paradigms.facts.exploring import FEW_LAPSES, REVISIT, Exploring, Offer
from crtool.paradigms.facts.record import NOTHING, Moment, Step
from crtool.paradigms.facts.search.guide import SearchGuide
from crtool.paradigms.facts.search.scripted import HELD_OUT, KINDS, Forager
from crtool.paradigms.facts.task import (
    FREE,
    MAX_EPISODE_STEPS,
    FactTask,
    Follower,
    Scripting,
    task_from_gymnasium,
)

SEARCH, RING = "search", "ring"
MAX_PLACES, _MOST_FAVOURITES = 100, 12
LAST, BEFORE = 0, 1  # an observation holds the last two places, or NOTHING
_OWN_TURNS = 3  # each way round a ring, turns up to this size have odds of their own


@dataclass(frozen=True)
class SearchSettings:
    options: Sequence[str] = tuple("12345678")  # the places
    layout: Literal["ring", "none"] | None = None  # if not set: a ring, unless there are positions
    positions: Sequence[Sequence[float]] | None = None  # each place's coordinates
    favourites: bool = False  # each person has a liking of their own for each place
    forced: int = 0  # so many of a trial's first visits are not the forager's choice
    visits: int | None = None  # the most in a simulated trial; if not set, twice the places

    slot_word: ClassVar[str] = "place"
    held_out: ClassVar[Sequence[str]] = HELD_OUT
    familiar: ClassVar[Sequence[str]] = [kind for kind in KINDS if kind not in HELD_OUT]

    def __post_init__(self) -> None:
        check_range("The number of env.options", count := len(self.options), 2, MAX_PLACES)
        if len({" ".join(option.casefold().split()) for option in self.options} - {""}) < count:
            raise InputError("env.options must be labels that differ by more than case and spaces.")
        if self.positions is not None:
            if self.layout is not None:
                raise InputError("Set env.layout or env.positions, but not both.")
            if (
                len({len(one) for one in self.positions}) != 1
                or len({*map(tuple, self.positions)}) != count
                or len(self.positions) != count
            ):
                raise InputError(
                    f"env.positions must give each of the {count} env.options coordinates of its own, "
                    "as in [[0,0],[0,1],...]."
                )
        if self.favourites:
            check_range("With env.favourites, the number of env.options", count, 2, _MOST_FAVOURITES)
        check_range("env.forced", self.forced, 0, count - 1)
        check_range("env.visits", self.longest, self.forced + 1, MAX_EPISODE_STEPS)

    @property
    def longest(self) -> int:
        return 2 * len(self.options) if self.visits is None else self.visits

    @property
    def is_ring(self) -> bool:
        return self.positions is None and self.layout in (None, RING)

    def build(self) -> FactTask:
        task = task_from_gymnasium(
            partial(SearchEnv, len(self.options)),
            facts=_facts,
            slots=len(self.options),
            values=1,
            rule=SearchRule(self),
            name=SEARCH,
        )
        return replace(task, actions=tuple(self.options), paradigm=SEARCH, design=self)

    def follower(self, task: FactTask) -> Follower:
        """The visits say all, so it needs no observation."""
        places = [NOTHING, NOTHING]

        def follow(place: int | None, _: Any) -> Moment:
            places[:] = places if place is None else [place, places[LAST]]
            return task.moment(place, np.array(places, dtype=np.int16))

        return follow

    def steps(self, task: FactTask, visits: Sequence[tuple[int, bool]]) -> list[Step]:
        return [step for step, _ in self.replayed(task, visits)]

    def replayed(self, task: FactTask, visits: Iterable[tuple[int, bool]]) -> Iterator[tuple[Step, Moment]]:
        """One trial, from each visit's place and whether it was forced: each step and the next moment."""
        follow, visited = self.follower(task), set[int]()
        moment = follow(None, None)
        for place, forced in visits:
            reward = -1.0 if place in visited else 1.0
            visited.add(place)
            step = Step(moment, place, reward, len(visited) == task.slots, scored=not forced)
            yield step, (moment := follow(place, None))

    def scripting(self, rng: np.random.Generator) -> Scripting:
        free = np.full(self.longest - self.forced, FREE)
        return lambda user: np.append(rng.permutation(len(self.options))[: self.forced], free)

    def drawn_at(self) -> Floats:
        """(places, 2), with neighbours about 1 apart. Those without positions in a plane go round a ring."""
        if self.positions is not None and (given := np.array(self.positions)).shape[1] <= 2:
            plane = np.pad(given, ((0, 0), (0, 2 - given.shape[1]))) * [1, -1]
            return plane * _spacings(plane)[0, 1] / np.linalg.norm(plane[0] - plane[1])
        angles = np.linspace(0, 2 * np.pi, len(self.options), endpoint=False)
        return np.column_stack([np.sin(angles), -np.cos(angles)]) * len(angles) / 4

    def guide(self) -> SearchGuide:
        return SearchGuide(len(self.options), self.forced, self.longest)

    def player(self, kind: str, dice: random.Random) -> Forager:
        return Forager(kind, len(self.options), self.positions, self.forced, self.longest, dice)


def _facts(place: int | None, observation: Ints) -> dict[int, int]:
    return {} if place is None else {place: 0}


class SearchEnv(gymnasium.Env[Ints, int]):
    """A first visit pays 1, and a return costs 1. An emptied place looks like any other."""

    def __init__(self, places: int) -> None:
        self.action_space: spaces.Space[Any] = spaces.Discrete(places)
        self.observation_space = spaces.Box(NOTHING, places - 1, (2,), np.int16)
        self._places = places

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        self._visited, self._last = set[int](), NOTHING
        return np.full(2, NOTHING, dtype=np.int16), {}

    def step(self, action: int) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        seen, reward = (
            np.array([action, self._last], dtype=np.int16),
            -1.0 if action in self._visited else 1.0,
        )
        self._visited.add(action)
        self._last = action
        return seen, reward, len(self._visited) == self._places, False, {}


class SearchRule(Exploring):
    def __init__(self, design: SearchSettings) -> None:
        places = np.arange(count := len(design.options))
        turns = (places - places[:, None] + count // 2) % count - count // 2  # from the row to the column
        sizes = range(1, min(_OWN_TURNS, (count - 1) // 2) + 1) if design.is_ring else ()
        odds: dict[Parameter, Any] = {Parameter("stay", -12.0, 4.0, beta=(2.0, 2.0)): turns == 0}
        for size in sizes:
            odds |= {_turn(f"ahead_{size}"): turns == size, _turn(f"back_{size}"): turns == -size}
        if not design.is_ring:  # someone who goes down the list needs no memory
            odds[_turn("ahead_1")] = turns == 1
        if design.positions is not None:
            odds[Parameter("nearness", -2.0, 10.0, beta=(2.0, 5.0))] = -_spacings(np.array(design.positions))
        for place in places if design.favourites else ():
            liking = Parameter(f"liking_{place + 1}", -5.0, 5.0, beta=(16.0, 16.0))
            odds[liking] = np.tile(places == place, (count, 1))
        self.habits = (*odds, *([Parameter("momentum", -3.0, 9.0, beta=(3.0, 7.0))] if sizes else []))
        self.parameters = (FEW_LAPSES, REVISIT, *self.habits)
        self.description = _description([habit.name for habit in self.habits])
        self.styles = _styles([habit.name for habit in self.habits])
        # The last row of each is for no place, at the start of a trial, where no habit acts.
        self._features = np.pad(
            np.stack(list(odds.values()), axis=2, dtype=np.float32), ((0, 1), (0, 0), (0, 0))
        )
        self._directions = np.pad(np.sign(turns) * (2 * np.abs(turns) != count), (0, 1)) if sizes else None

    def offer(self, views: NDArray[Any]) -> Offer:
        features = self._features[views[:, LAST]]
        if self._directions is not None:
            onward = (
                self._directions[views[:, LAST], :-1]
                * self._directions[views[:, BEFORE], views[:, LAST], None]
            )
            features = np.concatenate([features, onward[..., None] / 2], axis=2, dtype=np.float32)
        everywhere = self.available(views)
        return Offer(everywhere, features, ~everywhere, np.zeros(len(views), dtype=np.int64))

    def available(self, views: NDArray[Any]) -> Bools:
        return np.ones((len(views), self._features.shape[1]), dtype=bool)


def _description(habits: Sequence[str]) -> Description:
    meanings = {
        "stay": "The log-odds of staying at the same place.",
        "ahead": "The log-odds of moving {} on in the order of the places, against a move with no habit.",
        "back": "The log-odds of moving {} back in the order of the places, against a move with no habit.",
        "nearness": "The fall in a place's log-odds over the usual distance between neighbours.",
        "liking": "What a liking for place number {} adds to its log-odds.",
        "momentum": "The log-odds of turning the same way as last time, against the other way.",
    }
    return Description(
        "A searcher draws the next place among those that they do not recall having visited, with odds that "
        "follow their own habits of moving. One who recalls them all draws among all. Each visit is one "
        "step, and leaves an item in memory. Below, “any” is a uniform draw among the places.",
        [
            "P(place | recalled, view) = lapse × any + (1 − lapse) × explore",
            "explore = revisit × habit(all places) + (1 − revisit) × habit(places not recalled)",
            "habit ∝ exp(Σ_{k} weight_{k} × feature_{k}), where the weights are the habits' parameters",
        ],
        {REVISIT.name: "The probability of choosing by habit alone, without regard to what is remembered."}
        | {name: meanings[name.partition("_")[0]].format(name.partition("_")[2]) for name in habits},
        title="Avoid what is recalled",
        nuisance=habits,
    )


def _styles(habits: Sequence[str]) -> Floats:
    """Moving on at random, not minding whether they stay, each habit alone, and short turns either way."""
    turns = [{f"ahead_{size}": 3, f"back_{size}": 3} for size in (1, 2)]
    styles = [
        {},
        {"stay": 0},
        *({name: 4} for name in habits if name != "stay"),
        *turns,
        turns[0] | {"momentum": 6},
    ]
    possible = [{"stay": -6} | style for style in styles if set(style) <= set(habits)]
    return np.array([[style.get(name, 0) for name in habits] for style in possible], dtype=float)


def _turn(name: str) -> Parameter:
    return Parameter(name, -6.0, 14.0, beta=(3.5, 7.0))


def _spacings(positions: Floats) -> Floats:
    """The distances, in units of the usual one from a place to its nearest neighbour."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    return distances / np.sort(distances, axis=1)[:, 1].mean()
