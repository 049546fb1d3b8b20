"""Which model explains the data. Every rival is fitted and pooled alike."""

import numpy as np

from crtool.errors import InputError
from crtool.inference.comparison import Comparison
from crtool.inference.pooling.evidence import population_evidence
from crtool.storage.comparison_file import ComparisonFile
from crtool.studies.context import QUIET, Listener
from crtool.studies.families import family_of
from crtool.studies.fit import weigh
from crtool.studies.observed import Observed
from crtool.studies.settings import Settings
from crtool.studies.units import Units


def compare(observed: Observed, settings: Settings, listener: Listener = QUIET) -> ComparisonFile:
    log = observed.log
    if (units := Units.of(log, settings)) is None:
        raise InputError("These data have no response to score.")
    family = family_of(settings, observed.task, log, simulated=observed.simulated, listener=listener)
    rivals = family.rivals(log)
    for rival in rivals:
        rival.engine.check(units.log or log)

    notes = [*observed.notes, *family.idle(log), *observed.warnings, *rivals[0].notes]
    evidence, held_out = np.full((2, len(log.participants), len(rivals)), np.nan)
    totals, errors = np.full((2, len(rivals)), np.nan)
    for index, rival in enumerate(rivals):
        if rival.obstacle is not None:
            notes.append(f"{rival.name} was not fitted: {rival.obstacle}")
            continue
        posterior = weigh(rival, log, np.random.default_rng(settings.seed), listener)
        evidence[:, index], members = posterior.log_evidence, posterior
        if units.log is not None:
            members = weigh(rival, units.log, np.random.default_rng([settings.seed, 2]), listener)
        with listener.working(f"Pooling {rival.name}", None):
            totals[index], errors[index] = population_evidence(members, units.design, [settings.seed, 3])
        if (
            unseen := family.held_out(rival, log, posterior, np.random.default_rng([settings.seed, 1]))
        ) is not None:
            held_out[:, index] = unseen
        if unsure := max(sum(map(bool, fit.warnings)) for fit in (posterior, members)):
            first = next(mine[0] for mine in (*posterior.warnings, *members.warnings) if mine)
            notes.append(f"{rival.name}, in {unsure:,} fit(s): {first}")
        if refuting := int(np.isneginf(posterior.log_evidence).sum()):
            notes.append(
                f"{rival.name} is ruled out: it does not allow what {refuting:,} participant(s) did."
            )
    comparison = Comparison(
        models=tuple(rival.name for rival in rivals),
        methods=tuple(
            "not fitted" if rival.obstacle else rival.method or rival.model.method for rival in rivals
        ),
        participants=log.participants,
        log_evidence=evidence,
        totals=totals,
        errors=errors,
        held_out=None if np.isnan(held_out).all() else held_out,
    )
    return ComparisonFile(dict(settings.record), comparison, notes, observed.reading)
