"""Trying an assistant and the baselines on fresh users."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from crtool.arrays import Floats, Ints, Progress, no_progress, standard_error
from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import Help
from crtool.assistance.problem import AssistedUsers, Problem
from crtool.assistance.rules import NEVER, RULES, Strategy
from crtool.user.policies import Policy

LEARNED, HELD_OUT, NEVER_HELD_OUT = "learned", "learned_held_out", "never_held_out"
TIMING_STEPS = 10
EXAMPLE_STEPS = 300
EXAMPLE_USERS = 3
OVER = -1  # in the examples: the user has finished


class Trial(NamedTuple):
    """One way of helping, tried on as many users of each θ."""

    returns: Floats  # (Θ, users): the mean net return of an episode
    given: Floats  # (Θ, 3): the steps of an episode with each kind of help
    timing: (
        Floats  # (3, TIMING_STEPS): hints by the steps left in the episode; the last column takes all earlier
    )
    examples: Ints  # (Θ, EXAMPLE_USERS, EXAMPLE_STEPS, 2): the help and the episode at each step
    unexplained: int


@dataclass(frozen=True, eq=False)
class Assessment:
    thetas: Floats
    prior: Floats  # the weight of each θ in the overall figures
    names: tuple[str, ...]  # of the ways of helping
    returns: Floats  # (names, Θ)
    errors: Floats  # (names, Θ): standard errors
    clairvoyant: Floats  # (Θ,); NaN where it cannot be computed
    given: Floats  # these three are the learned assistant's; see `Trial`
    timing: Floats
    examples: Ints
    unexplained: int

    def overall(self, name: str) -> tuple[float, float]:
        """The mean over θ, and its standard error."""
        row = self.names.index(name)
        return float(self.returns[row] @ self.prior), float(np.linalg.norm(self.errors[row] * self.prior))

    @property
    def best_rule(self) -> str:
        return max((name for name in self.names if name in RULES), key=self.overall)

    def summary(self) -> dict[str, float]:
        figures = {}
        for key, name in {"best_rule": self.best_rule, **{name: name for name in self.names}}.items():
            figures[key], figures[f"{key}_se"] = self.overall(name)
        figures["clairvoyant"] = float(self.clairvoyant @ self.prior)
        gap = figures["clairvoyant"] - figures[NEVER]
        return figures | {"gap_closed": (figures[LEARNED] - figures[NEVER]) / gap if gap > 0 else np.nan}


def learned(assistant: Assistant) -> Strategy:
    return lambda users: lambda: assistant.choose(users.features)


def assess(
    assistant: Assistant,
    held_out: Sequence[Policy] | None,
    users_per_theta: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Assessment:
    """`held_out` is a bank that the assistant has never met."""
    from crtool.assistance.clairvoyant import clairvoyant_return  # loads SciPy

    problem, bank = assistant.problem, assistant.problem.hypotheses.policies
    bounds = [clairvoyant_return(problem, *pair) for pair in zip(cycle(problem.thetas), bank)]
    plans = {LEARNED: (learned(assistant), bank), **{name: (rule, bank) for name, rule in RULES.items()}}
    if held_out is not None:
        plans |= {HELD_OUT: (learned(assistant), held_out), NEVER_HELD_OUT: (RULES[NEVER], held_out)}
    trials = {}
    for name, (strategy, policies) in plans.items():
        trials[name] = try_out(
            problem, strategy, policies, users_per_theta, rng, watched=name in (LEARNED, HELD_OUT)
        )
        progress(1)
    return Assessment(
        thetas=problem.thetas,
        prior=problem.hypotheses.grid.theta_prior,
        names=tuple(trials),
        returns=np.array([trial.returns.mean(axis=1) for trial in trials.values()]),
        errors=np.array([standard_error(trial.returns, axis=1) for trial in trials.values()]),
        clairvoyant=np.reshape(bounds, (-1, len(problem.thetas))).mean(axis=0),
        given=trials[LEARNED].given,
        timing=trials[LEARNED].timing,
        examples=trials[LEARNED].examples,
        unexplained=sum(trial.unexplained for trial in trials.values()),
    )


def try_out(
    problem: Problem,
    strategy: Strategy,
    bank: Sequence[Policy],
    users_per_theta: int,
    rng: np.random.Generator,
    watched: bool,
) -> Trial:
    n_thetas = len(problem.thetas)
    members = np.arange(n_thetas * users_per_theta) % len(bank)
    size = problem.method.batch_size(problem.task, problem.hypotheses.grid.size if watched else 1)
    returns, given, timing = (
        np.zeros(len(members)),
        np.zeros((n_thetas, len(Help))),
        np.zeros((len(Help), TIMING_STEPS)),
    )
    examples = np.full((EXAMPLE_USERS * n_thetas, EXAMPLE_STEPS, 2), OVER, dtype=np.int8)
    unexplained = 0
    for first in range(0, len(members), size):
        batch = members[first : first + size]
        users = AssistedUsers(problem, bank, batch, rng, watched)
        returns[first : first + size], kinds, episodes = _play(users, strategy)
        unexplained += users.watcher.unexplained if users.watcher else 0

        who, when = np.nonzero(kinds != OVER)
        np.add.at(given, (batch[who] % n_thetas, kinds[who, when]), 1)
        episode_keys = who * problem.terms.episodes + episodes[who, when]
        left = np.searchsorted(episode_keys, episode_keys, side="right") - 1 - np.arange(len(who))
        np.add.at(timing, (kinds[who, when], left.clip(max=TIMING_STEPS - 1)), 1)
        shown = np.stack([kinds, episodes], axis=2)[: max(0, len(examples) - first), :EXAMPLE_STEPS]
        examples[first : first + len(shown), : shown.shape[1]] = shown
    each = users_per_theta * problem.terms.episodes
    by_theta = examples.reshape(EXAMPLE_USERS, n_thetas, EXAMPLE_STEPS, 2).swapaxes(0, 1)
    return Trial(
        returns.reshape(-1, n_thetas).T, given / each, timing / (each * n_thetas), by_theta, unexplained
    )


def _play(users: AssistedUsers, strategy: Strategy) -> tuple[Floats, Ints, Ints]:
    """Each user's mean return, and the (users, steps) help and episode."""
    choose, problem = strategy(users), users.problem
    totals, kinds, episodes = np.zeros(len(users.episodes_done)), [], []
    while (live := ~users.finished).any():
        users.perceive()
        weights = live * problem.task.discount**users.crowd.worlds.steps
        episodes.append(np.where(live, users.episodes_done, OVER).astype(np.int8))
        rewards, given = users.step(choose() * live)
        totals += weights * rewards
        kinds.append(np.where(live, given, OVER).astype(np.int8))
    return totals / problem.terms.episodes, np.array(kinds).T, np.array(episodes).T
