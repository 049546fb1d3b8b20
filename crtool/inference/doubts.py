"""When not to trust a posterior, in plain words."""

import numpy as np

from crtool.arrays import Bools, Floats, Ints, log, log_sum_exp
from crtool.data.logs import Steps, Trials
from crtool.inference.hypotheses import LAPSE
from crtool.inference.posterior import Posterior
from crtool.inference.trials import recall_curve
from crtool.tasks.task import Task
from crtool.user.memory import Memory

TIE = "These data cannot tell apart"
TIE_SPAN = 0.2 - 1e-9  # a narrower tie only repeats the interval
TIE_RATIO = 3.0  # θ values whose likelihood is within this factor of the best are not told apart
FEWEST_PARTICLES = 3.0
COARSE = 0.05 + 1e-9
MISFIT_ODDS = 100.0
_SLIP_RATES = (0.05, 0.2, 0.5, 1.0)
_HABIT_PRIORS = (1.0, 8.0)


def doubts(posterior: Posterior, data: Steps | Trials, task: Task, simulated: bool = True) -> list[list[str]]:
    """The warnings for each participant. Unless they were `simulated`, their θ need not be on the grid."""
    misfits = misfit(posterior, data, task)
    thetas, likelihoods = posterior.thetas, posterior.theta_log_likelihoods
    responses = np.bincount(data.owners, data.scored, len(data.participants))
    lapses = posterior.grid.lapses
    at_top = posterior.grid.marginal(posterior.weights, LAPSE)[:, np.argmax(lapses)]
    found = []
    for index in range(len(data.participants)):
        mine = []
        tied = likelihoods[index] >= likelihoods[index].max() - np.log(TIE_RATIO)
        if responses[index] == 0:
            mine.append("There is no response to score, so the posterior is the prior.")
        elif tied.sum() > 1 and np.ptp(thetas[tied]) > TIE_SPAN:
            mine.append(f"{TIE} θ = {_runs(thetas, tied)}.")
        if not simulated and (spacing := _spacing_at_peak(thetas, posterior.probabilities[index])) > COARSE:
            mine.append(
                f"The grid is too coarse: θ is only known to lie within about {spacing / 2:g} "
                "of the interval. Raise inference.points."
            )
        if len(lapses) > 1 and at_top[index] > 0.9:
            mine.append(
                f"The lapse rate is at the top of its list, {max(lapses):g}, so θ may be off. "
                "Add higher ones to inference.lapses."
            )
        if (size := posterior.smallest_sizes[index]) < FEWEST_PARTICLES:
            mine.append(
                f"The particles collapsed to {size:.1f} in effect, so the posterior may be off. "
                "Raise inference.particles, or use inference=exact."
            )
        if misfits[index] > np.log(MISFIT_ODDS):
            mine.append(
                f"No θ explains these data well: slips or habits predict them "
                f"10^{misfits[index] / np.log(10):.0f} times better. "
                "Check the task, the memory, the temperature and the lapse rate."
            )
        found.append(mine)
    return found


def delay_doubts(
    task: Task, memory: Memory, trials: Trials, thetas: Floats, rng: np.random.Generator
) -> list[str]:
    """A warning for everyone if the delays leave the grid a choice between perfect memory and none."""
    smallest = thetas[thetas > 0][:1]
    if not (smallest.size and trials.delays.size):
        return []
    delay = int(np.median(trials.delays))
    if recall_curve(task, memory, smallest, delay + 1, rng)[delay, 0] > 0.05:
        return []
    return [
        f"The delays are too long for this grid: after the median one, {delay:,} steps, "
        f"even θ = {smallest[0]:g} leaves no memory. Make a step longer with data.seconds_per_step."
    ]


def misfit(posterior: Posterior, data: Steps | Trials, task: Task) -> Floats:
    """The predictive check: the log-odds with which simple rivals outpredict the model, by participant.

    Each rival predicts the next action from the past alone: the model with extra slips, or the model
    pulled towards what this participant did before in the same situation. If the model is right, the
    odds exceed k with probability at most 1/k (Markov's inequality), whatever the number of steps.
    """
    rows = np.flatnonzero(data.scored)
    owners, log_model = data.owners[rows], posterior.log_predictive[rows]
    if isinstance(data, Trials):
        situations, actions = data.cues[rows], data.choices[rows]
    else:
        situations, actions = _situations(data, task)[rows], data.actions[rows]
    keys = np.unique(situations * len(data.participants) + owners, return_inverse=True)[1]
    visits, repeats = _earlier_count(keys), _earlier_count(keys * task.n_actions + actions)
    model = np.exp(log_model)
    rivals = [(1 - rate) * model + rate / task.n_actions for rate in _SLIP_RATES]
    rivals += [(repeats + prior * model) / (visits + prior) for prior in _HABIT_PRIORS]
    odds = np.array([np.bincount(owners, log(rival) - log_model, len(data.participants)) for rival in rivals])
    return log_sum_exp(odds.astype(float), axis=0) - np.log(len(rivals))


def _spacing_at_peak(thetas: Floats, probabilities: Floats) -> float:
    """The distance to the neighbours of a value that has all of the posterior; 0 if none has."""
    peak = int(probabilities.argmax())
    around = thetas[max(peak - 1, 0) : peak + 2]
    return float(np.diff(around).max(initial=0)) if probabilities[peak] > 0.99 else 0.0


def _situations(steps: Steps, task: Task) -> Ints:
    """One number for the observation, the episode's latest sighting, and any action hint."""
    rows = np.arange(len(steps.step))
    latest = np.maximum.accumulate(
        np.where(task.forgettable[steps.observations] | (steps.step == 0), rows, 0)
    )
    seen = steps.observations.astype(np.int64)
    return (seen * task.n_observations + seen[latest]) * (task.n_actions + 1) + steps.action_hints + 1


def _earlier_count(keys: Ints) -> Ints:
    """How often each key has occurred before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _runs(values: Floats, chosen: Bools) -> str:
    """`0.1, 0.6 to 1`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(f"{values[a]:g}" + (f" to {values[b - 1]:g}" if b - a > 1 else "") for a, b in edges)
