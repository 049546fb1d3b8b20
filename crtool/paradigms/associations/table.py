"""Tables of learning: `participant,block,stimulus,choice,correct`, a row for each trial, in order."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.records import UNKNOWN, Row
from crtool.io.tables import cells
from crtool.io.tables.accounts import Reading
from crtool.io.tables.columns import NUMBER_IN_LIST
from crtool.io.tables.response_roles import BY_VALUES, find_responses
from crtool.io.tables.roles import roles_of
from crtool.io.tables.roster import Roster
from crtool.io.tables.suggestion import Profile, as_options
from crtool.io.tables.table import Table
from crtool.io.tables.writing import design_rows
from crtool.paradigms.associations.task import (
    ASSOCIATIONS,
    MAX_REPETITIONS,
    MAX_SET_SIZE,
    AssociationTask,
    AssociationTrials,
)


def read_associations(
    table: Table, task: AssociationTask
) -> tuple[AssociationTask, AssociationTrials, Reading]:
    """A block with an invalid row is left out whole, since what was learned in that row is unknown."""
    roster = Roster(table)
    labels, stimuli = cells.names(table, "block")[0], cells.names(table, "stimulus")[0]
    choices = cells.labels(table, "choice", task.actions, "option")
    outcomes = _outcomes(table, choices != UNKNOWN)

    rows = np.argsort(roster.owners, kind="stable")
    # A row without a block may belong to the one before it or the one after, so it spoils both.
    nameless = np.flatnonzero(labels[rows] == UNKNOWN)
    spoilt = rows[np.clip([nameless - 1, nameless + 1], 0, len(rows) - 1)]
    spoilt = spoilt[roster.owners[spoilt] == roster.owners[rows[nameless]]]
    rows = rows[(labels[rows] != UNKNOWN) & (roster.owners[rows] != UNKNOWN)]
    names = np.stack([roster.owners, table.part_of, labels], axis=1)[rows]
    whole = AssociationTrials(
        participants=("",),
        offsets=np.array([0, len(rows)]),
        scored=choices[rows] != UNKNOWN,
        source_rows=rows,
        blocks=np.diff(names, axis=0, prepend=names[:1]).any(axis=1).cumsum(),
        stimuli=stimuli[rows].clip(min=0),
        choices=choices[rows],
        correct=outcomes[rows] == 1,
    )
    _flag_blocks(table, whole, names, roster.conditions[rows])
    table.flag(
        rows[replace(whole, scored=whole.scored & ~table.invalid[rows]).contradictions(task.n_actions)],
        "correct",
        "this contradicts earlier feedback. In a block, each stimulus has one right key, among env.options.",
    )

    sound = ~np.isin(whole.blocks, whole.blocks[table.invalid[rows] | np.isin(rows, spoilt)])
    kept = np.isin(np.arange(len(table.rows)), rows[sound])
    table.settle(kept, "blocks")
    fields = {
        name: getattr(whole, name)[sound] for name in ("scored", "blocks", "stimuli", "choices", "correct")
    }
    data = _renumbered(AssociationTrials(**roster.record_fields(rows[sound]), **fields))
    table.warnings += _warnings(data, task)
    return task, data, roster.account(data, rows[sound], kept)


def _outcomes(table: Table, answered: Bools) -> Ints:
    """Whatever a program wrote as the outcome of a trial without an answer is not read."""
    table.erase("correct", ~answered)
    outcomes = cells.outcomes(table, "correct")
    table.flag(np.flatnonzero(answered & (outcomes == UNKNOWN)), "correct", "a choice has no feedback.")
    return outcomes


def _flag_blocks(table: Table, data: AssociationTrials, names: Ints, conditions: Ints) -> None:
    rows, firsts = data.source_rows, np.flatnonzero(data.opens_block)
    if "condition" in table.columns:
        table.flag(
            rows[~data.opens_block & (np.diff(conditions, prepend=0) != 0)],
            "condition",
            "the condition changes within a block. It must hold for whole blocks, each with its own number.",
        )
    first_runs = np.unique(np.column_stack([names, conditions])[firsts], axis=0, return_index=True)[1]
    table.flag(
        rows[np.delete(firsts, first_runs)],
        "block",
        "this block had ended. Rows must be in the order of the trials, and blocks need different names.",
    )
    table.flag(
        rows[data.opens_block & (data.set_sizes > MAX_SET_SIZE)],
        "stimulus",
        f"this block is past the limit of {MAX_SET_SIZE} stimuli.",
    )
    table.flag(
        rows[data.past_repetitions],
        "stimulus",
        f"this stimulus is past the limit of {MAX_REPETITIONS} showings in a block.",
    )


def _renumbered(data: AssociationTrials) -> AssociationTrials:
    """Blocks count from 0 for each participant, and stimuli from 0 in each block."""
    first_items = np.minimum.reduceat(data.item_of, np.flatnonzero(data.opens_block))
    return replace(
        data,
        blocks=data.block_of - data.block_of[data.offsets[:-1]][data.owners],
        stimuli=data.item_of - first_items[data.block_of],
    )


def _warnings(data: AssociationTrials, task: AssociationTask) -> list[str]:
    warnings = []
    items, runs = data.item_of.max() + 1, np.count_nonzero(np.diff(data.item_of)) + 1
    if items == len(data.scored):
        warnings.append("No stimulus is shown twice in a block, so nothing can be learned of memory.")
    elif runs == items and data.set_sizes.max() > 1 and len(data.scored) > 3 * items > 30:
        warnings.append(
            "Each stimulus's trials come all together, as if the table had been sorted by stimulus. "
            "The fit takes the rows to be in the order of the trials."
        )
    unused = [label for key, label in enumerate(task.actions) if key not in data.choices]
    if unused and data.scored.sum() >= 20 * task.n_actions:
        warnings.append(
            f"Nobody pressed {', '.join(map(repr, unused))}. The fit takes every key of env.options to have "
            "been on offer; list only those that were."
        )
    return warnings


def association_rows(task: AssociationTask, data: AssociationTrials) -> Iterator[Row]:
    columns = (data.blocks + 1, data.stimuli + 1, data.choices, data.correct, data.scored)
    for row, block, stimulus, choice, correct, scored in zip(
        design_rows(data), *map(np.ndarray.tolist, columns), strict=True
    ):
        answer: Row = {"choice": task.actions[choice], "correct": int(correct)}
        yield row | {"block": block, "stimulus": stimulus} | (answer if scored else dict.fromkeys(answer))


def suggest_associations(seen: Profile) -> bool:
    """Stimuli recur in their blocks, and answers to them start near chance and improve."""
    find_responses(seen)
    blocks = seen.named("block") or [header for header in seen.columns if header.endswith(NUMBER_IN_LIST)]
    stimuli, marks = seen.named("stimulus"), seen.marks()
    stimuli = (
        [seen.suggestion.roles["cue"]]
        if "stimulus" in roles_of(seen.suggestion.roles.get("cue", ""))
        else stimuli
    )
    if not (blocks and stimuli and {"choice", "correct"} <= set(seen.suggestion.roles)):
        return False
    items = np.array([seen.of("participant"), seen.values[blocks[0]], seen.values[stimuli[0]]])
    firsts = np.unique(items[:, seen.rows], axis=1, return_index=True)[1]
    right = marks[seen.rows] == 1
    if len(right) < 4 * len(firsts) or right.mean() < right[firsts].mean() + 0.15:
        return False
    suggestion = seen.suggestion
    suggestion.roles = {
        role: header for role, header in suggestion.roles.items() if role not in ("cue", "delay")
    }
    seen.choose("block", blocks)
    seen.choose("stimulus", stimuli)
    suggestion.assumed = [one for one in suggestion.assumed if one != BY_VALUES]
    suggestion.assumed.append("Answers to a stimulus improve within a block, as in learning associations.")
    suggestion.env, suggestion.options = ASSOCIATIONS, as_options(seen.distinct(suggestion.roles["choice"]))
    suggestion.task = partial(AssociationTask, suggestion.options)
    return True
