"""Records of learning associations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crtool.arrays import Floats
from crtool.data.learning import Learning
from crtool.errors import InputError
from crtool.inference.curves import replayed
from crtool.inference.doubts import NO_RESPONSE, TIE_RATIO
from crtool.inference.held_out import held_out_blocks
from crtool.inference.learners import FREE, Q_LEARNING, TWO_TABLES, LearnerSettings, usual
from crtool.inference.posterior import Posterior
from crtool.inference.smc import SmcEngine
from crtool.inference.space import THETA, Space
from crtool.models.associations import Recall
from crtool.models.associations_base import LearningModel
from crtool.models.model import Points
from crtool.models.reinforcement import RLWM, WMH, QLearning
from crtool.storage.posterior_file import Predicted
from crtool.studies.families.family import Candidate, Checks, Family, Sample
from crtool.studies.settings import CHOSEN, EXACT, STRANGERS, given
from crtool.tasks.associations import AssociationTask
from crtool.user.memory import memory_name

NAME = "fading_feedback"
USERS = 100  # in a recovery study
_GRID_KEYS = ("thetas", "points", "prior", "half_lives", "temperatures", "lapses")
_VAGUE = 0.4  # an interval for θ this wide is little narrower than the prior's
_MISFIT_DEVIATIONS, _MISFIT_GAP = 4.0, 0.05


class AssociationFamily(Family[AssociationTask, Learning]):
    def candidate(self, log: Learning) -> Candidate:
        if not (space := self._space).parameters:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Set one, as in learner.theta=free."
            )
        (model := Recall(self.task)).check(log)
        fixed = "".join(f"; {name} = {value:g}" for name, value in space.fixed.items())
        tied = "; theta_wrong = theta" * (self._learner.theta_wrong == THETA)
        notes = [
            f"Assumed: the task {self.task.name}, with the keys {', '.join(self.task.actions)}{fixed}{tied}."
        ]
        notes += [f"Priors: {'; '.join(f'{p.name} {p.prior}' for p in space.parameters)}."]
        record = given(caveat=self._caveat)  # from which figures and reports of θ take it
        return Candidate(
            NAME,
            lambda: model,
            SmcEngine(space, self.settings.smc),
            [*notes, *record.values()],
            record=record,
        )

    def rivals(self, log: Learning) -> list[Candidate]:
        if self.settings.memories is not None:
            raise InputError(f"compare.memories does not apply to {self.task.name}, whose rivals are fixed.")

        def rival(name: str, model: LearningModel, space: Space) -> Candidate:
            return Candidate(name, lambda: model, SmcEngine(space, self.settings.smc))

        return [
            self.candidate(log),
            rival("RLWM", RLWM(self.task), TWO_TABLES),
            rival("WMH", WMH(self.task), TWO_TABLES),
            rival("Q-learning", QLearning(self.task), Q_LEARNING),
            self.chance(),
        ]

    def held_out(
        self, candidate: Candidate, log: Learning, posterior: Posterior, rng: np.random.Generator
    ) -> Floats:
        if not isinstance(engine := candidate.engine, SmcEngine):
            return posterior.log_evidence  # with nothing to learn, it has seen nothing
        with self.listener.working(f"Holding out blocks from {candidate.name}", engine.work(log)) as progress:
            return held_out_blocks(candidate.model, engine, log, rng, progress)

    def cast(self, rng: np.random.Generator) -> dict[str, Floats]:
        if self.settings.thetas is None:
            truths = self._drawn({}, self.settings.participants or USERS, rng)
        else:
            listed = super().cast(rng)[THETA]
            truths = self._drawn({THETA: listed}, len(listed), rng)
        return {name: truths[name] for name in [THETA, *self._space.names]}

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, *, beliefs: bool = False
    ) -> Sample[Learning]:
        points = self._drawn(truths, len(truths[THETA]), rng)
        data = Recall(self.task).simulate(points, length, rng)
        return Sample(replace(data, source_rows=np.arange(len(data.scored))))

    def idle(self, log: Learning) -> list[str]:
        return []

    @property
    def protocol(self) -> str:
        return "own_model"

    def check(
        self, candidate: Candidate, log: Learning, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model = candidate.model
        assert isinstance(model, LearningModel)
        with self.listener.working("Simulating from the fit", None):
            again = replayed(model, log, posterior, rng)
        answers, right = log.count(log.scored), log.count(log.correct)

        def doubts(person: int) -> Iterator[str]:
            yield from posterior.warnings[person]
            if posterior.log_evidence[person] + answers[person] * np.log(self.task.n_actions) < -np.log(
                TIE_RATIO
            ):
                yield "Pressing keys at random explains these data better, so θ says nothing of memory."
            elif np.ptp(posterior.interval[person]) > _VAGUE:
                yield "These data say little about θ, so its estimate leans on the prior."
            observed, expected = right[person] / answers[person], again.accuracy[:, person]
            if abs(observed - expected.mean()) > max(_MISFIT_GAP, _MISFIT_DEVIATIONS * expected.std()):
                yield f"The model misfits: {observed:.0%} are right, and it predicts {expected.mean():.0%}."

        warnings = [list(doubts(person)) if count else [NO_RESPONSE] for person, count in enumerate(answers)]
        return Checks(warnings, Predicted(fitted_accuracy=again.by_row, curves=again.curves))

    @property
    def _learner(self) -> LearnerSettings:
        """Settings of the paper's model that have no meaning here are refused, not passed over."""
        settings, inference = self.settings, self.settings.inference
        if settings.memory_is_set and memory_name(settings.memory) != "decay":
            raise InputError(
                f"In {self.task.name}, learner.consolidation sets how memory fades. Leave memory out."
            )
        foreign = {f"inference.{name}": getattr(inference, name) for name in _GRID_KEYS}
        foreign |= {
            f"user.{name}": getattr(settings.user, name) for name in ("temperature", "final_temperature")
        }
        foreign |= {
            "policy": settings.policy.name if settings.policy.name == EXACT else None,
            "data.delay_unit": settings.data.delay_unit,
        }
        foreign |= {"users=strangers": settings.users == STRANGERS or None}
        foreign |= {"delays=chosen": settings.delays == CHOSEN or None}
        if key := next((key for key, value in foreign.items() if value is not None), None):
            raise InputError(
                f"{key} does not apply to {self.task.name}. Its users and its model take the learner keys."
            )
        if settings.user.lapse is None:
            return settings.learner
        if settings.learner.lapse not in (FREE, settings.user.lapse):
            raise InputError("user.lapse and learner.lapse differ. Set one of them.")
        return replace(settings.learner, lapse=settings.user.lapse)

    @property
    def _space(self) -> Space:
        return self._learner.space

    @property
    def _caveat(self) -> str | None:
        learner, start = self._learner, "This θ is not the two-parameter θ of learner=plain"
        if learner.habit != 0:
            return f"{start}: beside it, the habit of past presses is a second, slow memory."
        return (
            f"{start}: it is the first trial's loss among four stimuli."
            if learner.consolidation != 0 or learner.load != 0
            else None
        )

    def _drawn(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        space = self._space
        fixed = {name: np.full(count, value) for name, value in space.fixed.items()}
        return fixed | {p.name: usual(p, count, rng) for p in space.parameters} | dict(known)
