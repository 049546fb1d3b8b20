"""How each task is dealt to a person, a turn at a time, and what of a turn they may see.

A `Procedure` is shared by the sessions of an arm, and a `Dealer` belongs to one. A dealer is made from the
turns so far, and each turn's chance comes from a generator of its own, so a restart changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Record, Row
from crtool.live.catalogue import Catalogue
from crtool.live.database import CORRECT, TIMEOUT, WRONG, Turn
from crtool.settings import CHOSEN, Settings

ASSISTANT, SHUFFLE, FILLER = "an assistant", "serve.shuffle", "serve.filler"
CHOSEN_DELAYS = "delays=chosen"

Json = dict[str, Any]
Chance = Callable[[int], np.random.Generator]
"""A session's generator for each turn; −1 gives the one for the session as a whole."""


class Dealer(Protocol):
    def opening(self) -> Turn: ...

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        """An answered turn with what came of it, and the next unless the session is over."""


class Procedure(ABC):
    name: ClassVar[str]
    script: ClassVar[Path]  # the page's module, which exports `task`
    takes: ClassVar[Sequence[str]] = ()  # of ASSISTANT, CHOSEN_DELAYS, SHUFFLE and FILLER
    dealt_by: ClassVar[Sequence[str]] = ()  # the keys of `env` that a fit does not need, so arms may differ

    def __init__(self, task: Any, settings: Settings, assistant: Assistant | None) -> None:
        serve = settings.serve
        asked = {CHOSEN_DELAYS: settings.delays == CHOSEN, SHUFFLE: serve.shuffle, FILLER: serve.filler}
        for what, is_asked in asked.items():
            if is_asked and what not in self.takes:
                raise InputError(f"{what} needs env=delayed_response, and this is {task.name}.")
        if serve.precision is not None and settings.delays != CHOSEN:
            raise InputError("serve.precision needs delays=chosen.")
        if assistant is not None and ASSISTANT not in self.takes:
            raise InputError("An assistant gives hints in a live study only in Pairs, a search or a maze.")
        self.task, self.assistant, self.settings = task, assistant, serve
        rounds, practice = self.length_in(task)
        self.rounds = serve.rounds or rounds
        self.practice = practice if serve.practice is None else serve.practice

    @abstractmethod
    def length_in(self, task: Any) -> tuple[int, int]:
        """The rounds and the practice rounds, unless they are set."""

    @abstractmethod
    def rules(self, say: Catalogue) -> Iterator[str]:
        """The instructions under these settings: a paragraph, and then the items of a list."""

    def remarks(self) -> Sequence[str]:
        """For the researcher: why these settings may measure little."""
        return ()

    @property
    @abstractmethod
    def pictured(self) -> Sequence[str] | int:
        """The labels that the researcher's pictures may stand for; or how many are needed, of any name."""

    @abstractmethod
    def describe(self) -> Json:
        """What anybody may know of the task."""

    @abstractmethod
    def actions(self, turn: Turn) -> Sequence[str]: ...

    @abstractmethod
    def view(self, turn: Turn) -> Json:
        """What may be seen at this turn. Whatever has to be remembered goes under `cue` or `hint`."""

    def revealed(self, turn: Turn) -> Json:
        """What an answered turn's action showed, which has to be remembered."""
        return {}

    @abstractmethod
    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer: ...

    def steps(self, turn: Turn) -> int | None:
        """The length of its round, if that is known beforehand."""
        return None

    def lead_seconds(self, turn: Turn) -> float:
        """What the page may rightly take before a turn's delay begins."""
        return 0

    @staticmethod
    def is_response(turn: Turn) -> bool:
        """Whether an answered turn is a row of the record."""
        return not turn.interrupted

    @staticmethod
    @abstractmethod
    def record(task: Any, turns: "Turns", shared: dict[str, Any]) -> Record:
        """Of these responses. `shared` holds the fields of every record."""

    @staticmethod
    @abstractmethod
    def rows(task: Any, turns: Sequence[Turn]) -> Iterator[Row]:
        """The responses, as the paradigm's table has them."""


class Turns(list[Turn]):
    def column(self, name: str, kind: type = np.int64) -> Any:
        return np.array([getattr(turn, name) for turn in self], dtype=kind)

    def numbered(self, name: str, labels: Sequence[str], missing: int = UNKNOWN) -> Ints:
        numbers = {None: missing} | {label: index for index, label in enumerate(labels)}
        return np.array([numbers[getattr(turn, name)] for turn in self], dtype=np.int64)


def judged(turn: Turn) -> Turn:
    right = turn.action == turn.state
    outcome = TIMEOUT if turn.action is None else CORRECT if right else WRONG
    return turn._replace(reward=float(right), outcome=outcome)
