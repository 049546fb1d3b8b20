"""How each task is dealt to a person, a turn at a time, and what of a turn they may see.

A `Procedure` is shared by a study's sessions, and a `Dealer` belongs to one. A dealer is made from the
turns so far, and each turn's chance comes from a generator of its own, so a restart changes nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from crtool.storage.study_database import Turn
from crtool.studies.live_settings import ServeSettings
from crtool.tasks.associations import AssociationTask
from crtool.tasks.task import Task

Json = dict[str, Any]
Chance = Callable[[int], np.random.Generator]
"""A session's generator for each turn; −1 gives the one for the session as a whole."""


class Dealer(Protocol):
    def opening(self) -> Turn: ...

    def settle(self, turn: Turn) -> tuple[Turn, Turn | None]:
        """An answered turn with what came of it, and the next unless the session is over."""


class Procedure(ABC):
    name: str
    task: Task | AssociationTask

    def __init__(self, settings: ServeSettings, rounds: int, practice: int) -> None:
        self.rounds = settings.rounds or rounds
        self.practice = practice if settings.practice is None else settings.practice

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
