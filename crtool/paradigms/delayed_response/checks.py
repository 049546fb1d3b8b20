"""Checks of a fit of trials."""

from collections.abc import Iterator

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import Diagnostic
from crtool.core.parameters import LAPSE, THETA, Points, free_parameters
from crtool.core.records import UNKNOWN
from crtool.finite.task import Task
from crtool.inference.balance import Retention
from crtool.inference.diagnostics import duration
from crtool.inference.hierarchical.population import SHIFTING_CUES
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import REPLICATIONS, Outcomes, earlier_count
from crtool.inference.study_check import Events, Replay
from crtool.paradigms.delayed_response.curves import has_capacity
from crtool.paradigms.delayed_response.guessing import has_choices
from crtool.paradigms.delayed_response.model import TrialModel
from crtool.paradigms.delayed_response.priors import STRAY_FACTOR, stray_delays
from crtool.paradigms.delayed_response.task import Trials

_BLOCK_CELLS = 2_000_000
_NEGLIGIBLE = 1e-6  # of a posterior's highest weight
_REPLAYED_TRIALS, _FEWEST_REPLICATIONS = 10_000_000, 20
_NAMED_ROWS = 5
_RECENT_TRIALS, _CLEAR = 10, 3.0  # the second is in standard errors


def trial_outcomes(task: Task, trials: Trials) -> Outcomes:
    predictors = {"delay (s)" if trials.in_seconds else "delay (steps)": trials.delays}
    if trials.has_several_set_sizes:
        predictors = (predictors if trials.has_several_delays else {}) | {"set size": trials.loads}
    return Outcomes("accuracy", trials.correct, predictors, 1 / task.n_actions, not trials.unordered)


def retention(trials: Trials, options: int, guess_rates: Floats | None) -> Retention:
    chances = np.full(len(trials.scored), 1 / options)
    if guess_rates is not None:
        chances = np.nan_to_num(guess_rates[trials.owners, trials.levels, trials.cues], nan=1 / options)
    return Retention(trials.delays, trials.loads, chances, trials.in_seconds)


def fitted_accuracy(
    model: TrialModel, trials: Trials, posterior: Posterior, chances: Floats, rng: np.random.Generator
) -> Floats:
    """Of each trial, under its participant's own posterior. `chances` are those of a right guess."""
    on_grid = None if posterior.grid is None else model.remembering(posterior.grid.points, rng)
    fitted = np.zeros(len(trials.scored))
    for person, weights in enumerate(posterior.each_ones_weights()):
        remembers = on_grid or model.remembering({k: v[person] for k, v in posterior.points.items()}, rng)
        rows, likely = trials.rows_of(person), np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
        _, firsts, which = np.unique(trials.delays[rows] + 1j * trials.loads[rows], True, True)
        blocks = np.array_split(rows.start + firsts, 1 + len(firsts) * len(likely) // _BLOCK_CELLS)
        means = [remembers(trials.delays[one], trials.loads[one], likely) @ weights[likely] for one in blocks]
        fitted[rows] = np.concatenate(means)[which] / weights[likely].sum()
    return fitted + (1 - fitted) * chances


def trial_replay(model: TrialModel, whole: Trials, guess_rates: Floats | None) -> Replay:
    """`guess_rates` are by participant of the `whole` record, whom a record of units has once a condition."""
    places, is_labelled = {name: place for place, name in enumerate(whole.participants)}, has_choices(whole)

    def events(trials: Trials) -> Events:
        answers = trials.choices if is_labelled else None
        return Events.of(trial_outcomes(model.task, trials), trials, trials.scored, answers)

    def simulate(trials: Trials, points: Points, rng: np.random.Generator) -> Iterator[Events]:
        posed = trials.posed(model.task, rng)
        people = [places[name] for name in trials.participants]
        choices = model.answer_again(posed, points, None if guess_rates is None else guess_rates[people], rng)
        outcomes = trial_outcomes(model.task, trials)._replace(values=choices == posed.cues)
        yield Events.of(
            outcomes, trials, trials.scored, np.where(trials.choices == UNKNOWN, UNKNOWN, choices)
        )

    count = int(np.clip(_REPLAYED_TRIALS // max(len(whole.scored), 1), _FEWEST_REPLICATIONS, REPLICATIONS))
    return Replay(events, simulate, count)


def stray_warnings(trials: Trials) -> dict[int, Diagnostic]:
    """By participant."""
    stray, found = np.flatnonzero(stray_delays(trials) & trials.scored), {}
    for person in np.unique(owners := trials.owners[stray]).tolist():
        rows, said = stray[owners == person], duration if trials.in_seconds else "{:,} steps".format
        named = ", ".join(
            f"row {trials.source_rows[one]} ({said(trials.delays[one])})" for one in rows[:_NAMED_ROWS]
        )
        more = f" and {len(rows) - _NAMED_ROWS:,} more" if len(rows) > _NAMED_ROWS else ""
        found[person] = Diagnostic(
            f"The delay is over {STRAY_FACTOR} times as long as nearly all others in {named}{more}. Such "
            "a trial is scored, but does not stretch the prior. If it is a pause or a code, delete the row.",
            "stray_delay",
        )
    return found


def base_rate_warnings(trials: Trials, fitted: Floats) -> list[Diagnostic]:
    """A warning if cues come in runs within a condition, and a cue that was common of late is chosen more.

    Either alone does no harm. Together they make guesses right more often than the model allows.
    """
    if not has_choices(trials):
        return []
    rows, unit_of = np.flatnonzero(trials.scored), trials.unit_of
    rows = rows[np.argsort(unit_of[rows], kind="stable")]
    units, cues = unit_of[rows], trials.cues[rows]
    _, cells, alike = np.unique(units * (cues.max() + 1) + cues, return_inverse=True, return_counts=True)
    late = np.flatnonzero(earlier_count(units) >= _RECENT_TRIALS)
    rows, cells = rows[late], cells[late]
    recent = np.mean([cues[late - lag] == cues[late] for lag in range(1, _RECENT_TRIALS + 1)], axis=0)
    if_shuffled = (alike[cells] - 1) / (np.bincount(units)[units[late]] - 1)
    usual = np.bincount(cells, recent)[cells] / np.bincount(cells)[cells]
    runs, following = recent - if_shuffled, (recent - usual) * (trials.correct - fitted)[rows]
    if not all(terms.sum() > _CLEAR * np.sqrt(terms @ terms) for terms in (runs, following)):
        return []
    text = (
        "By the order of the rows, the cues' base rates shift, and the answers follow them. Lucky guesses "
        "are then taken for memory. If the base rates were set by block, name that column, as in "
        "data.columns.condition=HEADER."
    )
    return [Diagnostic(text, SHIFTING_CUES)]


def design_warnings(
    model: TrialModel, trials: Trials, posterior: Posterior, rng: np.random.Generator
) -> Iterator[Diagnostic]:
    """A warning for everyone if the delays or the set sizes cannot show what is asked of them."""
    if not trials.scored.any():
        return
    has_free_lapse = len(posterior.marginals[LAPSE].values) > 1
    has_free_capacity = has_capacity(model.memory) and free_parameters(model.memory)
    if has_free_capacity and has_free_lapse and not trials.has_several_set_sizes:
        yield Diagnostic(
            "All trials have one set size, which cannot separate the capacity from lapses: the split between "
            "them comes from the priors. Use several set sizes, or fix user.lapse.",
            "one_set_size",
        )
    if THETA not in posterior.marginals:
        return
    if has_free_lapse and not trials.has_several_delays:
        yield Diagnostic(
            "All trials have one delay, which cannot separate θ from lapses: the split between them "
            "comes from the priors. Use several delays, or fix user.lapse.",
            "one_delay",
        )
        return
    smallest, delay = posterior.thetas[posterior.thetas > 0][:1], int(np.median(trials.delays))
    if posterior.headline.edges is not None or trials.in_seconds or not smallest.size:
        return
    named = {
        one.name: posterior.marginals[one.name].mean.mean(keepdims=True)
        for one in free_parameters(model.memory)
    }
    remembers = model.remembering({THETA: smallest, LAPSE: np.zeros(1), **named}, rng)
    if remembers(np.array([delay]), np.ones(1, dtype=np.int64)).item() <= 0.05:
        yield Diagnostic(
            f"The delays are too long for this grid: after the median one, {delay:,} steps, "
            f"even θ = {smallest[0]:g} leaves no memory. Set data.delay_unit, or make a step longer with "
            "data.seconds_per_step.",
            "long_delays",
        )
