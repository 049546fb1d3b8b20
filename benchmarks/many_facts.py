"""How well θ is recovered from scripted foragers and players of Pairs, with the defaults."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import Result
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.workflows.recover import recover

EACH = 30  # players of a kind
SEED = 7  # the models were tuned on others
SHOWS_NOTHING = "next_place"


def study(kinds: int, **keys: Any) -> tuple[Any, ...]:
    """Each player's kind, true θ, estimate and interval's width, and whether it holds the truth."""
    found = recover(settings_from(from_keywords(keys | {"participants": kinds * EACH, "seed": SEED}))).study
    truths, means, lows, highs = found.estimates["theta"].T
    return np.array(found.kinds), truths, means, highs - lows, (lows <= truths) & (truths <= highs)


def by_kind(kinds: Any, errors: Any, holds: Any) -> str:
    parts = (
        f"{one} {errors[kinds == one].mean():.3f}, {holds[kinds == one].mean():.0%}"
        for one in np.unique(kinds)
    )
    return "; ".join(parts)


def run() -> Iterator[Result]:
    for visits, guard in ((8, None), (16, 0.73)):
        kinds, truths, means, widths, holds = study(8, env="search", **{"env.visits": visits})
        errors, shows, what = (
            np.abs(means - truths),
            kinds != SHOWS_NOTHING,
            f"search of up to {visits} visits",
        )
        yield Result(f"error in a {what}", errors[shows].mean(), by_kind(kinds, errors, holds), at_most=0.11)
        yield Result(f"coverage in a {what}", holds[shows].mean(), at_least=0.85, at_most=0.95, guard=guard)
        yield Result("width for one who always takes the next place", widths[~shows].mean(), at_least=0.5)

    kinds, truths, means, _, holds = study(10, env="pairs")
    errors = np.abs(np.log(means / truths))
    yield Result("error of log θ in Pairs", errors.mean(), by_kind(kinds, errors, holds), at_most=0.22)
    yield Result("coverage in Pairs", holds.mean(), at_least=0.85, at_most=0.95, guard=0.985)
    yield Result("of the worst kind", min(holds[kinds == one].mean() for one in set(kinds)), at_least=0.75)
