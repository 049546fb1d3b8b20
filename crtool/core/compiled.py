"""Compiling inner loops. Numba is slow to import, so a module of kernels is imported only when used."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from crtool.core.progress import COMPILATION_WATCHERS


class _Compilations(event.Listener):
    """A kernel that is loaded from the disk raises no such event."""

    def on_start(self, started: event.Event) -> None:
        for watcher in COMPILATION_WATCHERS:
            watcher()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Compilations())


def compiled(function: Callable[..., Any], **overrides: Any) -> Callable[..., Any]:
    """The function as machine code that releases the GIL, kept on disk where there is room for it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **overrides}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written to
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of compiled functions, written into each of them."""
    return compiled(function, inline="always")


@inlined
def pass_on(oldest: float, arriving: float, keep: float, held: float) -> tuple[float, float]:
    """One link of the recursion over the oldest surviving sighting, which every exact filter runs.

    Sightings queue by age. `oldest` is the chance that this one is the oldest held, and it is kept with the
    chance `keep`. The mass `arriving` from older ones that are lost stops here if this one is `held`, at its
    prior odds: no action has said anything of it. Gives the new `oldest`, and the mass that passes on.
    """
    return oldest * keep + arriving * held, oldest * (1.0 - keep) + arriving * (1.0 - held)
