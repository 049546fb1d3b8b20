"""Step tables: one row for each action.

Rows are put in order by their episode and step numbers, where there are any. A belief needs the whole
episode, so an invalid row takes its episode with it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Row
from crtool.finite.steps import NO_HINT, Steps
from crtool.finite.task import Task
from crtool.io.tables import bias, cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import Layout, header_key
from crtool.io.tables.roster import Roster
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.suggestion import Profile
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows
from crtool.paradigms.pomdp.replay import Derived, MismatchError, RecordedStep, Replay

_OPTIONAL = ("episode", "step", "observation", "reward", "action_hint", "memory_hint")


def step_layout(task: Task, settings: TableSettings) -> Layout:
    for key in ("alternatives", "delay", "delay_unit"):
        if getattr(settings, key) is not None:
            raise InputError(f"data.{key} is for a table of trials, which needs env=delayed_response.")
    fields = list(task.state_fields)
    # The last field, such as the target, can often be derived from the reward.
    needs = [(*fields[:-1], "action")] if fields else []
    remedies = {
        "action": "A table of trials, with cue, delay and choice, needs env=delayed_response; "
        "one with block and stimulus, env=associations."
    }
    return Layout([*needs, ("observation", "action")], (*fields, *_OPTIONAL), remedies)


def read_steps(table: Table, task: Task) -> tuple[Task, Steps, Reading]:
    settings, roster = table.settings, Roster(table)
    episodes = cells.numbers(table, "episode", cells.whole_number, required=True)
    numbers = cells.numbers(table, "step", cells.whole_number, required=True) - settings.first_step
    action_hints = cells.labels(table, "action_hint", task.actions, "action")
    reminders = cells.numbers(table, "memory_hint", cells.whole_number) - settings.first_step
    table.flag(np.flatnonzero(reminders < 0), "memory_hint", "this is before the first step.")
    replayer = _Replayer(table, task, roster.conditions, reminders)
    stretches = _stretches(table, roster.owners, episodes, numbers)
    for stretch in stretches:
        replayer.replay(stretch)

    kept = replayer.steps != UNKNOWN
    skewed = _skew(table, stretches, kept, replayer.rewards)
    remedy = skewed and "Mend the file: leaving these episodes out would bias the result."
    if kept.mean() < 0.1:
        remedy = f"Next to none of these steps fit the task {task.name}. If they are of another, set env."
    table.settle(kept, "episodes", remedy)
    table.warnings += [skewed] if skewed else []
    if replayer.cut_short:
        table.notes.append(
            f"{replayer.cut_short:,} rows follow a missing action that cannot be derived, and are left out."
        )
    order = np.concatenate(stretches)
    rows = order[kept[order]]
    record, step, recorded = roster.record_fields(rows), replayer.steps[rows], replayer.rewards[rows]
    state, observation, action, reward, terminal = replayer.derived[rows].T
    # Each file may count its episodes anew.
    spans_files = ((np.diff(table.part_of[rows]) != 0) & (np.diff(roster.owners[rows]) == 0)).any()
    steps = Steps(
        **record,
        scored=replayer.actions[rows] != UNKNOWN,
        episode=episodes[rows].astype(np.int64)
        if "episode" in table.columns and not spans_files
        else _counted(step, record["offsets"]),
        step=step,
        observations=observation.astype(np.int64),
        actions=action.clip(0).astype(np.int64),
        states=state.astype(np.int64),
        rewards=np.where(np.isnan(recorded), reward * task.time_factor(step), recorded),
        ended=(terminal > 0) | (step + 1 == task.step_limit),
        action_hints=action_hints[rows],
        memory_hints=np.nan_to_num(reminders[rows], nan=NO_HINT).astype(np.int64),
    )
    return task, steps, roster.account(steps, rows, kept)


class _Replayer:
    """Replays a table's rows. A row that is left out keeps the step UNKNOWN."""

    def __init__(self, table: Table, task: Task, conditions: Ints, reminders: Floats) -> None:
        self._reminders, self._forgettable = reminders, task.forgettable
        self._table, self._limit, self._conditions = table, task.step_limit, conditions
        values = {name: list(dict.fromkeys(labels)) for name, labels in task.state_fields.items()}
        self._replay = Replay(
            task, [list(map(values[name].index, task.state_fields[name])) for name in values]
        )
        self._places = [cells.labels(table, name, allowed, name) for name, allowed in values.items()]
        self._observations = cells.labels(table, "observation", task.observations, "observation")
        self.actions = cells.labels(table, "action", task.actions, "action")
        self.rewards = cells.numbers(table, "reward")
        self.derived = np.zeros((len(table.rows), len(Derived._fields)))
        self.steps = np.full(len(table.rows), UNKNOWN)
        self.cut_short = 0

    def replay(self, stretch: Ints) -> None:
        """One episode; or without numbers, a participant's episodes up to their first invalid row."""
        table = self._table
        numbered = "episode" in table.columns or "step" in table.columns
        if table.invalid[stretch].any():
            stretch = stretch[: 0 if numbered else table.invalid[stretch].argmax()]
        while len(stretch):
            rows = stretch[: self._limit + 1]
            try:
                episode = self._replay.run(self._records(rows), until_end=not numbered)
            except MismatchError as error:
                table.flag([rows[error.step]], error.column, str(error))
                return
            conditions = self._conditions[rows[: len(episode)]]
            if (changes := np.flatnonzero(conditions != conditions[0])).size:
                table.flag(rows[changes[:1]], "condition", "the condition changes within an episode.")
                return
            for step in np.flatnonzero(self._reminders[rows[: len(episode)]] >= 0).tolist():
                if (named := int(self._reminders[rows[step]])) > step or not self._forgettable[
                    episode[named].observation
                ]:
                    table.flag(
                        [rows[step]], "memory_hint", "this names a step at which no cue had been seen."
                    )
                    return
            usable = next(
                (step + 1 for step, row in enumerate(episode) if row.action == UNKNOWN), len(episode)
            )
            self.derived[rows[:usable]], self.steps[rows[:usable]] = episode[:usable], range(usable)
            self.cut_short += len(episode) - usable
            stretch = stretch[len(episode) :]

    def _records(self, rows: Ints) -> list[RecordedStep]:
        paid = [None if math.isnan(reward) else reward for reward in self.rewards[rows].tolist()]
        places = list(zip(*(field[rows].tolist() for field in self._places), strict=True)) or [()] * len(rows)
        return list(
            map(RecordedStep, places, self._observations[rows].tolist(), self.actions[rows].tolist(), paid)
        )


def _skew(table: Table, stretches: list[Ints], kept: Bools, rewards: Floats) -> str | None:
    """A warning, if the episodes that are left out paid more or less often than the others."""
    if kept.all() or not {"episode", "step"} & set(table.columns):
        return None
    paid = np.array([np.nansum(rewards[stretch]) > 0 for stretch in stretches])
    whole = np.array([kept[stretch].all() for stretch in stretches])
    out, fitted = bias.Tally.among(paid, ~whole), bias.Tally.among(paid, whole)
    advice = "Mend their rows instead."
    return bias.warning("episodes left out", out, fitted, advice) if bias.differ(out, fitted) else None


def _counted(step: Ints, offsets: Ints) -> Ints:
    """Episode numbers, from 0 for each participant."""
    begun = (step == 0).cumsum()
    return begun - np.repeat(begun[offsets[:-1]], np.diff(offsets))


def _stretches(table: Table, owners: Ints, episodes: Floats, numbers: Floats) -> list[Ints]:
    """The rows of each episode, in order; without numbers, of each participant. Flags gaps and duplicates."""
    by_episode, by_step = "episode" in table.columns, "step" in table.columns
    keys = [*([numbers] if by_episode and by_step else []), *([episodes] if by_episode else [])]
    order = np.lexsort([*keys, table.part_of, owners])
    begins = np.diff(owners[order], prepend=UNKNOWN - 1) != 0
    begins[1:] |= np.diff(table.part_of[order]) != 0
    if by_episode:
        begins |= np.diff(episodes[order], prepend=np.nan) != 0
    elif by_step:
        begins |= numbers[order] == 0
    bounds = np.append(np.flatnonzero(begins), len(order))
    if by_step:
        _check_numbers(table, order, begins, numbers[order])
    return [order[first:last] for first, last in pairwise(bounds.tolist())]


def _check_numbers(table: Table, order: Ints, begins: Bools, numbers: Floats) -> None:
    first, rise = table.settings.first_step, np.diff(numbers, prepend=np.nan)
    remedy = f"If the file counts from {1 - first}, set data.first_step={1 - first}."
    table.flag(
        order[begins & (numbers != 0)], "step", f"the episode does not begin with step {first}. {remedy}"
    )
    table.flag(order[~begins & (rise == 0)], "step", "this step of this episode is there twice. Remove one.")
    table.flag(order[~begins & (rise > 1)], "step", "the step before this one is missing. Add it.")
    table.flag(order[~begins & (rise < 0)], "step", "the steps are out of order. Add an episode column.")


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


def suggest_steps(seen: Profile) -> bool:
    suggestion, keys = seen.suggestion, {header_key(header): header for header in seen.columns}
    if not (seen.named("action") and ({"x", "y"} <= set(keys) or "observation" in keys)):
        return False
    seen.choose("action", seen.named("action"))
    suggestion.roles |= {
        key: keys[key] for key in ("episode", "step", "x", "y", "target", "reward") if key in keys
    }
    if "step" in keys and "0" not in seen.distinct(keys["step"]):
        suggestion.data["first_step"] = 1
    suggestion.assumed.append(
        "These are steps, taken to be in the T-maze. That is not checked: set env if not."
    )
    return True
