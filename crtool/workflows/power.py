"""Power: simulate whole studies, fit each as `infer` would, and count those that find the effect."""

from dataclasses import replace
from itertools import product

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError, check_range
from crtool.core.parameters import LAPSE, THETA, Parameter, spoken
from crtool.core.progress import QUIET, Listener
from crtool.core.records import MAX_ROWS
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.fit import DRAWS, fit_population
from crtool.io.hdf5.power_file import PowerFile
from crtool.paradigms.analysis import Analysis, PowerSizes
from crtool.paradigms.own_model import analysis_of
from crtool.settings import FIXED, MODEL, WITHIN, PowerSettings, Settings
from crtool.workflows.fit import fit_candidate

_DRAWS = DRAWS // 3  # an interval's small errors average out over the studies
_LAPSE_CONCENTRATION = 20
_THETA = Parameter(THETA)


def power(settings: Settings, listener: Listener = QUIET) -> PowerFile:
    task, plan = settings.task, settings.power
    analysis = analysis_of(settings, task, simulated=False)
    sizes, changed = _sizes(plan, analysis.power_sizes), analysis.headline
    _refuse_unused(settings, analysis)
    most = sizes.people[-1]
    lapse = analysis.typical_lapse if settings.user.lapse is None else settings.user.lapse
    check_range("2 × power.people × power.trials", 2 * most * sizes.trials[-1], 1, MAX_ROWS)
    analyses = {"": analysis}
    if analysis.chooses_delays:
        analyses = {
            name: replace(analysis, settings=replace(settings, delays=name))
            for name in (FIXED, settings.delays)
        }

    cells = list(product(analyses, sizes.trials, sizes.people))
    estimates, warned, total = np.zeros((len(cells), sizes.studies, 3)), 0, len(cells) * sizes.studies
    with listener.working(
        f"Simulating and fitting {total:,} stud{'y' if total == 1 else 'ies'}", total, announce=True
    ) as progress:
        for study, name, length in product(range(sizes.studies), analyses, sizes.trials):
            # Every cell has the same people, so that comparisons between cells are less noisy. A smaller
            # study is the first people of the largest, whose records need fitting only once.
            analysis, casting = analyses[name], np.random.default_rng([settings.seed, study])
            truths = draw_people(plan, most, lapse, casting, changed)
            if plan.design == WITHIN:  # whatever else a person has, they keep
                truths = {
                    key: np.repeat(own, 2) for key, own in analysis.draw_users(most, casting).items()
                } | truths
            simulating, fitting, sampling = np.random.default_rng([settings.seed, study, length]).spawn(3)
            record = analysis.simulate(truths, length, simulating).steps
            if (candidate := analysis.candidate(record)).engine.space.lead != changed.name:
                raise InputError(
                    f"The model {candidate.name} has no {spoken(changed.name)} in which to find an effect."
                )
            posterior = fit_candidate(candidate, record, fitting, QUIET)
            for people in sizes.people:
                population = fit_population(
                    posterior, _design(plan, people), sampling, _DRAWS, strategy_bias=candidate.strategy_bias
                )
                found = population.contrasts[0].estimates[changed.name]
                estimates[cells.index((name, length, people)), study] = found.mean, *found.interval
                warned += bool(population.warnings)
                progress(1)

    notes = [_in_words(plan, task.name, lapse, changed), *filter(None, [candidate.config.get("caveat")])]
    notes += analysis.idle([candidate], "power", *analysis.user_keys)
    if warned:
        notes.append(f"{warned:,} of the {total:,} fits of the hierarchical model gave a warning.")
    delays, trials, counts = zip(*cells, strict=True)
    return PowerFile(
        config={**analysis.config, **candidate.stored_config, "effect_on": changed.name},
        design=plan.design,
        unit=analysis.unit,
        effect=plan.effect,
        people=np.array(counts),
        trials=np.array(trials),
        delays=delays,
        means=estimates[..., 0],
        intervals=estimates[..., 1:],
        notes=notes,
    )


def _sizes(plan: PowerSettings, defaults: PowerSizes) -> PowerSizes:
    people, trials = sorted(set(plan.people or defaults.people)), sorted(set(plan.trials or defaults.trials))
    return PowerSizes(people, trials, plan.studies or defaults.studies)


def _refuse_unused(settings: Settings, analysis: Analysis) -> None:
    for key, value, own in (
        ("memory.theta", settings.thetas, "theta"),
        ("participants", settings.participants, "people"),
        ("steps", settings.steps, "trials"),
        ("episodes", settings.episodes, "trials"),
    ):
        if value is not None:
            raise InputError(f"{key} plays no part in a power analysis. Set power.{own} instead.")
    if settings.users == MODEL and analysis.solves_each_theta:
        raise InputError(
            "power gives everyone their own θ, so users=model would train a policy for each. Leave it out."
        )


def draw_people(
    plan: PowerSettings,
    count: int,
    lapse: float | None,
    rng: np.random.Generator,
    changed: Parameter = _THETA,
) -> dict[str, Floats]:
    """2 × `count` users: one of the first group or condition, then one of the second, and so on.

    The `changed` parameter has a Beta distribution over its range, which is not the one that the fit assumes.
    """
    from scipy.special import betaincinv, ndtr

    def beta(mean: float, concentration: float, scores: Floats) -> Floats:
        if not 0 < mean < 1 or concentration == np.inf:
            return np.full(len(scores), float(mean))
        return betaincinv(mean * concentration, (1 - mean) * concentration, ndtr(scores))

    first, own, *slips = rng.standard_normal((count, 4)).T
    shared = plan.correlation if plan.design == WITHIN else 0.0
    scores = first, shared * first + np.sqrt(1 - shared**2) * own
    low, span, halves = changed.low, changed.high - changed.low, []
    for key, mean, mine in zip(
        ("power.theta", "power.theta + power.effect"), plan.means, scores, strict=True
    ):
        check_range(
            key if changed.name == THETA else f"{key}, the mean {changed.name},", mean, low, changed.high
        )
        centre, spread = (mean - low) / span, plan.spread / span
        if spread and spread**2 >= centre * (1 - centre):
            raise InputError(
                f"People whose mean {spoken(changed.name)} is {mean:g} cannot have a standard deviation of "
                f"{plan.spread:g}, since it lies between {low:g} and {changed.high:g}. Lower power.spread."
            )
        halves.append(
            low + span * beta(centre, centre * (1 - centre) / spread**2 - 1 if spread else np.inf, mine)
        )
    truths = {changed.name: np.ravel(halves, order="F")}
    if lapse is not None and changed.name != LAPSE:
        slipping = np.repeat(slips[0], 2) if plan.design == WITHIN else np.ravel(slips, order="F")
        truths[LAPSE] = beta(lapse, _LAPSE_CONCENTRATION, slipping)
    return truths


def _design(plan: PowerSettings, people: int) -> Design:
    units, halves = np.arange(2 * people), ["first", "second"] * people
    return Design(units // 2, conditions=halves) if plan.design == WITHIN else Design(units, halves)


def _in_words(plan: PowerSettings, task: str, lapse: float | None, changed: Parameter) -> str:
    who = f"two conditions, correlated by {plan.correlation:g}," if plan.design == WITHIN else "two groups"
    lapses = "" if lapse is None else f" Their lapse rates vary about {lapse:g}."
    return (
        f"Simulated: the task {task}, with {who} whose mean {spoken(changed.name)} is {plan.means[0]:g} and "
        f"{plan.means[1]:g}, and a standard deviation of {plan.spread:g} among people.{lapses}"
    )
