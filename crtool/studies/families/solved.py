"""The paper's model, from settings: as a candidate for a fit, and as simulated users."""

import numpy as np

from crtool.data.logs import Steps
from crtool.inference.engine import Following, GridEngine
from crtool.inference.grid import Grid
from crtool.inference.hypotheses import Hypotheses, seeds_of
from crtool.inference.space import LAPSE, POLICY_SEED, TEMPERATURE, THETA
from crtool.models.model import Points
from crtool.models.solved.methods import Method, Particles
from crtool.models.solved.model import SolvedModel
from crtool.solvers.settings import ExactSettings
from crtool.studies.context import Listener, store_of
from crtool.studies.families.axes import in_words, listed
from crtool.studies.families.family import Candidate, Sample
from crtool.studies.settings import Settings
from crtool.tasks.task import Task
from crtool.user.memory import Memory, memory_name
from crtool.user.simulation import check_size, record


def solved_candidate(
    settings: Settings, task: Task, memory: Memory, grid: Grid, method: Method, listener: Listener
) -> Candidate:
    method.check(task, memory, grid.size)
    store, exact = (
        store_of(settings, task, memory, listener),
        isinstance(settings.policy.solver, ExactSettings),
    )
    store.check(grid.thetas.tolist())

    def make() -> SolvedModel:
        banks = [store.get(grid.thetas.tolist(), seed) for seed in seeds_of(grid)]
        hypotheses = Hypotheses(grid, banks, settings.user.acting)
        return hypotheses.model(task, memory, method, settings.assistant.terms.threshold)

    policies = "the exact policy" if exact else f"PPO policies of seed {listed(grid[POLICY_SEED])}"
    assumed = [*(in_words(grid[name]) for name in (THETA, LAPSE, TEMPERATURE)), policies]
    notes = [f"Assumed: the task {task.name}; {'; '.join(assumed)}."]
    following = Following(task.n_states * settings.beliefs)
    return Candidate(memory_name(memory), make, GridEngine(grid), notes, following)


def solved_users(
    settings: Settings,
    task: Task,
    truths: Points,
    steps: int,
    rng: np.random.Generator,
    beliefs: bool,
    listener: Listener,
) -> Sample[Steps]:
    """They act by the bank `policy.seed`."""
    acting, seed, count = settings.user.acting, settings.policy.seed or 0, len(truths[THETA])
    check_size(task, count, steps, beliefs)
    thetas = list(dict.fromkeys(truths[THETA].tolist()))
    bank = store_of(settings, task, settings.memory, listener).get(thetas, seed)
    policies = {(seed, theta): policy for theta, policy in zip(thetas, bank, strict=True)}
    shared = {POLICY_SEED: seed, TEMPERATURE: acting.temperature, LAPSE: acting.lapse}
    points = {name: np.full(count, float(value)) for name, value in shared.items()} | dict(truths)
    model = SolvedModel(task, settings.memory, policies, Particles(), schedule=acting)
    run = record(model.users(points, rng), steps, beliefs=beliefs)
    return Sample(run.steps, run.beliefs)


def solved_protocol(settings: Settings) -> str:
    if isinstance(settings.policy.solver, ExactSettings):
        return "seed_free"
    return "in_bank" if (settings.policy.seed or 0) in seeds_of(settings.grid()) else "held_out"
