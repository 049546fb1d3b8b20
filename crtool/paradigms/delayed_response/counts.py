"""Tables of counts: a row has a number of trials, and how many of them were right."""

from typing import Any

import numpy as np

from crtool.core.arrays import Ints
from crtool.core.errors import Diagnostic, InputError
from crtool.core.records import UNKNOWN
from crtool.io.tables import bias, cells
from crtool.io.tables.sheets import MAX_ROWS
from crtool.io.tables.table import Table
from crtool.io.tables.values import among


def read_counts(table: Table, owners: Ints, options: int) -> tuple[Ints, dict[str, Any]]:
    """The row of each trial, by participant, and the fields of `Trials` that hold the responses.

    Given the parameters trials are independent, so any order of them gives the count's likelihood.
    """

    def count(value: float) -> float:
        if not (value >= 0 and value.is_integer()):
            raise ValueError("is no count. Multiply a proportion or a percentage out first.")
        return value

    trials = cells.numbers(table, "trials", count, required=True)
    is_missing = among(table.columns["correct"], table.missing_words)
    table.erase("correct", is_missing)
    right = cells.numbers(table, "correct", count)
    table.flag(np.flatnonzero(right > trials), "correct", "there are more right answers than trials.")
    table.settle(~table.invalid, "rows")
    rows = np.flatnonzero(~table.invalid)
    rows = rows[np.argsort(owners[rows], kind="stable")]
    if not 0 < (total := trials[rows].sum()) <= MAX_ROWS:
        raise InputError(
            f"{table.source} counts {total:,.0f} trials. It needs from 1 to {MAX_ROWS:,}, the limit."
        )
    table.notes.append(f"The rows are counts of {total:,.0f} trials, whose order is not known.")
    sizes = trials[rows].astype(np.int64)
    places = np.arange(int(total)) - np.repeat(sizes.cumsum() - sizes, sizes)
    rows = np.repeat(rows, sizes)
    # Right answers and rows are interleaved evenly, so that no figure shows a trend in time.
    rights, totals = np.nan_to_num(right[rows]), trials[rows]
    correct = (places + 1) * rights // totals > places * rights // totals
    order = np.lexsort([(places + 0.5) / totals, owners[rows]])
    rows, correct = rows[order], correct[order]
    scored, unknown = ~is_missing[rows], np.full(len(rows), UNKNOWN)
    if bias.below(tally := bias.Tally.among(correct, scored), 1 / options):
        table.warnings.append(
            Diagnostic(
                f"Only {tally} answers are right, far below the chance of 1 in {options}. Check that "
                "data.columns.correct counts the right answers, and is no proportion.",
                bias.BELOW_CHANCE,
            )
        )
    responses = {"scored": scored, "correct": correct, "cues": unknown, "choices": unknown}
    return rows, responses | {"unordered": True}
