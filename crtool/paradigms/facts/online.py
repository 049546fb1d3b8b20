"""One live user of a task with many facts.

Each action weighs the current episode anew at a set of points. Where those are a sample and few of them still
count, the whole record is fitted again, so this keeps every step.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.memory import Decay, Memory
from crtool.core.records import Hint
from crtool.finite.steps import NO_HINT
from crtool.finite.task import numbered
from crtool.inference.engine import Engine
from crtool.inference.marginal import Marginal
from crtool.inference.methods import Method
from crtool.inference.online import Followable
from crtool.inference.posterior import Posterior
from crtool.inference.smc import SmcEngine
from crtool.paradigms.facts.model import FactModel, check_exact
from crtool.paradigms.facts.particles import filtered
from crtool.paradigms.facts.record import Moment, Step, simulated_episodes, with_hints
from crtool.paradigms.facts.task import live_moment

_DRAWS, _FEWEST_EFFECTIVE = 1_024, 40
_BELIEF_POINTS, _BELIEF_PARTICLES = 32, 256


@dataclass(frozen=True, eq=False)
class FactHypotheses(Followable):
    model: FactModel
    engine: Engine

    def follow(
        self, task: Any, memory: Memory, method: Method | None, rng: np.random.Generator
    ) -> "FactUser":
        own = self.model
        is_alike = type(memory) is type(own.memory) and all(
            getattr(task, key, None) == getattr(own.task, key)
            for key in ("name", "actions", "slots", "values")
        )
        if not is_alike:
            raise InputError("These hypotheses were loaded for another task or memory.")
        return FactUser(FactModel(own.task, own.memory, own.rule, method), self.engine, rng)


class FactUser:
    def __init__(self, model: FactModel, engine: Engine, rng: np.random.Generator) -> None:
        if isinstance(engine, SmcEngine):
            engine = replace(engine, settings=replace(engine.settings, draws=_DRAWS))
        self._model, self._engine, self._rng = model, engine, rng
        self._posterior = engine.prior(rng)
        self._finished: list[list[Step]] = []
        self._steps: list[Step] = []
        self.new_episode()

    def new_episode(self) -> None:
        self._finished += [self._steps] if self._steps else []
        self._steps, self._before = [], self._posterior.log_likelihoods
        self._follow = self._model.task.follower()
        self._moment: Moment | None = None  # kept if its action is refused, as the follower has moved on

    def update(self, observation: Any, action: int | str, hint: Hint | None) -> None:
        task, last = self._model.task, self._steps[-1].action if self._steps else None
        if self._moment is None or task.design is None:
            self._moment = live_moment(self._follow, last, observation)
        step = Step(self._moment, chosen := task.number_of(action, self._moment.view))
        if hint is not None:
            reminded = tuple(int(numbered("fact", fact, task.slot_names)[0]) for fact in hint.facts)
            suggested = NO_HINT if hint.action is None else task.number_of(hint.action)
            step = step._replace(reminded=reminded, suggested=suggested)
        steps = with_hints([*self._steps, step])
        totals = self._before + self._weigh([steps], self._posterior)
        if np.isneginf(totals + self._posterior.log_prior).all():
            raise InputError(
                f"No hypothesis allows the action {task.actions[chosen]!r}. "
                "Allow for slips, as with lapses=[0.01, 0.1]."
            )
        self._steps, self._moment = steps, None
        self._posterior = replace(self._posterior, log_likelihoods=totals)
        if self._posterior.grid is None and (self._posterior.weights**2).sum() * _FEWEST_EFFECTIVE > 1:
            record = simulated_episodes([[*self._finished, steps]])
            self._posterior = self._engine.fit(self._model, record, self._rng)
            self._before = self._weigh(self._finished, self._posterior)

    def _weigh(self, episodes: list[list[Step]], posterior: Posterior) -> Floats:
        if not episodes:
            return np.zeros_like(posterior.log_likelihoods)
        check_exact(self._model.memory, self._model.filtering, record := simulated_episodes([episodes]))
        return self._model.log_likelihoods(record, posterior.points, self._rng)

    @property
    def theta(self) -> Marginal:
        return self._posterior.headline

    @property
    def posterior(self) -> Floats:
        return self._posterior.probabilities[0]

    @property
    def log_evidence(self) -> float:
        return float(self._posterior.log_evidence[0])

    @property
    def belief(self) -> Floats:
        """(slots, values): the chance that each value was recalled for each slot, at the last action."""
        model, task, rng = self._model, self._model.task, np.random.default_rng(len(self._steps))
        if not self._steps:
            return np.zeros((task.slots, task.values))
        points = {name: values[0] for name, values in self._posterior.draw(_BELIEF_POINTS, rng).items()}
        record, first = simulated_episodes([[self._steps]]), np.zeros(1, dtype=np.int64)
        *_, (_, weights, recalled) = filtered(
            task, model.memory or Decay(), model.rule, record, first, points, _BELIEF_PARTICLES, rng
        )
        shares = weights.ravel() / _BELIEF_POINTS
        return np.column_stack([shares @ (recalled[0] == value) for value in range(task.values)])
