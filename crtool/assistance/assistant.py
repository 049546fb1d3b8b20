"""A trained assistant, for simulations and for a live experiment."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from crtool.assistance.problem import AssistiveProblem, Watcher
from crtool.core.arrays import Bools, Floats, Ints, Seed, generator
from crtool.core.errors import InputError, check_range
from crtool.finite.policies import Network
from crtool.finite.simulation import Hints
from crtool.finite.steps import NO_HINT
from crtool.finite.task import numbered

_MAX_BATCHES = 20  # a simulation filters all of its users at once


@dataclass(frozen=True, eq=False)
class Assistant:
    problem: AssistiveProblem
    network: Network

    def choose(self, features: Floats) -> Ints:
        """The likeliest kind of help. Only training samples it."""
        return self.network.logits(features).argmax(axis=1)

    def session(self, rng: Seed = None) -> "Session":
        """Start helping one new user."""
        return Session(self, generator(rng))


def check_crowd(assistant: Assistant, users: int) -> None:
    problem = assistant.problem
    most = _MAX_BATCHES * problem.model.batch_size(problem.hypotheses.grid.size)
    check_range("participants, with this assistant,", users, 1, most)


class BatchAdviser:
    """An assistant at work on the users of a simulation."""

    def __init__(self, assistant: Assistant, users: int, rng: np.random.Generator) -> None:
        problem = assistant.problem
        check_crowd(assistant, users)
        self.threshold = problem.terms.threshold
        self.watcher = Watcher(problem, users, rng)
        self._assistant, self._rng = assistant, rng

    def advise(self, observations: Ints, states: Ints, fresh: Bools) -> Hints:
        kinds = self._assistant.choose(self.watcher.see(observations, states, fresh))
        hints = self._assistant.problem.source.hints(kinds, states, self.watcher.histories, self._rng)
        self.watcher.give(hints)
        return hints

    def witness(self, actions: Ints) -> None:
        self.watcher.witness(actions)


class RecordingAdviser(BatchAdviser):
    """Keeps the assistant's posterior over θ after each step."""

    def __init__(self, assistant: Assistant, users: int, rng: np.random.Generator) -> None:
        super().__init__(assistant, users, rng)
        self._posteriors: list[Floats] = []

    def witness(self, actions: Ints) -> None:
        super().witness(actions)
        self._posteriors.append(self.watcher.tracker.theta_posterior())

    def history(self) -> Floats:
        """(rows, Θ), in the order of a simulation's rows."""
        return np.stack(self._posteriors, axis=1).reshape(-1, self._posteriors[0].shape[1])


@dataclass(frozen=True)
class Hint:
    kind: Literal["action", "memory"]
    label: str  # the name of the suggested action, or of the observation to show again
    value: int  # its number
    step: int | None = None  # for a memory hint, the step of this episode at which it was seen


class Session:
    """Help for one live user: at each step call `advise`, and then `record`."""

    def __init__(self, assistant: Assistant, rng: np.random.Generator) -> None:
        self._task = assistant.problem.task
        self._adviser = BatchAdviser(assistant, 1, rng)
        self._fresh, self._awaiting_action = True, False

    def advise(self, observation: int | str, state: int | str) -> Hint | None:
        """Take what the user sees and the task's true state, by number or by name."""
        if self._awaiting_action:
            raise InputError("Call record(action) before the next advise().")
        task = self._task
        seen = numbered("observation", observation, task.observations)
        here = numbered("state", state, task.states)
        action, step = (int(hint[0]) for hint in self._adviser.advise(seen, here, np.array([self._fresh])))
        self._fresh, self._awaiting_action = False, True
        if action != NO_HINT:
            return Hint("action", task.actions[action], action)
        if step != NO_HINT:
            sighting = int(self._adviser.watcher.histories.observations[0, step])
            return Hint("memory", task.observations[sighting], sighting, step)
        return None

    def record(self, action: int | str) -> None:
        """Take what the user did. An action that the model rules out is left unscored, with a warning."""
        if not self._awaiting_action:
            raise InputError("Call advise(observation, state) before record().")
        before = self._adviser.watcher.unexplained
        self._adviser.witness(numbered("action", action, self._task.actions))
        self._awaiting_action = False
        if self._adviser.watcher.unexplained > before:
            warnings.warn(
                f"No hypothesis allows the action {action!r} here, so it is not scored.", stacklevel=2
            )

    def new_episode(self) -> None:
        self._fresh, self._awaiting_action = True, False

    @property
    def posterior(self) -> Floats:
        """Over the assistant's θ grid."""
        return self._adviser.watcher.tracker.theta_posterior()[0]
