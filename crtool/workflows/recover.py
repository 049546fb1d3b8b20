"""The recovery study: simulate users whose parameters are known, and fit their records as `infer` would."""

from dataclasses import replace

import numpy as np

from crtool.core.errors import InputError, check_range
from crtool.core.paradigm import paradigm_of
from crtool.core.parameters import count_points
from crtool.core.progress import QUIET, Listener
from crtool.core.records import MAX_ROWS
from crtool.inference.engine import Following
from crtool.inference.recovery import Recovery, joined, scored
from crtool.io.hdf5.recovery_file import RecoveryFile
from crtool.paradigms.own_model import analysis_of
from crtool.settings import CHOSEN, FIXED, STRANGERS, Settings
from crtool.workflows.fit import fit_candidate

_BATCH_CELLS = 20_000_000


def recover(settings: Settings, listener: Listener = QUIET) -> RecoveryFile:
    """With chosen delays, the same people are also tried on the fixed schedule."""
    file = _recover(settings, listener)
    if settings.delays != CHOSEN:
        return file
    return replace(file, fixed=_recover(replace(settings, delays=FIXED, users=STRANGERS), listener).study)


def _recover(settings: Settings, listener: Listener) -> RecoveryFile:
    task = settings.task
    analysis = analysis_of(settings, task, simulated=not settings.has_scripted_players, listener=listener)
    length = analysis.length
    # Separate streams, so that studies that differ only in the fit see the same users.
    simulating, fitting, casting = np.random.default_rng(settings.seed).spawn(3)
    check_range("participants", settings.participants or 1, 1, MAX_ROWS // length or 1)
    truths = analysis.cast(casting)
    check_range("participants × steps", (count := count_points(truths)) * length, 1, MAX_ROWS)

    states, parts = getattr(task, "n_states", 0), list[Recovery]()
    batch = max(1, _BATCH_CELLS // (length * max(states, 1)))
    analysis.check_limits(min(batch, count), min(batch, count) * length)
    for first in range(0, count, batch):
        theirs = {name: values[first : first + batch] for name, values in truths.items()}
        users = paradigm_of(task).recorded(analysis.simulate(theirs, length, simulating, beliefs=True), task)
        if not len((record := users.steps).scored):
            raise InputError(f"No trial ended within steps={length}. Raise it.")
        if (candidate := analysis.candidate(record)).engine.space.headline not in truths:
            raise InputError(f"The model {candidate.name} has no parameter to recover.")
        following = Following(0 if users.beliefs is None else states, predictions=True)
        posterior = fit_candidate(
            candidate, record, fitting, listener, following if candidate.following else None
        )
        foil, flawless = analysis.foil(record), None
        if foil is not None:
            flawless = fit_candidate(
                foil, record, np.random.default_rng(0), QUIET, following._replace(strict=False)
            )
        parts.append(scored(theirs, record, length, users.beliefs, users.kinds, posterior, flawless))
    for note in analysis.idle([candidate], *analysis.user_keys):
        listener.say(note)
    return RecoveryFile({**analysis.config, **candidate.stored_config}, analysis.protocol, joined(parts))
