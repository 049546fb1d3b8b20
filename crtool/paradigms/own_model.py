"""A researcher's own `Model`, in any paradigm: its fit, its simulated users and its predictive check."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.description import Description, description_of
from crtool.core.errors import Diagnostic, InputError
from crtool.core.model import Model, OwnModel, model_name
from crtool.core.paradigm import AnyTask, paradigm_of
from crtool.core.parameters import (
    THETA,
    Parameter,
    Points,
    count_points,
    fixed_values,
    free_parameters,
    parameters_of,
)
from crtool.core.records import Record
from crtool.inference.diagnostics import diagnose
from crtool.inference.grid import Axis, axes_of
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED, REPLICATIONS, departs
from crtool.inference.smc import engine_for
from crtool.inference.study_check import Events, Replay
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.analysis import (
    RANDOM_CHOICE,
    Analysis,
    Builder,
    Candidate,
    Checks,
    in_words,
    without_theta,
)
from crtool.settings import STRANGERS, Settings

# By the number of free parameters: the cells of the leading one, and of each other one.
_CELLS = {1: (400, 0), 2: (120, 64)}
_MORE_CELLS = (48, 24)
_STUDY_REPLICATIONS = 40
_DEPARTS = Diagnostic(
    "The posterior predictive check fails: these responses are further from the fitted model than any of "
    f"{REPLICATIONS} records that it simulated.",
    "misfit",
)


class OwnAnalysis(Analysis):
    """`settings.model` is the model, unless it is the baseline's name."""

    @property
    def default_names(self) -> Sequence[str]:
        return [model_name(self._model)]

    @property
    def _model(self) -> Model:
        model = self.settings.model
        return model if isinstance(model, Model) else paradigm_of(self.task).models[0]

    def default(self, record: Record) -> Candidate:
        if not parameters_of(self._model):
            raise InputError(f"{model_name(self._model)} has no parameter to fit. It can still be compared.")
        return own_candidate(self._model, self, record)

    def candidates(self) -> dict[str, Builder]:
        models = paradigm_of(self.task).models
        builders: dict[str, Builder] = {model_name(one): partial(own_candidate, one, self) for one in models}
        return builders | ({RANDOM_CHOICE: self.chance} if self.task.actions else {})

    @property
    def headline(self) -> Parameter:
        if not (axes := _axes(self._model)):
            raise InputError(f"{model_name(self._model)} has no parameter in which its users could differ.")
        return axes[-1].parameter

    @property
    def user_description(self) -> Sequence[Description]:
        return _described(self._model)

    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        self.check_thetas(model_name(self._model))
        fixed = fixed_values(self._model)
        leading_first = [axis.parameter for axis in reversed(_axes(self._model))]
        drawn = {
            one.name: np.full(count, fixed[one.name]) if one.name in fixed else one.draw(count, rng)
            for one in leading_first
        }
        return {name: known.get(name, values) for name, values in drawn.items()}

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        if not hasattr(self._model, "simulate"):
            raise InputError(
                f"{model_name(self._model)} has no simulate method, so it has no simulated users."
            )
        if key := self.settings.sets("users", "kinds", "delays"):
            raise InputError(
                f"{key} does not apply to a model of your own, which simulates its users itself."
            )
        truths = self.completed(truths, count := count_points(truths), rng)
        posed = paradigm_of(self.task).deal(self.task, count, length, rng)
        bound = OwnModel(self._model, self.task)
        responses = [
            bound.replay(
                posed.only(user), {name: float(values[user]) for name, values in truths.items()}, rng
            )
            for user in range(count)
        ]
        return self.trajectory(posed.answering(np.concatenate(responses)), truths, users=STRANGERS)


def own_candidate(model: Model, analysis: Analysis, record: Record) -> Candidate:
    axes, task = _axes(model), analysis.task
    assumed = "".join(f"; {in_words(axis)}" for axis in reversed(axes))
    notes = [f"Assumed: the task {task.name}{assumed}."]
    if axes and axes[-1].name != THETA:
        notes.append(without_theta(axes[-1].name))
    engine = engine_for(axes, analysis.settings.smc)
    return Candidate(
        model_name(model),
        partial(OwnModel, model, task),
        engine,
        notes,
        check=_check,
        description=_described(model),
    )


def _described(model: Model) -> list[Description]:
    return [description_of(model, f"The model {model_name(model)}")]


def check_comparable(candidate: Candidate, record: Record) -> None:
    """A likelihood of less than the whole response, such as of right or wrong alone, would win unfairly."""
    model, rng = candidate.model, np.random.default_rng(0)
    if not (isinstance(model, OwnModel) and model.task.actions):
        return
    row = np.flatnonzero(record.scored)[0]
    person = record.owners[row]
    rows = np.arange(record.offsets[person], row + 1)
    first = record.take(rows, np.array([0, len(rows)]), np.array([person])).posed(model.task, rng)
    middle = {one.name: one.from_unit(np.full(1, 0.5)) for one in free_parameters(model.model)}
    answers = (
        np.append(first.responses[:-1], action).astype(first.responses.dtype)
        for action in range(len(model.task.actions))
    )
    total = sum(np.exp(model.log_likelihoods(first.answering(one), middle, rng)).item() for one in answers)
    if abs(total - 1) > 1e-3:
        raise InputError(
            f"{candidate.name} cannot be compared: its probabilities for the possible responses to one "
            f"trial sum to {total:.3g}, not 1. Give the probability of the very response. "
            "The chance of an error is shared among the wrong options."
        )


def _axes(model: Model) -> list[Axis]:
    """The leading one is last: θ, or else the first that is free."""
    free = free_parameters(model)
    leading, other = _CELLS.get(len(free), _MORE_CELLS)
    axes = sorted(
        axes_of(model, other or leading), key=lambda axis: (axis.name != THETA, not axis.continuous)
    )
    if axes and axes[0].continuous:
        axes[0] = Axis.cells(axes[0].parameter, leading)
    return axes[::-1]


def _check(candidate: Candidate, record: Record, posterior: Posterior, rng: np.random.Generator) -> Checks:
    bound = candidate.model
    assert isinstance(bound, OwnModel)
    warnings = diagnose(posterior, record, named=free_parameters(bound.model))
    if not (hasattr(bound.model, "simulate") and record.dealt_in_advance):
        return Checks(warnings, {})
    outcomes = partial(paradigm_of(bound.task).outcomes, bound.task)
    fitted = np.full(len(record.scored), np.nan)
    for person, replicated, _ in _replications(bound, record, posterior.draw(REPLICATIONS, rng), rng):
        fitted[record.rows_of(person)] = replicated.mean(axis=0)
        if departs(outcomes(own := record.only(person)), replicated, own.scored):
            warnings[person].append(_DEPARTS)

    def events(played: Record) -> Events:
        answers = played.responses.astype(np.int64) if bound.task.actions else None
        return Events.of(outcomes(played), played, played.scored, answers)

    def simulate(played: Record, points: Points, rng: np.random.Generator) -> Iterator[Events]:
        values, answers = np.zeros((2, _STUDY_REPLICATIONS, len(played.scored)))
        for person, *theirs in _replications(bound, played, points, rng):
            values[:, played.rows_of(person)], answers[:, played.rows_of(person)] = theirs
        yield Events.of(
            outcomes(played)._replace(values=values), played, played.scored, answers.astype(np.int64)
        )

    return Checks(warnings, {FITTED: fitted}, Replay(events, simulate, _STUDY_REPLICATIONS))


def _replications(
    bound: OwnModel, record: Record, drawn: Points, rng: np.random.Generator
) -> Iterator[tuple[int, Floats, Floats]]:
    """Each participant, with the (draws, rows) outcomes and responses of users at their draws."""
    paradigm = paradigm_of(bound.task)
    for person in np.flatnonzero(record.count(record.scored)).tolist():
        posed = record.only(person).posed(bound.task, rng)
        points = (
            {name: float(values[person, index]) for name, values in drawn.items()}
            for index in range(count_points(drawn))
        )
        again = [posed.answering(bound.replay(posed, point, rng)) for point in points]
        values = [paradigm.outcomes(bound.task, one).values for one in again]
        yield person, np.array(values), np.array([one.responses for one in again])


def analysis_of(settings: Settings, task: AnyTask, record: Record | None = None, **context: Any) -> Analysis:
    """`context` has the other fields of `Analysis`."""
    kind = OwnAnalysis if isinstance(settings.model, Model) else paradigm_of(task).analysis(record)
    return kind(settings, task, **context)
