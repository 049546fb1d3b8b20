"""The users of a finite task: those of solved policies, those of the habit model, and scripted players."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crtool.assistance.finite import RecordingAdviser
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.memory import Memory
from crtool.core.parameters import LAPSE, THETA, Points, free_parameters
from crtool.finite.effect import why_no_effect
from crtool.finite.policies import Policy
from crtool.finite.simulation import Players, Users, check_simulation, play
from crtool.finite.task import Task
from crtool.inference.grid import seeds_of
from crtool.inference.methods import Exact, Method, Particles
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.policy_file import PolicyFile
from crtool.io.hdf5.trajectory_file import TrajectoryFile
from crtool.io.policy_store import PolicyStore
from crtool.paradigms.analysis import MEMORY_KEYS, Analysis, dealt_kinds
from crtool.paradigms.pomdp.habit.model import why_not
from crtool.paradigms.pomdp.habit.users import HabitUsers
from crtool.paradigms.pomdp.scripted import KINDS, ScriptedPlayers
from crtool.settings import CHOSEN, HABIT, MODEL, STRANGERS, UserSettings
from crtool.solvers.settings import ExactSettings

Member = tuple[float, Policy | str, str]  # a user's θ, their policy or kind of player, and its address
SOLVED_KEYS = (
    "policy",
    "user",
    "inference.name",
    "inference.particles",
    "inference.resample",
    "inference.temperatures",
    "inference.policy_seeds",
    "inference.cautious",
    "assistant.threshold",
)


class FiniteAnalysis(Analysis):
    task: Task
    recovery_users = 200
    acts_by_policies = True

    @property
    def scripted(self) -> bool:
        """Whether simulated users stand for people, and act by no solved policy. They may have any θ."""
        settings = self.settings
        return self.policies is None and (
            settings.has_scripted_players or (settings.users is None and not self.simulated)
        )

    @property
    def from_habit_model(self) -> bool:
        """Whether simulated users are drawn from the habit model's prior. They too may have any θ."""
        settings, task = self.settings, self.task
        asked = settings.users == MODEL and settings.policy.name == HABIT
        return asked and self.policies is None and task.paradigm == "pomdp"

    @property
    def solves_each_theta(self) -> bool:
        return not self.from_habit_model

    @property
    def protocol(self) -> str:
        if self.scripted:
            return STRANGERS
        if self.from_habit_model:
            return "own_model"
        if isinstance(self.settings.policy.solver, ExactSettings):
            return "seed_free"
        return "in_bank" if (self.settings.policy.seed or 0) in seeds_of(self.settings.grid()) else "held_out"

    @property
    def user_keys(self) -> Sequence[str]:
        own = ("policy.name", "kinds") if self.scripted else ("policy", "user")
        if self.from_habit_model:
            own = ("policy.name", "user.lapse")
        return (
            *super().user_keys,
            "users",
            "beliefs",
            *MEMORY_KEYS,
            *own,
            *(["assistant"] if self.assistant else []),
        )

    def why_no_effect(self) -> str | None:
        return why_no_effect(self.task)

    def completed(self, known: Points, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        return dict(known) | {
            one.name: known.get(one.name, one.draw(count, rng))
            for one in free_parameters(self.settings.memory)
        }

    def draw_users(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        if (self.scripted or self.from_habit_model) and self.assistant is None:
            return self.completed({THETA: rng.random(count)}, count, rng)
        grid = self.settings.grid()
        return self.completed({THETA: rng.choice(grid.thetas, size=count, p=grid.theta_prior)}, count, rng)

    def cast(self, rng: np.random.Generator) -> dict[str, Floats]:
        settings = self.settings
        return (
            super().cast(rng)
            if self.scripted or self.from_habit_model
            else self.with_each(settings.thetas or settings.inference.listed_thetas, rng)
        )

    def simulate(
        self, truths: Points, length: int, rng: np.random.Generator, beliefs: bool = False
    ) -> TrajectoryFile:
        settings, thetas = self.settings, truths[THETA].tolist()
        if settings.delays == CHOSEN:
            raise InputError("delays=chosen needs env=delayed_response, without users=model or an assistant.")
        if self.policies is not None and settings.users == STRANGERS:
            raise InputError("Scripted players act by no policy file. Drop --policy or users=strangers.")
        check_simulation(self.task, len(thetas), length, beliefs)
        if self.assistant is not None:
            self.assistant.check_crowd(len(thetas))
        if self.from_habit_model:
            return self._simulate_habits(truths, length, rng, beliefs)
        members: Sequence[Member]
        if not self.scripted:
            known = self._policies(list(dict.fromkeys(thetas)))
            members = [(theta, *known[theta]) for theta in thetas]
        elif LAPSE in truths:
            raise InputError(
                "Scripted players have slip rates of their own, so a lapse cannot be given to them."
            )
        else:
            members = [
                (theta, kind, "")
                for theta, kind in zip(
                    thetas, dealt_kinds(settings.kinds, list(KINDS), len(thetas), rng), strict=True
                )
            ]
        named = {
            name: values for name, values in self.completed(truths, len(thetas), rng).items() if name != THETA
        }
        return self.played(members, length, rng, beliefs, named)

    def _simulate_habits(
        self, truths: Points, steps: int, rng: np.random.Generator, beliefs: bool
    ) -> TrajectoryFile:
        settings, thetas = self.settings, truths[THETA]
        if reason := why_not(self.task, settings.memory):
            raise InputError(f"The habit model cannot simulate: {reason}. Use policy=ppo.")
        named = {k: v for k, v in self.completed(truths, len(thetas), rng).items() if k != THETA}
        users = HabitUsers(self.task, settings.memory, thetas, rng, named, settings.user.lapse)
        # As for scripted players, the file says that no solved policy made it.
        config = self.config | settings.of_habit | {"users": STRANGERS}
        adviser, addresses = self._adviser(len(thetas), rng), ("",) * len(thetas)
        return self._recorded(users, adviser, steps, beliefs, config, addresses, None, named)

    def played(
        self, members: Sequence[Member], steps: int, rng: np.random.Generator, beliefs: bool, named: Points
    ) -> TrajectoryFile:
        settings, (thetas, policies, addresses) = self.settings, zip(*members, strict=True)
        adviser = self._adviser(len(thetas), rng)
        config, kinds = self.config, policies if isinstance(policies[0], str) else None
        shared = self.task, settings.memory, np.array(thetas, dtype=float)
        if kinds:
            config |= {"policy": {"name": HABIT}, "user": vars(UserSettings()), "users": STRANGERS}
        users = (
            ScriptedPlayers(*shared, kinds, rng, named)
            if kinds
            else Users(*shared, policies, settings.user.acting, rng)
        )
        return self._recorded(users, adviser, steps, beliefs, config, addresses, kinds, named)

    def _adviser(self, users: int, rng: np.random.Generator) -> RecordingAdviser | None:
        return None if self.assistant is None else RecordingAdviser(self.assistant, users, rng.spawn(1)[0])

    def _recorded(
        self,
        users: Players,
        adviser: RecordingAdviser | None,
        steps: int,
        beliefs: bool,
        config: dict[str, Any],
        addresses: tuple[str, ...],
        kinds: tuple[str, ...] | None,
        named: Points,
    ) -> TrajectoryFile:
        with self.listener.working("Simulating", len(addresses) * steps) as progress:
            run = play(users, steps, adviser, beliefs, progress)
        grid, history = (
            (None, None) if adviser is None else (adviser.watcher.problem.thetas, adviser.history())
        )
        return TrajectoryFile(
            config,
            self.task,
            run.steps,
            run.thetas,
            run.beliefs,
            run.accepted,
            addresses,
            grid,
            history,
            kinds,
            named,
        )

    def store(self, memory: Memory) -> PolicyStore:
        """A device other than the processor is checked at once, even if nothing needs training."""
        policy = self.settings.policy
        self.say_if_no_effect()
        if policy.name == HABIT:
            raise InputError(
                "The habit model has no policy to train or to act by. Use policy=ppo or policy=exact."
            )
        if policy.device != "cpu":
            from crtool.solvers.ppo.descent_torch import find_device

            find_device(policy.device)
        return PolicyStore(
            self.task, memory, policy.solver, Path(self.settings.store), policy.device, self.listener
        )

    def best_method(self, memory: Memory, otherwise: Particles) -> Method:
        """The filter that is set; if none is, the exact one wherever it can be used."""
        from crtool.solvers.exact.chain import allows_exact  # loads SciPy

        return self.settings.inference.method or (Exact() if allows_exact(self.task, memory) else otherwise)

    def train_policies(self) -> PolicyFile:
        from crtool.solvers.exact.solver import best_return  # loads SciPy

        settings, task, memory = self.settings, self.task, self.settings.memory
        store, seed = self.store(memory), settings.policy.seed or 0
        thetas = list(dict.fromkeys(settings.thetas or settings.inference.listed_thetas))
        policies, best = store.get(thetas, seed), np.full(len(thetas), np.nan)
        if settings.best:
            with self.listener.working("Finding the best achievable returns", len(thetas)) as progress:
                for index, trained in enumerate(policies):
                    # The search is local, so an exactly evaluated policy may itself be the best one known.
                    best[index] = np.maximum(best_return(task, memory, trained.theta), trained.mean_return)
                    progress(1)
        addresses = tuple(store.path(theta, seed).stem for theta in thetas)
        return PolicyFile(
            self.config, task.fingerprint, (task.n_states, task.n_actions), addresses, tuple(policies), best
        )

    def train_assistant(self) -> AssistantFile:
        from crtool.paradigms.pomdp.training import train_and_assess  # loads Numba

        return train_and_assess(self)

    def _policies(self, thetas: list[float]) -> dict[float, tuple[Policy, str]]:
        if (file := self.policies) is None:
            store, seed = self.store(self.settings.memory), self.settings.policy.seed or 0
            bank = zip(thetas, store.get(thetas, seed), strict=True)
            return {theta: (policy, store.path(theta, seed).stem) for theta, policy in bank}
        file.check_task(self.task, "The file of --policy")
        if absent := sorted(set(thetas) - {trained.theta for trained in file.policies}):
            raise InputError(f"The file of --policy has no policy for θ = {absent[0]:g}.")
        return {
            trained.theta: (trained, address)
            for trained, address in zip(file.policies, file.addresses, strict=True)
        }
