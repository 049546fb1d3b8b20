"""Models of learning associations: ours, of fading feedback, and those that learn tables of values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crtool.core.arrays import Bools, Floats, log, log_sum_exp
from crtool.core.description import Description
from crtool.core.errors import Diagnostic, InputError
from crtool.core.memory import Decay, Memory, fading, memory_label, memory_name, with_one_sighting_a_step
from crtool.core.model import BoundModel
from crtool.core.parameters import (
    THETA,
    Parameter,
    Points,
    Space,
    count_points,
    fixed_values,
    free_parameters,
    spoken,
)
from crtool.core.progress import Progress, no_progress
from crtool.inference.diagnostics import TIE_RATIO, diagnose, says_little
from crtool.inference.engine import Engine
from crtool.inference.posterior import Posterior
from crtool.inference.predictive import FITTED
from crtool.inference.smc import SmcEngine
from crtool.io.hdf5 import within
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.analysis import (
    RANDOM_CHOICE,
    Analysis,
    Builder,
    Candidate,
    Checks,
    without_theta,
)
from crtool.paradigms.associations.curves import replayed, study_replay
from crtool.paradigms.associations.descriptions import OF_BASELINES, describe_feedback
from crtool.paradigms.associations.feedback import FadingFeedback
from crtool.paradigms.associations.model import AssociationModel
from crtool.paradigms.associations.priors import (
    FEEDBACK_PARAMETERS,
    FREE,
    Q_LEARNING,
    TWO_TABLES,
    WIN_STICKY_WMH,
    FeedbackSettings,
    usual,
)
from crtool.paradigms.associations.reinforcement import RLWM, WMH, QLearning
from crtool.paradigms.associations.task import AssociationTask, AssociationTrials
from crtool.settings import CHOSEN, EXACT, STRANGERS, given

FADING_FEEDBACK = "fading_feedback"
_BASELINES = {
    "RLWM": (RLWM, TWO_TABLES),
    "WMH": (WMH, TWO_TABLES),
    "WMH_win_stickiness": (WMH, WIN_STICKY_WMH),
    "Q-learning": (QLearning, Q_LEARNING),
}
_KEYS = ("learner", "memory", "user.lapse")
_FOREIGN = (
    *(f"inference.{key}" for key in ("thetas", "points", "prior", "half_lives", "temperatures", "lapses")),
    *("user.temperature", "user.final_temperature", "data.delay_unit"),
)
_VAGUE = 0.4  # an interval for θ this wide is little narrower than the prior's
_MISFIT_DEVIATIONS, _MISFIT_GAP = 4.0, 0.05


class AssociationAnalysis(Analysis):
    task: AssociationTask

    def __post_init__(self) -> None:
        """Settings of the paper's model that would be taken to have a meaning here are refused."""
        settings = self.settings
        choices = {
            "policy": settings.policy.name == EXACT,
            "users=strangers": settings.users == STRANGERS,
            "delays=chosen": settings.delays == CHOSEN,
        }
        if key := settings.sets(*_FOREIGN) or next((key for key, chosen in choices.items() if chosen), None):
            raise InputError(
                f"{key} does not apply to {self.task.name}. Its users and its model take the learner keys."
            )
        super().__post_init__()

    @property
    def default_names(self) -> Sequence[str]:
        return FADING_FEEDBACK, f"{FADING_FEEDBACK}_{memory_name(self.settings.memory)}"

    def default(self, record: AssociationTrials) -> Candidate:
        return self._feedback(self.settings.memory, record)

    def candidates(self) -> dict[str, Builder]:
        builders: dict[str, Builder] = {FADING_FEEDBACK: self.default}
        for name, memory in self.memories(by_default=()).items():
            if name != memory_name(self.settings.memory):
                builders[f"{FADING_FEEDBACK}_{name}"] = partial(self._feedback, memory)
        return (
            builders
            | {name: partial(self._baseline, name) for name in _BASELINES}
            | {RANDOM_CHOICE: self.chance}
        )

    def held_out(
        self, candidate: Candidate, record: AssociationTrials, posterior: Posterior, rng: np.random.Generator
    ) -> Floats:
        if posterior.log_likelihoods.shape[1] == 1:
            return posterior.log_evidence  # with nothing to learn, it has seen nothing
        engine = (
            replace(candidate.engine, peaks=False)
            if isinstance(candidate.engine, SmcEngine)
            else candidate.engine
        )
        with self.listener.working(
            f"Holding out blocks from {candidate.name}", engine.work(record)
        ) as progress:
            return held_out_blocks(candidate.model, engine, record, rng, progress)

    @property
    def headline(self) -> Parameter:
        return Parameter(THETA) if self.settings.model not in _BASELINES else self._simulated[1].parameters[0]

    @property
    def user_keys(self) -> Sequence[str]:
        return (*super().user_keys, *(() if self.settings.model in _BASELINES else _KEYS))

    @property
    def user_description(self) -> Sequence[Description]:
        return OF_BASELINES.get(str(self.settings.model)) or describe_feedback(self.settings.memory)

    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Our model's parameters are drawn as adults have them, and any other from its prior."""
        model, space = self._simulated
        self.check_thetas(self.settings.model)
        ours = FEEDBACK_PARAMETERS if isinstance(model, FadingFeedback) else ()
        drawn = {p.name: usual(p, count, rng) if p in ours else p.draw(count, rng) for p in space.parameters}
        return {
            name: values
            for name, values in (space.completed(drawn) | dict(known)).items()
            if name == THETA or name in space.names
        }

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        model, space = self._simulated
        truths = self.completed(truths, count_points(truths), rng)
        return self.trajectory(model.simulate(space.completed(truths), length, rng), truths)

    @property
    def _simulated(self) -> tuple[AssociationModel, Space]:
        if self.settings.model in _BASELINES:
            kind, space = _BASELINES[self.settings.model]
            return kind(self.task), space
        return self._with(self.settings.memory)

    @property
    def _learner(self) -> FeedbackSettings:
        learner, lapse = self.settings.sections["learner"], self.settings.user.lapse
        if lapse is not None and learner.lapse not in (FREE, lapse):
            raise InputError("user.lapse and learner.lapse differ. Set one of them.")
        return learner if lapse is None else replace(learner, lapse=lapse)

    @property
    def _caveat(self) -> str | None:
        learner = self._learner
        start = "This θ does not compare with that of the two-parameter model, learner=plain"
        if learner.habit != 0:
            return f"{start}: beside it, the habit of past presses is a second, slow memory."
        return (
            f"{start}: it is the first trial's loss among four stimuli."
            if learner.consolidation != 0 or learner.load != 0
            else None
        )

    def _with(self, memory: Memory) -> tuple[FadingFeedback, Space]:
        if (loses := fading(with_one_sighting_a_step(memory))) is None:
            raise InputError(
                f"In {self.task.name} feedback is lost for good, so the memory must be a FadingMemory, "
                f"such as decay or power_law, and not {memory_label(memory)}."
            )
        model, own = FadingFeedback(self.task, loses), self._learner.space
        if taken := [name for name in model.names if model.names.count(name) > 1]:
            raise InputError(f"The memory and the model both have a parameter {taken[0]}. Rename yours.")
        return model, Space(
            (*own.parameters, *free_parameters(memory)), {**own.fixed, **fixed_values(memory)}
        )

    def _feedback(self, memory: Memory, record: AssociationTrials) -> Candidate:
        model, space = self._with(memory)
        if not space.parameters:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Set one, as in learner.theta=free."
            )
        model.check(record)
        config = given(caveat=self._caveat)  # from which figures and reports of θ take it
        notes = [
            *self._assumed(space, "; theta_wrong = theta" if self._learner.theta_wrong == THETA else ""),
            *config.values(),
        ]
        engine = SmcEngine(space, self.settings.smc)
        return Candidate(
            FADING_FEEDBACK,
            lambda: model,
            engine,
            notes,
            _KEYS,
            self._check,
            memory,
            config=config,
            description=describe_feedback(memory),
        )

    def _baseline(self, name: str, record: AssociationTrials) -> Candidate:
        kind, space = _BASELINES[name]
        notes = [
            *self._assumed(space),
            without_theta(space.lead),
        ]
        return Candidate(
            name,
            partial(kind, self.task),
            SmcEngine(space, self.settings.smc),
            notes,
            check=self._check,
            description=OF_BASELINES[name],
        )

    def _assumed(self, space: Space, tied: str = "") -> list[str]:
        fixed = "".join(f"; {name} = {value:g}" for name, value in space.fixed.items())
        return [
            f"Assumed: the task {self.task.name}, with the keys {', '.join(self.task.actions)}{fixed}{tied}.",
            f"Priors: {'; '.join(f'{p.name} {p.prior}' for p in space.parameters)}.",
        ]

    def _check(
        self, candidate: Candidate, record: AssociationTrials, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model, lead = candidate.model, spoken(posterior.space.lead)
        assert isinstance(model, AssociationModel)
        again = replayed(model, record, posterior, rng)
        answers, right = record.count(record.scored), record.count(record.correct)
        warnings = diagnose(posterior, record, named=free_parameters(candidate.memory or Decay()))
        for person in np.flatnonzero(answers):
            over_guessing = posterior.log_evidence[person] + answers[person] * np.log(self.task.n_actions)
            if over_guessing < -np.log(TIE_RATIO):
                text = (
                    f"Pressing keys at random explains these data better, so {lead} says nothing of memory."
                )
                warnings[person].append(Diagnostic(text, "guessing"))
            elif np.ptp(posterior.interval[person]) > _VAGUE:
                warnings[person].append(says_little(lead))
            observed, expected = right[person] / answers[person], again.accuracy[:, person]
            if abs(observed - expected.mean()) > max(_MISFIT_GAP, _MISFIT_DEVIATIONS * expected.std()):
                text = (
                    f"The posterior predictive check fails: {observed:.0%} are right, and the model predicts "
                    f"{expected.mean():.0%}."
                )
                warnings[person].append(Diagnostic(text, "misfit"))
        return Checks(
            warnings, {FITTED: again.by_row, **within("curves", vars(again.curves))}, study_replay(model)
        )


def held_out_blocks(
    model: BoundModel,
    engine: Engine,
    data: AssociationTrials,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Floats:
    """(participants,): each block is predicted from the other half of its participant's blocks."""
    # Blocks go to the two halves by turns in order of set size, so that each half has every size.
    firsts = np.flatnonzero(data.opens_block)
    owners = data.owners[firsts]
    ranks = (np.argsort(np.lexsort((data.set_sizes[firsts], owners))) - np.searchsorted(owners, owners))[
        data.block_of
    ]
    totals = np.zeros(len(data.participants))
    for half in range(2):
        fitted = engine.fit(model, _only(data, ranks % 2 != half), rng, None, progress)
        for rank in range(half, ranks.max() + 1, 2):
            unseen = model.log_likelihoods(_only(data, ranks == rank), fitted.points, rng)
            totals += log_sum_exp(unseen + log(fitted.weights))
    return totals


def _only(data: AssociationTrials, chosen: Bools) -> AssociationTrials:
    """Everyone stays, even with no row."""
    offsets = np.append(0, data.count(chosen).cumsum())
    return data.take(np.flatnonzero(chosen), offsets, np.arange(len(data.participants)))
