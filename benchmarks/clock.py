"""Time on one core, for races between whole processes."""

import os
from collections.abc import Callable
from unittest.mock import patch


def cost(work: Callable[[], object]) -> float:
    """The processor's seconds, with those of child processes, which get one thread."""
    with patch.dict(os.environ, OMP_NUM_THREADS="1"):
        start = sum(os.times()[:4])
        work()
        return sum(os.times()[:4]) - start
