"""A fit, top to bottom: data → model → posterior → population → result."""

import numpy as np

from crtool.data.logs import Log
from crtool.inference.engine import Following
from crtool.inference.pooling.fit import fit_population
from crtool.inference.posterior import Posterior
from crtool.inference.space import HALF_LIFE, THETA
from crtool.storage.posterior_file import ByCondition, PosteriorFile
from crtool.studies.context import QUIET, Listener
from crtool.studies.families import family_of
from crtool.studies.families.family import Candidate
from crtool.studies.observed import Observed
from crtool.studies.settings import Settings
from crtool.studies.units import Units


def fit(observed: Observed, settings: Settings, listener: Listener = QUIET) -> PosteriorFile:
    log, truth = observed.log, observed.truth
    family = family_of(settings, observed.task, log, simulated=observed.simulated, listener=listener)
    remarks = family.idle(log)
    units, candidate = Units.of(log, settings), family.candidate(log)
    if units and units.log:
        candidate.engine.check(units.log)
    posterior = weigh(candidate, log, np.random.default_rng(settings.seed), listener, candidate.following)
    checks = family.check(candidate, log, posterior, np.random.default_rng([settings.seed, 1]))
    if gone := sorted(set(log.groups or ()) - set(units.design.group_names if units else ())):
        remarks.append(
            f"Nobody has a response in the group(s) {', '.join(map(repr, gone))}, which are left out."
        )
    members, by_condition, population = posterior, None, None
    if units and units.log and units.conditions is not None:
        members = weigh(candidate, units.log, np.random.default_rng([settings.seed, 2]), listener)
        for person, mine in zip(units.design.people, members.warnings, strict=False):
            checks.warnings[person] = [*checks.warnings[person], *(f"In a condition: {one}" for one in mine)]
        summaries = {
            name: np.column_stack([one.mean, one.interval]) for name, one in members.marginals.items()
        }
        by_condition = ByCondition(
            units.design.people, units.conditions, summaries[THETA], summaries.get(HALF_LIFE)
        )
    if units and len(log.participants) + len(log.conditions or ()) > 1:
        with listener.working("Pooling", None):
            population = fit_population(members, units.design, [settings.seed, 3], leak=candidate.leak)
    return PosteriorFile(
        config={**settings.record, **candidate.record},
        task=observed.task,
        data=log,
        posterior=posterior,
        warnings=[[*observed.warnings, *mine] for mine in checks.warnings],
        notes=[
            *observed.notes,
            *remarks,
            *candidate.notes,
            f"Fitted: the memory {candidate.name}, by {candidate.model.method}.",
        ],
        population=population,
        by_condition=by_condition,
        predicted=checks.predicted,
        reading=observed.reading,
        true_thetas=truth.thetas if truth else None,
        true_beliefs=truth.beliefs if truth and posterior.beliefs is not None else None,
    )


def weigh(
    candidate: Candidate,
    log: Log,
    rng: np.random.Generator,
    listener: Listener,
    following: Following | None = None,
) -> Posterior:
    """The one way from a candidate and a log to a posterior."""
    engine = candidate.engine
    engine.check(log)
    model = candidate.model
    with listener.working(f"Fitting {candidate.name}", engine.work(log)) as progress:
        return engine.fit(model, log, rng, following, progress)
