"""Rules to set beside an assistant, and their tuning on the users that it trains on."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from crtool.assistance.hints import Choice, Help
from crtool.assistance.problem import NO_LIMIT, NOWHERE, AssistiveProblem, Watcher
from crtool.assistance.trials import Strategy, Trial, try_out
from crtool.core.arrays import Ints
from crtool.core.progress import Progress, no_progress
from crtool.finite.steps import NO_HINT

_THRESHOLDS = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9)
_PILOT_USERS = 16


class FixedRule(NamedTuple):
    """Give this kind of help wherever some fact is needed, and all of the conditions hold."""

    kind: int
    lag: int = 0  # the fact was last seen or shown at least so many steps ago
    nearest: int = 0  # the place is from here...
    farthest: int = NO_LIMIT  # ...to here
    most: int = NO_LIMIT  # hints in an episode
    otherwise_within: int = NOWHERE  # up to this place, give an action hint if no fact is needed
    recall: float = math.inf  # the tracked chance of recall is under this

    def in_words(self, problem: AssistiveProblem) -> str:
        if self == NAMED_RULES[NEVER]:
            return "never help"
        counted, parts = problem.rule_space.counted, []
        if self.recall <= 1:
            parts.append(f"the tracked chance of recall is under {self.recall:g}")
        if self.lag:
            parts.append(f"the lag is at least {self.lag}")
        if self.nearest or self.farthest < NO_LIMIT:
            bound = f"at least {self.nearest}" if self.nearest else f"at most {self.farthest}"
            parts.append(f"the {counted} are {bound}" if self.farthest else "it is the last decision")
        text = f"{problem.repertoire.names[self.kind]} hints"
        text += f" where {' and '.join(parts)}" if parts else " wherever a fact is needed"
        if self.otherwise_within != NOWHERE:
            where = " at the last decision" if self.otherwise_within == 0 else ""
            text += f"; an action hint{where} if no fact is needed"
        return text + (f"; at most {self.most} in an episode" if self.most < NO_LIMIT else "")


NEVER = "never"
NAMED_RULES = {
    NEVER: FixedRule(Help.NOTHING),
    "always_action": FixedRule(Help.ACTION, otherwise_within=NO_LIMIT),
    "always_memory": FixedRule(Help.MEMORY),
    "last_action": FixedRule(Help.ACTION, farthest=0, most=1, otherwise_within=0),
    "last_memory": FixedRule(Help.MEMORY, farthest=0, most=1),
    "last_action_if_unseen": FixedRule(Help.NOTHING, most=1, otherwise_within=0),
    "last_memory_else_action": FixedRule(Help.MEMORY, farthest=0, most=1, otherwise_within=0),
}


def following(rules: Sequence[FixedRule], told: bool = False) -> Strategy:
    """User i is helped by rule i, and the rules come round again."""
    table, tracking = np.array(rules, dtype=float), any(rule.recall <= 1 for rule in rules)

    def choose(watcher: Watcher, users: Ints) -> Choice:
        kind, lag, nearest, farthest, most, otherwise_within, threshold = table[users % len(table)].T
        situation = watcher.situation
        facts, recall = watcher.at_risk() if tracking else (situation.needed, 0.0)
        is_due = (situation.lags[np.arange(len(users)), facts] >= lag) & (recall < threshold)
        is_due &= (nearest <= situation.place) & (situation.place <= farthest)
        otherwise = np.where(situation.place <= otherwise_within, Help.ACTION.value, Help.NOTHING.value)
        kinds = np.where(situation.needed != NO_HINT, kind * is_due, otherwise) * (situation.hints < most)
        return Choice(kinds.astype(np.int64), facts)

    return Strategy(choose, tracking, told)


def unhelped(problem: AssistiveProblem, users: int, rng: np.random.Generator) -> Trial:
    """A pilot on so many of the training population."""
    population = problem.trained_on
    return try_out(
        problem, following([NAMED_RULES[NEVER]]), population.bank, population.drawn(users, rng), rng
    )


def family(problem: AssistiveProblem, tracked: bool) -> list[FixedRule]:
    """Rules that ignore θ, by lag, place and number of hints; or the same by tracked recall for the lag."""
    lags, places, counts, _, fallbacks = problem.rule_space
    kinds = [
        kind for kind in range(1, len(problem.repertoire.names)) if kind != Help.ACTION or problem.suggests
    ]
    fallbacks = fallbacks if problem.suggests else (NOWHERE,)
    limits = product([0], counts, _THRESHOLDS) if tracked else product(lags, counts, [math.inf])
    rules = [
        FixedRule(kind, lag, *place, most, fallback, recall)
        for (lag, most, recall), kind, place, fallback in product(limits, kinds, places, fallbacks)
    ]
    return [NAMED_RULES[NEVER], *rules]


def tuned(
    problem: AssistiveProblem,
    rules: Sequence[FixedRule],
    steps: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> FixedRule:
    """The best of these on the training population, by successive halving over about so many steps.

    In each round the rules that are left all help the same new users, and the worse half drop out.
    """
    population, rounds = problem.trained_on, math.ceil(math.log2(len(rules)))
    left, totals = np.arange(len(rules)), np.zeros(len(rules))
    length = len(unhelped(problem, _PILOT_USERS, rng).owners) // _PILOT_USERS
    for _ in range(rounds):
        each = max(1, steps // (rounds * length * len(left)))
        cast = population.drawn(each, rng).of(np.arange(each).repeat(len(left)))
        trial = try_out(
            problem, following([rules[index] for index in left.tolist()]), population.bank, cast, rng
        )
        totals[left] += trial.returns.reshape(each, -1).sum(axis=0)
        left = left[np.argsort(-totals[left], kind="stable")[: math.ceil(len(left) / 2)]]
        length = len(trial.owners) // len(trial.returns)
        progress(steps // rounds)
    return rules[int(left[0])]
