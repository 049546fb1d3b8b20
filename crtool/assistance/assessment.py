"""An assistant beside its baselines, all on the same fresh users."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import NAMED_RULES, NEVER, FixedRule, following
from crtool.assistance.hints import BUILT_IN
from crtool.assistance.problem import AssistiveProblem, Population
from crtool.assistance.trials import Strategy, Trial, learned, try_out
from crtool.core.arrays import Floats, Ints, standard_error
from crtool.core.progress import Progress, no_progress

LEARNED, TUNED_RULE, TRACKED_RECALL, TOLD_THETA = "learned", "tuned_rule", "tracked_recall", "told_theta"
BEST_RULE, HELD_OUT = "best_rule", "_held_out"
LEARNED_HELD_OUT = LEARNED + HELD_OUT
AHEAD, TIE, BEHIND = "ahead", "tie", "behind"
TIMING_STEPS = 10
EXAMPLE_STEPS = 300
EXAMPLE_USERS = 3
OVER = -1  # in the examples: the user has finished
_TIE_ERRORS = 2
_IGNORE_THETA = (*NAMED_RULES, TUNED_RULE)


class Lead(NamedTuple):
    """Of the assistant over a baseline."""

    difference: float
    error: float

    @property
    def verdict(self) -> str:
        if abs(self.difference) > _TIE_ERRORS * self.error:
            return AHEAD if self.difference > 0 else BEHIND
        return TIE


@dataclass(frozen=True, eq=False)
class Assessment:
    thetas: Floats
    prior: Floats  # the weight of each θ in the overall figures
    names: tuple[str, ...]  # of the ways of helping
    returns: Floats  # (names, Θ)
    errors: Floats  # (names, Θ): standard errors
    clairvoyant: Floats  # (Θ,); NaN where it cannot be computed
    given: Floats  # (Θ, kinds): the steps of an episode with each kind of the assistant's help
    timing: Floats  # (kinds, TIMING_STEPS): by the steps left in the episode; the last takes all earlier
    examples: Ints  # (Θ, EXAMPLE_USERS, EXAMPLE_STEPS, 2): the help and the episode at each step
    unexplained: int
    paired_errors: Floats | None = None  # (names, Θ): of the assistant's lead over each, user by user
    kinds: tuple[str, ...] = BUILT_IN
    rules: Mapping[str, str] = field(default_factory=dict)  # the tuned ones, in words

    def overall(self, name: str) -> tuple[float, float]:
        """The mean over θ, and its standard error."""
        row = self.names.index(name)
        return float(self.returns[row] @ self.prior), float(np.linalg.norm(self.errors[row] * self.prior))

    def lead(self, name: str) -> Lead:
        (ours, our_error), (theirs, their_error) = self.overall(rival_of(name)), self.overall(name)
        if self.paired_errors is None:
            return Lead(ours - theirs, float(np.hypot(our_error, their_error)))
        return Lead(
            ours - theirs, float(np.linalg.norm(self.paired_errors[self.names.index(name)] * self.prior))
        )

    @property
    def best_rule(self) -> str:
        """Of those that ignore θ. It is picked on the test users, which can only favour it."""
        return max((name for name in self.names if name in _IGNORE_THETA), key=self.overall)

    def summary(self) -> dict[str, float]:
        figures = {}
        for key, name in {BEST_RULE: self.best_rule, **{name: name for name in self.names}}.items():
            figures[key], figures[f"{key}_se"] = self.overall(name)
        figures["clairvoyant"] = float(self.clairvoyant @ self.prior)
        gap = figures["clairvoyant"] - figures[NEVER]
        return figures | {"gap_closed": (figures[LEARNED] - figures[NEVER]) / gap if gap > 0 else np.nan}


def rival_of(name: str) -> str:
    """The assistant's trial on the same users."""
    return LEARNED_HELD_OUT if name.endswith(HELD_OUT) else LEARNED


def strategies(assistant: Assistant, fixed: FixedRule, tracked: FixedRule) -> dict[str, Strategy]:
    """The assistant and its baselines, of which these two rules were tuned."""
    named = NAMED_RULES if assistant.problem.has_last_decision else {NEVER: NAMED_RULES[NEVER]}
    rules = {name: following([rule]) for name, rule in {**named, TUNED_RULE: fixed}.items()}
    thresholds = {TRACKED_RECALL: following([tracked]), TOLD_THETA: following([tracked], told=True)}
    return {LEARNED: learned(assistant), **rules, **thresholds}


def assess(
    problem: AssistiveProblem,
    ways: Mapping[str, Strategy],
    population: Population,
    users_per_theta: int,
    seed: int,
    held_out: Population | None = None,
    progress: Progress = no_progress,
) -> Assessment:
    """`held_out` are further users, on whom the assistant and the rules that ignore θ are tried."""
    n_thetas, returns, unexplained = len(population.thetas), dict[str, Floats](), 0

    def tried(name: str, strategy: Strategy, users: Population) -> Trial:
        nonlocal unexplained
        rng = np.random.default_rng([seed, 3])
        trial = try_out(problem, strategy, users.bank, users.evenly(users_per_theta, rng), rng)
        returns[name], unexplained = trial.returns.reshape(-1, n_thetas), unexplained + trial.unexplained
        progress(1)
        return trial

    ours = tried(LEARNED, ways[LEARNED], population)
    for name, strategy in ways.items():
        if name != LEARNED:
            tried(name, strategy, population)
    if held_out is not None:
        blind = [name for name in ways if name in _IGNORE_THETA]
        best = max(blind, key=lambda name: returns[name].mean(axis=0) @ population.prior)
        for name, way in {LEARNED: LEARNED, NEVER: NEVER, BEST_RULE: best}.items():
            tried(name + HELD_OUT, ways[way], held_out)
    given, timing, examples = _help_given(problem, ours, n_thetas)
    return Assessment(
        thetas=population.thetas,
        prior=population.prior,
        names=tuple(returns),
        returns=np.array([each.mean(axis=0) for each in returns.values()]),
        errors=np.array([standard_error(each) for each in returns.values()]),
        clairvoyant=np.full(n_thetas, np.nan),
        given=given,
        timing=timing,
        examples=examples,
        unexplained=unexplained,
        paired_errors=np.array(
            [standard_error(returns[rival_of(name)] - one) for name, one in returns.items()]
        ),
        kinds=problem.repertoire.names,
    )


def _help_given(problem: AssistiveProblem, trial: Trial, n_thetas: int) -> tuple[Floats, Floats, Ints]:
    """The `given`, `timing` and `examples` of an `Assessment`."""
    (returns, owners, episodes, kinds, _), n_kinds = trial, len(problem.repertoire.names)
    given, timing = np.zeros((n_thetas, n_kinds)), np.zeros((n_kinds, TIMING_STEPS))
    rows, keys = np.arange(len(owners)), owners * problem.terms.episodes + episodes
    left, now = np.searchsorted(keys, keys, side="right") - 1 - rows, rows - np.searchsorted(owners, owners)
    np.add.at(given, (owners % n_thetas, kinds), 1)
    np.add.at(timing, (kinds, left.clip(max=TIMING_STEPS - 1)), 1)
    examples = np.full((n_thetas, EXAMPLE_USERS, EXAMPLE_STEPS, 2), OVER, dtype=np.int8)
    shown = (owners < EXAMPLE_USERS * n_thetas) & (now < EXAMPLE_STEPS)
    turn, theta = np.divmod(owners[shown], n_thetas)
    examples[theta, turn, now[shown]] = np.column_stack([kinds, episodes])[shown]
    played = len(returns) * problem.terms.episodes
    return given * n_thetas / played, timing / played, examples
