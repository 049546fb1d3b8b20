"""Predictive checks of a fit of steps."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.parameters import LAPSE, POLICY_SEED, TEMPERATURE, THETA, Points
from crtool.core.records import UNKNOWN
from crtool.finite.acting import Acting
from crtool.finite.simulation import Users, play
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task
from crtool.finite.values import action_values
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import Outcomes, misfit_odds
from crtool.inference.study_check import Events, Replay
from crtool.io.hdf5 import Datasets
from crtool.paradigms.pomdp.solved.model import SolvedModel

# Each is (participants, 2): the share of finished episodes that paid, and their mean length. NaN if unknown.
OBSERVED_BEHAVIOUR, PREDICTED_BEHAVIOUR = "behaviour/observed", "behaviour/predicted"

EPISODES = 100  # simulated under each hypothesis that matters
_MATTERS = 1e-2
_BATCH_CELLS = 4_000_000
_REPLAYS, _STUDY_STEPS, _FEWEST_STEPS = 20, 10_000, 100


def compare_behaviour(
    model: SolvedModel, steps: Steps, posterior: Posterior, rng: np.random.Generator
) -> Datasets:
    weights = posterior.weights * (
        posterior.weights >= _MATTERS * posterior.weights.max(axis=1, keepdims=True)
    )
    grid, expected = posterior.grid, np.zeros((weights.shape[1], 2))
    assert grid is not None
    batch = max(1, _BATCH_CELLS // (EPISODES * max(model.task.n_states, model.task.step_limit)))
    for temperature, lapse in product(grid[TEMPERATURE].values, grid[LAPSE].values):
        alike = (grid.points[TEMPERATURE] == temperature) & (grid.points[LAPSE] == lapse)
        needed = np.flatnonzero(alike & weights.any(axis=0))
        for chosen in (needed[first : first + batch] for first in range(0, len(needed), batch)):
            thetas, seeds = grid.points[THETA][chosen], grid.points[POLICY_SEED][chosen]
            users = _users(model, thetas, seeds, EPISODES, Acting(temperature, lapse), rng)
            returns, lengths = users.first_episodes(discount=1.0)
            expected[chosen] = np.column_stack([returns > 0, lengths]).reshape(EPISODES, -1, 2).mean(axis=0)
    predicted = weights @ expected / weights.sum(axis=1, keepdims=True)
    return {OBSERVED_BEHAVIOUR: _observed(steps), PREDICTED_BEHAVIOUR: predicted}


def _observed(steps: Steps) -> Floats:
    last = np.flatnonzero(steps.ended)
    episodes = (steps.step == 0).cumsum() - 1
    returns = np.bincount(episodes, steps.rewards)[episodes[last]]
    owners, count = steps.owners[last], len(steps.participants)
    columns = []
    for values, known in ((returns > 0, ~np.isnan(returns)), (steps.step[last] + 1, np.ones(len(last)))):
        totals = np.bincount(owners, known, count)
        columns.append(np.bincount(owners, values * known, count) / np.where(totals > 0, totals, np.nan))
    return np.column_stack(columns)


def study_replay(model: SolvedModel, whole: Steps) -> Replay:
    """Of the choices at forks, or else of every step. Of a large study, only the first steps are played."""
    task, at_forks = model.task, right_actions(whole, model.task).any()

    def lengths_of(steps: Steps) -> Ints:
        most = max(_FEWEST_STEPS, _STUDY_STEPS // len(steps.participants))
        return np.where(steps.count(steps.scored), steps.lengths.clip(max=most), 0)

    def events(steps: Steps, lengths: Ints | None = None) -> Events:
        places = np.arange(len(steps.step)) - steps.offsets[steps.owners]
        chosen = steps.scored & (places < (lengths_of(steps) if lengths is None else lengths)[steps.owners])
        if at_forks:
            right = right_actions(steps, task)
            outcomes = outcomes_at_forks(steps, task, right)
            return Events.of(outcomes, steps, chosen & right.any(axis=1), steps.actions)
        return Events.of(
            Outcomes(f"share of {task.actions[0]}", steps.actions == 0, {"step": steps.step}),
            steps,
            chosen,
            steps.actions,
        )

    def simulate(steps: Steps, points: Points, rng: np.random.Generator) -> Iterator[Events]:
        flat, lengths = {name: values.T.ravel() for name, values in points.items()}, lengths_of(steps)
        parts = []
        for temperature, lapse in np.unique([flat[TEMPERATURE], flat[LAPSE]], axis=1).T.tolist():
            alike = np.flatnonzero((flat[TEMPERATURE] == temperature) & (flat[LAPSE] == lapse))
            acting = replace(model.schedule, temperature=temperature, lapse=lapse)
            users = _users(model, flat[THETA][alike], flat[POLICY_SEED][alike], 1, acting, rng)
            part = events(play(users, int(lengths.max()), beliefs=False).steps, lengths[alike % len(lengths)])
            parts.append(replace(part, owners=alike[part.owners]))
        return Events.joined(parts).by_replication(len(lengths), _REPLAYS)

    return Replay(events, simulate, _REPLAYS)


def _users(
    model: SolvedModel, thetas: Floats, seeds: Floats, each: int, acting: Acting, rng: np.random.Generator
) -> Users:
    policies = [model.policies[key] for key in zip(seeds.tolist(), thetas.tolist(), strict=True)]
    return Users(model.task, model.memory, np.tile(thetas, each), policies, acting, rng)


def outcomes_at_forks(steps: Steps, task: Task, right: Bools) -> Outcomes:
    correct = right[np.arange(len(steps.step)), steps.actions]
    return Outcomes("accuracy", correct, {"steps since the cue, at a fork": _since_sighting(steps, task)})


def right_actions(steps: Steps, task: Task) -> Bools:
    """(rows, A): the best actions at a fork, where the way depends on a cue that is out of sight."""
    right = np.zeros((len(steps.step), task.n_actions), dtype=bool)
    if task.floor is None:
        return right
    values = action_values(task)
    best = values >= values.max(axis=1, keepdims=True) - 1e-9 * task.reward_scale
    places = np.unique(task.floor.positions, axis=0, return_inverse=True)[1].ravel()
    always = np.ones((places.max() + 1, task.n_actions), dtype=bool)
    np.logical_and.at(always, places, best)
    forks = (
        (steps.states != UNKNOWN)
        & ~always[places[steps.states]].any(axis=1)
        & (_since_sighting(steps, task) > 0)
    )
    # A prediction comes before any hint.
    forks &= (steps.action_hints == NO_HINT) & (steps.memory_hints == NO_HINT)
    right[forks] = best[steps.states[forks]]
    return right


def _since_sighting(steps: Steps, task: Task) -> Ints:
    """−1 before an episode's first."""
    rows = np.arange(len(steps.step))
    lags = rows - np.maximum.accumulate(np.where(task.forgettable[steps.observations], rows, -1))
    return np.where(lags <= steps.step, lags, -1)


def step_misfit(posterior: Posterior, steps: Steps, task: Task) -> Floats | None:
    """A situation is the observation, the episode's latest sighting, and any action hint."""
    rows = np.arange(len(steps.step))
    latest = np.maximum.accumulate(
        np.where(task.forgettable[steps.observations] | (steps.step == 0), rows, 0)
    )
    seen = steps.observations.astype(np.int64)
    situations = (seen * task.n_observations + seen[latest]) * (task.n_actions + 1) + steps.action_hints + 1
    return misfit_odds(posterior.log_predictive, steps, situations, task.n_actions)


def habit_warnings(task: Task) -> list[Diagnostic]:
    """A warning for everyone if the task is of a kind on which the habit model is too sure."""
    if (values := int(np.bincount(task.faded[: task.n_observations]).max())) <= 2:
        return []
    return [
        Diagnostic(
            f"The credible interval may be too narrow: the cue has {values} values, and the habit model "
            "is overconfident about scripted players who search among more than two places.",
            "too_narrow",
        )
    ]
