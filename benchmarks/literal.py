"""Algorithm 1 as the paper prints it, one particle at a time, under `decay`. The yardstick for speed."""

from collections.abc import Sequence

import numpy as np

from crtool import Task
from crtool.core.arrays import Floats, softmax
from crtool.finite.policies import Policy


class LiteralModel:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self.task, self.rng = task, rng
        moves, seen = task.transitions, task.emissions
        self.moves = np.zeros((task.n_actions, task.n_states, task.n_states))
        self.moves[moves.rows % task.n_actions, moves.rows // task.n_actions, moves.columns] = moves.values
        self.likelihoods = np.zeros((task.n_actions + 1, task.n_percepts, task.n_states))
        actions, states = np.divmod(seen.rows, task.n_states)
        self.likelihoods[actions, task.faded[seen.columns], states] = seen.values
        self.likelihoods[actions, seen.columns, states] = seen.values

    def remember(self, memory: list[int], observation: int, theta: float) -> list[int]:
        faded = self.task.faded
        return [
            faded[item] if faded[item] != item and self.rng.random() < theta else item
            for item in [*memory, observation]
        ]

    def belief(self, memory: list[int], actions: list[int]) -> Floats:
        belief = self.task.start * self.likelihoods[self.task.no_action, memory[0]]
        for action, item in zip(actions, memory[1:], strict=True):
            belief = belief @ self.moves[action] * self.likelihoods[action, item]
        return belief / belief.sum()


class LiteralFilter:
    def __init__(
        self,
        model: LiteralModel,
        thetas: Sequence[float],
        policies: Sequence[Policy],
        particles: int,
        temperature: float,
    ) -> None:
        self.model, self.thetas, self.policies, self.temperature = model, thetas, policies, temperature
        self.outer = np.full(len(thetas), 1 / len(thetas))
        self.inner = np.zeros((len(thetas), particles))
        self.new_episode()

    def new_episode(self) -> None:
        self.inner[:] = 1 / self.inner.shape[1]
        self.memories: dict[tuple[int, ...], list[int]] = {
            index: [] for index in np.ndindex(self.inner.shape)
        }
        self.actions: list[int] = []

    def update(
        self, observation: int, action: int, restored: tuple[int, int] | None = None, advised: bool = False
    ) -> None:
        for i, j in self.memories:
            self.memories[i, j] = memory = self.model.remember(
                self.memories[i, j], observation, self.thetas[i]
            )
            if restored is not None:
                memory[restored[0]] = restored[1]
            logits = self.policies[i].logits(self.model.belief(memory, self.actions)[None])[0]
            self.inner[i, j] *= 1.0 if advised else softmax(logits / self.temperature)[action]
        totals = self.inner.sum(axis=1)
        self.outer *= totals / (self.outer @ totals)
        self.inner /= totals[:, None]
        self.actions.append(action)
