"""Scripted foragers. Each kind has a way of picking among the places that it does not recall visiting."""

import math
import random
from collections.abc import Iterator, Sequence

from crtool.paradigms.facts.scripted import Notebook

KINDS = ("random", "neighbour", "clockwise", "circler", "skipper", "quirky", "homebody", "next_place")
HELD_OUT = ("circler", "quirky", "homebody")  # an assistant never trains on these
MOST_LAPSE = 0.06


class Forager:
    def __init__(
        self,
        kind: str,
        places: int,
        positions: Sequence[Sequence[float]] | None,
        forced: int,
        most: int,
        dice: random.Random,
    ) -> None:
        self._kind, self._places, self._positions, self._dice = kind, places, positions, dice
        self._forced, self._most = forced, most
        self._lapse = 0.0 if kind == "next_place" else dice.uniform(0, MOST_LAPSE)
        self._quirks = [dice.gammavariate(1.5, 1) for _ in range(places)]
        self._strength = dice.uniform(2, 8)

    def play(self, notebook: Notebook) -> Iterator[tuple[int, bool]]:
        """One trial: each visit's place, and whether it was forced."""
        dice, everywhere = self._dice, range(self._places)
        route, recalled, way = list[int](), dict[int, None](), dice.choice((-1, 1))
        lots = dice.sample(everywhere, max(self._forced, 1))
        while len(route) < self._most and len(set(route)) < self._places:
            if len(route) < len(lots):
                place = lots[len(route)]
            elif (advice := notebook.take_advice()) is not None:
                place = advice
            elif dice.random() < self._lapse:
                place = dice.choice(everywhere)
            elif self._kind == "next_place":
                place = (route[-1] + 1) % self._places
            else:
                fresh = [place for place in everywhere if place not in recalled]
                place = dice.choices(fresh, [self._liking(route[-1], place, way) for place in fresh])[0]
            yield place, len(route) < self._forced
            route.append(place)
            recalled = notebook.note(place)

    def _liking(self, here: int, there: int, way: int) -> float:
        """`way` is this trial's direction. Only some kinds ever stay where they are."""
        turn, strength = (there - here) % self._places, self._strength
        if turn == 0 and self._kind not in ("random", "homebody"):
            return 1e-3
        match self._kind:
            case "neighbour" if self._positions:
                return math.dist(self._positions[here], self._positions[there]) ** -2
            case "neighbour":
                return strength ** -(min(turn, self._places - turn) / 2)
            case "clockwise":
                return strength if turn == 1 else 1.0
            case "circler":
                return strength ** -((turn * way % self._places) / 3)
            case "skipper":
                return strength if turn in (2, self._places - 2) else 1.0
            case "quirky":
                return self._quirks[turn]
            case "homebody":
                return self._quirks[there]
        return 1.0
