"""How each task is dealt to a person, a turn at a time, and what of a turn they may see.

A `Procedure` is shared by a study's sessions, and a `Dealer` belongs to one. A dealer is made from the
turns so far, and each turn's chance comes from a generator of its own, so a restart changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.records import Record, Row
from crtool.io.files import read_text
from crtool.live.database import CORRECT, WRONG, Turn
from crtool.settings import CHOSEN, Settings

MAX_TEXT_BYTES = 100_000
CONSENT = """\
# Welcome

This is a study of memory. You will play a simple game, by keyboard or by touch.

- We store your participant ID, your answers and their timing, and whether you left this page.
- The study stores no network address, and nothing about your device.
- Taking part is voluntary. You can stop at any time by closing this page.
"""

Json = dict[str, Any]
Chance = Callable[[int], np.random.Generator]
"""A session's generator for each turn; −1 gives the one for the session as a whole."""


class Dealer(Protocol):
    def opening(self) -> Turn: ...

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        """An answered turn with what came of it, and the next unless the session is over."""


class Procedure(ABC):
    name: ClassVar[str]
    instructions: ClassVar[str]
    script: ClassVar[Path]  # the page's module, which exports `task`
    takes: ClassVar[Sequence[str]] = ()  # "assistant", "chosen" (delays)

    def __init__(self, task: Any, settings: Settings, assistant: Assistant | None) -> None:
        serve = settings.serve
        if settings.delays == CHOSEN and CHOSEN not in self.takes:
            raise InputError(
                f"delays=chosen needs env=delayed_response: {task.name} has no delays to choose."
            )
        if serve.precision is not None and settings.delays != CHOSEN:
            raise InputError("serve.precision needs delays=chosen.")
        if assistant is not None and "assistant" not in self.takes:
            raise InputError("An assistant gives hints in a live study only in a maze.")
        self.task, self.assistant, (rounds, practice) = task, assistant, self.length_in(task)
        self.rounds = serve.rounds or rounds
        self.practice = practice if serve.practice is None else serve.practice
        consent, instructions = _text(serve.consent, CONSENT), _text(serve.instructions, self.instructions)
        # The texts stand in place of their files.
        self.settings = replace(serve, consent=consent, instructions=instructions)

    @abstractmethod
    def length_in(self, task: Any) -> tuple[int, int]:
        """The rounds and the practice rounds, unless they are set."""

    @abstractmethod
    def describe(self) -> Json:
        """What anybody may know of the task."""

    @abstractmethod
    def actions(self, turn: Turn) -> Sequence[str]: ...

    @abstractmethod
    def view(self, turn: Turn) -> Json:
        """What may be seen at this turn. Whatever has to be remembered goes under `cue` or `hint`."""

    @abstractmethod
    def dealer(self, chance: Chance, turns: Sequence[Turn]) -> Dealer: ...

    def steps(self, turn: Turn) -> int | None:
        """The length of its round, if that is known beforehand."""
        return None

    @staticmethod
    def is_response(turn: Turn) -> bool:
        """Whether an answered turn is a row of the record."""
        return True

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

    def numbered(self, name: str, labels: Sequence[str | None], first: int = 0) -> Ints:
        numbers = {label: index for index, label in enumerate(labels, first)}
        return np.array([numbers[getattr(turn, name)] for turn in self], dtype=np.int64)


def _text(path: str | None, ours: str) -> str:
    return ours if path is None else read_text(Path(path), MAX_TEXT_BYTES)[0]


def judged(turn: Turn) -> Turn:
    right = turn.action == turn.state
    return turn._replace(reward=float(right), outcome=CORRECT if right else WRONG)
