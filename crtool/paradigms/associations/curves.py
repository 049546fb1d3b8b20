"""Learning curves, as observed and as simulated from a fit: a posterior predictive check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.paradigm import paradigm_of
from crtool.core.parameters import Points
from crtool.inference.posterior import Posterior
from crtool.inference.study_check import Events, Replay
from crtool.paradigms.associations.model import AssociationModel
from crtool.paradigms.associations.task import AssociationTrials

REPLAYS = 20
SHOWINGS = 20  # later ones are in no curve
LAGS = 12  # the last stands for longer ones too
MEASURES = {"learning": SHOWINGS, "by_lag": LAGS, "repeats": 1}
OBSERVED, SIMULATED = 0, 1


@dataclass(frozen=True, eq=False)
class Curves:
    """Each tally is (observed or simulated, hits or trials, participants, set sizes, places)."""

    set_sizes: Ints
    learning: Floats  # right choices, by showing of the stimulus
    by_lag: Floats  # right choices, by trials since the stimulus was last answered rightly
    repeats: Floats  # where the stimulus was last answered wrongly: presses of that same key


class Replayed(NamedTuple):
    curves: Curves
    accuracy: Floats  # (REPLAYS, participants)
    by_row: Floats  # the share of the replays in which each row was right


def replayed(
    model: AssociationModel, data: AssociationTrials, posterior: Posterior, rng: np.random.Generator
) -> Replayed:
    """Each participant's own trials are played again by users drawn from their posterior."""
    sizes, drawn = np.unique(data.set_sizes), posterior.draw(REPLAYS, rng)
    observed = _tallies(data, data, sizes)
    simulated = [np.zeros_like(tally) for tally in observed]
    accuracy, by_row = np.empty((REPLAYS, len(data.participants))), np.zeros(len(data.scored))
    for index in range(REPLAYS):
        points = posterior.space.completed({name: values[:, index] for name, values in drawn.items()})
        again = model.replay(data, points, rng)
        for total, tally in zip(simulated, _tallies(data, again, sizes), strict=True):
            total += tally / REPLAYS
        accuracy[index] = data.count(again.correct) / np.maximum(data.count(data.scored), 1)
        by_row += again.correct / REPLAYS
    return Replayed(Curves(sizes, *map(np.stack, zip(observed, simulated, strict=True))), accuracy, by_row)


def study_replay(model: AssociationModel) -> Replay:
    def events(data: AssociationTrials) -> Events:
        return Events.of(paradigm_of(model.task).outcomes(model.task, data), data, data.scored, data.choices)

    def simulate(data: AssociationTrials, points: Points, rng: np.random.Generator) -> Iterator[Events]:
        for index in range(REPLAYS):
            yield events(model.replay(data, {name: values[:, index] for name, values in points.items()}, rng))

    return Replay(events, simulate, REPLAYS)


def _tallies(data: AssociationTrials, answers: AssociationTrials, sizes: Ints) -> list[Floats]:
    """Of `answers` to the trials of `data`."""
    cell = data.owners * len(sizes) + np.searchsorted(sizes, data.set_sizes)
    rows = np.arange(len(data.scored))

    def tally(counted: Bools, hits: Bools, places: Ints, width: int) -> Floats:
        shape, chosen = (len(data.participants), len(sizes), width), counted & data.scored
        cells = (cell * width + places)[chosen]
        both = [np.bincount(cells, weights, np.prod(shape)) for weights in (hits[chosen], None)]
        return np.array(both, dtype=float).reshape(2, *shape)

    showing = data.earlier(np.ones(len(rows), dtype=bool))
    won, last = data.latest(answers.correct, data.item_of), data.latest(data.scored, data.item_of)
    return [
        tally(showing < SHOWINGS, answers.correct, showing, SHOWINGS),
        tally(won >= 0, answers.correct, np.minimum(rows - won, LAGS) - 1, LAGS),
        tally((last >= 0) & ~answers.correct[last], answers.choices == answers.choices[last], 0 * rows, 1),
    ]


def read_curves(datasets: Mapping[str, Any]) -> Curves:
    return Curves(*(datasets[f"curves/{name}"] for name in ("set_sizes", *MEASURES)))
