"""What scripted players share. They stand in for people, so they use nothing of the model that fits them."""

import random
from collections.abc import Sequence
from typing import Any


class Notebook:
    """One episode's memory: a plain list of what was noted, from which lines go missing."""

    def __init__(self, risks: Sequence[float], for_good: bool, dice: random.Random) -> None:
        """`risks` has the chance of a loss at each age. Without `for_good`, a line may come back."""
        self._risks, self._for_good, self._dice = risks, for_good, dice
        self._lines: list[tuple[int, int, Any]] = []
        self._clock, self._details = 0, dict[int, Any]()
        # Help that the player has taken in since their last action.
        self.shown: list[int] = []
        self.advice: int | None = None

    def take_advice(self) -> int | None:
        advice, self.advice = self.advice, None
        return advice

    def note(self, subject: int, detail: Any = None) -> dict[int, Any]:
        """Add a line, let a step pass, and give what comes to mind."""
        self._lines.append((self._clock, subject, detail))
        left = [line for line in self._lines if self._dice.random() >= self._risks[self._clock - line[0]]]
        self._lines = left if self._for_good else self._lines
        self._clock += 1
        self._details[subject] = detail
        again, self.shown = [(self._clock, one, self._details[one]) for one in self.shown], []
        self._lines = self._lines + again
        return {subject: detail for _, subject, detail in left + again}
