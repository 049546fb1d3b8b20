"""The posterior predictive check: each participant's episodes, played again by users drawn from their fit."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.memory import Memory
from crtool.core.parameters import Points, count_points
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import Outcomes
from crtool.inference.study_check import Events, Replay
from crtool.paradigms.facts.crowd import Extent, play
from crtool.paradigms.facts.record import NOTHING, Episodes, simulated_episodes
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FREE, FactTask

CURVE = "curve"  # the dataset: (observed or simulated, hits or opportunities, participants, bins)
OBSERVED, SIMULATED = 0, 1
_REPLAYED_STEPS, _FEWEST_REPLAYS, _MOST_REPLAYS = 60_000, 1, 20
_STUDY_STEPS = 4_000
_LONGER = 3  # a replay of a finished episode may take so many times its steps
_MISFIT_DEVIATIONS, _MISFIT_GAP = 4.0, 0.05


class Measure(NamedTuple):
    """A rate that a field reads, in bins."""

    title: str
    rate: str
    along: str
    bins: Sequence[str]
    events: Callable[
        [Episodes], tuple[Ints, Ints, Bools]
    ]  # each opportunity's row and bin, and if it is a hit

    def tally(self, record: Episodes, owners: Ints, people: int) -> Floats:
        """(hits or opportunities, people, bins). `owners` says whose each row is."""
        rows, bins, hits = self.events(record)
        cells, counted, size = (
            owners[rows] * len(self.bins) + bins,
            record.scored[rows],
            people * len(self.bins),
        )
        both = [np.bincount(cells, weights, size) for weights in (hits & counted, counted)]
        return np.array(both, dtype=float).reshape(2, people, -1)


def action_shares(task: FactTask) -> Measure:
    def events(record: Episodes) -> tuple[Ints, Ints, Bools]:
        rows, actions = np.divmod(np.arange(len(record.step) * len(task.actions)), len(task.actions))
        return rows, actions, record.actions[rows] == actions

    return Measure("Actions", "share of steps", "action", task.actions, events)


def latest_sightings(record: Episodes) -> Ints:
    """(rows, slots): the row of each slot's latest sighting in the episode, or NOTHING."""
    rows = np.arange(len(record.step), dtype=np.int32)[:, None]
    latest = np.maximum.accumulate(np.where(record.sightings != NOTHING, rows, NOTHING), axis=0)
    return np.where(latest >= rows - record.step[:, None], latest, NOTHING)


def replayed_curve(
    task: FactTask,
    memory: Memory,
    rule: Rule,
    measure: Measure,
    record: Episodes,
    posterior: Posterior,
    rng: np.random.Generator,
) -> Floats:
    """Simulated counts are those of all replays together."""
    people = len(record.participants)
    replays = int(np.clip(_REPLAYED_STEPS // len(record.step), _FEWEST_REPLAYS, _MOST_REPLAYS))
    curve = np.zeros((2, 2, people, len(measure.bins)))
    curve[OBSERVED] = measure.tally(record, record.owners, people)
    for again, owners, _ in _replays(task, memory, rule, record, posterior.draw(replays, rng), rng):
        curve[SIMULATED] += measure.tally(again, owners, people)
    return curve


def study_replay(task: FactTask, memory: Memory, rule: Rule, measure: Measure) -> Replay:
    """Of a large study, evenly spaced episodes stand for the rest."""

    def sample(record: Episodes) -> Episodes:
        share = min(1, _STUDY_STEPS / len(record.step))
        return record.episodes(np.diff(np.ceil(share * np.arange(len(record.firsts) + 1))) > 0)

    def events(record: Episodes, owners: Ints) -> Events:
        rows, bins, hits = measure.events(record)
        counted = np.flatnonzero(record.scored[rows])
        counted = counted[np.argsort(rows[counted], kind="stable")]
        outcomes = Outcomes(measure.rate, hits[counted], {measure.along: bins[counted]})
        return Events(outcomes, owners[rows[counted]], labels={measure.along: measure.bins})

    def simulate(whole: Episodes, points: Points, rng: np.random.Generator) -> Iterator[Events]:
        people, played = len(whole.participants), _replays(task, memory, rule, sample(whole), points, rng)
        parts = [events(again, draws * people + owners) for again, owners, draws in played]
        return Events.joined(parts).by_replication(people, _MOST_REPLAYS)

    return Replay(lambda whole: events(record := sample(whole), record.owners), simulate, _MOST_REPLAYS)


def _replays(
    task: FactTask, memory: Memory, rule: Rule, record: Episodes, drawn: Points, rng: np.random.Generator
) -> Iterator[tuple[Episodes, Ints, Ints]]:
    """Each episode under each of its owner's draws, in parts, with each row's owner and draw.

    What was forced is so again. All draws are played together, since a step costs much the same for many.
    """
    scripts = np.split(np.where(record.scored, FREE, record.actions), record.firsts[1:])
    for index in np.flatnonzero(record.finished):
        scripts[index] = np.append(scripts[index], np.full((_LONGER - 1) * len(scripts[index]), FREE))
    count = count_points(drawn)
    for part in np.array_split(
        np.arange(count * len(scripts)), -(-count * len(record.step) // _REPLAYED_STEPS)
    ):
        episodes, draws = np.divmod(part, count)
        owners = record.owners[record.firsts[episodes]]
        points = {name: values[owners, draws] for name, values in drawn.items()}
        scripting = [scripts[episode] for episode in episodes].__getitem__
        again = simulated_episodes(play(task, memory, rule, points, Extent(1), rng, scripting))
        yield again, owners[again.owners], draws[again.owners]


def misfit(curve: Floats, measure: Measure, person: int) -> list[Diagnostic]:
    """A warning if one participant's rate in some bin is far from that of their replays."""
    (hits, counts), (their_hits, their_counts) = curve[:, :, person]
    known = np.flatnonzero((counts > 0) & (their_counts > 0))
    observed, expected = hits[known] / counts[known], their_hits[known] / their_counts[known]
    pooled = (hits + their_hits + 1)[known] / (counts + their_counts + 2)[known]
    gaps = np.abs(observed - expected)
    scores = (
        (gaps > _MISFIT_GAP)
        * gaps
        / np.sqrt(pooled * (1 - pooled) * (1 / counts[known] + 1 / their_counts[known]))
    )
    if scores.max(initial=0) <= _MISFIT_DEVIATIONS:
        return []
    worst = int(scores.argmax())
    text = (
        f"The posterior predictive check fails: the {measure.rate} is {observed[worst]:.0%} where the "
        f"{measure.along} is {measure.bins[known[worst]]}, and the model predicts {expected[worst]:.0%}."
    )
    return [Diagnostic(text, "misfit")]
