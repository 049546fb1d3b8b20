"""How often whole studies find what is there, and what is not; and the memory that a large one takes."""

from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import crtool
from benchmarks.measure import Result, command, simulate_scripted
from crtool.config.build import settings_from
from crtool.config.schema import from_keywords
from crtool.core.progress import QUIET
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.fit import fit_population
from crtool.paradigms.own_model import analysis_of
from crtool.paradigms.pomdp.scripted import HELD_OUT, KINDS
from crtool.workflows.fit import fit_candidate

STUDIES, MAZE_THETAS = 200, (0.08, 0.2, 0.4)
TRIALS = "delayed_response"
OPTIONS, DELAYS = np.array(list("ABCD")), (0, 1, 2, 4, 8)


def trial_table(
    thetas: Any, lapses: Any, trials: int, rng: np.random.Generator, **columns: Any
) -> pd.DataFrame:
    """Made without crtool. Each of `columns` has a value for each of `thetas`."""
    who = np.repeat(np.arange(len(thetas)), trials)
    delays, (cues, guesses) = rng.choice(DELAYS, len(who)), rng.choice(OPTIONS, (2, len(who)))
    recalls = rng.random(len(who)) < (1 - np.asarray(thetas)[who]) ** (
        delays + 1
    )  # the first step can lose it too
    attends = rng.random(len(who)) >= np.broadcast_to(lapses, len(thetas))[who]
    table = {
        "participant": who,
        "cue": cues,
        "delay": delays,
        "choice": np.where(recalls & attends, cues, guesses),
    }
    return pd.DataFrame(table | {name: np.asarray(values)[who] for name, values in columns.items()})


def excludes_zero(entry: dict[str, Any]) -> bool:
    return entry["interval"][0] > 0 or entry["interval"][1] < 0


def group_difference(
    thetas: tuple[float, float], lapses: tuple[float, float], rng: np.random.Generator
) -> dict:
    table = trial_table(np.repeat(thetas, 20), np.repeat(lapses, 20), 100, rng, arm=np.repeat(["a", "b"], 20))
    return crtool.fit(table, TRIALS, columns={"group": "arm"}, rng=rng).population["differences"][0]


def lapses_differ(rng: np.random.Generator) -> list[bool]:
    return [excludes_zero(group_difference((0.2, 0.2), (0.01, 0.3), rng))]


def thetas_differ(rng: np.random.Generator) -> list[bool]:
    low, high = group_difference((0.15, 0.27), (0.1, 0.1), rng)["interval"]
    return [low > 0, low <= 0.12 <= high]


def perfect_memory(rng: np.random.Generator) -> list[bool]:
    models = crtool.compare(trial_table(np.zeros(30), 0.15, 100, rng), TRIALS, rng=rng).models
    return [models.set_index("model").probability["perfect_memory"] >= 0.2]


def condition_and_age(rng: np.random.Generator) -> list[bool]:
    people, loaded = np.repeat(np.arange(24), 2), np.tile([0, 1], 24)
    thetas, lapses = rng.uniform(0.1, 0.3, 24)[people] + 0.08 * loaded, rng.uniform(0.01, 0.2, 24)[people]
    table = trial_table(
        thetas, lapses, 80, rng, participant=people, load=loaded, age=rng.uniform(20, 70, 24)[people]
    )
    fit = crtool.fit(table, TRIALS, columns={"condition": "load", "covariates": ["age"]}, rng=rng)
    effects = {effect["column"]: effect for effect in fit.population["effects"]}
    low, high = effects["load"]["interval"]
    return [low > 0, excludes_zero(effects["age"]), low <= 0.08 <= high]


def strategies_differ() -> Iterator[Result]:
    """Each study sets two kinds of stranger against each other, at one θ.

    Fitting takes far longer than pooling, so each kind's 20 people are fitted once and meet several others.
    """
    settings, task, rng = (
        settings_from(from_keywords({"beliefs": False})),
        crtool.load_task(),
        np.random.default_rng(0),
    )
    family, found, held_out = analysis_of(settings, task, simulated=False), [], []
    for theta in MAZE_THETAS:
        run = simulate_scripted(
            task, crtool.Decay(), np.full(20 * len(KINDS), theta), steps=400, rng=rng, beliefs=False
        )
        candidate = family.candidate(run.steps)
        posterior, pairs = fit_candidate(candidate, run.steps, rng, QUIET), list(combinations(KINDS, 2))
        for pair in (pairs[index] for index in rng.permutation(len(pairs))[: STUDIES // 2]):
            people = np.flatnonzero(np.isin(run.kinds, pair))
            population = fit_population(
                posterior, Design(people, run.kinds, rows=people), rng, strategy_bias=candidate.strategy_bias
            )
            found.append(excludes_zero(population.differences[0].estimates["theta"].level()))
            held_out.append(bool(set(pair) & set(HELD_OUT)))
    by_theta = ", ".join(f"{share:.2f}" for share in np.reshape(found, (len(MAZE_THETAS), -1)).mean(axis=1))
    detail = (
        f"At θ = {MAZE_THETAS}: {by_theta}. With a held-out kind: {np.compress(held_out, found).mean():.2f}."
    )
    what = f"share of {len(found)} studies whose fit finds a difference in θ where only the strategy differs"
    yield Result(what, np.mean(found), detail, at_most=0.15)


TARGETS: dict[Callable[[np.random.Generator], list[bool]], list[tuple[str, dict[str, float]]]] = {
    lapses_differ: [("finds a difference in θ where only the lapse differs", {"at_most": 0.15})],
    thetas_differ: [("finds θ = .15 against .27", {"at_least": 0.85}), ("holds that difference", {})],
    perfect_memory: [
        ("gives a perfect memory with a lapse of .15 a probability of .2 or more", {"at_least": 0.9})
    ],
    condition_and_age: [
        ("finds a condition that adds .08 to θ", {"at_least": 0.85}),
        ("finds an effect of an age that does nothing", {"at_most": 0.15}),
        ("holds the condition's effect", {}),
    ],
}


def shares(study: Callable[[np.random.Generator], list[bool]]) -> Iterator[Result]:
    seeds = np.random.SeedSequence(list(TARGETS).index(study)).spawn(STUDIES)
    found = np.mean([study(np.random.default_rng(seed)) for seed in seeds], axis=0)
    for (what, target), share in zip(TARGETS[study], found, strict=True):
        yield Result(f"share of {STUDIES} studies whose fit {what}", share, **target)


def large_study() -> Result:
    rng, people = np.random.default_rng(0), np.repeat(np.arange(2000), 2)
    thetas = rng.beta(4, 12, 2000)[people] + np.tile([0, 0.05], 2000)
    columns = {"participant": people, "site": people % 200, "load": np.tile(["low", "high"], 2000)}
    with TemporaryDirectory() as name:
        trial_table(thetas, 0.1, 100, rng, **columns).to_csv(Path(name) / "study.csv", index=False)
        keys = (f"env={TRIALS}", "data.columns.group=site", "data.columns.condition=load")
        seconds, peak = command(Path(name), "infer", "--trajectory", "study.csv", *keys)
    return Result(
        "GB for 2,000 people in 200 groups and 2 conditions", peak, f"It took {seconds:.0f} s.", at_most=2
    )


def run() -> Iterator[Result]:
    for study in TARGETS:
        yield from shares(study)
    yield from strategies_differ()
    yield large_study()
