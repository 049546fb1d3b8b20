"""Which figures each kind of file has, and how each gets its arrays from the file."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crtool.commands.results import Results
from crtool.errors import InputError
from crtool.plots import assistance, episode, floor, learning, posterior, recovery, study
from crtool.storage.posterior_file import PosteriorFile
from crtool.storage.trajectory_file import TrajectoryFile
from crtool.tasks.task import Floor, Task
from crtool.user.logs import NO_HINT, UNKNOWN, Log, Steps, Trials

ANIMATION = "episode"
MAX_FRAMES = 200


@dataclass(frozen=True)
class Choices:
    participant: str | None = None
    steps: str | None = None
    episode: int | None = None


def default_figure(results: Results, choices: Choices) -> str:
    first = results.files[0]
    if results.kind == "policy":
        return (
            "learning"
            if all(len(trained.curve) for file in results.files for trained in file.policies)
            else "returns"
        )
    if results.kind == "trajectory":
        return "trajectories" if first.task.floor else "actions"
    if results.kind == "posterior":
        alone = len(results.files) == 1 and (
            len(first.data.participants) == 1 or choices.participant or choices.steps
        )
        return "posterior" if alone else "forest"
    return next(iter(FIGURES[results.kind]))


def _who(log: Log, choices: Choices, default: int = 0) -> int:
    if choices.participant is not None and choices.participant not in log.participants:
        raise InputError(
            f"There is no participant {choices.participant!r}. "
            f"The first are {', '.join(log.participants[:10])}."
        )
    index = default if choices.participant is None else log.participants.index(choices.participant)
    if not log.lengths[index]:
        raise InputError(f"Participant {log.participants[index]!r} has nothing to draw.")
    return index


def _floor(task: Task) -> Floor:
    if task.floor is None:
        raise InputError(f"The task {task.name} has no map to draw.")
    return task.floor


def _maze(results: Results, choices: Choices) -> Figure:
    task = results.files[0].task
    return floor.maze(_floor(task), task.name)


def _learning(results: Results, choices: Choices) -> Figure:
    named = results.named(ignore="memory.theta")
    curves = [
        (f"θ = {trained.theta:g}" + (name and f", {name}"), trained.curve)
        for name, file in named
        for trained in file.policies
    ]
    if not all(len(curve) for _, curve in curves):
        raise InputError("An exact policy has no learning curve. Use --figure returns.")
    return learning.learning_curves(curves)


def _returns(results: Results, choices: Choices) -> Figure:
    banks: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for name, file in results.named(ignore="memory.theta"):
        banks[name or "policy"] += [
            (p.theta, p.mean_return, best) for p, best in zip(file.policies, file.best_returns, strict=True)
        ]
    return learning.returns_by_theta([(name, np.array(rows)) for name, rows in banks.items()])


def _by_theta(results: Results) -> Iterator[tuple[str, TrajectoryFile, Any]]:
    """A title, a file and the rows of its users of one θ."""
    for name, file in results.named(ignore="memory.theta"):
        thetas = np.full(len(file.steps.participants), -1.0) if file.thetas is None else file.thetas
        for theta in np.unique(thetas):
            title = ", ".join(filter(None, [f"θ = {theta:g}" if theta >= 0 else "", name]))
            yield title, file, np.flatnonzero(thetas[file.steps.owners] == theta)


def _trajectories(results: Results, choices: Choices) -> Figure:
    """The path is the episode nearest to the mean in length and in sightings: typical, and not picked."""
    walks, plan = [], _floor(results.files[0].task)
    for title, file, rows in _by_theta(results):
        task, steps = file.task, file.steps
        if not np.array_equal(_floor(task).walls, plan.walls):
            raise InputError("These files have different maps. Plot them one at a time.")
        cells = _floor(task).positions
        visits = np.zeros(plan.walls.shape)
        np.add.at(visits, tuple(cells[steps.states[rows]].T[::-1]), 1 / (steps.step[rows] == 0).sum())
        ends = rows[steps.ended[rows]] if steps.ended[rows].any() else rows[-1:]
        so_far = np.append(0, task.forgettable[steps.observations].cumsum())
        traits = np.column_stack([steps.step[ends], so_far[ends + 1] - so_far[ends - steps.step[ends]]])
        typical = np.square(traits - traits.mean(axis=0)).sum(axis=1).argmin()
        last = ends[typical]
        states = steps.states[last - steps.step[last] : last + 1]
        _, moves = task.transitions.entries(np.array([states[-1] * task.n_actions + steps.actions[last]]))
        final = task.transitions.columns[moves[task.transitions.values[moves].argmax()]]  # it is not recorded
        walks.append(floor.Walks(title, visits, cells[np.append(states, final)], traits[typical, 1]))
    return floor.trajectories(plan, walks)


def _actions(results: Results, choices: Choices) -> Figure:
    shares = [
        (
            title,
            file.task.actions,
            np.bincount(file.steps.actions[rows], minlength=file.task.n_actions) / len(rows),
            file.steps.rewards[rows].mean(),
        )
        for title, file, rows in _by_theta(results)
    ]
    return learning.action_shares(shares)


def _posterior(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    who = _who(file.data, choices)
    history = file.posterior.history[file.data.rows_of(who)]
    steps = np.unique(np.linspace(0, len(history), 5).round().clip(1).astype(int)).tolist()
    if choices.steps is not None:
        parts = [part.strip() for part in choices.steps.strip("[]").split(",")]
        if not all(part.isdecimal() and 1 <= int(part) <= len(history) for part in parts):
            raise InputError(f"--steps must list numbers from 1 to {len(history)}, not {choices.steps!r}.")
        steps = [int(part) for part in parts]
    truth = None if file.true_thetas is None else float(file.true_thetas[who])
    unit = "trial" if isinstance(file.data, Trials) else "step"
    return posterior.posterior_at_steps(
        file.posterior.thetas, history, steps, truth, file.data.participants[who], unit
    )


def _tracked(file: PosteriorFile) -> tuple[Steps, Any]:
    if not isinstance(file.data, Steps) or file.posterior.beliefs is None:
        raise InputError(
            "This posterior holds no beliefs: it is of trials, or was fitted with beliefs=false."
        )
    return file.data, file.posterior.beliefs


def _belief(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    steps, beliefs = _tracked(file)
    who = _who(steps, choices)
    rows = np.arange(len(steps.step))[steps.rows_of(who)]
    states = steps.states[rows]
    if (states == UNKNOWN).all():
        raise InputError("The task's true states are not known for this participant.")
    tracked = np.where(states == UNKNOWN, np.nan, beliefs[rows, states])
    true = None if file.true_beliefs is None else file.true_beliefs[rows, states]
    return posterior.tracked_belief(tracked, true, steps.step[rows] == 0, steps.participants[who])


def _forest(results: Results, choices: Choices) -> Figure:
    files: list[PosteriorFile] = results.files
    names = [participant for file in files for participant in file.data.participants]
    groups = (
        files[0].data.groups
        if len(files) == 1
        else [name for name, file in results.named() for _ in file.data.participants]
    )
    means, intervals = (
        np.concatenate([getattr(file.posterior, key) for file in files]) for key in ("mean", "interval")
    )
    truths = [file.true_thetas for file in files if file.true_thetas is not None]
    return study.forest(
        names, means, intervals, groups, np.concatenate(truths) if len(truths) == len(files) else None
    )


def _groups(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if not file.population:
        raise InputError("A population needs two or more participants.")
    return study.group_posteriors(file.posterior.thetas, file.population)


def _fit(results: Results, choices: Choices) -> Figure:
    file: PosteriorFile = results.only()
    if isinstance(data := file.data, Trials) and file.fitted_accuracy is not None:
        rows = data.scored & (True if choices.participant is None else data.owners == _who(data, choices))
        if rows.any():
            right = data.choices == data.cues
            return study.accuracy_by_delay(
                data.delays[rows], right[rows], file.fitted_accuracy[rows], file.task.n_actions
            )
    if file.behaviour is None:
        raise InputError(
            "This figure needs scored data without hints, from a table or from two or more participants."
        )
    return study.success_and_length(file.behaviour)


def _animate(
    task: Task, steps: Steps, who: int, choices: Choices, arrays: dict[str, Any], **facts: Any
) -> Iterator[Figure]:
    """By default the participant's episode with the earliest hint, or else their first."""
    rows = np.arange(len(steps.step))[steps.rows_of(who)]
    hinted = (steps.action_hints != NO_HINT) | (steps.memory_hints != NO_HINT)
    number = (
        steps.episode[rows[np.where(hinted, steps.step, np.inf)[rows].argmin()]]
        if choices.episode is None
        else choices.episode
    )
    if not (rows := rows[steps.episode[rows] == number]).size or (steps.states[rows] == UNKNOWN).any():
        raise InputError(
            f"Participant {steps.participants[who]!r} has no episode {number} with known states."
        )
    if len(rows) > MAX_FRAMES:
        raise InputError(f"Episode {number} has {len(rows)} steps; an animation's limit is {MAX_FRAMES}.")
    captions = [
        (
            task.actions[action],
            f"action hint: {task.actions[advice]}"
            if advice != NO_HINT
            else f"memory hint: what was seen at step {recall}"
            if recall != NO_HINT
            else "",
        )
        for action, advice, recall in zip(
            steps.actions[rows], steps.action_hints[rows], steps.memory_hints[rows], strict=True
        )
    ]
    by_step: dict[str, Any] = {name: None if array is None else array[rows] for name, array in arrays.items()}
    title = f"Participant {steps.participants[who]}, episode {number}"
    return episode.frames(episode.Episode(task, title, steps.states[rows], captions, **by_step, **facts))


def _simulated_episode(file: TrajectoryFile, choices: Choices) -> Iterator[Figure]:
    if file.beliefs is None:
        raise InputError("This file holds no beliefs: it was simulated with beliefs=false.")
    steps = file.steps
    reminded = np.flatnonzero(steps.memory_hints != NO_HINT)
    who = _who(
        steps, choices, default=int(steps.owners[reminded[len(reminded) // 2]]) if reminded.size else 0
    )
    arrays = {"beliefs": file.beliefs, "posteriors": file.assistant_posterior}
    truth = None if file.thetas is None else float(file.thetas[who])
    return _animate(
        file.task,
        steps,
        who,
        choices,
        arrays,
        belief_title="The user's belief",
        thetas=file.assistant_thetas,
        truth=truth,
    )


def _fitted_episode(results: Results, choices: Choices) -> Iterator[Figure]:
    file: PosteriorFile = results.only()
    steps, beliefs = _tracked(file)
    who = _who(steps, choices)
    arrays = {"beliefs": beliefs, "posteriors": file.posterior.history}
    truth = None if file.true_thetas is None else float(file.true_thetas[who])
    return _animate(
        file.task,
        steps,
        who,
        choices,
        arrays,
        belief_title="The tracked belief",
        thetas=file.posterior.thetas,
        truth=truth,
    )


def _parts(results: Results, attribute: str, alone: str = "") -> list[tuple[str, Any]]:
    return [(name or alone, getattr(file, attribute)) for name, file in results.named()]


def _studies(results: Results) -> list[tuple[str, Any]]:
    return [(name or file.protocol.replace("_", " "), file.study) for name, file in results.named()]


FIGURES: dict[str, dict[str, Callable[[Results, Choices], Figure | Iterator[Figure]]]] = {
    "policy": {"learning": _learning, "returns": _returns},
    "trajectory": {
        "trajectories": _trajectories,
        "actions": _actions,
        "maze": _maze,
        ANIMATION: lambda results, choices: _simulated_episode(results.only(), choices),
    },
    "posterior": {
        "posterior": _posterior,
        "belief": _belief,
        "forest": _forest,
        "groups": _groups,
        "fit": _fit,
        "maze": _maze,
        ANIMATION: _fitted_episode,
    },
    "study": {
        "convergence": lambda results, _: recovery.convergence(_studies(results)),
        "confusion": lambda results, _: recovery.confusion(_studies(results)),
        "calibration": lambda results, _: recovery.calibration(_studies(results)),
    },
    "comparison": {"evidence": lambda results, _: study.evidence(_parts(results, "comparison"))},
    "assistant": {
        "help": lambda results, _: assistance.kinds_of_help(_parts(results, "assessment")),
        "timing": lambda results, _: assistance.timing(results.only().assessment),
        "returns": lambda results, _: assistance.returns_against_baselines(_parts(results, "assessment")),
        "learning": lambda results, _: learning.learning_curves(_parts(results, "curve", "assistant")),
        ANIMATION: lambda results, choices: _simulated_episode(results.only().example, choices),
    },
}
