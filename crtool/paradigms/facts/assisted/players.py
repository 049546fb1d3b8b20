"""Simulated users who can be helped: a shipped task's scripted players, or users who follow a task's rule."""

import random
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.assistance.hints import Given
from crtool.assistance.problem import Acted, Cast
from crtool.core.arrays import Bools, Ints, draw
from crtool.core.memory import Memory
from crtool.core.parameters import THETA, Space
from crtool.finite.steps import NO_HINT
from crtool.paradigms.facts.crowd import Crowd
from crtool.paradigms.facts.players import risks_of
from crtool.paradigms.facts.record import NOTHING, Moment, Step
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.scripted import Notebook
from crtool.paradigms.facts.task import FREE, FactTask

_IGNORING, _WAVERING = 0.15, 0.15  # the shares of users who never heed a hint, and who only sometimes do


class Shown(NamedTuple):
    views: NDArray[Any]
    sightings: Ints
    fresh: Bools
    states: Ints | None


def drawn_heed(uniform: float) -> float:
    """A user's chance of heeding each hint. Most always do."""
    return float(np.interp(uniform, [_IGNORING, _IGNORING + 1e-9, _IGNORING + _WAVERING], [0, 0.2, 1]))


class FactPlayers(ABC):
    """One who rests is shown the start of an episode, again and again."""

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._rng, self._heed, self._ended = rng, np.ones(count), np.ones(count, dtype=bool)
        self.steps: dict[int, Step] = {}  # the last of each who was going
        self.heeded = np.zeros(count, dtype=bool)  # any hint at that step

    def act(self, hints: Given, going: Bools) -> Acted:
        self.heeded = self._rng.random(len(going)) < self._heed
        seats = np.flatnonzero(going)
        steps = self._steps(
            seats, hints.facts & self.heeded[:, None], np.where(self.heeded, hints.actions, NO_HINT)
        )
        self.steps = dict(zip(seats.tolist(), steps, strict=True))
        acted = Acted(np.zeros(len(going), dtype=np.int64), np.zeros(len(going)), np.zeros_like(going))
        _, acted.actions[seats], acted.rewards[seats], acted.ended[seats], *_ = zip(*steps, strict=True)
        self._ended[seats] = acted.ended[seats]
        return acted

    @abstractmethod
    def perceive(self, going: Bools) -> Shown: ...

    @abstractmethod
    def replace(self, which: Bools, cast: Cast) -> None: ...

    @abstractmethod
    def _steps(self, seats: Ints, reminded: Bools, advice: Ints) -> list[Step]:
        """Of these users. The hints are everyone's, as far as they were heeded."""

    def _shown(
        self, moments: Sequence[Moment], opening: Moment, going: Bools, states: Sequence[Any]
    ) -> Shown:
        _, views, sightings = zip(
            *(one if on else opening for one, on in zip(moments, going, strict=True)), strict=True
        )
        hidden = None if states[0] is None else np.array(states)
        return Shown(np.array(views), np.array(sightings), self._ended | ~going, hidden)


class _Seat:
    """A scripted player. Each episode has a seed of its own, so help does not change the next deal."""

    def __init__(self, task: FactTask, kind: str, risks: tuple[Sequence[float], bool], seed: int) -> None:
        self._task, self._risks, self._seed, self._dice = task, risks, seed, random.Random(seed)
        self.heed, self.player = drawn_heed(self._dice.random()), task.design.player(kind, self._dice)

    def begin(self, opening: Moment) -> None:
        self._seed += 1
        self._dice.seed(self._seed)
        self.notebook, self.moment, self._taken = Notebook(*self._risks, self._dice), opening, 0
        self._steps = self._task.design.replayed(self._task, self.player.play(self.notebook))

    def step(self) -> Step:
        step, self.moment = next(self._steps)
        self._taken += 1
        return step._replace(ended=True) if self._taken == self._task.design.longest else step


class ScriptedPlayers(FactPlayers):
    def __init__(
        self, task: FactTask, memory: Memory, kinds: Sequence[str], cast: Cast, rng: np.random.Generator
    ) -> None:
        super().__init__(count := len(cast.thetas), rng)
        self._task, self._kinds, self._opening = task, kinds, task.follower()(None, None)
        self._risks = cache(lambda theta: risks_of(memory, {THETA: np.array([theta])}))
        self._seats: list[Any] = [None] * count
        self.replace(np.ones(count, dtype=bool), cast)

    def replace(self, which: Bools, cast: Cast) -> None:
        for seat, theta, member, seed in zip(
            np.flatnonzero(which), *(one.tolist() for one in cast), strict=True
        ):
            self._seats[seat] = _Seat(self._task, self._kinds[member], self._risks(theta), seed)
            self._heed[seat] = self._seats[seat].heed

    def perceive(self, going: Bools) -> Shown:
        for seat in np.flatnonzero(self._ended & going):
            self._seats[seat].begin(self._opening)
        states = [getattr(seat.player, "faces", None) for seat in self._seats]
        return self._shown([seat.moment for seat in self._seats], self._opening, going, states)

    def _steps(self, seats: Ints, reminded: Bools, advice: Ints) -> list[Step]:
        for seat, slot in np.argwhere(reminded).tolist():
            self._seats[seat].notebook.shown.append(slot)
        for seat in np.flatnonzero(advice != NO_HINT).tolist():
            self._seats[seat].notebook.advice = int(advice[seat])
        return [self._seats[seat].step() for seat in seats.tolist()]


class RulePlayers(FactPlayers):
    """Each has the parameters that their member of the `bank` names, and draws the rest from the prior."""

    def __init__(
        self,
        task: FactTask,
        memory: Memory,
        rule: Rule,
        personal: Space,
        bank: Sequence[Mapping[str, float]],
        cast: Cast,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(count := len(cast.thetas), rng)
        self._rule, self._personal, self._bank = rule, personal, bank
        self._crowd = Crowd(task, memory, count, rng)
        self._scripting, self._scripts = task.scripting(rng), dict[int, Ints]()
        weakref.finalize(self, self._crowd.close)
        self._points = personal.completed({name: np.zeros(count) for name in (THETA, *personal.names)})
        self._seen, self._opening = np.full((count, task.slots), NOTHING), None
        self.replace(np.ones(count, dtype=bool), cast)

    def replace(self, which: Bools, cast: Cast) -> None:
        for seat, theta, member, seed in zip(np.flatnonzero(which), *cast, strict=True):
            rng = np.random.default_rng(seed)
            self._heed[seat] = drawn_heed(rng.random())
            drawn = {one.name: one.draw(1, rng)[0] for one in self._personal.parameters}
            for name, value in {**self._personal.fixed, **drawn, **self._bank[member], THETA: theta}.items():
                self._points[name][seat] = value

    def perceive(self, going: Bools) -> Shown:
        crowd = self._crowd
        crowd.ended = self._ended.copy()
        self._views, self._recalled = crowd.perceive(self._points, going)
        if self._scripting is not None:
            self._scripts |= {
                seat: self._scripting(seat) for seat in np.flatnonzero(self._ended & going).tolist()
            }
        self._opening = self._opening or crowd.moments[0]
        shown = self._shown(crowd.moments, self._opening, going, crowd.states())
        self._seen[shown.fresh] = NOTHING
        self._seen = np.where(shown.sightings == NOTHING, self._seen, shown.sightings)
        return shown

    def _steps(self, seats: Ints, reminded: Bools, advice: Ints) -> list[Step]:
        crowd, scripts = self._crowd, self._scripts
        recalled = (
            crowd.show_again(np.where(reminded, self._seen, NOTHING)) if reminded.any() else self._recalled
        )
        theirs = {name: values[seats] for name, values in self._points.items()}
        own = draw(
            self._rule.probabilities(self._views[seats], recalled[seats], theirs),
            self._rng.random(len(seats)),
        )
        forced = np.array([scripts[seat][crowd.steps[seat]] if scripts else FREE for seat in seats.tolist()])
        actions = np.where(forced != FREE, forced, np.where(advice[seats] != NO_HINT, advice[seats], own))
        moments = [crowd.moments[seat] for seat in seats.tolist()]
        rewards, _, _, revealed = crowd.move(actions, seats)
        ended = [
            crowd.ended[seat] or (bool(scripts) and crowd.steps[seat] == len(scripts[seat]))
            for seat in seats.tolist()
        ]
        return [
            Step(*fields)
            for fields in zip(moments, actions, rewards, ended, revealed, forced == FREE, strict=True)
        ]
