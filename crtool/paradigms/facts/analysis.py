"""Models of a task with many facts: its rule or learned policy, with each memory and a perfect one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from crtool.core.description import Description
from crtool.core.errors import Diagnostic, InputError
from crtool.core.memory import CUSTOM, Decay, Memory, memory_name, with_one_sighting_a_step
from crtool.core.parameters import (
    LAPSE,
    TEMPERATURE,
    THETA,
    Parameter,
    Space,
    fixed_values,
    free_parameters,
    parameters_of,
)
from crtool.inference.diagnostics import TIE_RATIO, diagnose, says_little
from crtool.inference.engine import Engine, GridEngine
from crtool.inference.grid import NAMED_CELLS, Axis, Grid
from crtool.inference.posterior import Posterior
from crtool.inference.smc import MOST_GRID_PARAMETERS, SmcEngine
from crtool.paradigms.analysis import (
    MEMORY_KEYS,
    PERFECT_MEMORY,
    RANDOM_CHOICE,
    Builder,
    Candidate,
    Checks,
    PowerSizes,
    in_words,
)
from crtool.paradigms.descriptions import describe_memory
from crtool.paradigms.facts.checks import CURVE, Measure, action_shares, misfit, replayed_curve, study_replay
from crtool.paradigms.facts.descriptions import describe_rule
from crtool.paradigms.facts.model import FactModel, check_exact
from crtool.paradigms.facts.record import Episodes
from crtool.paradigms.facts.task import FactTask
from crtool.paradigms.facts.users import FactUsers

_CELLS = {THETA: (40, 0.02), LAPSE: (12, 0.01), TEMPERATURE: (7, None)}  # on a grid: how many, and the finest
_VAGUE = 0.5  # an interval for θ this wide is little narrower than the prior's
_GUESSING = Diagnostic(
    "Choosing at random explains these data better, so θ says nothing of memory.", "guessing"
)
_CAUTION = (
    "A learned policy reads θ partly from strategy, so it can be confidently wrong about people. "
    "For them, give the task a rule with personal parameters."
)


class FactAnalysis(FactUsers):
    recovery_users = 40
    power_sizes = PowerSizes((10, 20), (20,), 5)
    typical_lapse: ClassVar[float | None] = 0.05
    theta: ClassVar[Parameter] = Parameter(THETA)
    # A rule reads a strategy that it lacks as a little more or less forgetting. Measured on scripted players,
    # these allow for that in each person's log θ, and in a group's score.
    allowance: ClassVar[float] = 0.0
    strategy_bias: ClassVar[float] = 0.0
    with_perfect_memory: ClassVar[Sequence[Parameter]] = ()  # wider priors, as these then explain every error

    @staticmethod
    def measure(task: FactTask) -> Measure:
        return action_shares(task)

    @property
    def default_names(self) -> Sequence[str]:
        memory = self.settings.named_memory
        return [CUSTOM if isinstance(memory, str) else memory_name(memory)]

    @property
    def user_description(self) -> Sequence[Description]:
        return [describe_rule(self.task), describe_memory(self.settings.memory)]

    def default(self, record: Episodes | None) -> Candidate:
        return self._candidate(self.settings.memory, record)

    def candidates(self) -> dict[str, Builder]:
        """Without a rule each memory needs a policy of its own, so only those named are weighed."""
        usual = ("decay", "power_law", "retrieval") if self.task.has_rule else ()
        builders: dict[str, Builder] = {self.default_names[0]: self.default} if not usual else {}
        builders |= {name: partial(self._candidate, memory) for name, memory in self.memories(usual).items()}
        return builders | {PERFECT_MEMORY: partial(self._candidate, None), RANDOM_CHOICE: self.chance}

    def _candidate(self, memory: Memory | None, record: Episodes | None) -> Candidate:
        """With this memory, or with a perfect one."""
        task, method = self.task, self.settings.inference.method
        trained = memory or (Decay() if task.has_rule else self.settings.memory)
        filtered = memory
        if record is not None:
            filtered = memory and (
                with_one_sighting_a_step(memory) if record.has_one_sighting_a_step else memory
            )
            check_exact(filtered, method, record)
        axes = self._axes(memory, trained)
        seed = self.settings.policy.seed or 0
        how = "the task's rule" if task.has_rule else f"a policy learned by PPO, of seed {seed}"
        notes = [f"Assumed: the task {task.name}; {how}; {'; '.join(map(in_words, reversed(axes)))}."]
        rule = describe_rule(task)
        if not (task.has_rule or self.simulated):
            notes.append(_CAUTION)
            rule = replace(rule, caution=_CAUTION)
        if record is not None and (hinted := int(record.hinted.sum())):
            notes.append(
                f"{hinted:,} actions came after a hint, and are not scored. A fact that was shown counts "
                "as seen again, so θ is too high for someone who ignored the hints."
            )
        keys = ["inference.name", "inference.particles", "inference.lapses", *MEMORY_KEYS, *self.rule_keys]
        keys += [] if task.has_rule else ["inference.temperatures"]

        def make() -> FactModel:
            self.say_if_no_effect()
            return FactModel(task, filtered, self.rule(trained), method)

        name = PERFECT_MEMORY if memory is None else memory_name(memory)
        if allowance := getattr(engine := self._engine(axes), "allowance", 0):
            notes.append(
                f"Each participant's credible interval allows for a further error of {allowance:.0%} in θ, "
                "as the rule may lack their strategy."
            )
        return Candidate(
            name,
            make,
            engine,
            notes,
            keys,
            self._check,
            memory,
            strategy_bias=self.strategy_bias,
            description=[rule, describe_memory(memory)],
        )

    def _axes(self, memory: Memory | None, trained: Memory) -> list[Axis]:
        """θ is the last."""
        inference, lists = self.settings.inference, self.settings.grid()
        parameters = {one.name: one for one in self.rule_parameters}
        fixed = self.fixed_for_rule(of_users=self.simulated and memory is not None)
        if memory is None:
            parameters |= {one.name: one for one in self.with_perfect_memory}
            for name in set(self.usually_fixed) - set(self.settings.personal):
                del fixed[name]
            # At θ = 0 these do nothing, but a network takes them.
            fixed |= {one.name: float(one.from_unit(np.array(0.5))) for one in free_parameters(trained)}
        if taken := [one.name for one in parameters_of(trained) if one.name in parameters]:
            raise InputError(f"The memory and the rule both have a parameter {taken[0]}. Rename one.")
        parameters |= {one.name: one for one in parameters_of(trained)} | {THETA: self.theta}
        fixed |= fixed_values(trained) | ({THETA: 0.0} if memory is None else {})
        listed = {
            LAPSE: inference.lapses,
            TEMPERATURE: not self.task.has_rule and inference.temperatures,
            THETA: memory is not None and inference.lists_thetas,
        }

        def axis(name: str, parameter: Parameter) -> Axis:
            if listed.get(name):
                return lists[name]
            if name in fixed:
                return Axis.listed(parameter, [fixed[name]])
            cells, finest = _CELLS.get(name, (NAMED_CELLS, None))
            return Axis.cells(parameter, cells, None if parameter.log else finest)

        return [axis(*pair) for pair in parameters.items()]

    def _engine(self, axes: Sequence[Axis]) -> Engine:
        """On a grid, a network is run once for all lapse rates. A rule's likelihood is cheaper to sample."""
        free = [axis for axis in axes if len(axis.values) > 1]
        listed = [axis.name for axis in free if not axis.continuous]
        if len(free) <= MOST_GRID_PARAMETERS - (self.task.has_rule and not listed):
            return GridEngine(Grid(tuple(axes)))
        if listed:
            raise InputError(
                f"With {len(free)} free parameters the values of {listed[0]} cannot be listed. Leave out "
                f"inference.{listed[0]}s, or give it one value."
            )
        fixed = {axis.name: float(axis.values[0]) for axis in axes if axis not in free}
        ordered = sorted((axis.parameter for axis in free), key=lambda one: one.name != THETA)
        allowance = 0.0 if THETA in fixed else self.allowance
        return SmcEngine(
            Space(tuple(ordered), fixed), self.settings.smc, peaks=False, costly=True, allowance=allowance
        )

    def warnings_of(self, record: Episodes) -> Iterator[Diagnostic]:
        """What one participant's record itself gives cause for."""
        return iter(())

    def _check(
        self, candidate: Candidate, record: Episodes, posterior: Posterior, rng: np.random.Generator
    ) -> Checks:
        model, measure, curve = candidate.model, self.measure(self.task), None
        assert isinstance(model, FactModel)
        warnings = diagnose(
            posterior, record, simulated=self.simulated, named=free_parameters(model.memory or Decay())
        )
        if self.task.code is not None and record.reminded is None:  # a replay would get other hints
            curve = replayed_curve(
                self.task, candidate.memory or Decay(), model.rule, measure, record, posterior, rng
            )
        guessing = self.chance(record).model.log_likelihoods(record, {}, rng)[:, 0]
        for person in np.flatnonzero(record.count(record.scored)).tolist():
            own = list(self.warnings_of(record.only(person)))
            own += [] if curve is None else misfit(curve, measure, person)
            if self.no_effect:
                warnings[person] = [self.no_effect]
            elif posterior.max_log_likelihood[person] < guessing[person] - np.log(TIE_RATIO):
                own.append(_GUESSING)
            elif posterior.grid is None and np.ptp(posterior.interval[person]) > _VAGUE:
                own.append(says_little("θ"))
            warnings[person] += own
        if curve is None:
            return Checks(warnings, {})
        return Checks(
            warnings,
            {CURVE: curve},
            study_replay(self.task, candidate.memory or Decay(), model.rule, measure),
        )
