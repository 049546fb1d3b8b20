"""Simulated users, each in their own copy of the environment, stepped together."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtool.core.arrays import Bools, Floats, Ints, draw
from crtool.core.errors import InputError, call_once, check_range
from crtool.core.memory import Memory
from crtool.core.parameters import Points, count_points
from crtool.core.progress import Progress, no_progress
from crtool.core.records import MAX_ROWS, UNKNOWN
from crtool.paradigms.facts.minds import Minds
from crtool.paradigms.facts.record import NOTHING, REVEALED, Step
from crtool.paradigms.facts.rule import Rule
from crtool.paradigms.facts.task import FREE, MAX_EPISODE_STEPS, FactTask, Scripting, reset

MAX_CELLS = 500_000_000  # of a simulation's record
_TOGETHER = 256


class Outcome(NamedTuple):
    rewards: Floats
    terminated: Bools
    truncated: Bools
    revealed: Ints


class Crowd:
    """A step is `perceive` and then `move`. An episode that `ended` begins anew at the next `perceive`."""

    def __init__(
        self, task: FactTask, memory: Memory, count: int, rng: np.random.Generator, recording: bool = True
    ) -> None:
        self._task, self._rng, self._recording = task, rng, recording
        self._envs = [call_once(task.world.make_env) for _ in range(count)]
        if len({id(env.unwrapped) for env in self._envs}) < count:
            raise InputError("env must make a new environment each time that it is called.")
        self._minds = Minds(task.slots, task.values, memory, count)
        self.moments: list[Any] = [None] * count
        self.ended, self.steps = np.ones(count, dtype=bool), np.zeros(count, dtype=np.int64)

    def perceive(self, points: Points, going: Bools | None = None) -> tuple[NDArray[Any], Ints]:
        """The views and what is recalled. `points` has each user's parameters; those not `going` rest."""
        for user in np.flatnonzero(self.ended if going is None else self.ended & going).tolist():
            first = reset(self._envs[user], int(self._rng.integers(2**31)))
            self.moments[user], self.steps[user] = self._task.moment(None, first, self._recording), 0
        _, views, sightings = zip(*self.moments, strict=True)
        self._minds.clear(self.ended)
        seen = np.array(sightings) if going is None else np.where(going[:, None], sightings, NOTHING)
        self._minds.advance(seen, {name: values[:, None] for name, values in points.items()}, self._rng)
        return np.array(views), self._minds.recalled()[:, 0]

    def show_again(self, sightings: Ints) -> Ints:
        """Memory hints, after `perceive`. Gives what is then recalled."""
        self._minds.show_again(sightings, np.ones((len(sightings), 1), dtype=bool))
        return self._minds.recalled()[:, 0]

    def states(self) -> list[Any]:
        """What a shipped task hides from each user, or None."""
        return [self._task.design and getattr(env, "faces", None) for env in self._envs]

    def move(self, actions: Ints, users: Ints) -> Outcome:
        """Of these users, in their order."""
        task, results = self._task, []
        for user, action in zip(users.tolist(), actions.tolist(), strict=True):
            given = call_once(self._envs[user].step, action + task.world.first_action)
            try:
                observation, reward, terminated, truncated, info = given
                results.append(
                    (float(reward), bool(terminated), bool(truncated), info.get(REVEALED, UNKNOWN))
                )
            except (TypeError, ValueError, AttributeError):
                raise InputError(
                    "The environment's step must give the observation, the reward, terminated, truncated and "
                    "a dict, as Gymnasium's do."
                ) from None
            self.moments[user] = task.moment(action, observation, self._recording)
        outcome = Outcome(*map(np.array, zip(*results, strict=True)))
        if not np.isfinite(outcome.rewards).all():
            raise InputError("The environment gave a reward that is not finite.")
        self.steps[users] += 1
        outcome.truncated[self.steps[users] >= MAX_EPISODE_STEPS] = True
        self.ended[users] = outcome.terminated | outcome.truncated
        return outcome

    def close(self) -> None:
        for env in self._envs:
            env.close()


class Extent(NamedTuple):
    """How much each user plays."""

    amount: int
    of_steps: bool = False  # or else of episodes

    def is_reached(self, episodes: Sequence[Sequence[Step]], steps: int) -> bool:
        return (
            steps >= self.amount if self.of_steps else len(episodes) >= self.amount and episodes[-1][-1].ended
        )


def check_size(task: FactTask, rows: int) -> None:
    check_range(
        "participants × steps", rows, 0, min(MAX_ROWS, MAX_CELLS // (task.slots + 2 * task.view_size))
    )


def play(
    task: FactTask,
    memory: Memory,
    rule: Rule,
    points: Points,
    extent: Extent,
    rng: np.random.Generator,
    scripting: Scripting | None = None,
    progress: Progress = no_progress,
) -> list[list[list[Step]]]:
    """Each user's episodes."""
    people, rows = [list[list[Step]]() for _ in range(count_points(points))], 0
    check_size(task, len(people) * extent.amount)
    waiting, count = iter(range(len(people))), min(_TOGETHER, len(people))
    seated, taken = np.array([next(waiting) for _ in range(count)]), [0] * len(people)
    with closing(Crowd(task, memory, count, rng)) as crowd:
        going, scripts = np.ones(count, dtype=bool), dict[int, Ints]()
        while going.any():
            views, recalled = crowd.perceive({name: values[seated] for name, values in points.items()}, going)
            seats = np.flatnonzero(going)
            users, now, moments = seated[seats].tolist(), crowd.steps[seats].tolist(), list(crowd.moments)
            chances = rule.probabilities(
                views[seats], recalled[seats], {k: v[users] for k, v in points.items()}
            )
            if scripting is not None:
                scripts |= {user: scripting(user) for user, step in zip(users, now, strict=True) if step == 0}
            forced = np.array(
                [scripts[user][step] if scripts else FREE for user, step in zip(users, now, strict=True)]
            )
            actions = np.where(forced == FREE, draw(chances, rng.random(len(seats))), forced)
            rewards, _, _, revealed = crowd.move(actions, seats)
            for index, (seat, user) in enumerate(zip(seats.tolist(), users, strict=True)):
                crowd.ended[seat] |= bool(scripts and now[index] + 1 == len(scripts[user]))
                if now[index] == 0:
                    people[user].append([])
                outcome = (rewards[index], crowd.ended[seat], revealed[index], forced[index] == FREE)
                people[user][-1].append(Step(moments[seat], actions[index], *outcome))
                taken[user] += 1
                if extent.is_reached(people[user], taken[user]):  # the seat goes to the next in line
                    following = next(waiting, None)
                    crowd.ended[seat], going[seat] = True, following is not None
                    seated[seat] = user if following is None else following
                    progress(1)
            check_size(task, rows := rows + len(seats))
    return people
