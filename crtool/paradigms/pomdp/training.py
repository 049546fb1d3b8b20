"""Train an assistant, and try it against the baselines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crtool.assistance.assessment import RULES, assess
from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import HABIT_FILTER, AssistiveProblem, check_acting
from crtool.assistance.training import assistant_shape, train_assistant
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.parameters import values_for
from crtool.core.progress import Listener
from crtool.finite.policies import TrainedPolicy
from crtool.finite.simulation import check_simulation
from crtool.finite.task import Task
from crtool.inference.grid import seeds_of
from crtool.inference.methods import Particles
from crtool.io.hdf5 import policy_file
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.points import list_datasets
from crtool.io.policy_store import address_of, memory_identity
from crtool.paradigms.analysis import LAPSE_KEYS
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
    settings = analysis.settings
    task = analysis.task
    listener = analysis.listener
    grid = analysis.settings.grid()
    if settings.thetas is not None:
        raise InputError(
            "An assistant is trained for every θ in inference.thetas. Set that instead of memory.theta."
        )
    check_acting(settings.user.acting)
    values_for(settings.memory, {})  # refuses a memory with a free parameter
    check_simulation(task, len(grid.thetas), EXAMPLE_STEPS, beliefs=True)
    plan = _for_people(settings, task) if settings.policy.name == HABIT else _for_model(analysis)
    problem = plan.problem
    assistant, curve = _train(settings, plan, listener)

    held_out = plan.held_out()
    rng, trials = np.random.default_rng([settings.seed, 3]), len(RULES) + (1 if held_out is None else 3)
    with listener.working("Trying it against the baselines", trials) as progress:
        assessment = assess(assistant, held_out, settings.assistant.test_users, rng, progress)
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
    )


class _Plan(NamedTuple):
    problem: AssistiveProblem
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
    problem = AssistiveProblem(task, memory, settings.user.acting, people, None, settings.assistant.terms)
    users = [
        task.fingerprint,
        memory_identity(memory),
        repr((USUAL, FAMILIAR, FEW_STYLES, list(people.policies))),
    ]
    return _Plan(problem, users, [(theta, kind, "") for theta, kind in zip(problem.thetas, cycle(HELD_OUT))])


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
        AssistiveProblem(
            task, memory, settings.user.acting, Hypotheses(grid, banks), method, settings.assistant.terms
        ),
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


def _train(settings: Settings, plan: _Plan, listener: Listener) -> tuple[Assistant, Floats]:
    """The last checkpoint stays in the store, so a rerun trains nothing."""
    training, problem, grid = settings.assistant.ppo, plan.problem, plan.problem.hypotheses.grid
    lists = {name: values.tolist() for name, values in list_datasets(grid).items()}
    facts = [repr(part) for part in (problem.method, problem.acting, problem.terms, training)]
    checkpoint = (
        Path(settings.store)
        / ".work"
        / f"assistant-{address_of(plan.users, lists, facts, settings.seed)}.checkpoint"
    )
    resume = policy_file.load_checkpoint(checkpoint, assistant_shape(problem, training))
    done = 0 if resume is None else resume.rounds_done
    verb = "Training" if done == 0 else "Resuming the training of" if done < training.rounds else "Reusing"
    with listener.working(f"{verb} the assistant", training.rounds, announce=True) as progress:
        return train_assistant(
            problem,
            training,
            seed=settings.seed,
            device=settings.policy.device,
            resume=resume,
            on_checkpoint=partial(policy_file.save_checkpoint, checkpoint),
            progress=progress,
        )
