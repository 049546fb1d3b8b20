"""Forgetting curves: whether a wrong one is flagged and a right one is not, coverage, and two human studies.

Every simulated table is made without crtool.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import crtool
from benchmarks.groups import DELAYS, TRIALS, excludes_zero
from benchmarks.measure import Result, seconds

STUDIES, PEOPLE, LENGTH = 100, 40, 100
FOLDER = Path(__file__).parents[2] / "shared/data/forgetting"
SHORT, LONG = (0, 1, 2, 3, 4), (0, 4, 8, 16, 32)
ARMS = np.repeat([0, 1], PEOPLE // 2)[:, None]
HALVES = np.repeat([0, 1], LENGTH // 2)[None]

Curve = Callable[[Any, Any], Any]
"""From θ and the delay to the chance of recall."""
CURVES: dict[str, Curve] = {
    "two processes": lambda theta, delay: 0.25 + 0.75 * (1 - theta) ** (delay + 1),
    "a power law": lambda theta, delay: (2.0 + delay) ** np.log2(1 - theta),
    "two exponentials": lambda theta, delay: (
        0.5 * (1 - theta) ** (2 * delay) + 0.5 * (1 - theta) ** (delay / 8)
    ),
    "a stretched exponential": lambda theta, delay: (1 - theta) ** np.sqrt(delay + 1),
}


def decay(theta: Any, delay: Any) -> Any:
    return (1 - theta) ** (delay + 1)


def people(mean: float, concentration: float, rng: np.random.Generator) -> Any:
    """A Beta distribution, which is not the one that the fit assumes."""
    return rng.beta(mean * concentration, (1 - mean) * concentration, (PEOPLE, 1))


def table(
    recall: Any,
    rng: np.random.Generator,
    lapses: Any = None,
    cued: Any = None,
    guessed: Any = None,
    **columns: Any,
) -> pd.DataFrame:
    """Arrays are (people, trials). Given the chances that A is cued and guessed, there are two options."""
    shape, lapses = recall.shape, people(0.1, 20, rng) if lapses is None else lapses
    if cued is None:
        cues, guesses = rng.choice(list("ABCD"), (2, *shape))
    else:
        cues, guesses = (np.where(rng.random(shape) < chance, "A", "B") for chance in (cued, guessed))
    choices = np.where(rng.random(shape) < recall * (1 - lapses), cues, guesses)
    columns |= {"participant": np.arange(PEOPLE)[:, None], "cue": cues, "choice": choices}
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


def fitted(frame: pd.DataFrame, rng: np.random.Generator, memory: Any = None, **keys: Any) -> dict[str, Any]:
    columns = {role: role for role in ("group", "condition") if role in frame}
    options = frame.cue.nunique()
    return crtool.fit(
        frame, TRIALS, memory, columns=columns, alternatives=options, rng=rng, **keys
    ).population


def verdicts(population: dict[str, Any]) -> list[float]:
    """A difference with no warning beside it; one in θ at all; one in recall."""
    (contrast,) = population["differences"] or population["effects"]
    found = excludes_zero(contrast)
    return [found and not contrast["warnings"], found, excludes_zero(contrast["recall"])]


def other_delays(curve: Curve, factor: str) -> Callable[[np.random.Generator], list[float]]:
    def study(rng: np.random.Generator) -> list[float]:
        side = ARMS if factor == "group" else HALVES
        delays = np.where(side, *(rng.choice(among, (PEOPLE, LENGTH)) for among in (LONG, SHORT)))
        frame = table(curve(people(0.3, 30, rng), delays), rng, delay=delays, **{factor: side})
        return verdicts(fitted(frame, rng))

    return study


def biased_guesses(rng: np.random.Generator) -> list[float]:
    delays, cued = rng.choice(DELAYS, (PEOPLE, LENGTH)), np.where(ARMS, 0.8, 0.5)
    recall = decay(people(0.2, 30, rng), delays)
    return verdicts(
        fitted(table(recall, rng, None, cued, people(0.8, 15, rng), delay=delays, group=ARMS), rng)
    )


def shifting_base_rates(rng: np.random.Generator) -> list[float]:
    """One group's cues favour each option in turn, by blocks that the table does not name. Guesses match."""
    delays = rng.choice(DELAYS, (PEOPLE, LENGTH))
    rates = np.where(ARMS, np.tile(np.repeat([0.2, 0.8], LENGTH // 4), 2), 0.5)
    recall = decay(people(0.2, 30, rng), delays)
    return verdicts(fitted(table(recall, rng, None, rates, rates, delay=delays, group=ARMS), rng))


def practice(factor: str) -> Callable[[np.random.Generator], list[float]]:
    """θ falls by half over 100 trials. One condition comes first, or one group stops halfway."""

    def study(rng: np.random.Generator) -> list[float]:
        delays = rng.choice(DELAYS, (PEOPLE, LENGTH))
        recall = decay(people(0.3, 30, rng) * np.linspace(1, 0.5, LENGTH), delays)
        frame = table(
            recall, rng, delay=delays, late=HALVES, **{factor: ARMS if factor == "group" else HALVES}
        )
        return verdicts(fitted(frame.query("group == 1 or late == 0") if factor == "group" else frame, rng))

    return study


def long_term_store(rng: np.random.Generator) -> list[float]:
    delays = rng.choice((0, 1, 2, 4, 8, 16), (PEOPLE, LENGTH))
    codes = fitted(table(CURVES["two processes"](people(0.3, 30, rng), delays), rng, delay=delays), rng)[
        "warning_codes"
    ]
    return [bool(codes), "better_memory" in codes, "study_misfit" in codes]


def coverage(population: dict[str, Any], means: dict[str, float]) -> list[float]:
    """Whether the first group's intervals hold these means, and the second's."""
    entries = [{"theta": group} | group["parameters"] for group in population["groups"]]
    return [
        np.mean([low <= mean <= high for low, high in (one[name]["interval"] for one in entries)])
        for name, mean in means.items()
    ]


def following(kind: str) -> Callable[[np.random.Generator], list[float]]:
    """A warning; and the coverage of each parameter's group means, and of each person's own."""

    def study(rng: np.random.Generator) -> list[float]:
        delays = rng.choice((0, 1, 2, 4, 8, 16), (PEOPLE, LENGTH))
        sizes = rng.choice((2, 4, 6, 8), (PEOPLE, LENGTH))
        means = MEANS[kind]
        own = {
            name: people(mean / SCALES.get(name, 1), 20, rng) * SCALES.get(name, 1)
            for name, mean in means.items()
        }
        columns, recall = {"delay": delays} if "theta" in own else {}, decay(own.get("theta", 0), delays)
        if "plateau" in own:
            recall = own["plateau"] + (1 - own["plateau"]) * (1 - own["theta"]) ** delays
        if "capacity" in own:
            columns, recall = columns | {"set_size": sizes}, recall * np.minimum(1, own["capacity"] / sizes)
        guessing = (0.7, people(0.7, 10, rng)) if "biased" in kind else ()
        frame = table(recall, rng, own["lapse"], *guessing, group=ARMS, **columns)
        memory = crtool.Plateau() if "plateau" in own else crtool.Capacity() if "capacity" in own else None
        fit = crtool.fit(
            frame, TRIALS, memory, columns={"group": "group"}, alternatives=frame.cue.nunique(), rng=rng
        )
        intervals = {
            name: np.array([one[name]["interval"] for one in fit.participants.parameters]) for name in own
        }
        held = [
            np.mean((ends[:, :1] <= own[name]) & (own[name] <= ends[:, 1:]))
            for name, ends in intervals.items()
        ]
        return [bool(fit.population["warnings"]), *coverage(fit.population, means), *held]

    return study


SCALES = {"capacity": 10}
MEANS = {
    "decay": {"theta": 0.2, "lapse": 0.1},
    "decay and biased guesses": {"theta": 0.2, "lapse": 0.1},
    "a plateau": {"theta": 0.3, "plateau": 0.35, "lapse": 0.1},
    "a capacity": {"capacity": 3.3, "lapse": 0.1},
    "a capacity that decays": {"theta": 0.1, "capacity": 3.3, "lapse": 0.1},
}


def averaged(study: Callable[[np.random.Generator], list[float]], seed: int) -> list[float]:
    count = STUDIES * (4 if study is biased_guesses else 1)  # its right rate, a 90% interval's, is the target
    return np.mean([study(np.random.default_rng([seed, index])) for index in range(count)], axis=0).tolist()


def false_differences() -> Iterator[Result]:
    studies = {
        f"{name}, by {factor}": other_delays(curve, factor)
        for name, curve in CURVES.items()
        for factor in ("group", "condition")
    }
    studies |= {"uneven cues and biased guesses": biased_guesses}
    studies |= {f"practice, by {factor}": practice(factor) for factor in ("group", "condition")}
    studies |= {"base rates that shift": shifting_base_rates}
    for seed, (name, study) in enumerate(studies.items()):
        silent, found, recall = averaged(study, seed)
        detail = f"With or without one, {found:.2f}. In recall at shared delays, {recall:.2f}."
        yield Result(
            f"share of studies with a false difference and no warning: {name}", silent, detail, at_most=0.1
        )
    warned, curve, check = averaged(long_term_store, len(studies))
    detail = f"A better memory is named in {curve:.2f}, and the predictive check fails in {check:.2f}."
    yield Result(
        "share of studies with a warning, where decay is fitted to a long-term store",
        warned,
        detail,
        at_least=0.9,
    )


def right_models() -> Iterator[Result]:
    for seed, (kind, means) in enumerate(MEANS.items(), start=100):
        warned, *held = averaged(following(kind), seed)
        yield Result(f"share of studies with a warning, of people with {kind}", warned, at_most=0.1)
        whose = [f"the {what} {name}" for what in ("group's mean", "person's") for name in means]
        for what, share in zip(whose, held, strict=True):
            target = {} if kind.startswith("decay") else {"at_least": 0.85, "at_most": 0.95}
            guard = 0.985 if (kind, what) == ("a capacity that decays", "the person's lapse") else None
            yield Result(f"coverage of {what}, with {kind}", share, **target, guard=guard)


def humans(folder: Path) -> Iterator[Result]:
    keys = {"alternatives": 20, "columns": {"delay": "lag", "correct": "located", "group": "group"}}
    models = crtool.compare(folder / "locations.csv", TRIALS, **keys).models.set_index("model")
    lead = models.loc["plateau", ["summed", "log_evidence"]] - models.loc["decay", ["summed", "log_evidence"]]
    detail = f"Under the hierarchical model, {lead.log_evidence:.0f}."
    yield Result("log units of plateau over decay, summed over people", lead.summed, detail, at_least=190)
    bins = pd.DataFrame(
        crtool.fit(folder / "locations.csv", TRIALS, crtool.Plateau(), **keys).predictive_check
    )
    lags = bins[(bins.by == "delay (steps)") & (bins.within == "")]
    yield Result(
        "largest error in accuracy at a lag", (lags.observed - lags.predicted).abs().max(), at_most=0.05
    )
    keys = {"alternatives": 2, "columns": {"set_size": "set_size", "condition": "p_change"}}
    fit = crtool.fit(folder / "change_detection.csv", TRIALS, crtool.Capacity(), **keys)
    rates = ", ".join(f"{one['rates']['1']:.2f} at {one['condition']}" for one in fit.guess_rates)
    mean = fit.population["groups"][0]["mean"]
    yield Result("mean capacity", mean, f"Guesses of a change: {rates}.", at_least=3.08, at_most=3.48)


def speed() -> Iterator[Result]:
    rng = np.random.default_rng(0)
    delays = rng.choice(DELAYS, (PEOPLE, LENGTH))
    frame = table(decay(people(0.2, 30, rng), delays), rng, delay=delays, group=ARMS)
    for memory in (crtool.Decay(), crtool.Plateau()):
        taken = seconds(lambda memory=memory: fitted(frame, rng, memory))
        yield Result(f"seconds to fit {PEOPLE} people with {type(memory).__name__}, and check the fit", taken)


def run() -> Iterator[Result]:
    yield from speed()
    if FOLDER.is_dir():
        yield from humans(FOLDER)
    yield from false_differences()
    yield from right_models()
