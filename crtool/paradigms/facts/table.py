"""Tables of episodes, a row for each action in order. An episode with an invalid row is left out whole."""

from collections.abc import Callable, Iterator

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, ImpossibleStepError, Row
from crtool.io.tables import cells
from crtool.io.tables.roster import Roster
from crtool.io.tables.table import Reading, Table
from crtool.io.tables.writing import design_rows, unescaped
from crtool.paradigms.facts.crowd import check_size
from crtool.paradigms.facts.observations import as_text
from crtool.paradigms.facts.record import Episodes, Step, episode_fields
from crtool.paradigms.facts.task import MAX_EPISODE_STEPS, FactTask

COLUMNS = ("episode", "observation", "action")


def read_episodes(
    table: Table,
    task: FactTask,
    unit: str,
    blamed: str,
    actions: Ints,
    steps_of: Callable[[Ints], list[Step]],
) -> tuple[Episodes, Reading]:
    """`unit` is the column that names the episode, and `steps_of` takes an episode's rows, by index.

    Where that raises ImpossibleStepError, the step's cell in the column `blamed` is invalid. An action may be
    missing only at the end of its episode, since what it left in memory is unknown.
    """
    check_size(task, len(table.rows))
    roster, labels = Roster(table), cells.names(table, unit)[0]
    rows = np.argsort(roster.owners, kind="stable")
    # A row without an episode may belong to the one before it or the one after, so it spoils both.
    nameless = np.flatnonzero(labels[rows] == UNKNOWN)
    spoilt = rows[np.clip([nameless - 1, nameless + 1], 0, len(rows) - 1)]
    is_spoilt = np.isin(np.arange(len(rows)), spoilt[roster.owners[spoilt] == roster.owners[rows[nameless]]])
    # So may a row without a participant, in the order of the file.
    ownerless = np.flatnonzero(roster.owners == UNKNOWN)
    is_spoilt[np.clip([ownerless - 1, ownerless + 1], 0, len(rows) - 1)] = True
    names = np.stack([roster.owners, table.part_of, roster.conditions, labels], axis=1)[rows]
    met, people = set[bytes](), dict[int, list[list[Step]]]()
    kept, trailing = np.zeros((2, len(rows)), dtype=bool)
    firsts = np.flatnonzero(np.diff(names, axis=0).any(axis=1)) + 1
    for name, episode in zip(names[np.append(0, firsts)], np.split(rows, firsts), strict=True):
        if name.tobytes() in met and not is_spoilt[episode[0]]:
            problem = (
                f"this {unit} had ended. Rows must be in the order of the actions, "
                f"and {unit}s need different names."
            )
            table.flag(episode[:1], unit, problem)
        met.add(name.tobytes())
        end = len(episode)
        while end and actions[episode[end - 1]] == UNKNOWN and not table.invalid[episode[end - 1]]:
            end -= 1
        trailing[episode[end:]], episode = True, episode[:end]
        table.flag(
            episode[actions[episode] == UNKNOWN],
            blamed,
            "an action is missing, so what follows cannot be scored.",
        )
        table.flag(
            episode[MAX_EPISODE_STEPS:][:1],
            unit,
            f"this {unit} is past the limit of {MAX_EPISODE_STEPS:,} steps.",
        )
        if end and not (table.invalid[episode] | is_spoilt[episode]).any():
            try:
                steps = steps_of(episode)
            except ImpossibleStepError as error:
                table.flag([episode[error.user]], blamed, str(error))
            else:
                people.setdefault(name[0], []).append(steps)
                kept[episode] = True
    if "condition" in table.columns:
        changes = firsts[~np.delete(np.diff(names, axis=0), 2, axis=1)[firsts - 1].any(axis=1)]
        if changes.size:
            table.warnings.append(
                f"At {table.place(rows[changes[0]], 'condition')} the condition changes and the {unit} "
                f"does not. A new {unit} was taken to begin wherever that is so."
            )
    table.settle(kept, f"{unit}s")
    if not kept.any():
        raise InputError(f"{table.source} has no action to score.")
    record = Episodes(**roster.record_fields(rows[kept[rows]]), **episode_fields(list(people.values())))
    if len(record.firsts) == len(record.step) > 1:
        table.warnings.append(
            f"Every {unit} has one row, so nothing can be learned of memory. Check data.columns.{unit}."
        )
    return record, table.account(kept | trailing, int(trailing.sum()))


def read_observed(table: Table, task: FactTask) -> tuple[Episodes, Reading]:
    """Of a researcher's own task. An observation is a number, or JSON."""
    actions, seen = cells.labels(table, "action", task.actions, "action"), table.columns["observation"]

    def steps_of(rows: Ints) -> list[Step]:
        texts = [unescaped(seen.texts[code].strip()).encode() for code in seen.codes[rows].tolist()]
        return task.followed(texts, actions[rows].tolist())

    return read_episodes(table, task, "episode", "observation", actions, steps_of)


def observed_rows(task: FactTask, record: Episodes) -> Iterator[Row]:
    for index, row in enumerate(design_rows(record)):
        seen = record.observations[index]
        yield row | {
            "episode": int(record.episode[index]) + 1,
            "observation": seen.item()
            if record.observations.dtype.kind == "i" and not seen.ndim
            else as_text(seen),
            "action": int(task.actions[record.actions[index]]),
            "reward": float(record.rewards[index]),
        }
