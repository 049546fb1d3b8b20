"""What was learned of a study's groups, their differences and the effects, and how it is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.core.errors import Diagnostic
from crtool.core.parameters import HALF_LIFE, THETA, Parameter
from crtool.inference.marginal import sample_interval

MEANS = (np.arange(200) + 0.5) / 200
MAX_PAIRED_GROUPS = 20  # with more, each group is set against the rest
FEW_GROUPS = 5  # with more, tables and figures leave out the pairs
THE_REST = "the other groups"
VAGUE_GROUP = "vague_group"  # the code of the warning that a group's mean is left to the prior
UNEQUAL_MISSING, UNEQUAL_TIMES, SHIFTING_CUES = "unequal_missing", "unequal_times", "shifting_cues"
_OF_RECALL = UNEQUAL_MISSING, UNEQUAL_TIMES, SHIFTING_CUES  # the warnings that concern recall too
Entry = dict[str, Any]


@dataclass(frozen=True)
class Estimate:
    mean: float
    interval: list[float]
    probability_positive: float
    ratio: "Estimate | None" = None  # of a contrast, where the parameter's scale is logarithmic

    @classmethod
    def of(cls, draws: Floats, log: bool = False, within: Parameter | None = None) -> "Estimate":
        """With `log` the draws are logarithms, and the mean is geometric.

        The interval may reach a bound of the parameter, but never gives up its central part for that. A
        group's prior piles up at the bounds, so a low estimate would too often leave out the true mean.
        """
        back = np.exp if log else np.asarray
        ends = sample_interval(draws)
        if within is not None:
            ends = np.append(ends, sample_interval(draws, of=within))
        interval = back([ends.min(), ends.max()]).tolist()
        return cls(float(back(draws.mean())), interval, float(np.sign(draws).mean() + 1) / 2)

    def level(self) -> Entry:
        return {"mean": self.mean, "interval": self.interval}

    def contrast(self) -> Entry:
        ratio = {"ratio": self.ratio.mean, "ratio_interval": self.ratio.interval} if self.ratio else {}
        return self.level() | {"probability_positive": self.probability_positive} | ratio


Estimates = dict[str, Estimate]
"""By parameter."""


class Convergence(NamedTuple):
    """The worst among a parameter's means and effects."""

    r_hat: float
    effective_draws: int


class ParameterDraws(NamedTuple):
    """Each array is (chains, draws, ...)."""

    groups: Floats  # each group's mean
    conditions: Floats  # the same in each condition, in the order of `Population.levels`
    effects: Floats  # in the order of `Population.effects`
    members: Floats  # by row of the posterior; NaN if it was left out. A large study keeps fewer of these


class Recall(NamedTuple):
    """A contrast of accuracy, corrected for guessing, at the delays that both sides saw."""

    estimate: Estimate
    delays: list[float]  # the shortest and the longest
    label: str


@dataclass(frozen=True, kw_only=True)
class Contrast:
    recall: Recall | None = None
    warnings: tuple[Diagnostic, ...] = ()  # those of the population's that put it in doubt

    def remarks(self) -> Entry:
        recall = self.recall and self.recall.estimate.contrast() | {"delays": self.recall.delays}
        return {"recall": recall} | _warning_entry(self.warnings)


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    size: int  # in people
    members: Ints  # rows of the posterior: with conditions, several for a person
    estimates: Estimates  # of the group's mean
    mean_posterior: Floats  # over MEANS: the posterior of the group's mean θ
    distribution: Floats  # (Θ,): the θ of a new member
    pooled: Floats  # (members, Θ): each member's posterior, informed by the others


@dataclass(frozen=True)
class Difference(Contrast):
    """The second group's mean less the first's."""

    first: str
    second: str
    estimates: Estimates

    @property
    def label(self) -> str:
        return f"{self.second} − {self.first}"


@dataclass(frozen=True)
class Effect(Contrast):
    """The change in the study's mean from the reference to this level; for a number, with a rise by 1."""

    estimates: Estimates
    column: str
    level: str | None
    reference: str | None
    group: str | None = None  # a condition's effect in this group alone...
    less_group: str | None = None  # ...and less its effect in this one, which is their interaction

    @property
    def label(self) -> str:
        step = "+1" if self.level is None else f"{self.level} − {self.reference}"
        where = (f", in {self.group}" if self.group is not None else "") + (
            f" − in {self.less_group}" if self.less_group is not None else ""
        )
        return f"{self.column}: {step}{where}"


@dataclass(frozen=True, eq=False)
class Population:
    groups: list[Group]
    differences: list[Difference]
    effects: list[Effect] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    methods: str = ""  # the model and its priors, in words
    effective_draws: float | None = None  # of the estimate that has the fewest; None if nothing was sampled
    convergence: dict[str, Convergence] = field(default_factory=dict)  # by parameter
    draws: dict[str, ParameterDraws] = field(default_factory=dict)  # likewise; earlier releases kept none

    @property
    def levels(self) -> list[str]:
        """Of the condition, whose effects come first."""
        count = next((one.conditions.shape[-1] for one in self.draws.values()), 0)
        labels = (label for effect in self.effects for label in (effect.reference, effect.level))
        return [str(label) for label in dict.fromkeys(labels)][:count]

    @property
    def parameters(self) -> list[str]:
        """The one that stands for the memory bound comes first."""
        return list(self.groups[0].estimates)

    @property
    def lead(self) -> str:
        return self.parameters[0]

    @property
    def headline(self) -> str:
        return THETA if THETA in self.parameters else self.lead

    @property
    def contrasts(self) -> list[Difference | Effect]:
        """The effects, after the differences unless the groups are many."""
        return [*self.shown_differences, *self.shown_effects]

    @property
    def shown_differences(self) -> list[Difference]:
        """None where the groups are many: a forest plot of their means says it better."""
        return self.differences if len(self.groups) <= FEW_GROUPS else []

    @property
    def shown_effects(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.group is None or len(self.groups) <= FEW_GROUPS]

    def pooled(self, rows: int) -> Floats:
        """(rows, Θ): the pooled posterior of each row of the posterior; NaN for one that was left out."""
        pooled = np.full((rows, len(self.groups[0].distribution)), np.nan)
        for group in self.groups:
            pooled[group.members] = group.pooled
        return pooled

    def summary(self) -> Entry:
        """The JSON's `population`."""
        others = [name for name in self.parameters if name != THETA]
        return {
            "groups": [
                {"group": group.name, "participants": group.size}
                | group.estimates[self.headline].level()
                | _half_life(group.estimates)
                | {"distribution": group.distribution.tolist()}
                | {"parameters": {name: group.estimates[name].level() for name in others}}
                for group in self.groups
            ],
            "differences": [
                {"first": gap.first, "second": gap.second}
                | gap.estimates[self.headline].contrast()
                | {"parameters": {name: gap.estimates[name].contrast() for name in others}}
                | gap.remarks()
                for gap in self.differences
            ],
            "effects": self._effect_entries(self.parameters[:1]),
            "other_effects": self._effect_entries(self.parameters[1:]),
            "group_effects": self._effect_entries(self.parameters, by_group=True),
            **_warning_entry(self.warnings),
            "methods": self.methods,
            "effective_draws": self.effective_draws,
            "r_hat": max((one.r_hat for one in self.convergence.values()), default=None),
            "convergence": {name: one._asdict() for name, one in self.convergence.items()},
        }

    def group_rows(self) -> list[Entry]:
        """Each row of these three tables has a `parameter`, its `mean` and its `interval`."""
        return [
            {"group": group.name, "participants": group.size, "parameter": name}
            | group.estimates[name].level()
            for name in self.parameters
            for group in self.groups
        ]

    def difference_rows(self) -> list[Entry]:
        return self._contrast_rows("difference", self.shown_differences)

    def effect_rows(self) -> list[Entry]:
        return self._contrast_rows("effect", self.shown_effects)

    def _contrast_rows(self, kind: str, contrasts: Sequence[Difference | Effect]) -> list[Entry]:
        """Recall comes straight after the memory bound."""
        lead, *others = (
            [
                {kind: one.label, "parameter": name, "warnings": one.warnings}
                | one.estimates[name].contrast()
                for one in contrasts
            ]
            for name in self.parameters
        )
        recalls = [
            {kind: one.label, "parameter": one.recall.label}
            | {"warnings": [w for w in one.warnings if w.code in _OF_RECALL]}
            | one.recall.estimate.contrast()
            for one in contrasts
            if one.recall
        ]
        return [*lead, *recalls, *(row for rows in others for row in rows)]

    def _effect_entries(self, names: list[str], by_group: bool = False) -> list[Entry]:
        return [
            {"column": effect.column, "parameter": name, "level": effect.level, "reference": effect.reference}
            | ({"group": effect.group, "less_group": effect.less_group} if by_group else {})
            | effect.estimates[name].contrast()
            | effect.remarks()
            for name in names
            for effect in self.effects
            if (effect.group is not None) == by_group
        ]


def _warning_entry(warnings: Sequence[Diagnostic]) -> Entry:
    return {"warnings": list(warnings), "warning_codes": [warning.code for warning in warnings]}


def _half_life(estimates: Estimates) -> Entry:
    """Under the keys that a participant's has."""
    if HALF_LIFE not in estimates:
        return {}
    return {"half_life": estimates[HALF_LIFE].mean, "half_life_interval": estimates[HALF_LIFE].interval}
