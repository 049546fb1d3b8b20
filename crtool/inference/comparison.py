"""Which model explains the data: evidence for each participant, and overall."""

from dataclasses import dataclass

import numpy as np

from crtool.arrays import Floats, softmax
from crtool.data.logs import NO_HINT, Steps, Trials
from crtool.inference.population import pooled_evidence
from crtool.inference.posterior import Posterior
from crtool.tasks.task import Task

PERFECT_MEMORY, RANDOM_CHOICE = "perfect_memory", "random_choice"
PERFECT_MEMORY_LAPSES = (0.001, 0.01, 0.025, 0.05, *(step / 10 for step in range(1, 10)))
DECISIVE_ODDS = 20
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Comparison:
    models: tuple[str, ...]
    methods: tuple[str, ...]  # how each model's evidence was computed
    participants: tuple[str, ...]
    log_evidence: Floats  # (participants, models)
    totals: Floats  # (models,): see `overall_evidence`

    @property
    def probabilities(self) -> Floats:
        return softmax(self.totals)

    @property
    def contenders(self) -> list[str]:
        """The models that the overall evidence does not rule out."""
        close = self.totals > self.totals.max() - np.log(DECISIVE_ODDS)
        return [name for name, kept in zip(self.models, close, strict=True) if kept]

    def leaders(self, log_evidence: Floats) -> list[str]:
        """The best models. Several where they predict exactly alike, and none where nothing was scored."""
        best = log_evidence.max()
        if best - log_evidence.min() < _TIE:
            return []
        return [name for name, value in zip(self.models, log_evidence, strict=True) if value >= best - _TIE]


def overall_evidence(posterior: Posterior, groups: tuple[str, ...] | None) -> float:
    """That all the participants share this model. Where they have a θ, it comes from a population."""
    if len(posterior.participants) == 1 or len(posterior.thetas) == 1:
        return float(posterior.log_evidence.sum())
    return pooled_evidence(posterior.thetas, posterior.theta_log_likelihoods, groups)


def random_choice_evidence(task: Task, data: Steps | Trials) -> Floats:
    """Of a user who picks uniformly. That is as unsure as can be, so they take every action hint."""
    scores = np.full(len(data.scored), -np.log(task.n_actions))
    if isinstance(data, Steps):
        hinted = data.action_hints != NO_HINT
        scores[hinted] = np.where(data.actions == data.action_hints, 0.0, -np.inf)[hinted]
    return np.bincount(data.owners, np.where(data.scored, scores, 0.0), len(data.participants)).astype(float)
