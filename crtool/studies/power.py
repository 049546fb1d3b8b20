"""Power: simulate whole studies, fit each as `infer` would, and count those that find the effect."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from crtool.arrays import Floats
from crtool.errors import InputError, check_range
from crtool.inference.pooling.design import Design
from crtool.inference.pooling.fit import DRAWS, fit_population
from crtool.inference.space import LAPSE, THETA
from crtool.storage.power_file import PowerFile
from crtool.studies.context import QUIET, Listener, task_of
from crtool.studies.families import family_of
from crtool.studies.fit import weigh
from crtool.studies.power_settings import WITHIN, PowerSettings
from crtool.studies.settings import FIXED, MODEL, Settings
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task
from crtool.user.simulation import MAX_ROWS

_DRAWS = DRAWS // 3  # an interval's small errors average out over the studies
_LAPSE, _LAPSE_CONCENTRATION = 0.1, 20


class _Sizes(NamedTuple):
    people: Sequence[int]
    trials: Sequence[int]
    studies: int


# Each takes about a minute.
_OF_TRIALS = _Sizes((10, 20, 40), (50, 100), 50)
_OF_STEPS = _Sizes((10, 20), (200,), 20)
_OF_OTHERS = _Sizes((10, 20), (200,), 10)


def power(settings: Settings, listener: Listener = QUIET) -> PowerFile:
    task, plan = task_of(settings.env), settings.power
    is_trial, is_steps = (isinstance(task, Task) and task.is_trial == kind for kind in (True, False))
    sizes = _sizes(plan, _OF_TRIALS if is_trial else _OF_STEPS if is_steps else _OF_OTHERS)
    _refuse_unused(settings, task)
    most, lapse = (
        sizes.people[-1],
        _LAPSE if is_trial and settings.user.lapse is None else settings.user.lapse,
    )
    check_range("2 × power.people × power.trials", 2 * most * sizes.trials[-1], 1, MAX_ROWS)
    families = {
        name: family_of(
            replace(settings, delays=name or settings.delays, participants=most), task, simulated=False
        )
        for name in (dict.fromkeys([FIXED, settings.delays]) if is_trial else [""])
    }

    cells = list(product(families, sizes.trials, sizes.people))
    estimates, doubted, total = np.zeros((len(cells), sizes.studies, 3)), 0, len(cells) * sizes.studies
    with listener.working(
        f"Simulating and fitting {total:,} stud{'y' if total == 1 else 'ies'}", total, announce=True
    ) as progress:
        for study, name, length in product(range(sizes.studies), families, sizes.trials):
            # Every cell has the same people, so that comparisons between cells are less noisy. A smaller
            # study is the first people of the largest, whose records need fitting only once.
            family, casting = families[name], np.random.default_rng([settings.seed, study])
            truths = draw_people(plan, most, lapse, casting)
            if plan.design == WITHIN:  # whatever else a person has, they keep
                truths = {key: np.repeat(own, 2) for key, own in family.cast(casting).items()} | truths
            simulating, fitting, pooling = np.random.default_rng([settings.seed, study, length]).spawn(3)
            log = family.simulate(truths, length, simulating).log
            posterior = weigh(candidate := family.candidate(log), log, fitting, QUIET)
            for people in sizes.people:
                population = fit_population(
                    posterior, _design(plan, people), pooling, _DRAWS, leak=candidate.leak
                )
                found = population.contrasts[0].estimates[THETA]
                estimates[cells.index((name, length, people)), study] = found.mean, *found.interval
                doubted += bool(population.warnings)
                progress(1)

    notes = [_in_words(plan, task.name, lapse), *filter(None, [candidate.record.get("caveat")])]
    if doubted:
        notes.append(f"{doubted:,} of the {total:,} fits of a population gave a warning.")
    delays, trials, counts = zip(*cells, strict=True)
    return PowerFile(
        config={**settings.record, **candidate.record},
        design=plan.design,
        unit="steps" if is_steps else "trials",
        effect=plan.effect,
        people=np.array(counts),
        trials=np.array(trials),
        delays=delays,
        means=estimates[..., 0],
        intervals=estimates[..., 1:],
        notes=notes,
    )


def _sizes(plan: PowerSettings, defaults: _Sizes) -> _Sizes:
    people, trials = sorted(set(plan.people or defaults.people)), sorted(set(plan.trials or defaults.trials))
    return _Sizes(people, trials, plan.studies or defaults.studies)


def _refuse_unused(settings: Settings, task: AnyTask) -> None:
    for key, value, own in (
        ("memory.theta", settings.thetas, "theta"),
        ("participants", settings.participants, "people"),
        ("steps", settings.steps, "trials"),
    ):
        if value is not None:
            raise InputError(f"{key} plays no part in a power analysis. Set power.{own} instead.")
    if settings.users == MODEL and isinstance(task, Task):
        raise InputError(
            "power gives everyone their own θ, so users=model would train a policy for each. Leave it out."
        )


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


def _design(plan: PowerSettings, people: int) -> Design:
    units, halves = np.arange(2 * people), ["first", "second"] * people
    return Design(units // 2, conditions=halves) if plan.design == WITHIN else Design(units, halves)


def _in_words(plan: PowerSettings, task: str, lapse: float | None) -> str:
    who = f"two conditions, correlated by {plan.correlation:g}," if plan.design == WITHIN else "two groups"
    lapses = "" if lapse is None else f" Their lapse rates vary about {lapse:g}."
    return (
        f"Simulated: the task {task}, with {who} whose mean θ is {plan.means[0]:g} and "
        f"{plan.means[1]:g}, and a standard deviation of {plan.spread:g} among people.{lapses}"
    )
