"""The predictive check: the log-odds with which simple rivals outpredict a model, by participant.

Each rival predicts the next response from the past alone: the model with extra slips, or the model pulled
towards what this participant did before in the same situation. If the model is right, the odds exceed k
with probability at most 1/k (Markov's inequality), whatever the number of steps.
"""

import numpy as np

from crtool.arrays import Floats, Ints, log, log_sum_exp
from crtool.data.logs import UNKNOWN, Log, Steps, Trials
from crtool.inference.posterior import Posterior
from crtool.tasks.task import Task

_SLIP_RATES = (0.05, 0.2, 0.5, 1.0)
_HABIT_PRIORS = (1.0, 8.0)


def step_misfit(posterior: Posterior, steps: Steps, task: Task) -> Floats:
    """A situation is the observation, the episode's latest sighting, and any action hint."""
    rows = np.arange(len(steps.step))
    latest = np.maximum.accumulate(
        np.where(task.forgettable[steps.observations] | (steps.step == 0), rows, 0)
    )
    seen = steps.observations.astype(np.int64)
    situations = (seen * task.n_observations + seen[latest]) * (task.n_actions + 1) + steps.action_hints + 1
    return _misfit(posterior, steps, situations, task.n_actions)


def trial_misfit(posterior: Posterior, trials: Trials, options: int) -> Floats:
    """A situation is the cue. A trial with an unknown cue or choice is its own, and shows no habit."""
    known = (trials.cues != UNKNOWN) & (trials.choices != UNKNOWN)
    return _misfit(posterior, trials, np.where(known, trials.cues, options + np.arange(len(known))), options)


def _misfit(posterior: Posterior, data: Log, situations: Ints, options: int) -> Floats:
    assert posterior.log_predictive is not None
    rows = np.flatnonzero(data.scored)
    owners, log_model = data.owners[rows], posterior.log_predictive[rows]
    keys = np.unique(situations[rows] * len(data.participants) + owners, return_inverse=True)[1]
    visits, repeats = _earlier_count(keys), _earlier_count(keys * options + data.responses[rows].clip(0))
    model = np.exp(log_model)
    rivals = [(1 - rate) * model + rate / options for rate in _SLIP_RATES]
    rivals += [(repeats + prior * model) / (visits + prior) for prior in _HABIT_PRIORS]
    odds = np.array([np.bincount(owners, log(rival) - log_model, len(data.participants)) for rival in rivals])
    return log_sum_exp(odds.astype(float), axis=0) - np.log(len(rivals))


def _earlier_count(keys: Ints) -> Ints:
    """How often each key has occurred before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
