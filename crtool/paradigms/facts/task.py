"""A task with many facts is a Gymnasium environment, and what each of its steps leaves in memory.

The task names *slots*, and a step may leave *sightings*, each a value for a slot. The user has the *view*,
and what is *recalled*: for each slot, the value of its latest surviving sighting. No state is listed.
"""

import copy
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from crtool.core.arguments import checked
from crtool.core.arrays import Ints
from crtool.core.errors import InputError, call_once, check_range
from crtool.core.parameters import Parameter
from crtool.core.records import ImpossibleStepError
from crtool.finite.task import numbered
from crtool.paradigms.facts import observations
from crtool.paradigms.facts.exploring import Exploring
from crtool.paradigms.facts.record import NOTHING, Moment, Step
from crtool.paradigms.facts.rule import OwnRule, Rule

FACTS = "facts"
MAX_SLOTS = MAX_VALUES = MAX_ACTIONS = 1_000
MAX_VIEW = 10_000
MAX_EPISODE_STEPS = 10_000

FREE = -1
Scripting = Callable[[int], Ints]
"""For a user who begins an episode: its actions, each forced or FREE. The episode ends with them."""
Follower = Callable[[int | None, Any], Moment]
"""Follows one episode: it takes the last action, or None at the start, and what was then recorded."""


@dataclass(frozen=True, eq=False)
class World:
    """The code behind a task, which no file holds."""

    make_env: Callable[[], gymnasium.Env[Any, Any]]
    facts: Callable[[int | None, Any], Mapping[int, int]]
    view: Callable[[Any], Any]
    space: spaces.Space[Any]  # of the observations
    first_action: int  # the environment's number for the task's action 0


@dataclass(frozen=True, eq=False)
class FactTask:
    name: str
    actions: tuple[str, ...]
    slots: int
    values: int
    view_size: int
    has_rule: bool
    paradigm: str = FACTS
    design: Any = None  # of a shipped task: its config keys
    rule: Rule | None = None
    code: World | None = None  # None in a file's task
    fingerprint: str | None = None  # in a file's task: that of the code which made it

    @property
    def world(self) -> World:
        self.check_has_code()
        assert self.code is not None
        return self.code

    @property
    def slot_names(self) -> tuple[str, ...]:
        """In a shipped task, an action is a slot."""
        return tuple(map(str, range(self.slots))) if self.design is None else self.actions

    @property
    def slot_word(self) -> str:
        return "fact" if self.design is None else self.design.slot_word

    def scripting(self, rng: np.random.Generator) -> Scripting | None:
        """What the task itself decides of simulated users' episodes."""
        return None if self.design is None else self.design.scripting(rng)

    def number_of(self, action: int | str, view: NDArray[Any] | None = None) -> int:
        """Of a live user's action, which the rules must allow in this view."""
        # The environment's own number for an action, which may not count from 0, is its name.
        number = int(numbered("action", str(action) if self.world.first_action else action, self.actions)[0])
        if (
            view is not None
            and isinstance(self.rule, Exploring)
            and not self.rule.available(view[None])[0, number]
        ):
            raise InputError(f"The rules do not allow the action {self.actions[number]!r} here.")
        return number

    def check_has_code(self) -> None:
        if self.code is None:
            raise InputError(
                f"This needs the code of the task {self.name}, and crtool never imports what a file names. "
                "If you trust it, name it yourself: env=custom env._target_=..., or in Python give the task."
            )

    def moment(self, action: int | None, observation: Any, recording: bool = True) -> Moment:
        """After this action, which is None at a reset, and this observation of the environment's."""
        world = self.world
        facts = call_once(world.facts, None if action is None else action + world.first_action, observation)
        sightings = np.full(self.slots, NOTHING, dtype=np.int16)
        try:
            for slot, value in facts.items():
                if not (0 <= operator.index(slot) < self.slots and 0 <= _whole(value) < self.values):
                    raise TypeError
                sightings[slot] = value
        except (AttributeError, TypeError):
            raise InputError(
                f"facts must give a dict of slots from 0 to {self.slots - 1} and their values from 0 to "
                f"{self.values - 1}, all whole numbers, not {facts!r}."
            ) from None
        if len(view := _viewed(world.view, observation)) != self.view_size:
            raise InputError(f"view gave {self.view_size} numbers at first, and now {len(view)}.")
        return Moment(observations.kept(world.space, observation) if recording else None, view, sightings)

    def follower(self) -> Follower:
        if self.design is not None:
            return self.design.follower(self)
        return lambda action, seen: self.moment(action, observations.restored(self.world.space, seen))

    def followed(self, seen: Iterable[Any], actions: Sequence[int]) -> list[Step]:
        """The steps of an episode that was recorded."""
        follow, steps = self.follower(), list[Step]()
        for last, observation, action in zip([None, *actions], seen, actions, strict=False):
            try:
                steps.append(Step(follow(last, observation), action))
            except InputError:
                raise
            except ValueError as error:
                raise ImpossibleStepError(str(error), len(steps)) from None
        return steps


def live_moment(follow: Follower, action: int | None, observation: Any) -> Moment:
    try:
        return follow(action, observation)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"This step cannot have happened: {error}") from None


def _whole(value: Any) -> int:
    return int(value) if isinstance(value, np.bool_) else operator.index(value)


def _viewed(view: Callable[[Any], Any], observation: Any) -> NDArray[Any]:
    given = call_once(view, observation)
    try:
        numbers = np.array(given).ravel()
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf" or (numbers.dtype.kind == "f" and not np.isfinite(numbers).all()):
        raise InputError(f"view must give finite numbers, as a list or an array, not {given!r}.")
    return numbers.astype(np.int32) if numbers.dtype.kind in "bu" else numbers


@checked
def task_from_gymnasium(
    env: Any,
    *,
    facts: Any,
    slots: int,
    values: int,
    view: Any = None,
    rule: Any = None,
    parameters: Sequence[Parameter] | None = None,
    name: str | None = None,
) -> FactTask:
    """Make a task with many facts from a Gymnasium environment.

    Args:
        env: A function that makes the environment, a registered id, or an environment to copy. Its actions
            must be `Discrete`.
        facts: `facts(action, observation)` gives a step's sightings as `{slot: value}`, with both counted
            from 0. The action is the one that led to the observation, and is None at a reset.
        slots: How many things there are to remember.
        values: How many values each may have.
        view: `view(observation)` gives the numbers that are in sight, which need not be remembered. By
            default it flattens the observation.
        rule: `rule(view, recalled, **parameters)` gives the probabilities of the actions, shaped (n,
            actions). It gets n cases at once, and may be called from several threads. `view` is (n, numbers),
            `recalled` is (n, slots) with −1 for nothing, and each parameter is (n, 1). Without a rule, a
            policy is learned.
        parameters: The rule's parameters, which are each person's own. By default they are `rule.parameters`.
        name: The task's name in reports.
    """
    check_range("slots", slots, 1, MAX_SLOTS)
    check_range("values", values, 1, MAX_VALUES)
    for key, function in {"facts": facts, "view": view, "rule": rule}.items():
        if not (callable(function) or isinstance(function, Rule)) and (
            function is not None or key == "facts"
        ):
            raise InputError(f"{key} must be a function, not {function!r}.")
    if rule is None and parameters:
        raise InputError("parameters are those of a rule, and no rule is given.")
    make_env = _maker(env)
    if not isinstance(made := call_once(make_env), gymnasium.Env):
        raise InputError(f"env must make a gymnasium.Env, not {type(made).__name__}.")
    try:
        space, actions = (getattr(made, key, None) for key in ("observation_space", "action_space"))
        if not isinstance(actions, spaces.Discrete) or not isinstance(space, spaces.Space):
            raise InputError(
                f"The environment needs an observation_space and a Discrete action_space, not {actions}."
            )
        check_range("The number of actions", count := int(actions.n), 2, MAX_ACTIONS)
        world = World(make_env, facts, view or _flattening(space), space, int(actions.start))
        first = reset(made, 0)
    finally:
        made.close()
    check_range("The size of the view", size := len(_viewed(world.view, first)), 0, MAX_VIEW)
    if rule is not None and not isinstance(rule, Rule):
        rule = OwnRule(rule, getattr(rule, "parameters", ()) if parameters is None else parameters, count)
    task = FactTask(
        name=name or (made.spec.id if made.spec else type(made.unwrapped).__name__),
        actions=tuple(str(world.first_action + action) for action in range(count)),
        slots=int(slots),
        values=int(values),
        view_size=size,
        has_rule=rule is not None,
        rule=rule,
        code=world,
    )
    task.moment(None, first)
    return task


def reset(env: gymnasium.Env[Any, Any], seed: int) -> Any:
    """The first observation."""
    if not (isinstance(given := call_once(env.reset, seed=seed), tuple) and len(given) == 2):
        raise InputError("The environment's reset must give the observation and a dict, as Gymnasium's do.")
    return given[0]


def _maker(env: Any) -> Callable[[], gymnasium.Env[Any, Any]]:
    if isinstance(env, gymnasium.Env):
        return partial(copy.deepcopy, call_once(copy.deepcopy, env))  # as it is now, whatever is done with it
    if not (isinstance(env, str) or callable(env)):
        raise InputError(
            f"env must be a function that makes an environment, or a registered id, not {env!r}."
        )
    return partial(gymnasium.make, env) if isinstance(env, str) else env


def _flattening(space: spaces.Space[Any]) -> Callable[[Any], Any]:
    try:
        if space.is_np_flattenable:
            return partial(spaces.flatten, space)
    except NotImplementedError:
        pass
    raise InputError("These observations cannot be flattened. Give view, a function from one to numbers.")
