"""Which model explains the data: evidence for each participant, and overall."""

from dataclasses import dataclass

import numpy as np

from crtool.core.arrays import Floats, softmax

DECISIVE_ODDS = 20
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Comparison:
    """A model that was not fitted has NaN throughout."""

    models: tuple[str, ...]
    methods: tuple[str, ...]  # how each model's marginal likelihood was computed
    participants: tuple[str, ...]
    log_evidence: Floats  # (participants, models)
    totals: Floats  # (models,): that all share the model, with its parameters drawn from a population
    errors: Floats | None = None  # (models,): of the totals, from sampling
    held_out: Floats | None = None  # (participants, models): the log-likelihood of what a fit did not see

    @property
    def probabilities(self) -> Floats:
        return softmax(np.fmax(self.totals, -np.inf))

    @property
    def contenders(self) -> list[str]:
        """The models that the overall marginal likelihood does not rule out, its error allowed for."""
        errors = np.zeros(len(self.models)) if self.errors is None else self.errors
        best = int(np.nanargmax(self.totals))
        close = self.totals > self.totals[best] - np.log(DECISIVE_ODDS) - np.hypot(errors, errors[best])
        return [name for name, kept in zip(self.models, close, strict=True) if kept]

    def leaders(self, log_evidence: Floats) -> list[str]:
        """The best models. Several where they predict exactly alike, and none where nothing was scored."""
        best = np.nanmax(log_evidence)
        if best == -np.inf or best - np.nanmin(log_evidence) < _TIE:
            return []
        return [name for name, value in zip(self.models, log_evidence, strict=True) if value >= best - _TIE]

    @property
    def winners(self) -> list[str]:
        return self.leaders(self.totals) or list(self.models)

    @property
    def verdict(self) -> str:
        alike = ", which predict these data exactly alike" if len(self.winners) > 1 else ""
        verdict = f"Best overall: {' and '.join(self.winners)}{alike}."
        if others := [name for name in self.contenders if name not in self.winners]:
            rest = ", ".join(others)
            verdict += f" That is not decisive: the Bayes factor over {rest} may be under {DECISIVE_ODDS}."
        return verdict
