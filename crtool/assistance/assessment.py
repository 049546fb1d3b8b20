"""Trying an assistant on fresh users, beside baselines that infer nothing about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import AssistedUsers, AssistiveProblem, Bank, Help, ScriptedBank
from crtool.core.arrays import Floats, Ints, standard_error
from crtool.core.progress import Progress, no_progress
from crtool.finite.policies import Policy

LEARNED, LEARNED_HELD_OUT, NEVER_HELD_OUT = "learned", "learned_held_out", "never_held_out"
TIMING_STEPS = 10
EXAMPLE_STEPS = 300
EXAMPLE_USERS = 3
_PLACES, _QUEUE = 256, 40
OVER = -1  # in the examples: the user has finished
Chooser = Callable[[], Ints]
"""The kind of help for each user at this step."""
Strategy = Callable[[AssistedUsers], Chooser]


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
    problem = assistant.problem
    bank, bounds = problem.hypotheses.unseen or problem.hypotheses.policies, _bounds(problem)
    plans: dict[str, tuple[Strategy, Bank]] = {LEARNED: (learned(assistant), bank)}
    plans |= {name: (rule, bank) for name, rule in RULES.items()}
    if held_out is not None:
        plans |= {LEARNED_HELD_OUT: (learned(assistant), held_out), NEVER_HELD_OUT: (RULES[NEVER], held_out)}
    trials = {}
    for name, (strategy, policies) in plans.items():
        trials[name] = try_out(
            problem, strategy, policies, users_per_theta, rng, watched=name in (LEARNED, LEARNED_HELD_OUT)
        )
        progress(1)
    return Assessment(
        thetas=problem.thetas,
        prior=problem.hypotheses.grid.theta_prior,
        names=tuple(trials),
        returns=np.array([trial.returns.mean(axis=1) for trial in trials.values()]),
        errors=np.array([standard_error(trial.returns, axis=1) for trial in trials.values()]),
        clairvoyant=bounds,
        given=trials[LEARNED].given,
        timing=trials[LEARNED].timing,
        examples=trials[LEARNED].examples,
        unexplained=sum(trial.unexplained for trial in trials.values()),
    )


def _bounds(problem: AssistiveProblem) -> Floats:
    """(Θ,): the clairvoyant's return, which needs solved policies."""
    if isinstance(bank := problem.hypotheses.policies, ScriptedBank):
        return np.full(len(problem.thetas), np.nan)
    from crtool.assistance.clairvoyant import clairvoyant_return  # loads SciPy

    bounds = [clairvoyant_return(problem, *pair) for pair in zip(cycle(problem.thetas), bank)]
    return np.reshape(bounds, (-1, len(problem.thetas))).mean(axis=0)


def try_out(
    problem: AssistiveProblem,
    strategy: Strategy,
    bank: Bank,
    users_per_theta: int,
    rng: np.random.Generator,
    watched: bool,
) -> Trial:
    n_thetas = len(problem.thetas)
    members = np.arange(n_thetas * users_per_theta) % len(bank)
    # A few users take very long, and all in a batch are stepped until then. So most queue for a place.
    places = min(_PLACES, problem.model.batch_size(problem.hypotheses.grid.size if watched else 1))
    size = _PLACES * _QUEUE
    returns = np.zeros(len(members))
    given = np.zeros((n_thetas, len(Help)))
    timing = np.zeros((len(Help), TIMING_STEPS))
    examples = np.full((EXAMPLE_USERS * n_thetas, EXAMPLE_STEPS, 2), OVER, dtype=np.int8)
    unexplained = 0
    for first in range(0, len(members), size):
        batch = members[first : first + size]
        users = AssistedUsers(problem, bank, batch[:places], rng, watched)
        returns[first : first + size], kinds, episodes = _play(users, strategy, batch)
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


def _play(users: AssistedUsers, strategy: Strategy, members: Ints) -> tuple[Floats, Ints, Ints]:
    """Each member's mean return, and the (members, steps) help and episode. The first are in their places."""
    choose, problem = strategy(users), users.problem
    who, clocks = np.arange(len(users.episodes_done)), np.zeros(len(members), dtype=np.int64)
    totals, record = np.zeros(len(members)), []
    while (live := ~users.finished).any():
        users.perceive()
        weights, episodes = problem.task.discount**users.crowd.worlds.steps, users.episodes_done[live]
        rewards, given = users.step(choose() * live)
        record.append((who[live], clocks[who[live]], given[live], episodes))
        totals[who[live]] += (weights * rewards)[live]
        clocks[who[live]] += 1
        waiting = np.arange(who.max() + 1, len(members))[: users.finished.sum()]
        if (vacant := users.finished & (users.finished.cumsum() <= len(waiting))).any():
            who[vacant] = waiting
            users.replace(vacant, members[waiting])
    owners, steps, *values = map(np.concatenate, zip(*record, strict=True))
    played = np.full((2, len(members), clocks.max()), OVER, dtype=np.int8)
    played[:, owners, steps] = values
    return totals / problem.terms.episodes, played[0], played[1]


def always(kind: Help) -> Strategy:
    return lambda users: lambda: np.full(len(users.episodes_done), kind)


def at_last_decision(if_sighted: Help, otherwise: Help) -> Strategy:
    """Help at most once in an episode, at its last decision, by whether there has been a sighting."""

    def start(users: AssistedUsers) -> Chooser:
        decisive, crowd = users.problem.source.last_decisions(), users.crowd
        helped = np.zeros(len(users.episodes_done), dtype=bool)

        def choose() -> Ints:
            helped[crowd.histories.fresh] = False
            kinds = np.where(crowd.histories.sighted.any(axis=1), if_sighted, otherwise)
            kinds *= decisive[crowd.worlds.states] & ~helped
            helped[kinds != Help.NOTHING] = True
            return kinds

        return choose

    return start


NEVER = "never"
RULES: dict[str, Strategy] = {
    NEVER: always(Help.NOTHING),
    "always_action": always(Help.ACTION),
    "always_memory": always(Help.MEMORY),
    "last_action": at_last_decision(Help.ACTION, Help.ACTION),
    "last_memory": at_last_decision(Help.MEMORY, Help.NOTHING),
    "last_action_if_unseen": at_last_decision(Help.NOTHING, Help.ACTION),
    "last_memory_else_action": at_last_decision(Help.MEMORY, Help.ACTION),
}
