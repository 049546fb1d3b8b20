"""What a whole fit of Pairs costs, beside the habit model's, and at ten times the people, flips or cards."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Result, command

BASE = {"participants": 10, "steps": 340, "env.cards": 24}  # about four games each


def fit(folder: Path, *keys: str) -> tuple[float, float]:
    """The seconds and gigabytes for a table of scripted players."""
    command(folder, "simulate", "users=strangers", *keys, "--output", "study.csv")
    return command(
        folder, "infer", "--trajectory", "study.csv", *(key for key in keys if key.startswith("env"))
    )


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        for env in ("env=tmaze", "env=pairs"):  # these only compile
            fit(folder, env, "participants=2")
        habits, _ = fit(folder, "participants=200", "steps=400")
        seconds, peak = fit(folder, "env=pairs", "participants=200")
        detail = f"{seconds:.0f} s against {habits:.1f} s."
        yield Result(
            "time for 200 × 4 games, over 200 × 400 maze steps",
            seconds / habits,
            detail,
            at_most=10,
            guard=15,
        )
        yield Result("GB for 200 × 4 games", peak, at_most=1)

        def cost(larger: str = "") -> float:
            return fit(
                folder, "env=pairs", *(f"{k}={v * (10 if k == larger else 1)}" for k, v in BASE.items())
            )[0]

        base = cost()
        for key in BASE:
            guard = 20 if key == "steps" else None
            yield Result(
                f"time for 10 × {key}", cost(key) / base, f"From {base:.1f} s.", at_most=12, guard=guard
            )
