"""Logs back to the rows of a table, and how a label is kept from turning into a formula there."""

import re
from collections.abc import Iterator

import numpy as np

from crtool.arrays import Bools
from crtool.data.logs import NO_HINT, UNKNOWN, Log, Steps, Trials
from crtool.tasks.task import Task

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")

Row = dict[str, str | float | int | None]


def escaped(text: str) -> str:
    """With the leading apostrophe that makes a spreadsheet show it as it is."""
    return "'" + text if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def design_rows(log: Log) -> Iterator[Row]:
    """The start of each row: whose it is, and its place in the study's design."""
    for owner, name in enumerate(log.participants):
        person: Row = {"participant": name}
        person |= {"group": log.groups[owner]} if log.groups else {}
        person |= {header: values[owner] for header, values in log.covariates.items()}
        mine = log.rows_of(owner)
        if log.conditions is None or log.condition_of is None:
            yield from (dict(person) for _ in range(mine.start, mine.stop))
        else:
            yield from (person | {"condition": log.conditions[index]} for index in log.condition_of[mine])


def step_rows(task: Task, steps: Steps, accepted: Bools) -> Iterator[Row]:
    names = (
        "episode",
        "step",
        "states",
        "observations",
        "actions",
        "rewards",
        "action_hints",
        "memory_hints",
    )
    columns, assisted = (accepted, *(getattr(steps, name) for name in names)), steps.assisted
    for row, taken, episode, step, state, seen, action, reward, advice, reminder in zip(
        design_rows(steps), *map(np.ndarray.tolist, columns), strict=True
    ):
        row |= {"episode": episode, "step": step}
        row |= {name: labels[state] for name, labels in task.state_fields.items()} or {
            "observation": task.observations[seen]
        }
        row |= {"action": task.actions[action], "reward": round(reward, 10)}
        if assisted:
            row["action_hint"] = None if advice == NO_HINT else task.actions[advice]
            row["memory_hint"] = None if reminder == NO_HINT else reminder
            row["accepted"] = None if advice == NO_HINT else int(taken)
        yield row


def trial_rows(task: Task, trials: Trials) -> Iterator[Row]:
    """With the cue and the choice where all are known, and otherwise with whether the choice was right."""
    labelled = (trials.cues != UNKNOWN).all() and (trials.choices[trials.scored] != UNKNOWN).all()
    columns = (trials.cues, trials.delays, trials.choices, trials.scored, trials.correct)
    for row, cue, delay, choice, scored, correct in zip(
        design_rows(trials), *map(np.ndarray.tolist, columns), strict=True
    ):
        if labelled:
            chosen = task.actions[choice] if scored else None
            yield row | {"cue": task.actions[cue], "delay": delay, "choice": chosen}
        else:
            yield row | {"delay": delay, "correct": int(correct) if scored else None}
