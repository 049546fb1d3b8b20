"""A whole `crtool infer` against importing the libraries that it cannot do without."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Result, command, process


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        folder, fit = Path(name), ("infer", "--trajectory", "user.h5")
        command(folder, "simulate", "memory.theta=0.4", "--output", "user.h5")
        command(folder, *fit)  # trains what the store lacks
        pairs = [
            (command(folder, *fit)[0], process(folder, "-c", "import numpy, h5py, hydra, typer")[0])
            for _ in range(9)
        ]
    ours, imports = map(min, zip(*pairs, strict=True))
    yield Result(
        "infer on 100 steps, over the imports",
        ours / imports,
        f"{ours:.2f} against {imports:.2f} s.",
        at_most=3,
        guard=4,
    )
