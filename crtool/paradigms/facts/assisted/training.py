"""Train an assistant for a task with many facts, and try it against the baselines."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from crtool.core.errors import Diagnostic, check_range
from crtool.core.parameters import THETA
from crtool.core.progress import no_progress
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.policy_store import memory_identity
from crtool.paradigms.assisting import check_trainable, trained_and_assessed
from crtool.paradigms.facts.assisted.problem import FactProblem
from crtool.paradigms.facts.crowd import Extent
from crtool.paradigms.facts.learned import LearnedRule
from crtool.paradigms.facts.users import FactUsers

_BATCHES = 4  # training filters all of its users at once
_USED = ("memory", "inference.thetas", "inference.points", "inference.prior", "best")
_OF_ASSISTANT = ("action_cost", "memory_cost", "episodes", "ppo", "test_users")


def train_and_assess(analysis: FactUsers) -> AssistantFile:
    settings, task, own = analysis.settings, analysis.task, analysis.assistant_settings
    check_trainable(settings)
    memory, grid = memory_identity(settings.memory), analysis.assistant_grid
    analysis.say_if_no_effect()
    problem = FactProblem(
        task=task,
        memory=settings.memory,
        terms=own.terms,
        own_kinds=analysis.own_kinds,
        rule=analysis.rule(settings.memory),
        theta_grid=grid,
        fixed=analysis.fixed_for_rule(of_users=False),
        particles=own.particles,
        has_action_hints=analysis.has_action_hints,
    )
    most = _BATCHES * problem.model.batch_size(grid.size)
    check_range("assistant.ppo.envs, in a task of this size,", own.ppo.envs, 1, most)
    of_rule = () if problem.is_scripted else (*analysis.rule_keys, "assistant.particles")
    for note in analysis.idle([], *_USED, *(f"assistant.{key}" for key in _OF_ASSISTANT), *of_rule):
        analysis.listener.say(Diagnostic(note))
    # Nothing identifies the code of a researcher's own task, so only a shipped one keeps checkpoints.
    users = task.design and [
        repr(task.design),
        memory,
        repr((problem.fixed, problem.suggests, own.particles)),
    ]
    assistant, curve, assessment = trained_and_assessed(problem, settings, own, users, analysis.listener)

    kinds = tuple(islice(cycle(task.design.held_out), len(grid.thetas))) if problem.is_scripted else None
    truths = {THETA: grid.thetas}
    rng = np.random.default_rng([settings.seed, 5])
    example = replace(analysis, assistant=assistant).helped(
        truths, kinds, Extent(own.episodes), rng, no_progress
    )
    return AssistantFile(
        config=analysis.config,
        task=task,
        memory=memory,
        acting=settings.user.acting,
        grid=grid,
        banks=[[problem.rule.network]] if isinstance(problem.rule, LearnedRule) else [],
        method=problem.model.method,
        terms=own.terms,
        network=assistant.network,
        curve=curve,
        assessment=assessment,
        example=example,
        own_kinds=tuple(kind.name for kind in analysis.own_kinds),
        details={"fixed": problem.fixed, "particles": own.particles, "has_action_hints": problem.suggests},
    )
