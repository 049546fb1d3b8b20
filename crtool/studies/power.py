"""Power: simulate whole studies, fit each as `infer` would, and count those that find the effect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crtool.arrays import Floats
from crtool.errors import InputError, check_range
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.fit import DRAWS, fit_population
from crtool.inference.pooling.population import Population
from crtool.inference.space import LAPSE, THETA
from crtool.storage.power_file import PowerFile
from crtool.studies.context import QUIET, Listener, task_of
from crtool.studies.families import family_of
from crtool.studies.families.family import Family
from crtool.studies.fit import weigh
from crtool.studies.power_settings import WITHIN, PowerSettings
from crtool.studies.settings import FIXED, MODEL, Settings
from crtool.tasks.task import Task
from crtool.user.simulation import MAX_ROWS

_DRAWS = DRAWS // 3  # an interval's small errors average out over the studies
_LAPSE, _LAPSE_CONCENTRATION = 0.1, 20
_OF_TRIALS = PowerSettings(people=(10, 20, 40), trials=(50, 100), studies=50)
_OF_OTHERS = PowerSettings(people=(10, 20), trials=(200,), studies=20)  # whose fits take far longer


def power(settings: Settings, listener: Listener = QUIET) -> PowerFile:
    task = task_of(settings.env)
    is_trial = isinstance(task, Task) and task.is_trial
    plan = _completed(settings, _OF_TRIALS if is_trial else _OF_OTHERS)
    people, lengths, studies = (
        sorted(set(plan.people or ())),
        sorted(set(plan.trials or ())),
        plan.studies or 0,
    )
    check_range("2 × power.people × power.trials", 2 * people[-1] * lengths[-1], 1, MAX_ROWS)
    if settings.users == MODEL and isinstance(task, Task):
        raise InputError(
            "power gives everyone their own θ, so users=model would train a policy for each. Leave it out."
        )
    lapse = settings.user.lapse if settings.user.lapse is not None or not is_trial else _LAPSE
    schedules = dict.fromkeys([FIXED, settings.delays]) if is_trial else [""]
    families = {
        name: family_of(replace(settings, delays=name or settings.delays), task, simulated=False)
        for name in schedules
    }

    cells = [(name, length, size) for name in families for length in lengths for size in people]
    estimates, unsteady = np.zeros((len(cells), studies, 3)), 0
    with listener.working(
        f"Simulating and fitting {len(cells) * studies:,} studies", studies, announce=True
    ) as progress:
        for study in range(studies):
            # Every cell has the same people, so that comparisons between cells are less noisy.
            truths = draw_people(plan, people[-1], lapse, np.random.default_rng([settings.seed, study]))
            populations = [
                population
                for family in families.values()
                for length in lengths
                for population in _study(
                    family, truths, length, plan.design, people, [settings.seed, study, length]
                )
            ]
            for cell, population in enumerate(populations):
                found = population.contrasts[0].estimates[THETA]
                estimates[cell, study] = found.mean, *found.interval
                unsteady += bool(population.warnings)
            progress(1)

    notes = [_in_words(plan, task.name, lapse)]
    if unsteady:
        notes.append(f"{unsteady:,} of the {len(cells) * studies:,} fits of a population gave a warning.")
    delays, trials, sizes = zip(*cells, strict=True)
    return PowerFile(
        config=dict(settings.record),
        design=plan.design,
        unit="steps" if isinstance(task, Task) and not is_trial else "trials",
        effect=plan.effect,
        people=np.array(sizes),
        trials=np.array(trials),
        delays=delays,
        means=estimates[..., 0],
        intervals=estimates[..., 1:],
        notes=notes,
    )


def _completed(settings: Settings, defaults: PowerSettings) -> PowerSettings:
    for key, value, own in (
        ("memory.theta", settings.thetas, "theta"),
        ("participants", settings.participants, "people"),
        ("steps", settings.steps, "trials"),
    ):
        if value is not None:
            raise InputError(f"{key} plays no part in a power analysis. Set power.{own} instead.")
    unset = [name for name, value in vars(settings.power).items() if value is None]
    return replace(settings.power, **{name: getattr(defaults, name) for name in unset})


def draw_people(
    plan: PowerSettings, count: int, lapse: float | None, rng: np.random.Generator
) -> dict[str, Floats]:
    """2 × `count` users: one of the first group or condition, then one of the second, and so on.

    θ has a Beta distribution, which is not the one that the fit assumes.
    """
    from scipy.special import betaincinv, ndtr

    def beta(mean: float, concentration: float, scores: Floats) -> Floats:
        if not 0 < mean < 1 or concentration == np.inf:
            return np.full(len(scores), float(mean))
        return betaincinv(mean * concentration, (1 - mean) * concentration, ndtr(scores))

    first, own, *slips = rng.standard_normal((count, 4)).T
    shared = plan.correlation if plan.design == WITHIN else 0.0
    scores = first, shared * first + np.sqrt(1 - shared**2) * own
    thetas = [
        beta(mean, mean * (1 - mean) / plan.spread**2 - 1 if plan.spread else np.inf, mine)
        for mean, mine in zip(plan.means, scores, strict=True)
    ]
    truths = {THETA: np.ravel(thetas, order="F")}
    if lapse is not None:
        slipping = np.repeat(slips[0], 2) if plan.design == WITHIN else np.ravel(slips, order="F")
        truths[LAPSE] = beta(lapse, _LAPSE_CONCENTRATION, slipping)
    return truths


def _study(
    family: Family[Any, Any],
    truths: dict[str, Floats],
    length: int,
    design: str,
    people: list[int],
    seed: list[int],
) -> Iterator[Population]:
    """Each smaller study is the first people of the largest, whose records need fitting only once."""
    simulating, fitting, pooling = np.random.default_rng(seed).spawn(3)
    log = family.simulate(truths, length, simulating).log
    posterior = weigh(family.candidate(log), log, fitting, QUIET)
    for size in people:
        units, halves = np.arange(2 * size), ["first", "second"] * size
        arranged = Design(units // 2, conditions=halves) if design == WITHIN else Design(units, halves)
        yield fit_population(posterior, arranged, pooling, _DRAWS)


def _in_words(plan: PowerSettings, task: str, lapse: float | None) -> str:
    who = f"two conditions, correlated by {plan.correlation:g}," if plan.design == WITHIN else "two groups"
    lapses = "" if lapse is None else f" Their lapse rates vary about {lapse:g}."
    return (
        f"Simulated: the task {task}, with {who} whose mean θ is {plan.means[0]:g} and "
        f"{plan.means[1]:g}, and a standard deviation of {plan.spread:g} among people.{lapses}"
    )
