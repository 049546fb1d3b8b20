"""Which model explains the data. Every candidate is fitted alike, each with its hierarchical model."""

from dataclasses import replace
from functools import partial

import numpy as np

from crtool.core.description import as_stored
from crtool.core.errors import InputError
from crtool.core.memory import CAPACITY, PLATEAU
from crtool.core.model import Model, model_name
from crtool.core.paradigm import paradigm_of
from crtool.core.progress import QUIET, Listener
from crtool.core.records import Record
from crtool.inference.comparison import Comparison
from crtool.inference.hierarchical.marginal_likelihood import population_marginal_likelihood
from crtool.io.hdf5.comparison_file import ComparisonFile
from crtool.paradigms.analysis import Analysis, Builder
from crtool.paradigms.own_model import analysis_of, check_comparable, own_candidate
from crtool.settings import Settings
from crtool.workflows.fit import Units, fit_candidate
from crtool.workflows.observed import Observed


def compare(observed: Observed, settings: Settings, listener: Listener = QUIET) -> ComparisonFile:
    record = observed.record
    if (units := Units.of(record, settings)) is None:
        raise InputError("These data have no response to score.")
    # A model of one's own is weighed beside all that the paradigm has.
    shared = replace(settings, model=None) if isinstance(settings.model, Model) else settings
    analysis = analysis_of(shared, observed.task, record, simulated=observed.simulated, listener=listener)
    candidates = [
        replace(build(record), name=name) for name, build in _builders(analysis, settings, record).items()
    ]
    for candidate in candidates:
        candidate.engine.check(units.record or record)
    if all(candidate.obstacle for candidate in candidates):
        raise InputError(f"{candidates[0].name} cannot be fitted: {candidates[0].obstacle}")
    warnings: list[str] = [*observed.warnings]
    marginals, held_out = np.full((2, len(record.participants), len(candidates)), np.nan)
    totals, errors = np.full((2, len(candidates)), np.nan)
    for index, candidate in enumerate(candidates):
        if candidate.obstacle is not None:
            warnings.append(f"{candidate.name} was not fitted: {candidate.obstacle}")
            continue
        check_comparable(candidate, record)
        posterior = fit_candidate(candidate, record, np.random.default_rng(settings.seed), listener)
        marginals[:, index], members = posterior.log_evidence, posterior
        if units.record is not None:
            members = fit_candidate(
                candidate, units.record, np.random.default_rng([settings.seed, 2]), listener
            )
        with listener.working(f"Fitting the hierarchical model of {candidate.name}", None):
            totals[index], errors[index] = population_marginal_likelihood(
                members, units.design, [settings.seed, 3]
            )
        if (
            unseen := analysis.held_out(
                candidate, record, posterior, np.random.default_rng([settings.seed, 1])
            )
        ) is not None:
            held_out[:, index] = unseen
        if unsure := max(sum(map(bool, fit.warnings)) for fit in (posterior, members)):
            first = next(mine[0] for mine in (*posterior.warnings, *members.warnings) if mine)
            warnings.append(f"{candidate.name}, in {unsure:,} fit(s): {first}")
        if refuting := int(np.isneginf(posterior.log_evidence).sum()):
            warnings.append(
                f"{candidate.name} is ruled out: it does not allow what {refuting:,} participant(s) did."
            )
    comparison = Comparison(
        models=tuple(candidate.name for candidate in candidates),
        methods=tuple(
            "not fitted" if candidate.obstacle else candidate.method or candidate.model.method
            for candidate in candidates
        ),
        participants=record.participants,
        log_evidence=marginals,
        totals=totals,
        errors=errors,
        held_out=None if np.isnan(held_out).all() else held_out,
    )
    fitted = [candidate for candidate in candidates if candidate.obstacle is None]
    return ComparisonFile(
        analysis.config,
        comparison,
        [*observed.notes, *analysis.idle(candidates, "compare"), *candidates[0].notes, *warnings],
        observed.reading,
        warnings,
        {candidate.name: as_stored(candidate.description) for candidate in fitted},
        {candidate.name: list(candidate.notes) for candidate in fitted},
    )


def _builders(analysis: Analysis, settings: Settings, record: Record) -> dict[str, Builder]:
    offered, listed = analysis.candidates_for(record), settings.compare.models
    if unknown := [name for name in listed or () if isinstance(name, str) and name not in offered]:
        raise InputError(f"compare.models must be among {', '.join(offered)}, not {unknown[0]!r}.")
    builders = (
        offered if listed is None else {name: offered[name] for name in listed if isinstance(name, str)}
    )
    for model in (*(listed or ()), settings.model):
        if isinstance(model, Model) and model not in paradigm_of(analysis.task).models:
            # Programs older than these two memories may have given their names to models.
            gives_way = listed is None and model_name(model) in (PLATEAU, CAPACITY)
            if model_name(model) in builders and not gives_way:
                raise InputError(
                    f"Two of the models are called {model_name(model)}. Give yours a name of its own."
                )
            builders[model_name(model)] = partial(own_candidate, model, analysis)
    if not builders:
        raise InputError("compare.models is an empty list.")
    return builders
