"""Scripted players of Pairs. Each kind has a way of exploring, and a policy on pairs that it knows."""

import math
import random
from collections.abc import Iterator

from crtool.paradigms.facts.scripted import Notebook

# By kind: how it explores, and the chance that it takes a known pair while other cards are still unknown.
KINDS = {
    "random": ("random", 1.0),
    "random_hoarder": ("random", 0.0),
    "reader": ("reading", 1.0),
    "reader_hoarder": ("reading", 0.0),
    "novelty_seeker": ("new", 1.0),
    "novelty_hoarder": ("new", 0.3),
    "sweeper": ("sweep", 1.0),
    "neighbour": ("near", 0.7),
    "column_reader": ("columns", 0.8),
    "careless": ("blind", 0.5),
}
HELD_OUT = ("novelty_hoarder", "neighbour", "column_reader")  # an assistant never trains on these
MOST_LAPSE = 0.06
_STRAYING = 0.2  # without it, a poor memory would go round a few cards for ever


class Player:
    def __init__(self, kind: str, cards: int, columns: int, dice: random.Random) -> None:
        (self._way, self._eager), self._dice = KINDS[kind], dice
        self._cards, self._columns, self._lapse = cards, columns, dice.uniform(0, MOST_LAPSE)

    def play(self, notebook: Notebook) -> Iterator[tuple[int, int]]:
        """One game: each flip's card and face."""
        self.faces = [card // 2 for card in range(self._cards)]
        self._dice.shuffle(self.faces)
        return self._flips(notebook)

    def _flips(self, notebook: Notebook) -> Iterator[tuple[int, int]]:
        dice, deck = self._dice, self.faces
        table, known, face_up = list(range(self._cards)), dict[int, int](), None
        self._turned, self._last, self._explored = set[int](), 0, -1
        while table:
            down = [card for card in table if card != face_up]
            faces = [known[card] for card in down if card in known]
            if face_up is None:
                good = [card for card in down if card in known and faces.count(known[card]) == 2]
            else:
                good = [card for card in down if known.get(card) == deck[face_up]]
            unknown = [card for card in down if card not in known]
            if (advice := notebook.take_advice()) is not None:
                card = advice
            elif dice.random() < self._lapse:
                card = dice.choice(down)
            elif good and (face_up is not None or not unknown or dice.random() < self._eager):
                card = dice.choice(good)
            else:
                card = self._explored = self._explore(unknown, down)
            yield card, deck[card]
            self._turned.add(card)
            self._last, known = card, notebook.note(card, deck[card])
            if face_up is not None and deck[card] == deck[face_up]:
                table = [other for other in down if other != card]
            face_up = card if face_up is None else None

    def _explore(self, unknown: list[int], down: list[int]) -> int:
        columns, dice = self._columns, self._dice
        strays = self._way in ("reading", "columns", "near") and dice.random() < _STRAYING
        match "new" if strays else self._way:
            case "reading":
                return unknown[0]
            case "columns":
                return min(unknown, key=lambda card: (card % columns, card))
            case "sweep":
                return next((card for card in unknown if card > self._explored), unknown[0])
            case "new":
                return dice.choice([card for card in unknown if card not in self._turned] or unknown)
            case "near":
                here = divmod(self._last, columns)
                return min(unknown, key=lambda card: math.dist(divmod(card, columns), here) + dice.random())
            case "blind":
                return dice.choice(down)
        return dice.choice(unknown)
