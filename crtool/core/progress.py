"""Telling whoever is waiting how far the work is."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

Progress = Callable[[int], None]
"""Called with the amount of work done since the last call."""

COMPILATION_WATCHERS: list[Callable[[], None]] = []
"""Each is called when a kernel starts to compile, which may happen in the midst of any work."""


def no_progress(amount: int) -> None:
    """The `Progress` of a caller who is not watching."""


class Listener(Protocol):
    def say(self, message: str) -> None: ...

    def working(
        self, description: str, total: int | None, *, announce: bool = False
    ) -> AbstractContextManager[Progress]:
        """With `announce`, the work is worth a line even where no bar can be shown."""


class Quiet:
    def say(self, message: str) -> None:
        pass

    def working(
        self, description: str, total: int | None, *, announce: bool = False
    ) -> AbstractContextManager[Progress]:
        return nullcontext(no_progress)


QUIET: Listener = Quiet()
