"""Training an assistant and trying it against its baselines, whatever the task."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from crtool.assistance.assessment import TRACKED_RECALL, TUNED_RULE, Assessment, assess, strategies
from crtool.assistance.assistant import Assistant
from crtool.assistance.baselines import family, tuned
from crtool.assistance.problem import AssistiveProblem, Population
from crtool.assistance.training import assistant_shape, train_assistant
from crtool.core.arrays import Floats
from crtool.core.errors import InputError
from crtool.core.parameters import values_for
from crtool.core.progress import Listener
from crtool.io.hdf5 import policy_file
from crtool.io.hdf5.points import list_datasets
from crtool.io.policy_store import address_of
from crtool.settings import AssistantSettings, Settings
from crtool.solvers.settings import AssistantTraining

_TRACKED_SHARE = 2  # a step with the filter takes longer, so the thresholds get half of the steps


def check_trainable(settings: Settings) -> None:
    if settings.thetas is not None:
        raise InputError(
            "An assistant is trained for every θ in inference.thetas. Set that instead of memory.theta."
        )
    values_for(settings.memory, {})  # refuses a memory with a free parameter


def trained_and_assessed(
    problem: AssistiveProblem,
    settings: Settings,
    own: AssistantSettings,
    users: Sequence[str] | None,
    listener: Listener,
    held_out: Callable[[], Population | None] = lambda: None,
) -> tuple[Assistant, Floats, Assessment]:
    """With its learning curve. `users` is all that says whom it trains on, for a checkpoint's name."""
    assistant, curve = _train(problem, settings, own.ppo, None if problem.own_kinds else users, listener)
    steps, rng = own.ppo.rounds * own.ppo.envs * own.ppo.horizon, np.random.default_rng([settings.seed, 6])
    with listener.working("Tuning the baselines", steps + steps // _TRACKED_SHARE, announce=True) as progress:
        fixed = tuned(problem, family(problem, tracked=False), steps, rng, progress)
        tracked = tuned(problem, family(problem, tracked=True), steps // _TRACKED_SHARE, rng, progress)
    ways, others = strategies(assistant, fixed, tracked), held_out()
    rules = {TUNED_RULE: fixed.in_words(problem), TRACKED_RECALL: tracked.in_words(problem)}
    with listener.working("Trying it against the baselines", len(ways) + (3 if others else 0)) as progress:
        population = problem.unseen or problem.trained_on
        assessment = assess(problem, ways, population, own.test_users, settings.seed, others, progress)
    return assistant, curve, replace(assessment, rules=rules)


def _train(
    problem: AssistiveProblem,
    settings: Settings,
    training: AssistantTraining,
    users: Sequence[str] | None,
    listener: Listener,
) -> tuple[Assistant, Floats]:
    """The last checkpoint stays in the store, so a rerun trains nothing."""
    resume = save = None
    if users is not None:
        lists = {name: values.tolist() for name, values in list_datasets(problem.grid).items()}
        address = address_of(users, lists, repr((problem.terms, training)), settings.seed)
        checkpoint = Path(settings.store) / ".work" / f"assistant-{address}.checkpoint"
        resume = policy_file.load_checkpoint(checkpoint, assistant_shape(problem, training))
        save = partial(policy_file.save_checkpoint, checkpoint)
    done = 0 if resume is None else resume.rounds_done
    verb = "Training" if done == 0 else "Resuming the training of" if done < training.rounds else "Reusing"
    with listener.working(f"{verb} the assistant", training.rounds, announce=True) as progress:
        return train_assistant(
            problem,
            training,
            seed=settings.seed,
            device=settings.policy.device,
            resume=resume,
            on_checkpoint=save,
            progress=progress,
        )
