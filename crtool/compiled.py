"""Compiling inner loops. Numba is slow to import, so a module of kernels is imported only when used."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any], **overrides: Any) -> Callable[..., Any]:
    """The function as machine code that releases the GIL, kept on disk where there is room for it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **overrides}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written to
        return numba.njit(**options)(function)
