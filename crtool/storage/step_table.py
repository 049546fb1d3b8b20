"""Step tables: one row for each action.

Rows are put in order by their episode and step numbers, where there are any. A belief needs the whole
episode, so an invalid row takes its episode with it.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from crtool.arrays import Bools, Floats, Ints
from crtool.storage import cells
from crtool.storage.replay import Derived, MismatchError, Record, Replay
from crtool.storage.table import Table, TableSettings
from crtool.storage.tables_out import Row
from crtool.tasks.task import Task
from crtool.user.logs import NO_HINT, UNKNOWN, Steps

_OPTIONAL = ("episode", "step", "observation", "reward", "action_hint", "memory_hint")


def read_step_table(path: Path, task: Task, settings: TableSettings) -> tuple[Steps, cells.Reading]:
    fields = list(task.state_fields)
    needs = (
        [(*fields[:-1], "action")] if fields else []
    )  # the last field can often be derived from the reward
    table = Table(path, settings, [*needs, ("observation", "action")], (*fields, *_OPTIONAL))
    roster = cells.Roster(table)
    episodes, numbers = (
        cells.numbers(table, name, cells.whole_number, required=True) for name in ("episode", "step")
    )
    values = {name: list(dict.fromkeys(labels)) for name, labels in task.state_fields.items()}
    places = [cells.labels(table, name, values[name], name) for name in fields]
    observations = cells.labels(table, "observation", task.observations, "observation")
    actions, action_hints = (
        cells.labels(table, name, task.actions, "action") for name in ("action", "action_hint")
    )
    rewards = cells.numbers(table, "reward")
    reminders = cells.numbers(table, "memory_hint", cells.whole_number) - settings.first_step

    replay = Replay(
        task, [[values[name].index(label) for label in task.state_fields[name]] for name in fields]
    )
    derived, steps = np.zeros((len(table.rows), len(Derived._fields))), np.full(len(table.rows), UNKNOWN)
    numbered = "episode" in table.columns or "step" in table.columns
    stretches, cut_short = _stretches(table, roster.owners, episodes, numbers - settings.first_step), 0
    for stretch in stretches:
        rest = stretch
        while len(rest):
            rows = rest[: task.step_limit + 1]
            if numbered and table.invalid[rest].any():
                break
            rows = rows[: np.append(table.invalid[rows], True).argmax()]
            if not len(rows):
                break
            paid = [None if reward != reward else reward for reward in rewards[rows].tolist()]
            where = (
                zip(*(place[rows].tolist() for place in places), strict=True) if places else [()] * len(rows)
            )
            records = list(map(Record, where, observations[rows].tolist(), actions[rows].tolist(), paid))
            try:
                episode = replay.run(records, until_end=not numbered)
            except MismatchError as error:
                table.flag([rows[error.step]], error.column, str(error))
                break
            usable = next(
                (step + 1 for step, row in enumerate(episode) if row.action == UNKNOWN), len(episode)
            )
            derived[rows[:usable]], steps[rows[:usable]] = episode[:usable], range(usable)
            cut_short += len(episode) - usable
            rest = rest[len(episode) :]

    kept = steps != UNKNOWN
    table.settle(kept, "episodes")
    if cut_short:
        table.notes.append(
            f"{cut_short:,} rows follow a missing action that cannot be derived, and are left out."
        )
    order = np.concatenate(stretches)
    rows = order[kept[order]]
    state, observation, action, reward, terminal = derived[rows].T
    log, step = roster.log_fields(rows), steps[rows]
    counted = (step == 0).cumsum() - 1
    result = Steps(
        **log,
        scored=actions[rows] != UNKNOWN,
        episode=episodes[rows].astype(np.int64)
        if "episode" in table.columns
        else counted - np.repeat(counted[log["offsets"][:-1]], np.diff(log["offsets"])),
        step=step,
        observations=observation.astype(np.int64),
        actions=action.clip(0).astype(np.int64),
        states=state.astype(np.int64),
        rewards=np.where(np.isnan(rewards[rows]), reward * task.time_factor(step), rewards[rows]),
        ended=(terminal > 0) | (step + 1 == task.step_limit),
        action_hints=action_hints[rows],
        memory_hints=np.nan_to_num(reminders[rows], nan=NO_HINT).astype(np.int64),
    )
    return result, cells.account(table, kept, int((~result.scored).sum()))


def _stretches(table: Table, owners: Ints, episodes: Floats, numbers: Floats) -> list[Ints]:
    """The rows of each episode, in order; without numbers, of each participant. Flags gaps and duplicates."""
    by_episode, by_step = "episode" in table.columns, "step" in table.columns
    keys = [*([numbers] if by_episode and by_step else []), *([episodes] if by_episode else []), owners]
    order = np.lexsort(keys)
    begins = np.diff(owners[order], prepend=UNKNOWN - 1) != 0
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
    columns, assisted = (steps.owners, accepted, *(getattr(steps, name) for name in names)), steps.assisted
    for owner, taken, episode, step, state, seen, action, reward, advice, reminder in zip(
        *map(np.ndarray.tolist, columns), strict=True
    ):
        row: Row = {"participant": steps.participants[owner], "episode": episode, "step": step}
        row |= {name: labels[state] for name, labels in task.state_fields.items()} or {
            "observation": task.observations[seen]
        }
        row |= {"action": task.actions[action], "reward": round(reward, 10)}
        if assisted:
            row["action_hint"] = None if advice == NO_HINT else task.actions[advice]
            row["memory_hint"] = None if reminder == NO_HINT else reminder
            row["accepted"] = None if advice == NO_HINT else int(taken)
        yield row
