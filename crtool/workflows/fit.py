"""A fit, top to bottom: data → model → posterior → population → diagnostics → result."""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import Diagnostic
from crtool.core.memory import memory_label
from crtool.core.parameters import HALF_LIFE
from crtool.core.progress import QUIET, Listener
from crtool.core.records import Record
from crtool.inference.engine import Following
from crtool.inference.hierarchical.design import Design
from crtool.inference.hierarchical.fit import fit_population
from crtool.inference.posterior import Posterior
from crtool.io.hdf5.posterior_file import ByCondition, PosteriorFile
from crtool.paradigms.analysis import Candidate
from crtool.paradigms.own_model import analysis_of
from crtool.settings import Settings
from crtool.workflows.observed import Observed
from crtool.workflows.study_diagnostics import better_memory, replayed_study, with_doubts


def fit(observed: Observed, settings: Settings, listener: Listener = QUIET) -> PosteriorFile:
    record, truth = observed.record, observed.truth
    analysis = analysis_of(settings, observed.task, record, simulated=observed.simulated, listener=listener)
    units, candidate = Units.of(record, settings), analysis.candidate(record)
    remarks = analysis.idle([candidate])
    if units and units.record:
        candidate.engine.check(units.record)
    posterior = fit_candidate(
        candidate, record, np.random.default_rng(settings.seed), listener, candidate.following
    )
    with listener.working("Running the diagnostics", None):
        checks = candidate.check(candidate, record, posterior, np.random.default_rng([settings.seed, 1]))
    warnings = checks.warnings

    if gone := sorted(set(record.groups or ()) - set(units.design.group_names if units else ())):
        remarks.append(
            f"Nobody has a response in the group(s) {', '.join(map(repr, gone))}, which are left out."
        )
    members, by_condition, population, study_check = posterior, None, None, None
    if units and units.record and units.conditions is not None:
        members = fit_candidate(candidate, units.record, np.random.default_rng([settings.seed, 2]), listener)
        for person, mine in zip(units.design.people, members.warnings, strict=False):
            warnings[person] += [Diagnostic(f"In a condition: {one}", one.code) for one in mine]
        summaries = {
            name: np.column_stack([one.mean, one.interval]) for name, one in members.marginals.items()
        }
        by_condition = ByCondition(
            units.design.people, units.conditions, summaries[members.space.headline], summaries.get(HALF_LIFE)
        )
    if units and len(record.participants) + len(record.conditions or ()) > 1:
        with listener.working("Fitting the hierarchical model", None):
            population = fit_population(
                members, units.design, [settings.seed, 3], strategy_bias=candidate.strategy_bias
            )
    if units:
        rng, played = np.random.default_rng([settings.seed, 4]), units.record or record
        others = analysis.alternatives(candidate, played)
        remarks += [f"The memory {one.name} was not tried: {one.obstacle}" for one in others if one.obstacle]
        doubts = better_memory(analysis, candidate, others, played, members, units.design, rng)
        doubts += checks.of_the_study
        if population is None:
            warnings[0] += doubts
        else:
            if checks.replay and population.draws:
                with listener.working("Simulating the study from the fit", None):
                    study_check = replayed_study(
                        checks.replay, played, members, population, units.design, observed.task.actions, rng
                    )
            doubts += study_check.warnings() if study_check else []
            population = with_doubts(population, doubts, record, units.design, checks.retention, rng)

    label = memory_label(candidate.memory) if candidate.memory else candidate.name
    memory = "" if label == candidate.name else f" with the memory {label}"
    methods = [*candidate.notes, f"Fitted: the model {candidate.name}{memory}, by {candidate.model.method}."]
    shared = [Diagnostic(one, getattr(one, "code", "reading")) for one in observed.warnings]
    return PosteriorFile(
        config={**analysis.config, **candidate.stored_config, "fitted": candidate.name},
        task=observed.task,
        data=record,
        posterior=posterior,
        warnings=[[*shared, *mine] for mine in warnings],
        notes=[*observed.notes, *remarks, *methods],
        methods=methods,
        population=population,
        by_condition=by_condition,
        predicted=checks.predicted,
        study_check=study_check,
        guess_rates=checks.guess_rates,
        reading=observed.reading,
        true_thetas=truth.thetas if truth else None,
        true_beliefs=truth.beliefs if truth and posterior.beliefs is not None else None,
    )


def fit_candidate(
    candidate: Candidate,
    record: Record,
    rng: np.random.Generator,
    listener: Listener,
    following: Following | None = None,
) -> Posterior:
    """The one way from a candidate and a record to a posterior."""
    engine = candidate.engine
    engine.check(record)
    model = candidate.model
    with listener.working(f"Fitting {candidate.name}", engine.work(record)) as progress:
        return engine.fit(model, record, rng, following, progress)


@dataclass(frozen=True, eq=False)
class Units:
    design: Design
    record: Record | None = None  # with an entry for each unit; None where those are the participants
    conditions: Ints | None = None  # of each unit

    @classmethod
    def of(cls, record: Record, settings: Settings) -> "Units | None":
        """It refuses a design that cannot be fitted. None if nobody answered."""
        people: Ints = np.flatnonzero(record.count(record.scored))
        if not people.size:
            return None
        if record.conditions is None:
            return cls(Design(people, record.groups, covariates=record.covariates, rows=people))
        apart, people, conditions = record.units()
        column = str(settings.data.columns.get("condition") or "condition")
        labels = [record.conditions[level] for level in conditions]
        return cls(Design(people, record.groups, labels, record.covariates, column), apart, conditions)
