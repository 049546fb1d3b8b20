"""The game: turn two cards, and a matching pair leaves the table. Each flip is a sighting of a face."""

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from crtool.core.arrays import Ints
from crtool.core.errors import InputError, check_range
from crtool.core.records import ImpossibleStepError
from crtool.paradigms.facts.pairs.guide import PairsGuide
from crtool.paradigms.facts.pairs.rule import FACE, GONE, LAST, OPEN, PER_CARD, PLACE, PairsRule
from crtool.paradigms.facts.pairs.scripted import HELD_OUT, KINDS, Player
from crtool.paradigms.facts.record import NOTHING, REVEALED, Moment, Step
from crtool.paradigms.facts.task import MAX_EPISODE_STEPS, FactTask, Follower, task_from_gymnasium

PAIRS = "pairs"
MAX_CARDS = 400


@dataclass(frozen=True)
class PairsSettings:
    cards: int = 24
    columns: int = 6  # the cards are numbered from 0, in reading order

    slot_word: ClassVar[str] = "card"
    longest: ClassVar[int] = MAX_EPISODE_STEPS
    held_out: ClassVar[Sequence[str]] = HELD_OUT
    familiar: ClassVar[Sequence[str]] = [kind for kind in KINDS if kind not in HELD_OUT]

    def __post_init__(self) -> None:
        check_range("env.cards", self.cards, 4, MAX_CARDS)
        if self.cards % 2:
            raise InputError(f"env.cards must be even, not {self.cards}.")
        check_range("env.columns", self.columns, 1, MAX_CARDS)

    def build(self) -> FactTask:
        task = task_from_gymnasium(
            partial(PairsEnv, self.cards),
            facts=_facts,
            slots=self.cards,
            values=self.cards // 2,
            view=_view,
            rule=PairsRule(self.cards, self.columns),
            name=PAIRS,
        )
        return replace(task, paradigm=PAIRS, design=self)

    def follower(self, task: FactTask) -> Follower:
        """It takes the face just turned, under any label, or the environment's whole observation."""
        board = Board(self.cards)

        def follow(card: int | None, face: Any) -> Moment:
            if card is not None:
                board.turn(card, int(face[FACE]) if np.shape(face) == board.observation.shape else face)
            return task.moment(card, board.observation)

        return follow

    def steps(self, task: FactTask, flips: Sequence[tuple[int, Any]]) -> list[Step]:
        return [step for step, _ in self.replayed(task, flips)]

    def replayed(self, task: FactTask, flips: Iterable[tuple[int, Any]]) -> Iterator[tuple[Step, Moment]]:
        """One game, from each flip's card and face: its steps, each with the moment that follows."""
        board = Board(self.cards)
        moment = task.moment(None, board.observation)
        for now, (card, face) in enumerate(flips):
            try:
                board.turn(card, face)
            except ValueError as error:
                raise ImpossibleStepError(str(error), now) from None
            step = Step(moment, card, -1.0, board.cleared, int(board.observation[FACE]))
            yield step, (moment := task.moment(card, board.observation))

    def scripting(self, rng: np.random.Generator) -> None:
        return None

    def drawn_at(self) -> Ints:
        return np.column_stack(np.divmod(np.arange(self.cards), self.columns)[::-1])

    def guide(self) -> PairsGuide:
        return PairsGuide(self.cards)

    def player(self, kind: str, dice: random.Random) -> Player:
        return Player(kind, self.cards, self.columns, dice)


def _facts(card: int | None, observation: Ints) -> dict[int, int]:
    return {} if card is None else {card: observation[FACE]}


def _view(observation: Ints) -> Ints:
    """A face is in sight only while its card is open."""
    view = observation.copy()
    view[FACE] = view[FACE] if view[OPEN] else NOTHING
    return view


class Board:
    """What an onlooker knows of a game. Faces are numbered as they first appear."""

    def __init__(self, cards: int) -> None:
        self.observation = np.zeros(PER_CARD + 2 * cards, dtype=np.int16)
        self.observation[[FACE, LAST, PLACE]] = NOTHING
        self._lags, self._ranks = self.observation[PER_CARD:].reshape(2, cards)
        self._faces: dict[int, int] = {}  # by card
        self._numbers: dict[Any, int] = {}  # by label
        self._place_before, self._left = NOTHING, cards

    @property
    def cleared(self) -> bool:
        return not self._left

    def check(self, card: int) -> None:
        """Raise ValueError if the rules do not let this card be turned."""
        if self._lags[card] == GONE:
            raise ValueError(f"card {card} has already left the table. Does a new game begin here?")
        if self.observation[OPEN] and card == self.observation[LAST]:
            raise ValueError(f"card {card} is already face up. A turn is two different cards.")

    def turn(self, card: int, label: Any) -> None:
        self.check(card)
        seen, is_new = self.observation, card not in self._faces
        face = self._checked_face(card, label)
        self._numbers[label] = self._faces[card] = face
        self._lags += self._lags > 0
        self._lags[card], self._ranks[card] = 1, len(self._faces) if is_new else self._ranks[card]
        matched = seen[OPEN] and face == seen[FACE]
        if matched:
            self._lags[card] = self._lags[seen[LAST]] = GONE
            self._left -= 2
        # A sweep goes on from the last card that was explored, and not from one turned to make a pair.
        place = card if is_new or not matched else self._place_before
        self._place_before = card if is_new else seen[PLACE]
        seen[FACE], seen[OPEN], seen[LAST], seen[PLACE] = face, not seen[OPEN], card, place

    def _checked_face(self, card: int, label: Any) -> int:
        if label is None or (not isinstance(label, int | str) and np.ndim(label)):
            raise ValueError(f"the face of card {card} must be one label, not {label!r}.")
        face = self._numbers.get(label, len(self._numbers))
        if card in self._faces:
            if face != self._faces[card]:
                raise ValueError(f"card {card} had another face earlier in this game.")
        elif list(self._faces.values()).count(face) == 2:
            raise ValueError("two other cards have shown this face in this game.")
        elif face == len(self._lags) // 2:
            raise ValueError(
                f"{len(self._lags)} cards have {face} faces, and this is one more. Check env.cards."
            )
        return face


class PairsEnv(gymnasium.Env[Ints, int]):
    """Each flip costs 1. A card that the rules do not allow raises ValueError."""

    def __init__(self, cards: int) -> None:
        self.action_space: spaces.Space[Any] = spaces.Discrete(cards)
        self.observation_space = spaces.Box(NOTHING, MAX_EPISODE_STEPS, (PER_CARD + 2 * cards,), np.int16)
        self._cards = cards

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        self.faces, self._board = (self.np_random.permutation(self._cards) // 2).tolist(), Board(self._cards)
        return self._board.observation.copy(), {}

    def step(self, action: int) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        self._board.turn(action, self.faces[action])
        seen = self._board.observation.copy()
        return seen, -1.0, self._board.cleared, False, {REVEALED: int(seen[FACE])}
