"""Time on one core, for races between whole processes."""

import os
from collections.abc import Callable
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch


def cost(work: Callable[[], object]) -> float:
    """The processor's seconds, with those of child processes, which get one thread."""
    with patch.dict(os.environ, OMP_NUM_THREADS="1"):
        start = sum(os.times()[:4])
        work()
        return sum(os.times()[:4]) - start


def cold_and_cached(work: Callable[[], object]) -> tuple[float, float]:
    """The cost of processes that must compile crtool's kernels, and the median cost of three later runs."""
    with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        return cost(work), median(cost(work) for _ in range(3))
