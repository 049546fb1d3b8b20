"""Tables of episodes, a row for each action in order. An episode with an invalid row is left out whole."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, ImpossibleStepError, Row
from crtool.finite.steps import NO_HINT
from crtool.io.tables import cells
from crtool.io.tables.accounts import UNSCORED, Reading
from crtool.io.tables.roster import Roster
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows, unescaped
from crtool.paradigms.facts.crowd import check_size
from crtool.paradigms.facts.observations import as_text
from crtool.paradigms.facts.record import Episodes, Step, episode_fields, with_hints
from crtool.paradigms.facts.task import MAX_EPISODE_STEPS, FactTask

COLUMNS = ("episode", "observation", "action")
HINT_COLUMNS = ("action_hint", "memory_hint")


class Roles(NamedTuple):
    """Our names for a table's columns."""

    episode: str
    action: str
    blamed: str  # for a step that cannot have happened
    label: str  # the key of `data.labels` that renames an action


def read_episodes(
    table: Table, task: FactTask, roles: Roles, actions: Ints, steps_of: Callable[[Ints], list[Step]]
) -> tuple[Episodes, Reading]:
    """`steps_of` takes an episode's rows, by index, and may raise ImpossibleStepError.

    An action may be missing only at the end of its episode, since what it left in memory is unknown.
    """
    check_size(task, len(table.rows))
    roster, unit, people = Roster(table), roles.episode, dict[int, list[list[Step]]]()
    remedy = " A hint names one of these, and is blank where there was none."
    of_slots = "memory_hint" if task.design is None else roles.label  # in a shipped task, an action is a slot
    suggested = cells.labels(table, "action_hint", task.actions, roles.label, remedy=remedy).tolist()
    reminded = cells.labels(table, "memory_hint", task.slot_names, of_slots, remedy=remedy).tolist()
    is_helped = max(suggested + reminded, default=UNKNOWN) != UNKNOWN
    kept, trailing = np.zeros((2, len(table.rows)), dtype=bool)
    for rows in _episodes(table, roster, unit):
        end = len(rows)
        while end and actions[rows[end - 1]] == UNKNOWN and not table.invalid[rows[end - 1]]:
            end -= 1
        trailing[rows[end:]], rows = True, rows[:end]
        gaps, excess = rows[actions[rows] == UNKNOWN], rows[MAX_EPISODE_STEPS:][:1]
        table.flag(gaps, roles.action, "an action is missing, so what follows cannot be scored.")
        table.flag(excess, unit, f"this {unit} is past the limit of {MAX_EPISODE_STEPS:,} steps.")
        if end and not table.invalid[rows].any():
            try:
                blamed = roles.blamed
                steps = steps_of(rows)
                if is_helped:
                    blamed = "memory_hint"
                    steps = with_hints(
                        [
                            _helped(step, suggested[row], reminded[row])
                            for step, row in zip(steps, rows, strict=True)
                        ]
                    )
            except ImpossibleStepError as error:
                table.flag([rows[error.user]], blamed, str(error))
            else:
                people.setdefault(roster.owners[rows[0]], []).append(steps)
                kept[rows] = True
    table.settle(kept, f"{unit}s")
    if not kept.any():
        raise InputError(f"{table.source} has no action to score.")
    order = np.argsort(roster.owners, kind="stable")
    order = order[kept[order]]
    record = Episodes(**roster.record_fields(order), **episode_fields(list(people.values())))
    if len(record.firsts) == len(record.step) > 1:
        table.warnings.append(
            f"Every {unit} has one row, so nothing can be learned of memory. Check data.columns.{unit}."
        )
    return record, roster.account(record, order, kept | trailing, UNSCORED)


def _helped(step: Step, suggested: int, reminded: int) -> Step:
    return step._replace(
        suggested=NO_HINT if suggested == UNKNOWN else suggested,
        reminded=() if reminded == UNKNOWN else (reminded,),
    )


def hint_cells(task: FactTask, record: Episodes, row: int) -> Row:
    if not (hints := record.hints_at(row)):
        return {}
    return {
        "action_hint": None if hints["suggested"] == NO_HINT else task.actions[hints["suggested"]],
        "memory_hint": " ".join(task.slot_names[slot] for slot in hints["reminded"]) or None,
    }


def _episodes(table: Table, roster: Roster, unit: str) -> Iterator[Ints]:
    """The rows of each, in order of participant. Those that may lack a row are passed over."""
    labels, rows = cells.names(table, unit)[0], np.argsort(roster.owners, kind="stable")
    names = np.stack([roster.owners, table.part_of, labels, roster.conditions], axis=1)
    # A row that cannot be placed may belong to the episode before it or the one after, so it spoils both.
    spoilt = np.zeros(len(rows), dtype=bool)
    for order in (rows, np.arange(len(rows))):
        unplaced = np.flatnonzero((names[order] == UNKNOWN).any(axis=1))
        neighbours = order[np.clip([unplaced - 1, unplaced + 1], 0, len(rows) - 1)]
        owners = roster.owners[order[unplaced]]
        spoilt[neighbours[(owners == UNKNOWN) | (owners == roster.owners[neighbours])]] = True
    changes, met = np.diff(names[rows], axis=0) != 0, set[bytes]()
    if (by_condition := np.flatnonzero(changes[:, -1] & ~changes[:, :-1].any(axis=1))).size:
        table.warnings.append(
            f"At {table.place(rows[by_condition[0] + 1], 'condition')} the condition changes and the {unit} "
            f"does not. A new {unit} was taken to begin wherever that is so."
        )
    for episode in np.split(rows, np.flatnonzero(changes.any(axis=1)) + 1):
        if not spoilt[episode].any():
            if names[episode[0]].tobytes() in met:
                advice = f"Rows must be in the order of the actions, and {unit}s need different names."
                table.flag(episode[:1], unit, f"this {unit} had ended. {advice}")
            met.add(names[episode[0]].tobytes())
            yield episode


def read_observed(table: Table, task: FactTask) -> tuple[Episodes, Reading]:
    """Of a researcher's own task. An observation is a number, or JSON."""
    actions, seen = cells.labels(table, "action", task.actions, "action"), table.columns["observation"]

    def steps_of(rows: Ints) -> list[Step]:
        texts = [unescaped(seen.texts[code].strip()).encode() for code in seen.codes[rows].tolist()]
        return task.followed(texts, actions[rows].tolist())

    return read_episodes(table, task, Roles("episode", "action", "observation", "action"), actions, steps_of)


def observed_rows(task: FactTask, record: Episodes) -> Iterator[Row]:
    for index, row in enumerate(design_rows(record)):
        seen = record.observations[index]
        yield row | {
            "episode": int(record.episode[index]) + 1,
            "observation": seen.item() if isinstance(seen, np.number) else as_text(seen),
            "action": int(task.actions[record.actions[index]]),
            "reward": float(record.rewards[index]),
            **hint_cells(task, record, index),
        }
