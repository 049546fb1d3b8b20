"""Whole commands on a large study, a large maze and a noisy maze: their time and their peak memory."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmarks.measure import Result, command

SIDE = 31
BRIEF = "policy.rounds=5"  # memory does not depend on how long a policy trains


def open_maze() -> dict[str, object]:
    """Every inner cell is floor, which gives a map of this size the most states."""
    cells = [["#" if {x, y} & {0, SIDE - 1} else "." for x in range(SIDE)] for y in range(SIDE)]
    for symbol, (x, y) in {
        "A": (1, 1),
        "B": (29, 1),
        "D": (1, 29),
        "E": (29, 29),
        "S": (15, 15),
        "C": (14, 15),
    }.items():
        cells[y][x] = symbol
    return {
        "defaults": ["grid", "_self_"],
        "map": "\n".join(map("".join, cells)),
        "cues": dict(zip("abde", "ABDE", strict=True)),
        "step_limit": 200,
    }


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        folder, costs = Path(name), {}
        fit = ("infer", "--trajectory", "study.csv", "model=solved", "inference=exact")
        for participants in (2, 200, 2000):  # the first only fills the store
            command(
                folder,
                "simulate",
                f"participants={participants}",
                "steps=500",
                "user.lapse=0.05",
                "--output",
                "study.csv",
            )
            costs[participants] = command(folder, *fit)
        detail = f"{costs[200][0]:.0f} s for 200 × 500 steps from CSV, with the cautious defaults."
        yield Result("time for 10 × the participants", costs[2000][0] / costs[200][0], detail, at_most=12)
        yield Result("GB for 2,000 × 500 steps", costs[2000][1], at_most=2)

        (folder / "env").mkdir()
        (folder / "env/open.yaml").write_text(yaml.safe_dump(open_maze()))
        tasks = {
            f"a {SIDE} × {SIDE} maze with four cues": ("--config-dir", ".", "env=open"),
            "a slippery corridor": ("env=corridor", "env.slip=0.2"),
        }
        for what, env in tasks.items():
            runs = [
                command(
                    folder, "simulate", *env, BRIEF, "memory.theta=0.1", "steps=1000", "--output", "user.h5"
                ),
                command(folder, "infer", "--trajectory", "user.h5"),
            ]
            detail = (
                f"Training, simulating and filtering 1,000 steps took {sum(time for time, _ in runs):.0f} s."
            )
            yield Result(f"GB for {what}", max(peak for _, peak in runs), detail, at_most=1)
