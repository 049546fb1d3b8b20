"""Train an assistant, and try it against the baselines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from crtool.assistance.finite import HABIT_FILTER, FiniteProblem, UserModel, check_acting
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.finite.policies import TrainedPolicy
from crtool.finite.simulation import check_simulation
from crtool.finite.task import Task
from crtool.inference.grid import seeds_of
from crtool.inference.methods import Method, Particles
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.policy_store import memory_identity
from crtool.paradigms.analysis import LAPSE_KEYS
from crtool.paradigms.assisting import check_trainable, trained_and_assessed
from crtool.paradigms.pomdp.habit.model import why_not
from crtool.paradigms.pomdp.habit.people import People
from crtool.paradigms.pomdp.habit.priors import FEW_STYLES
from crtool.paradigms.pomdp.scripted import FAMILIAR, HELD_OUT, USUAL, why_no_scripted_players
from crtool.paradigms.pomdp.solved.model import Hypotheses, check_method
from crtool.paradigms.pomdp.users import FiniteAnalysis, Member
from crtool.settings import HABIT, STRANGERS, Settings
from crtool.solvers.settings import ExactSettings

EXAMPLE_STEPS = 100


def train_and_assess(analysis: FiniteAnalysis) -> AssistantFile:
    settings, task, grid = analysis.settings, analysis.task, analysis.settings.grid()
    check_trainable(settings)
    check_acting(settings.user.acting)
    check_simulation(task, len(grid.thetas), EXAMPLE_STEPS, beliefs=True)
    plan = _for_people(settings, task) if settings.policy.name == HABIT else _for_model(analysis)
    problem = FiniteProblem(
        task=task,
        memory=settings.memory,
        terms=settings.assistant.terms,
        own_kinds=analysis.own_kinds,
        acting=settings.user.acting,
        hypotheses=plan.hypotheses,
        method=plan.method,
    )
    assistant, curve, assessment = trained_and_assessed(
        problem,
        settings,
        settings.assistant,
        [*plan.users, repr((plan.method, problem.acting))],
        analysis.listener,
        lambda: None if (bank := plan.held_out()) is None else problem.population(bank),
    )
    if plan.banks and not analysis.own_kinds:
        assessment = replace(assessment, clairvoyant=_bounds(problem, plan.banks))
    rng = np.random.default_rng([settings.seed, 5])
    return AssistantFile(
        config=analysis.config,
        task=task,
        memory=memory_identity(problem.memory),
        acting=problem.acting,
        grid=grid,
        banks=[[trained.policy for trained in policies if trained.policy] for policies in plan.banks],
        method=problem.method or HABIT_FILTER,
        terms=problem.terms,
        network=assistant.network,
        curve=curve,
        assessment=assessment,
        example=replace(analysis, assistant=assistant).played(plan.examples, EXAMPLE_STEPS, rng, True, {}),
        own_kinds=tuple(kind.name for kind in analysis.own_kinds),
    )


def _bounds(problem: FiniteProblem, banks: Sequence[Sequence[TrainedPolicy]]) -> Floats:
    """(Θ,): the clairvoyant's return."""
    from crtool.assistance.clairvoyant import clairvoyant_return  # loads SciPy

    return np.mean([[clairvoyant_return(problem, one.theta, one) for one in bank] for bank in banks], axis=0)


class _Plan(NamedTuple):
    hypotheses: UserModel
    method: Method | None
    users: list[str]  # all that says whom it trains on, for the checkpoint's name
    examples: Sequence[Member]
    banks: Sequence[Sequence[TrainedPolicy]] = ()
    held_out: Callable[[], Sequence[TrainedPolicy] | None] = lambda: None


def _for_people(settings: Settings, task: Task) -> _Plan:
    memory, people = settings.memory, People.on(settings.grid())
    if reason := why_no_scripted_players(task) or why_not(task, memory):
        raise InputError(f"No assistant can be trained with policy=habit: {reason}. Use policy=ppo.")
    if key := settings.sets(
        "user", "inference.temperatures", "inference.policy_seeds", "inference.cautious", *LAPSE_KEYS
    ):
        raise InputError(
            f"With policy=habit the assistant trains on scripted players, so {key} must not be set."
        )
    users = [
        task.fingerprint,
        memory_identity(memory),
        repr((USUAL, FAMILIAR, FEW_STYLES, list(people.policies))),
    ]
    return _Plan(
        people, None, users, [(theta, kind, "") for theta, kind in zip(people.grid.thetas, cycle(HELD_OUT))]
    )


def _for_model(analysis: FiniteAnalysis) -> _Plan:
    settings, task = analysis.settings, analysis.task
    if settings.users == STRANGERS:
        raise InputError("To train an assistant on scripted players, set policy=habit.")
    memory, grid = settings.memory, settings.grid()
    store, thetas, seeds = analysis.store(memory), grid.thetas.tolist(), seeds_of(grid)
    held_out_seed = _held_out_seed(settings, seeds)
    method = analysis.best_method(memory, Particles(settings.assistant.particles))
    check_method(method, task, memory, grid.size)
    banks = [store.get(thetas, seed) for seed in seeds]
    users = [store.path(theta, seed).stem for seed in seeds for theta in thetas]
    return _Plan(
        Hypotheses(grid, banks),
        method,
        users,
        list(zip(thetas, banks[0], users, strict=False)),
        banks,
        lambda: None if held_out_seed is None else store.get(thetas, held_out_seed),
    )


def _held_out_seed(settings: Settings, used: list[int]) -> int | None:
    if isinstance(settings.policy.solver, ExactSettings):
        return None
    if (seed := settings.assistant.held_out_seed) in used:
        raise InputError(f"assistant.held_out_seed={seed} is a bank that the assistant is trained with.")
    return max(used) + 1 if seed == "next" else seed
