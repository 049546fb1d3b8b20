"""The simulated users of a task with many facts, and the rule or the learned policy that they act by."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from crtool.assistance.hints import BUILT_IN, Help
from crtool.core.arrays import Floats, standard_error
from crtool.core.errors import InputError, check_range
from crtool.core.memory import Memory, with_one_sighting_a_step
from crtool.core.parameters import (
    LAPSE,
    TEMPERATURE,
    THETA,
    Parameter,
    Points,
    Space,
    count_points,
    fixed_values,
    parameters_of,
    values_for,
)
from crtool.core.progress import Progress, no_progress
from crtool.finite.policies import Network, TrainedPolicy
from crtool.inference.grid import Grid, listed_grid
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.paradigms.analysis import Analysis, dealt_kinds
from crtool.paradigms.facts.assisted.simulation import helped_episodes
from crtool.paradigms.facts.crowd import Extent, play
from crtool.paradigms.facts.effect import why_no_effect
from crtool.paradigms.facts.learned import Inputs, LearnedRule
from crtool.paradigms.facts.players import scripted_episodes
from crtool.paradigms.facts.record import Step, simulated_episodes
from crtool.paradigms.facts.rule import LAPSE_RATE, Rule
from crtool.paradigms.facts.store import StoredPolicy, fingerprint_of, policy_keys
from crtool.paradigms.facts.survival import loss_of
from crtool.paradigms.facts.task import FactTask
from crtool.settings import CHOSEN, MODEL, STRANGERS, THETAS, AssistantSettings, given

FREE_PARAMETER = "free"
WIDE_THETAS = (0.0, *(float(f"{theta:.2g}") for theta in np.geomspace(0.01, 0.6, 15)))
# Where these keys of `assistant` are not set. A step takes far longer than in a finite task.
ASSISTING = {"test_users": 100, "ppo.rounds": 150, "ppo.gae_lambda": 0.7, "ppo.entropy_bonus": 0.08}
_TRIED_EPISODES, _TRIED_TOGETHER, _TRIED_STEPS = 200, 50, 10_000  # for each θ's return


class FactUsers(Analysis):
    task: FactTask
    unit = "episodes"
    acts_by_policies = True
    default_episodes: ClassVar[int] = 20
    kinds: ClassVar[Sequence[str]] = ()  # of scripted players
    usually_fixed: ClassVar[Mapping[str, float]] = {}  # of the rule's parameters
    assistant_thetas: ClassVar[Sequence[float]] = THETAS
    assistant_prior: ClassVar[Sequence[float] | None] = None
    assistant_defaults: ClassVar[Mapping[str, Any]] = ASSISTING | {"ppo.rounds": 100, "ppo.envs": 128}
    usually_suggests: ClassVar[bool] = True  # gives action hints, though their cost is not set

    def __post_init__(self) -> None:
        settings = self.settings
        if self.task.has_rule and (key := settings.sets("policy")):
            raise InputError(f"The users of {self.task.name} act by its rule, so {key} does not apply.")
        if settings.delays == CHOSEN:
            raise InputError("delays=chosen needs env=delayed_response.")
        if settings.steps and settings.episodes:
            raise InputError("Set steps or episodes, but not both.")
        super().__post_init__()

    @property
    def length(self) -> int:
        """In episodes, unless `steps` is set."""
        return self.settings.steps or self.settings.episodes or self.default_episodes

    @property
    def config(self) -> dict[str, Any]:
        """A lapse that was not set was not 0."""
        settings = self.settings
        policy = {} if self.task.has_rule else policy_keys(settings.policy)
        assistant = asdict(self.assistant_settings)
        if not self.has_action_hints:
            del assistant["action_cost"]
        own = {"policy": policy, "user": vars(settings.user), "steps": settings.steps, "assistant": assistant}
        return super().config | own

    @property
    def assistant_settings(self) -> AssistantSettings:
        """Those of an assistant that exists came with it."""
        settings, own = self.settings, self.settings.assistant
        for key, value in self.assistant_defaults.items() if self.assistant is None else ():
            if not settings.sets(f"assistant.{key}"):
                group, _, name = key.rpartition(".")
                own = (
                    replace(own, ppo=replace(own.ppo, **{name: value}))
                    if group
                    else replace(own, **{name: value})
                )
        return own

    @property
    def has_action_hints(self) -> bool:
        if self.assistant is not None:
            return self.assistant.problem.suggests
        is_priced = any(kind.name == BUILT_IN[Help.ACTION] for kind in self.own_kinds)
        return self.usually_suggests or is_priced or bool(self.settings.sets("assistant.action_cost"))

    @property
    def assistant_grid(self) -> Grid:
        inference = self.settings.inference
        if inference.thetas is None and inference.points is None:
            return listed_grid(self.assistant_thetas, prior=inference.prior or self.assistant_prior)
        return listed_grid(inference.listed_thetas, prior=inference.prior)

    @property
    def scripted(self) -> bool:
        settings = self.settings
        if settings.users == STRANGERS or settings.kinds is not None:
            if not self.kinds or self.policies is not None:
                raise InputError(
                    f"These users of {self.task.name} cannot be scripted players. Use users=model."
                )
            return True
        described = settings.users == MODEL or self.policies or settings.sets("personal", "user")
        return (
            bool(self.kinds)
            and not described
            and loss_of(with_one_sighting_a_step(settings.memory)) is not None
        )

    @property
    def protocol(self) -> str:
        return STRANGERS if self.scripted else "own_model" if self.task.has_rule else "in_bank"

    @property
    def rule_keys(self) -> Sequence[str]:
        return ("personal", "user.lapse", *(() if self.task.has_rule else ("policy", "user.temperature")))

    @property
    def user_keys(self) -> Sequence[str]:
        own = ("kinds",) if self.scripted else self.rule_keys
        return (
            *super().user_keys,
            "episodes",
            "users",
            "memory",
            *own,
            *(["assistant"] if self.assistant else []),
        )

    @property
    def rule_parameters(self) -> Sequence[Parameter]:
        return self._own_rule.parameters if self.task.has_rule else LearnedRule.parameters

    @property
    def _own_rule(self) -> Rule:
        self.task.check_has_code()
        assert self.task.rule is not None
        return self.task.rule

    def fixed_for_rule(self, of_users: bool) -> dict[str, float]:
        """The model's own users have no lapses and a temperature of 1, unless they are given others."""
        user, known = self.settings.user, {one.name: one for one in self.rule_parameters}
        values: dict[str, Any] = dict(self.usually_fixed)
        if of_users:
            values |= {LAPSE: 0.0} if known[LAPSE] is LAPSE_RATE else {}
            values |= {} if self.task.has_rule else {TEMPERATURE: 1.0}
        for name, value in self.settings.personal.items():
            if name not in known:
                raise InputError(
                    f"personal.{name} is no parameter of this task's rule. It has {', '.join(known)}."
                )
            if value != FREE_PARAMETER:
                if isinstance(value, bool) or not isinstance(value, int | float):
                    raise InputError(f"personal.{name} must be a number or {FREE_PARAMETER}, not {value!r}.")
                check_range(f"personal.{name}", value, known[name].low, known[name].high)
            values[name] = value
        temperature = None if self.task.has_rule else user.temperature
        for name, value in given(lapse=user.lapse, temperature=temperature).items():
            if self.settings.personal.get(name, value) != value:
                raise InputError(f"user.{name} and personal.{name} differ. Set one of them.")
            values[name] = value
        return {name: float(value) for name, value in values.items() if value != FREE_PARAMETER}

    def rule(self, memory: Memory) -> Rule:
        """It may have to be trained."""
        if self.task.has_rule:
            return self._own_rule
        network = self._policy_file(memory).policies[0].policy
        assert isinstance(network, Network)
        return LearnedRule(self.task, memory, network)

    def _policy_file(self, memory: Memory) -> PolicyFile:
        task, settings, file = self.task, self.settings, self.policies
        if file is None:
            return StoredPolicy(task, memory, settings.policy, Path(settings.store), self.listener).get()
        shape = (Inputs(task, memory).size, len(task.actions))
        is_network = isinstance(file.policies[0].policy, Network)
        if not is_network or (file.task_fingerprint, file.task_shape) != (fingerprint_of(task), shape):
            raise InputError(
                f"These policies were made for another task than this {task.name}, or before an edit to it."
            )
        return file

    def why_no_effect(self) -> str | None:
        return why_no_effect(self.task, self.settings.memory)

    def draw_thetas(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.random(count)

    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        if self.scripted and LAPSE in known:
            raise InputError("Scripted players have lapse rates of their own, so none can be given to them.")
        named = [*parameters_of(self.settings.memory), *(() if self.scripted else self.rule_parameters)]
        thetas = known[THETA] if THETA in known else self.draw_thetas(count, rng)
        drawn = {one.name: one.draw(count, rng) for one in named if one.name not in (*known, *self._fixed)}
        return {THETA: thetas, **drawn, **known}

    @property
    def _fixed(self) -> dict[str, float]:
        """What all users share."""
        of_rule = {} if self.scripted else self.fixed_for_rule(of_users=True)
        return fixed_values(self.settings.memory) | of_rule

    def _play(
        self,
        rule: Rule,
        truths: Points,
        extent: Extent,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> list[list[list[Step]]]:
        points = Space((), self._fixed).completed(truths)
        return play(
            self.task, self.settings.memory, rule, points, extent, rng, self.task.scripting(rng), progress
        )

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        task, memory, count = self.task, self.settings.memory, count_points(truths)
        truths, extent = self.completed(truths, count, rng), Extent(length, bool(self.settings.steps))
        if self.policies is not None and task.has_rule and self.policies.policies[0].policy is not None:
            raise InputError(f"These policies were made for another task than this {task.name}.")
        self.say_if_no_effect()
        kinds = dealt_kinds(self.settings.kinds, self.kinds, count, rng) if self.scripted else None
        if self.assistant is not None:
            with self.listener.working("Simulating", count) as progress:
                return self.helped(truths, kinds, extent, rng, progress)
        rule = None if kinds else self.rule(memory)
        with self.listener.working("Simulating", count) as progress:
            if rule is None:
                points = Space((), self._fixed).completed(truths)
                people = scripted_episodes(task, memory, points, kinds or (), extent, rng, progress)
            else:
                people = self._play(rule, truths, extent, rng, progress)
        file = self.trajectory(simulated_episodes(people), truths, users=STRANGERS if kinds else MODEL)
        return replace(file, kinds=kinds)

    def helped(
        self,
        truths: Points,
        kinds: tuple[str, ...] | None,
        extent: Extent,
        rng: np.random.Generator,
        progress: Progress = no_progress,
    ) -> TrajectoryFile:
        """These users under the assistant's help. Those of the rule draw any parameter that is not known."""
        assert self.assistant is not None
        points = Space((), {} if kinds else self._fixed).completed(truths)
        values_for(self.settings.memory, {})  # refuses a memory with a free parameter
        bank = kinds or [
            dict(zip(points, values, strict=True)) for values in zip(*points.values(), strict=True)
        ]
        people, fields = helped_episodes(self.assistant, bank, truths[THETA], extent, rng, progress)
        file = self.trajectory(simulated_episodes(people), truths, users=STRANGERS if kinds else MODEL)
        return replace(file, kinds=kinds, **fields)

    def train_policies(self) -> PolicyFile:
        """A rule needs no training, so then only its returns are found."""
        settings, task = self.settings, self.task
        self.say_if_no_effect()
        if task.has_rule:
            self.listener.say(f"The users of {task.name} act by its rule, so there is nothing to train.")
            untrained = TrainedPolicy(0.0, None, 0.0, 0.0, np.zeros((0, 2)))
            stored = PolicyFile({}, "", (0, len(task.actions)), ("",), (untrained,), np.zeros(0))
        else:
            stored = self._policy_file(settings.memory)
        users, rule = replace(self, settings=replace(settings, users=MODEL)), self.rule(settings.memory)
        thetas, policies = list(dict.fromkeys(settings.thetas or settings.inference.listed_thetas)), []
        with self.listener.working("Measuring the returns", len(thetas)) as progress:
            for theta in thetas:
                mean, error = users._mean_return(rule, theta)
                policies.append(replace(stored.policies[0], theta=theta, mean_return=mean, return_se=error))
                progress(1)
        return replace(
            stored,
            config=self.config,
            addresses=stored.addresses * len(thetas),
            policies=tuple(policies),
            best_returns=np.full(len(thetas), np.nan),
        )

    def _mean_return(self, rule: Rule, theta: float) -> tuple[float, float]:
        """With its standard error. Where episodes are long, fewer are played."""
        rng = np.random.default_rng([self.settings.seed, *f"{theta:.12f}".encode()])
        returns, steps = list[float](), 0
        while len(returns) < _TRIED_EPISODES and steps < _TRIED_STEPS:
            truths = self.completed({THETA: np.full(_TRIED_TOGETHER, theta)}, _TRIED_TOGETHER, rng)
            for (episode,) in self._play(rule, truths, Extent(1), rng):
                returns.append(sum(step.reward for step in episode))
                steps += len(episode)
        return float(np.mean(returns)), float(standard_error(np.array(returns)))

    def train_assistant(self) -> AssistantFile:
        from crtool.paradigms.facts.assisted.training import train_and_assess  # loads Numba

        return train_and_assess(self)
