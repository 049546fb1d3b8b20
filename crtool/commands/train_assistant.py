"""`crtool train-assistant`: train an assistant, and try it against the baselines."""

from functools import partial

import numpy as np
from rich.console import RenderableType

from crtool.arrays import Floats
from crtool.assistance.assessment import Assessment, assess
from crtool.assistance.assistant import Assistant
from crtool.assistance.hints import Help
from crtool.assistance.problem import Problem
from crtool.assistance.rules import RULES
from crtool.assistance.training import assistant_shape, train_assistant
from crtool.commands import model, reports, simulate, terminal
from crtool.commands.config import Config
from crtool.commands.job import Job, Report
from crtool.errors import InputError
from crtool.inference.hypotheses import Hypotheses
from crtool.storage import assistant_file, hdf5, policy_file
from crtool.storage.memory_identity import memory_identity
from crtool.storage.policy_store import PolicyStore, address_of
from crtool.storage.tables_out import Row

EXAMPLE_STEPS = 100


def run(job: Job) -> Report:
    config, output = job.config, job.output("assistant.h5", hdf5.SUFFIXES)
    task, memory, grid = model.task(config), model.memory(config), model.grid(config)
    if model.memory_thetas(config) is not None:
        raise InputError(
            "An assistant is trained for every θ in inference.thetas. Set that instead of memory.theta."
        )
    store, seed = model.store(config, task, memory), config.get("seed", int)
    held_out_seed = _held_out_seed(config, list(grid.policy_seeds))
    method = model.best_method(config, task, memory, config.get("assistant.particles", int))
    banks = [store.get(grid.thetas, policy_seed) for policy_seed in grid.policy_seeds]
    problem = Problem(
        task, memory, model.acting(config), Hypotheses(grid, banks), method, model.terms(config)
    )
    assistant, curve = _train(config, problem, store)

    held_out = None if held_out_seed is None else store.get(grid.thetas, held_out_seed)
    rng = np.random.default_rng([seed, 3])
    with terminal.working(
        "Trying it against the baselines", len(RULES) + (1 if held_out is None else 3)
    ) as progress:
        assessment = assess(assistant, held_out, config.get("assistant.test_users", int), rng, progress)
    members = [
        (trained.theta, trained, store.path(trained.theta, grid.policy_seeds[0]).stem) for trained in banks[0]
    ]
    file = assistant_file.AssistantFile(
        config=config.stored(),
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
        example=simulate.record(config, task, memory, members, assistant, EXAMPLE_STEPS, rng, beliefs=True),
    )
    assistant_file.save(output, file)

    by_theta, returns = _by_theta(assessment), assessment.summary()
    data = {
        "output": output,
        "returns": returns,
        "best_rule": assessment.best_rule,
        "by_theta": by_theta,
        "filter": str(method),
        "unexplained": assessment.unexplained,
    }
    view: list[RenderableType] = [f"Mean return of an episode, net of costs. The assistant used {method}."]
    view += [
        terminal.table(reports.assistant_rows(file)),
        "",
        terminal.table(by_theta, [key for key in by_theta[0] if not key.endswith("_se")]),
        "",
    ]
    if returns["learned"] < returns["best_rule"] - 2 * np.hypot(
        returns["learned_se"], returns["best_rule_se"]
    ):
        view.append(f"It does worse than the rule {assessment.best_rule}. Raise assistant.ppo.rounds.")
    elif np.isfinite(returns["gap_closed"]):
        view.append(
            f"It closes {returns['gap_closed']:.0%} of the gap from never helping to the clairvoyant bound."
        )
    if assessment.unexplained:
        view.append(
            f"{assessment.unexplained:,} actions fitted no hypothesis, and the filter left them unscored."
        )
    return Report(data, [*view, f"Wrote {output}"])


def _held_out_seed(config: Config, used: list[int]) -> int | None:
    if config["policy.name"] == "exact":
        return None
    if config["assistant.held_out_seed"] == "next":
        return max(used) + 1
    if (seed := config.get("assistant.held_out_seed", int | None)) in used:
        raise InputError(f"assistant.held_out_seed={seed} is a bank that the assistant is trained with.")
    return seed


def _train(config: Config, problem: Problem, store: PolicyStore) -> tuple[Assistant, Floats]:
    """The last checkpoint stays in the store, so a rerun trains nothing."""
    settings, seed, grid = model.assistant_training(config), config.get("seed", int), problem.hypotheses.grid
    users = [store.path(theta, s).stem for s in grid.policy_seeds for theta in grid.thetas]
    facts = [repr(part) for part in (problem.method, grid, problem.acting, problem.terms, settings)]
    checkpoint = store.work_folder / f"assistant-{address_of(users, facts, seed)}.checkpoint"
    resume = policy_file.load_checkpoint(checkpoint, assistant_shape(problem, settings))
    done = 0 if resume is None else resume.rounds_done
    verb = "Training" if done == 0 else "Resuming the training of" if done < settings.rounds else "Reusing"
    with terminal.working(f"{verb} the assistant", settings.rounds, announce=True) as progress:
        return train_assistant(
            problem,
            settings,
            seed=seed,
            device=model.device(config),
            resume=resume,
            on_checkpoint=partial(policy_file.save_checkpoint, checkpoint),
            progress=progress,
        )


def _by_theta(assessment: Assessment) -> list[Row]:
    names = {"learned": "learned", "never": "never", "best_rule": assessment.best_rule}
    rows = []
    for index, theta in enumerate(assessment.thetas.tolist()):
        row: Row = {"theta": theta}
        for key, name in names.items():
            position = assessment.names.index(name), index
            row[key], row[f"{key}_se"] = (
                float(assessment.returns[position]),
                float(assessment.errors[position]),
            )
        row["clairvoyant"] = float(assessment.clairvoyant[index])
        row["action_hints"], row["memory_hints"] = assessment.given[
            index, [Help.ACTION, Help.MEMORY]
        ].tolist()
        rows.append(row)
    return rows
