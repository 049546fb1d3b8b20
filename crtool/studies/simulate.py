"""Simulated users, with or without an assistant, and the policies that they act by."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from crtool.assistance.assistant import Assistant, RecordingAdviser, check_crowd
from crtool.data.learning import Learning
from crtool.data.learning_table import learning_rows
from crtool.data.logs import Steps, Trials, trials_of
from crtool.data.rows import Row, step_rows, trial_rows
from crtool.errors import InputError, check_range
from crtool.inference.space import THETA
from crtool.storage.policy_file import PolicyFile
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.studies.context import QUIET, Listener, pomdp_of, store_of, task_of
from crtool.studies.families import family_of
from crtool.studies.settings import STRANGERS, Settings, UserSettings
from crtool.tasks.associations import AssociationTask
from crtool.tasks.kinds import AnyTask
from crtool.tasks.task import Task
from crtool.user import simulation
from crtool.user.policies import Policy
from crtool.user.strangers import Strangers
from crtool.user.strangers_kinds import dealt

Member = tuple[float, Policy | str, str]  # a user's θ, their policy or kind of stranger, and its address


def train_users(settings: Settings, listener: Listener = QUIET) -> PolicyFile:
    from crtool.solvers.exact import best_return  # loads SciPy

    task, memory, seed = pomdp_of(settings.env), settings.memory, settings.policy.seed or 0
    store = store_of(settings, task, memory, listener)
    thetas = list(dict.fromkeys(settings.thetas or settings.inference.listed_thetas))
    policies, best = store.get(thetas, seed), np.full(len(thetas), np.nan)
    if settings.best:
        with listener.working("Finding the best achievable returns", len(thetas)) as progress:
            for index, trained in enumerate(policies):
                # The search is local, so an exactly evaluated policy may itself be the best one known.
                best[index] = np.maximum(best_return(task, memory, trained.theta), trained.mean_return)
                progress(1)
    shape, addresses = (
        (task.n_states, task.n_actions),
        tuple(store.path(theta, seed).stem for theta in thetas),
    )
    return PolicyFile(dict(settings.record), task.fingerprint, shape, addresses, tuple(policies), best)


def simulate(
    settings: Settings,
    assistant: Assistant | None = None,
    given: PolicyFile | None = None,
    listener: Listener = QUIET,
) -> TrajectoryFile:
    """Users act by the `given` policies, or else by the store's. Strangers act by none."""
    if given is not None and settings.users == STRANGERS:
        raise InputError("Strangers act by no policy file. Drop --policy or users=strangers.")
    strangers = given is None and settings.has_strangers
    if assistant is None and given is None and (strangers or isinstance(settings.env, AssociationTask)):
        return _of_family(settings, task_of(settings.env), listener)
    task = pomdp_of(settings.env) if assistant is None else assistant.problem.task
    rng, thetas = np.random.default_rng(settings.seed), settings.thetas
    if given is not None:
        thetas = thetas or [trained.theta for trained in given.policies]
    count = settings.participants or len(thetas or [0])
    simulation.check_size(task, count, settings.length, settings.beliefs)
    if assistant is not None:
        check_crowd(assistant, count)
    if thetas is None:
        grid = settings.grid()
        listener.say(
            "memory.theta is not set, so each user's θ is drawn from the prior over inference.thetas."
        )
        thetas = rng.choice(grid.thetas, size=count, p=grid.theta_prior).tolist()
    elif count < len(thetas):
        raise InputError(f"participants={count} is too few for the {len(thetas)} values of memory.theta.")
    each = list(islice(cycle(thetas), count))
    members: Sequence[Member]
    if strangers:
        members = [
            (theta, kind, "") for theta, kind in zip(each, dealt(settings.kinds, count, rng), strict=True)
        ]
    else:
        known = _policies(settings, task, list(dict.fromkeys(thetas)), given, listener)
        members = [(theta, *known[theta]) for theta in each]
    return record(settings, task, members, assistant, settings.length, rng, settings.beliefs, listener)


def _of_family(settings: Settings, task: AnyTask, listener: Listener) -> TrajectoryFile:
    """Users who act by no solved policy."""
    family = family_of(settings, task, simulated=True, listener=listener)
    rng, listed = np.random.default_rng(settings.seed), settings.thetas
    count = settings.participants or len(listed or [0])
    check_range("participants × steps", count * settings.length, 1, simulation.MAX_ROWS)
    if count < len(listed or ()):
        raise InputError(
            f"participants={count} is too few for the {len(listed or ())} values of memory.theta."
        )
    if listed is None:
        truths = replace(family, settings=replace(settings, participants=count)).cast(rng)
    else:
        truths = {THETA: np.resize(np.array(listed, dtype=float), count)}
    sample = family.simulate(truths, settings.length, rng, beliefs=settings.beliefs)
    if listed is None:
        listener.say("memory.theta is not set, so each user's θ is drawn.")
    if sample.kinds and settings.user != UserSettings():
        listener.say("The user keys have no effect on strangers, who have slips and rules of their own.")
        settings = replace(settings, user=UserSettings())
    config = {**settings.record, "user": vars(settings.user)}  # a lapse that was not set was not 0
    config |= {**settings.of_habit, "users": STRANGERS} if settings.has_strangers else {}
    accepted, kinds = np.zeros_like(sample.log.scored), tuple(sample.kinds) if sample.kinds else None
    return TrajectoryFile(
        config, task, sample.log, truths[THETA], sample.beliefs, accepted, ("",) * count, kinds=kinds
    )


def _policies(
    settings: Settings, task: Task, thetas: list[float], given: PolicyFile | None, listener: Listener
) -> dict[float, tuple[Policy, str]]:
    if given is None:
        store, seed = store_of(settings, task, settings.memory, listener), settings.policy.seed or 0
        bank = zip(thetas, store.get(thetas, seed), strict=True)
        return {theta: (policy, store.path(theta, seed).stem) for theta, policy in bank}
    given.check_task(task, "The file of --policy")
    pairs = zip(given.policies, given.addresses, strict=True)
    known: dict[float, tuple[Policy, str]] = {trained.theta: (trained, address) for trained, address in pairs}
    if absent := [theta for theta in thetas if theta not in known]:
        raise InputError(f"The file of --policy has no policy for θ = {absent[0]:g}.")
    return known


def recorded_rows(file: TrajectoryFile) -> Iterator[Row]:
    """The table that a researcher would have kept."""
    task, log = file.task, file.steps
    if isinstance(task, AssociationTask):
        assert isinstance(log, Learning)
        return learning_rows(task, log)
    if isinstance(log, Steps) and not task.is_trial:
        return step_rows(task, log, file.accepted)
    trials = trials_of(log, task) if isinstance(log, Steps) else log
    if not len(trials.scored):
        raise InputError(f"No trial ended within steps={log.lengths[0]}. Raise it.")
    assert isinstance(trials, Trials)
    return trial_rows(task, trials)


def record(
    settings: Settings,
    task: Task,
    members: Sequence[Member],
    assistant: Assistant | None,
    steps: int,
    rng: np.random.Generator,
    beliefs: bool,
    listener: Listener,
) -> TrajectoryFile:
    thetas, policies, addresses = zip(*members, strict=True)
    adviser = None if assistant is None else RecordingAdviser(assistant, len(thetas), rng.spawn(1)[0])
    config, kinds = dict(settings.record), policies if isinstance(policies[0], str) else None
    with listener.working("Simulating", len(thetas) * steps) as progress:
        if kinds:
            config |= {**settings.of_habit, "users": STRANGERS}
            players = Strangers(task, settings.memory, np.array(thetas), kinds, rng)
            run = simulation.record(players, steps, adviser, beliefs, progress)
        else:
            run = simulation.simulate(
                task,
                settings.memory,
                thetas,
                policies,
                steps=steps,
                rng=rng,
                acting=settings.user.acting,
                adviser=adviser,
                beliefs=beliefs,
                progress=progress,
            )
    grid, history = (None, None) if adviser is None else (adviser.watcher.problem.thetas, adviser.history())
    return TrajectoryFile(
        config, task, run.steps, run.thetas, run.beliefs, run.accepted, addresses, grid, history, kinds
    )
