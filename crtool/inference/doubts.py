"""When not to trust a posterior, in plain words."""

from collections.abc import Iterator

import numpy as np

from crtool.arrays import Bools, Floats, log
from crtool.data.logs import Log, Trials
from crtool.inference.grid import Grid
from crtool.inference.posterior import Posterior
from crtool.inference.space import HALF_LIFE, LAPSE, THETA
from crtool.models.trials import TrialModel
from crtool.tasks.task import Task
from crtool.user.recall import recall_by_step

TIE = "These data cannot tell apart"
NO_RESPONSE = "There is no response to score, so there is no estimate."
TIE_SPAN = 0.2 - 1e-9  # a narrower tie only repeats the interval
TIE_RATIO = 3.0  # θ values whose likelihood is within this factor of the best are not told apart
FEWEST_PARTICLES = 3.0
COARSE = 0.05 + 1e-9
MISFIT_ODDS = 100.0
_OPEN_END = (
    0.1  # of the highest likelihood: with more at an end of its range, a half-life is not bounded there
)
_UNITS = {"d": 86_400, "h": 3_600, "min": 60, "s": 1}


def doubts(posterior: Posterior, data: Log, misfits: Floats, simulated: bool = True) -> list[list[str]]:
    """The warnings for each participant. Unless they were `simulated`, their θ need not be on the grid."""
    bounds = half_life_bounds(posterior) if HALF_LIFE in posterior.marginals else [None] * len(misfits)
    found = []
    for person, answers in enumerate(data.count(data.scored)):
        vague = _vagueness(posterior, person, bounds[person])
        found.append(
            [*vague, *_troubles(posterior, person, misfits[person], simulated)] if answers else [NO_RESPONSE]
        )
    return found


def half_life_bounds(posterior: Posterior) -> list[str | None]:
    """`lower` or `upper` where the data give only that bound, and `none` where they give neither."""
    masses = posterior.marginals[HALF_LIFE].probabilities
    open_ends = masses[:, [0, -1]] > _OPEN_END * masses.max(axis=1, keepdims=True)
    return [(None, "lower", "upper", "none")[2 * short + long] for short, long in open_ends.tolist()]


def duration(seconds: float) -> str:
    """In the largest unit of which it has a few."""
    unit, size = next(
        (pair for pair in _UNITS.items() if abs(seconds) >= 2 * pair[1] or abs(seconds) >= pair[1] == 1),
        ("ms", 1e-3),
    )
    return f"{float(f'{seconds / size:.3g}'):,.12g} {unit}"


def _vagueness(posterior: Posterior, person: int, bound: str | None) -> Iterator[str]:
    theta = posterior.marginals[THETA]
    if bound is not None:
        low, high = map(duration, posterior.marginals[HALF_LIFE].interval[person])
        words = {"lower": f"longer than {low}. Longer", "upper": f"shorter than {high}. Shorter"}
        yield f"{TIE} half-lives {words.get(bound, 'of any length. More')} delays would tell more."
    elif posterior.grid is not None and HALF_LIFE not in posterior.marginals:
        masses = posterior.grid.theta_prior
        likelihoods = log(theta.probabilities[person] / np.where(masses > 0, masses, np.inf))
        tied = likelihoods >= likelihoods.max() - np.log(TIE_RATIO)
        if theta.edges is None and np.ptp(theta.values[tied]) > TIE_SPAN:
            yield f"{TIE} θ = {_runs(theta.values, tied)}."
        elif theta.edges is not None and np.diff(theta.edges) @ tied > 2 * TIE_SPAN:
            low, high = theta.edges[:-1][tied].min(), theta.edges[1:][tied].max()
            yield f"{TIE} θ = {round(low, 1):g} to {round(high, 1):g}."


def _troubles(posterior: Posterior, person: int, misfit: float, simulated: bool) -> Iterator[str]:
    thetas, listed = posterior.thetas, posterior.marginals[THETA].edges is None
    if (
        listed
        and not simulated
        and (spacing := _spacing_at_peak(thetas, posterior.probabilities[person])) > COARSE
    ):
        yield (
            f"The grid is too coarse: θ is only known to lie within about {spacing / 2:g} "
            "of the interval. Raise inference.points."
        )
    lapse = posterior.marginals.get(LAPSE)
    if (
        lapse
        and lapse.edges is None
        and len(lapse.values) > 1
        and lapse.probabilities[person, lapse.values.argmax()] > 0.9
    ):
        yield (
            f"The lapse rate is at the top of its list, {lapse.values.max():g}, so θ may be off. "
            "Add higher ones to inference.lapses."
        )
    if posterior.smallest_sizes is not None and (size := posterior.smallest_sizes[person]) < FEWEST_PARTICLES:
        yield (
            f"The particles collapsed to {size:.1f} in effect, so the posterior may be off. "
            "Raise inference.particles, or use inference=exact."
        )
    if misfit > np.log(MISFIT_ODDS):
        yield (
            f"No θ explains these data well: slips or habits predict them 10^{misfit / np.log(10):.0f} times "
            "better. Check the task and the memory, and try crtool compare."
        )


def delay_doubts(model: TrialModel, trials: Trials, grid: Grid, rng: np.random.Generator) -> list[str]:
    """A warning for everyone if the delays cannot show what the grid asks of them."""
    if len(np.unique(trials.delays[trials.scored])) == 1 and len(grid[LAPSE].values) > 1:
        return [
            "All trials have one delay, which cannot separate θ from lapses: the split between them comes "
            "from the priors. Use several delays, or fix user.lapse."
        ]
    smallest = grid.thetas[grid.thetas > 0][:1]
    if grid.axes[-1].continuous or trials.in_seconds or not (smallest.size and trials.delays.size):
        return []
    delay = int(np.median(trials.delays))
    if recall_by_step(model.task, model.memory, smallest, delay + 1, rng)[delay, 0] > 0.05:
        return []
    return [
        f"The delays are too long for this grid: after the median one, {delay:,} steps, "
        f"even θ = {smallest[0]:g} leaves no memory. Set data.delay_unit, or make a step longer with "
        "data.seconds_per_step."
    ]


def habit_doubts(task: Task) -> list[str]:
    """A warning for everyone if the task is of a kind on which the habit model is too sure."""
    if (values := int(np.bincount(task.faded[: task.n_observations]).max())) <= 2:
        return []
    return [
        f"The interval may be too narrow: the cue has {values} values, and in a search among four places "
        "the habit model's 90% intervals held the true θ of only 80% of scripted players."
    ]


def _spacing_at_peak(thetas: Floats, probabilities: Floats) -> float:
    """The distance to the neighbours of a value that has all of the posterior; 0 if none has."""
    peak = int(probabilities.argmax())
    around = thetas[max(peak - 1, 0) : peak + 2]
    return float(np.diff(around).max(initial=0)) if probabilities[peak] > 0.99 else 0.0


def _runs(values: Floats, chosen: Bools) -> str:
    """`0.1, 0.6 to 1`."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(f"{values[a]:g}" + (f" to {values[b - 1]:g}" if b - a > 1 else "") for a, b in edges)
