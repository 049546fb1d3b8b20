"""The recovery study: simulate users whose parameters are known, and fit their records as `infer` would."""

from dataclasses import replace

import numpy as np

from crtool.errors import InputError, check_range
from crtool.inference.engine import Following
from crtool.inference.recovery import Study, joined, scored
from crtool.inference.space import THETA
from crtool.storage.study_file import StudyFile
from crtool.studies.context import QUIET, Listener, task_of
from crtool.studies.families import family_of
from crtool.studies.fit import weigh
from crtool.studies.settings import CHOSEN, FIXED, STRANGERS, Settings
from crtool.user.simulation import MAX_ROWS

_BATCH_CELLS = 20_000_000


def recover(settings: Settings, listener: Listener = QUIET) -> StudyFile:
    """With chosen delays, the same people are also tried on the fixed schedule."""
    file = _recover(settings, listener)
    if settings.delays != CHOSEN:
        return file
    return replace(file, fixed=_recover(replace(settings, delays=FIXED, users=STRANGERS), listener).study)


def _recover(settings: Settings, listener: Listener) -> StudyFile:
    task, length = task_of(settings.env), settings.length
    family = family_of(settings, task, simulated=not settings.has_strangers, listener=listener)
    # Separate streams, so that studies that differ only in the fit see the same users.
    simulating, fitting, casting = np.random.default_rng(settings.seed).spawn(3)
    check_range("participants", settings.participants or 1, 1, MAX_ROWS // length or 1)
    truths = family.cast(casting)
    check_range("participants × steps", (count := len(truths[THETA])) * length, 1, MAX_ROWS)

    states, parts = getattr(task, "n_states", 0), list[Study]()
    batch = max(1, _BATCH_CELLS // (length * max(states, 1)))
    family.check_limits(min(batch, count), min(batch, count) * length)
    for first in range(0, count, batch):
        theirs = {name: values[first : first + batch] for name, values in truths.items()}
        sample = family.simulate(theirs, length, simulating, beliefs=True)
        if not len((log := sample.log).scored):
            raise InputError(f"No trial ended within steps={length}. Raise it.")
        following = Following(states * (sample.beliefs is not None), predictions=True)
        posterior = weigh(candidate := family.candidate(log), log, fitting, listener, following)
        foil, flawless = family.foil(log), None
        if foil is not None:
            flawless = weigh(foil, log, np.random.default_rng(0), QUIET, following._replace(strict=False))
        parts.append(scored(theirs, log, length, sample.beliefs, sample.kinds, posterior, flawless))
    return StudyFile({**settings.record, **candidate.record}, family.protocol, joined(parts))
