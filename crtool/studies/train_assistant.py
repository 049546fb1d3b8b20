"""Train an assistant, and try it against the baselines."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crtool.arrays import Floats
from crtool.assistance.assessment import assess
from crtool.assistance.assistant import Assistant
from crtool.assistance.people import HABIT_FILTER, People
from crtool.assistance.problem import Problem, check_acting
from crtool.assistance.rules import RULES
from crtool.assistance.training import assistant_shape, train_assistant
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses, seeds_of
from crtool.models.habit.model import why_not
from crtool.models.habit.priors import FEW_STYLES
from crtool.models.solved.methods import Particles
from crtool.solvers.settings import ExactSettings
from crtool.solvers.trained import TrainedPolicy
from crtool.storage import policy_file, space_part
from crtool.storage.assistant_file import AssistantFile
from crtool.storage.memory_identity import memory_identity
from crtool.storage.policy_store import address_of
from crtool.studies import simulate
from crtool.studies.context import QUIET, Listener, best_method, pomdp_of, store_of
from crtool.studies.settings import HABIT, STRANGERS, Settings
from crtool.tasks.task import Task
from crtool.user.simulation import check_size
from crtool.user.strangers import why_no_strangers
from crtool.user.strangers_kinds import FAMILIAR, HELD_OUT, USUAL

EXAMPLE_STEPS = 100


def train_and_assess(settings: Settings, listener: Listener = QUIET) -> AssistantFile:
    task, grid = pomdp_of(settings.env), settings.grid()
    if settings.thetas is not None:
        raise InputError(
            "An assistant is trained for every θ in inference.thetas. Set that instead of memory.theta."
        )
    check_acting(settings.user.acting)
    check_size(task, len(grid.thetas), EXAMPLE_STEPS, beliefs=True)
    plan = (
        _for_people(settings, task) if settings.policy.name == HABIT else _for_model(settings, task, listener)
    )
    problem = plan.problem
    assistant, curve = _train(settings, plan, listener)

    held_out = plan.held_out()
    rng, trials = np.random.default_rng([settings.seed, 3]), len(RULES) + (1 if held_out is None else 3)
    with listener.working("Trying it against the baselines", trials) as progress:
        assessment = assess(assistant, held_out, settings.assistant.test_users, rng, progress)
    return AssistantFile(
        config=dict(settings.record),
        task=task,
        memory=memory_identity(problem.memory),
        acting=problem.acting,
        grid=grid,
        banks=[[trained.policy for trained in policies] for policies in plan.banks],
        method=problem.method or HABIT_FILTER,
        terms=problem.terms,
        network=assistant.network,
        curve=curve,
        assessment=assessment,
        example=simulate.record(settings, task, plan.examples, assistant, EXAMPLE_STEPS, rng, True, listener),
    )


class _Plan(NamedTuple):
    problem: Problem
    users: list[str]  # all that says whom it trains on, for the checkpoint's name
    examples: Sequence[simulate.Member]
    banks: Sequence[Sequence[TrainedPolicy]] = ()
    held_out: Callable[[], Sequence[TrainedPolicy] | None] = lambda: None


def _for_people(settings: Settings, task: Task) -> _Plan:
    memory, people = settings.memory, People.on(settings.grid())
    if reason := why_no_strangers(task) or why_not(task, memory):
        raise InputError(f"No assistant can be trained with policy=habit: {reason}. Use policy=ppo.")
    if key := settings.solved_key or (settings.lists_lapses and "a lapse rate"):
        raise InputError(f"With policy=habit the assistant trains on strangers, so {key} must not be set.")
    problem = Problem(task, memory, settings.user.acting, people, None, settings.assistant.terms)
    users = [task.fingerprint, memory_identity(memory), repr((USUAL, FAMILIAR, FEW_STYLES, people.policies))]
    return _Plan(problem, users, [(theta, kind, "") for theta, kind in zip(problem.thetas, cycle(HELD_OUT))])


def _for_model(settings: Settings, task: Task, listener: Listener) -> _Plan:
    if settings.users == STRANGERS:
        raise InputError("To train an assistant on strangers, set policy=habit.")
    memory, grid = settings.memory, settings.grid()
    store, thetas, seeds = store_of(settings, task, memory, listener), grid.thetas.tolist(), seeds_of(grid)
    held_out_seed = _held_out_seed(settings, seeds)
    method = best_method(settings, task, memory, Particles(settings.assistant.particles))
    method.check(task, memory, grid.size)
    banks = [store.get(thetas, seed) for seed in seeds]
    users = [store.path(theta, seed).stem for seed in seeds for theta in thetas]
    return _Plan(
        Problem(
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
    lists = {name: values.tolist() for name, values in space_part.list_datasets(grid).items()}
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
