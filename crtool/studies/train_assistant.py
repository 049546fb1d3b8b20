"""Train an assistant, and try it against the baselines."""

from functools import partial

import numpy as np

from crtool.arrays import Floats
from crtool.assistance.assessment import assess
from crtool.assistance.assistant import Assistant
from crtool.assistance.problem import Problem, check_acting
from crtool.assistance.rules import RULES
from crtool.assistance.training import assistant_shape, train_assistant
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses, seeds_of
from crtool.models.solved.methods import Particles
from crtool.solvers.settings import ExactSettings
from crtool.storage import policy_file, space_part
from crtool.storage.assistant_file import AssistantFile
from crtool.storage.memory_identity import memory_identity
from crtool.storage.policy_store import PolicyStore, address_of
from crtool.studies import simulate
from crtool.studies.context import QUIET, Listener, best_method, pomdp_of, store_of
from crtool.studies.settings import Settings
from crtool.user.simulation import check_size

EXAMPLE_STEPS = 100


def train_and_assess(settings: Settings, listener: Listener = QUIET) -> AssistantFile:
    task, memory, grid = pomdp_of(settings.env), settings.memory, settings.grid()
    if settings.thetas is not None:
        raise InputError(
            "An assistant is trained for every θ in inference.thetas. Set that instead of memory.theta."
        )
    store, thetas, seeds = store_of(settings, task, memory, listener), grid.thetas.tolist(), seeds_of(grid)
    held_out_seed = _held_out_seed(settings, seeds)
    method = best_method(settings, task, memory, Particles(settings.assistant.particles))
    method.check(task, memory, grid.size)
    check_acting(settings.user.acting)
    check_size(task, len(thetas), EXAMPLE_STEPS, beliefs=True)
    banks = [store.get(thetas, seed) for seed in seeds]
    problem = Problem(
        task, memory, settings.user.acting, Hypotheses(grid, banks), method, settings.assistant.terms
    )
    assistant, curve = _train(settings, problem, store, listener)

    held_out = None if held_out_seed is None else store.get(thetas, held_out_seed)
    rng, trials = np.random.default_rng([settings.seed, 3]), len(RULES) + (1 if held_out is None else 3)
    with listener.working("Trying it against the baselines", trials) as progress:
        assessment = assess(assistant, held_out, settings.assistant.test_users, rng, progress)
    members = [(trained.theta, trained, store.path(trained.theta, seeds[0]).stem) for trained in banks[0]]
    return AssistantFile(
        config=dict(settings.record),
        task=task,
        memory=memory_identity(memory),
        acting=problem.acting,
        grid=grid,
        banks=[[trained.policy for trained in policies] for policies in banks],
        method=method,
        terms=problem.terms,
        network=assistant.network,
        curve=curve,
        assessment=assessment,
        example=simulate.record(settings, task, members, assistant, EXAMPLE_STEPS, rng, True, listener),
    )


def _held_out_seed(settings: Settings, used: list[int]) -> int | None:
    if isinstance(settings.policy.solver, ExactSettings):
        return None
    if (seed := settings.assistant.held_out_seed) in used:
        raise InputError(f"assistant.held_out_seed={seed} is a bank that the assistant is trained with.")
    return max(used) + 1 if seed == "next" else seed


def _train(
    settings: Settings, problem: Problem, store: PolicyStore, listener: Listener
) -> tuple[Assistant, Floats]:
    """The last checkpoint stays in the store, so a rerun trains nothing."""
    training, grid = settings.assistant.ppo, problem.hypotheses.grid
    users = [store.path(theta, seed).stem for seed in seeds_of(grid) for theta in grid.thetas.tolist()]
    lists = {name: values.tolist() for name, values in space_part.list_datasets(grid).items()}
    facts = [repr(part) for part in (problem.method, problem.acting, problem.terms, training)]
    checkpoint = store.work_folder / f"assistant-{address_of(users, lists, facts, settings.seed)}.checkpoint"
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
