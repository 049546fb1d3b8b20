"""Simulating users, with or without an assistant, and recording what they did and believed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints, Seed, draw, generator
from crtool.core.errors import InputError, check_range
from crtool.core.memory import Memory
from crtool.core.parameters import Points
from crtool.core.progress import Progress, no_progress
from crtool.core.records import MAX_ROWS, simulated_fields
from crtool.finite.acting import Acting, action_probabilities, hinted_actions
from crtool.finite.crowd import Crowd, Outcome
from crtool.finite.policies import Policy, PolicyCache
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task

MAX_BELIEF_CELLS = 100_000_000


class Hints(NamedTuple):
    actions: Ints  # the suggested action, or NO_HINT
    memories: Ints  # the step whose sighting is restored, or NO_HINT


@runtime_checkable
class Adviser(Protocol):
    """What a simulation needs of an assistant."""

    threshold: float

    def advise(self, observations: Ints, states: Ints, fresh: Bools) -> Hints: ...

    def witness(self, actions: Ints) -> None: ...


@dataclass(frozen=True, eq=False)
class Simulation:
    """The steps, and beside them what only a simulation can know."""

    steps: Any  # a record
    thetas: Floats  # (participants,)
    beliefs: Floats | None  # (rows, S): the biased belief behind each action
    accepted: Bools  # (rows,): an action hint was taken
    task: Any
    memory: Memory
    config: Mapping[str, Any] | None = None  # the users' `policy`, `user` and `store`, where those are known
    parameters: Points = field(default_factory=dict)  # each user's, besides θ


class Players(Protocol):
    """A step is `crowd.perceive`, and then `act`."""

    @property
    def crowd(self) -> Crowd: ...

    def act(self, hints: Hints | None = None, threshold: float = 0.0) -> tuple[Ints, Bools, Outcome]: ...


class Users:
    """A crowd whose members act by their own policies."""

    def __init__(
        self,
        task: Task,
        memory: Memory,
        thetas: Floats,
        policies: Sequence[Policy],
        acting: Acting,
        rng: np.random.Generator,
    ) -> None:
        self.crowd = Crowd(task, memory, thetas, [rng])
        self.acting = acting
        different = {id(policy): policy for policy in policies}
        position = {key: index for index, key in enumerate(different)}
        self._places = np.array([position[id(policy)] for policy in policies])
        self.policy_of: Ints = np.arange(len(thetas)) % len(policies)  # user → index into `policies`
        self._cache = PolicyCache(self.crowd.table, list(different.values()))
        self._clock = 0

    def act(self, hints: Hints | None = None, threshold: float = 0.0) -> tuple[Ints, Bools, Outcome]:
        """The rest of a step after `crowd.perceive`: the actions, which hints were taken, and the outcome."""
        crowd = self.crowd
        if hints is not None:
            crowd.remind(hints.memories)
        logits = self._cache.logits(self._places[self.policy_of], crowd.beliefs)
        temperature = self.acting.scheduled(self.acting.temperature, self._clock)
        chances = action_probabilities(logits, temperature, self.acting.lapse)
        actions, accepted = draw(chances, crowd.action_uniforms), np.zeros(len(logits), dtype=bool)
        if hints is not None:
            actions, accepted = hinted_actions(actions, chances, hints.actions, threshold)
        self._clock += 1
        return actions, accepted, crowd.move(actions)

    def first_episodes(self, discount: float) -> tuple[Floats, Ints]:
        """The return and the length of each fresh user's first episode."""
        count = len(self.policy_of)
        returns, lengths, going = np.zeros(count), np.zeros(count, dtype=np.int64), np.ones(count, dtype=bool)
        while going.any():
            self.crowd.perceive()
            outcome = self.act()[2]
            returns += going * discount**lengths * outcome.rewards
            lengths += going
            going &= ~outcome.ended
        return returns, lengths


def check_simulation(task: Task, participants: int, steps: int, beliefs: bool) -> None:
    check_range("participants", participants, 1, MAX_ROWS)
    check_range("steps", steps, 1, MAX_ROWS)
    check_range("participants × steps", participants * steps, 1, MAX_ROWS)
    check_range("participants × the task's states", participants * task.n_states, 1, MAX_BELIEF_CELLS // 2)
    if beliefs:
        check_belief_cells(task, participants * steps)


def check_belief_cells(task: Task, rows: int) -> None:
    if (cells := rows * task.n_states) > MAX_BELIEF_CELLS:
        raise InputError(
            f"A belief for each step makes {cells:,} numbers; the limit is {MAX_BELIEF_CELLS:,}. "
            "Use fewer steps, or set beliefs=false."
        )


def check_one_each(thetas: Sequence[float], policies: Sequence[Policy]) -> None:
    if len(policies) != len(thetas):
        raise InputError(
            f"There are {len(thetas)} thetas and {len(policies)} policies; each user needs one of each."
        )


def simulate(
    task: Task,
    memory: Memory,
    thetas: Sequence[float],
    policies: Sequence[Policy],
    steps: int,
    rng: Seed,
    acting: Acting | None = None,
    adviser: Adviser | None = None,
    beliefs: bool = True,
    progress: Progress = no_progress,
) -> Simulation:
    """Simulate one user for each of `thetas`, who acts by the matching one of `policies`."""
    bounds, count = np.array(thetas, dtype=np.float64), len(thetas)
    check_simulation(task, count, steps, beliefs)
    for theta in (bounds.min(), bounds.max()):
        check_range("theta", theta, 0, 1)
    check_one_each(thetas, policies)
    users = Users(task, memory, bounds, policies, acting or Acting(), generator(rng))
    origin, *others = (getattr(policy, "origin", None) for policy in policies)
    config = {**origin, "user": asdict(users.acting)} if origin and all(origin == o for o in others) else None
    return replace(play(users, steps, adviser, beliefs, progress), config=config)


def play(
    users: Players,
    steps: int,
    adviser: Adviser | None = None,
    beliefs: bool = True,
    progress: Progress = no_progress,
) -> Simulation:
    crowd, task, count = users.crowd, users.crowd.worlds.task, len(users.crowd.thetas)
    whole_numbers = ("step", "observations", "actions", "states", "action_hints", "memory_hints")
    columns: dict[str, Any] = {name: np.full((count, steps), NO_HINT, np.int32) for name in whole_numbers}
    columns |= {"rewards": np.zeros((count, steps)), "ended": np.zeros((count, steps), dtype=bool)}
    accepted = np.zeros((count, steps), dtype=bool)
    believed = np.zeros((count, steps, task.n_states), dtype=np.float32) if beliefs else None
    for now in range(steps):
        crowd.perceive()
        row = {"step": crowd.histories.now, "observations": crowd.observations, "states": crowd.worlds.states}
        hints = None
        if adviser is not None:
            hints = adviser.advise(crowd.observations, crowd.worlds.states, crowd.histories.fresh)
            row |= {"action_hints": hints.actions, "memory_hints": hints.memories}
        actions, accepted[:, now], outcome = users.act(hints, adviser.threshold if adviser else 0.0)
        if adviser is not None:
            adviser.witness(actions)
        for name, values in (
            row | {"actions": actions, "rewards": outcome.rewards, "ended": outcome.ended}
        ).items():
            columns[name][:, now] = values
        if believed is not None:
            believed[:, now] = crowd.table[crowd.beliefs]
        progress(count)

    columns["episode"] = (columns["step"] == 0).cumsum(axis=1, dtype=np.int32) - 1
    record = Steps(
        **simulated_fields(count, steps), **{name: values.ravel() for name, values in columns.items()}
    )
    flat = None if believed is None else believed.reshape(-1, task.n_states)
    return Simulation(record, crowd.thetas, flat, accepted.ravel(), task, crowd.memory)
