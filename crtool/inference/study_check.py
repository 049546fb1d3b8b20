"""The posterior predictive check of a whole study, which shows a misfit too small to see in any one person.

The study is played again and again by people drawn from the hierarchical model. Draws from each person's own
posterior would not do: all of them lean toward one prior, and over many people that adds up to a misfit.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.parameters import Points
from crtool.core.records import UNKNOWN, Record, Row
from crtool.inference.bins import Bins, bins_of
from crtool.inference.hierarchical.design import Design
from crtool.inference.predictive import Outcomes, earlier_count

MISFIT = "study_misfit"  # the warning's code
TIME, ANSWER = "time on task", "answer"
_KEYS = "by", "within", "bin", "responses", "observed", "predicted", "interval_low", "interval_high", "fails"
_THIRDS = ("first third", "second third", "last third")
_FALSE_ALARMS = 0.05  # at most, among studies of people who follow the model
_SMALLEST_GAP = 0.05  # of the outcome's standard deviation, which for an accuracy is about 0.02
_LEAST_SPREAD = 0.8  # of a binomial one: a few replications may agree by luck
_FEWEST_EVENTS, _MOST_CELLS, _SHOWN_GAPS = 30, 8, 3


@dataclass(frozen=True, eq=False)
class Events:
    """Occasions for an outcome, such as trials. Each owner's are in order of time."""

    outcomes: Outcomes  # its values may have a row for each of several replications
    owners: Ints  # participants of the record
    answers: NDArray[Any] | None = None  # like the values: the action taken, or UNKNOWN
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of predictors that number categories

    @classmethod
    def of(cls, outcomes: Outcomes, record: Record, chosen: Bools, answers: NDArray[Any] | None) -> "Events":
        """The `chosen` rows of a record."""
        return cls(outcomes, record.owners, answers).only(chosen)

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        first, values = parts[0].outcomes, np.concatenate([part.outcomes.values for part in parts])
        predictors = {
            name: np.concatenate([part.outcomes.predictors[name] for part in parts])
            for name in first.predictors
        }
        owners = np.concatenate([part.owners for part in parts])
        answers = [part.answers for part in parts if part.answers is not None]
        outcomes = first._replace(values=values, predictors=predictors)
        return cls(outcomes, owners, np.concatenate(answers) if answers else None, parts[0].labels)

    def by_replication(self, participants: int, count: int) -> Iterator["Events"]:
        """Of `count` replications played together, whose owners are replication × participants + owner."""
        replications, owners = np.divmod(self.owners, participants)
        every = replace(self, owners=owners)
        return (every.only(replications == index) for index in range(count))

    def only(self, chosen: Bools) -> "Events":
        predictors = {name: values[chosen] for name, values in self.outcomes.predictors.items()}
        theirs = self.outcomes._replace(values=self.outcomes.values[..., chosen], predictors=predictors)
        return Events(
            theirs,
            self.owners[chosen],
            None if self.answers is None else self.answers[..., chosen],
            self.labels,
        )


class Replay(NamedTuple):
    """How a model plays a record again. Its points are (participants, `replications`)."""

    events: Callable[[Any], Events]
    simulate: Callable[[Any, Points, np.random.Generator], Iterable[Events]]
    replications: int


@dataclass(frozen=True, eq=False)
class StudyCheck:
    """Each field has an entry for each bin of each predictor."""

    outcome: str
    by: tuple[str, ...]  # the predictor
    within: tuple[str, ...]  # a group or a condition; empty for the whole study
    bins: tuple[str, ...]
    counts: Ints
    observed: Floats
    predicted: Floats
    intervals: Floats  # (bins, 2): of 90% of the replications
    fails: Bools

    def rows(self) -> list[Row]:
        numbers = self.counts, self.observed, self.predicted, *self.intervals.T, self.fails
        columns = self.by, self.within, self.bins, *(column.tolist() for column in numbers)
        return [dict(zip(_KEYS, row, strict=True)) for row in zip(*columns, strict=True)]

    def warnings(self) -> list[Diagnostic]:
        """With the worst bin of each predictor that fails."""
        gaps, worst = np.abs(self.observed - self.predicted), dict[str, str]()
        for place in sorted(np.flatnonzero(self.fails), key=lambda one: (bool(self.within[one]), -gaps[one])):
            by, within, label = self.by[place], self.within[place], self.bins[place]
            where = f"In the {label} of the {by}" if by == TIME else f"Where the {by} is {label}"
            where += f", in {within}" if within else ""
            what = "its share" if by == ANSWER else f"the {self.outcome}"
            observed, predicted = self.observed[place], self.predicted[place]
            worst.setdefault(
                by, f"{where}, {what} is {observed:.3g}, and the model predicts {predicted:.3g}."
            )
        said = " ".join(list(worst.values())[:_SHOWN_GAPS])
        text = f"The posterior predictive check of the study fails, so the estimates may be biased. {said}"
        return [Diagnostic(text, MISFIT)] if worst else []


class _Split(NamedTuple):
    by: str
    names: list[tuple[str, str]]  # of each bin: what it is within, and its label
    bins: Callable[[Events], Ints]


def check_study(
    observed: Events, replicated: Iterable[Events], design: Design, actions: Sequence[str]
) -> StudyCheck | None:
    """The owners of events are rows of the design's posterior. None if there is no event."""
    if not len(observed.owners):
        return None
    splits = list(_splits(observed, design))
    actions = () if observed.answers is None else actions
    names = [(one.by, *name) for one in splits for name in one.names] + [(ANSWER, "", one) for one in actions]
    (sums,), (counts,) = _tallies(observed, splits, len(actions))
    their_sums, their_counts = np.concatenate(
        [_tallies(one, splits, len(actions)) for one in replicated], axis=1
    )
    if not (kept := (counts > 0) & (their_counts > 0).all(axis=0)).any():
        return None
    by, within, bins = zip(*(name for name, is_kept in zip(names, kept, strict=True) if is_kept), strict=True)
    sizes = np.vstack([counts, their_counts])[:, kept]
    means = np.vstack([sums, their_sums])[:, kept] / sizes
    return StudyCheck(
        observed.outcomes.name,
        by,
        within,
        bins,
        counts=sizes[0].astype(np.int64),
        observed=means[0],
        predicted=means[1:].mean(axis=0),
        intervals=np.quantile(means[1:], [0.05, 0.95], axis=0).T,
        fails=_failures(means, sizes, by, within, observed.outcomes.values),
    )


def _failures(
    means: Floats, sizes: Floats, by: Sequence[str], within: Sequence[str], values: NDArray[Any]
) -> Bools:
    """Of (1 + replications, bins) means, where the first row is the observed one."""
    is_answer, contrasts = np.array(by) == ANSWER, _contrasts(sizes[0], by, within)
    is_share = is_answer | (values.dtype == bool)
    # Anscombe's transform makes a share nearly normal, even close to 0 or 1.
    angles = np.arcsin(np.sqrt(((means * sizes + 3 / 8) / (sizes + 3 / 4)).clip(0, 1)))
    observed, *replicated = np.where(is_share, angles, means) @ contrasts
    binomial = np.sqrt(is_share / (4 * sizes[0] + 2) @ contrasts**2)
    spreads = np.maximum(np.std(replicated, axis=0, ddof=1), _LEAST_SPREAD * binomial)
    # Bonferroni's limit, widened as Student's t is, since the replications are few.
    limit, freedom = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / len(observed)), len(replicated) - 1
    limit *= (1 + (limit**2 + 1) / (4 * freedom)) * np.sqrt(1 + 1 / freedom)
    fails = np.abs(observed - np.mean(replicated, axis=0)) > limit * spreads
    gaps, bins = np.abs(means[0] - means[1:].mean(axis=0)), contrasts.argmax(axis=0)
    matters = gaps > _SMALLEST_GAP * np.where(is_answer, 0.5, values.std())
    return np.isin(np.arange(len(by)), bins[fails]) & matters & (sizes[0] >= _FEWEST_EVENTS)


def _contrasts(sizes: Floats, by: Sequence[str], within: Sequence[str]) -> Floats:
    """(bins, tests), where each test concerns the bin that it weighs most.

    Each bin is tested as it is, and against the others of its predictor. The second is the keener test of a
    shape, as the uncertainty of the overall level cancels. A drift shows best from end to end.
    """
    keys, each = list(zip(by, within, strict=True)), np.eye(len(by))
    alike = np.array([[one == other for other in keys] for one in keys]) * sizes[:, None]
    shaped = (each - alike / alike.sum(axis=0))[:, ((alike > 0).sum(axis=0) > 1) & (np.array(by) != ANSWER)]
    thirds = each[:, np.array(by) == TIME]
    drift = thirds[:, -1:] - thirds[:, :1] if thirds.shape[1] > 1 else each[:, :0]
    return np.hstack([each, shaped, drift, -drift])


def _splits(observed: Events, design: Design) -> Iterator[_Split]:
    """By each predictor, by the first within each cell of the design, and by group, condition and time."""

    def along(name: str, bins: Bins) -> Callable[[Events], Ints]:
        return lambda events: bins.of(events.outcomes.predictors[name])

    def of_units(labels: Sequence[str]) -> tuple[list[str], Callable[[Events], Ints]]:
        names, places = np.unique(labels, return_inverse=True)
        by_row = np.zeros(design.unit_rows.max() + 1, dtype=np.int64)
        by_row[design.unit_rows] = places
        return names.tolist(), lambda events: by_row[events.owners]

    predictors = []
    for name, values in observed.outcomes.predictors.items():
        bins = bins_of(values, len(observed.labels[name])) if name in observed.labels else bins_of(values)
        labels = [
            observed.labels[name][int(one)] if name in observed.labels else _number(one)
            for one in bins.medians
        ]
        predictors.append(_Split(name, [("", label) for label in labels], along(name, bins)))
    yield from predictors
    factors = [("group", "", [design.group_names[group] for group in design.unit_groups])]
    if design.conditions is not None:
        column, taken = design.condition_column, ("group", *observed.outcomes.predictors, TIME, ANSWER)
        factors.append(
            (f"{column} (condition)" if column in taken else column, f"{column} ", list(design.conditions))
        )
    for by, prefix, labels in factors:
        names, cell_of = of_units(labels)
        if len(names) > 1:
            yield _Split(by, [("", name) for name in names], cell_of)
        if 1 < len(names) <= _MOST_CELLS:
            yield _crossed(predictors[0], [prefix + name for name in names], cell_of)
    if observed.outcomes.in_order:
        yield _Split(TIME, [("", third) for third in _THIRDS], _third)


def _number(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() or abs(value) >= 1000 else f"{value:.4g}"


def _crossed(split: _Split, cells: Sequence[str], cell_of: Callable[[Events], Ints]) -> _Split:
    names = [(cell, label) for cell in cells for _, label in split.names]
    return _Split(split.by, names, lambda events: cell_of(events) * len(split.names) + split.bins(events))


def _third(events: Events) -> Ints:
    return len(_THIRDS) * earlier_count(events.owners) // np.bincount(events.owners)[events.owners]


def _tallies(events: Events, splits: Sequence[_Split], actions: int) -> Floats:
    """(sums or counts, replications, bins)."""
    values, parts = np.atleast_2d(events.outcomes.values), []
    for split in splits:
        bins, size = split.bins(events), len(split.names)
        sums = np.array([np.bincount(bins, row, size) for row in values])
        parts.append([sums, np.broadcast_to(np.bincount(bins, minlength=size), sums.shape)])
    if actions and events.answers is not None:
        sums = np.array(
            [np.bincount(row[row != UNKNOWN], minlength=actions) for row in np.atleast_2d(events.answers)]
        )
        parts.append([sums, np.broadcast_to(sums.sum(axis=1, keepdims=True), sums.shape)])
    return np.concatenate(parts, axis=-1, dtype=float)
