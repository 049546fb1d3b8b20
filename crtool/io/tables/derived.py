"""Cells that a row takes from other rows, or from several columns."""

from dataclasses import replace

import numpy as np

from crtool.core.arrays import Bools, Ints
from crtool.core.errors import InputError
from crtool.io.tables.columns import ALSO, COVARIATE, Column, Columns, listed
from crtool.io.tables.settings import TableSettings
from crtool.io.tables.values import BLANK, MISSING, among, as_whole


def completed(read: Columns, settings: TableSettings) -> Columns:
    """With what `data.carry` fills in, and one column for a participant whom several name."""
    carry, named = set(settings.carry or ()), dict(read.named)
    if absent := sorted(carry - set(named)):
        raise InputError(f"data.carry takes names from data.columns that are read, not {listed(absent)}.")
    for name in [name for name in named if name.startswith(ALSO)]:
        named["participant"] = _joined(named["participant"], named.pop(name))
    return replace(read, named=named | {name: carried(named[name], read.part_of) for name in carry})


def _joined(first: Column, second: Column) -> Column:
    """Blank where either is."""

    def text(column: Column, code: int) -> str:
        return as_whole(column.texts[code].strip())

    codes = np.where(among(first, BLANK) | among(second, BLANK), -1, [first.codes, second.codes])
    pairs, places = np.unique(codes, axis=1, return_inverse=True)
    texts = [
        "" if one < 0 else f"{text(first, one)}/{text(second, other)}" for one, other in pairs.T.tolist()
    ]
    return Column(f"{first.header}/{second.header}", texts, places.ravel())


def carried(column: Column, part_of: Ints) -> Column:
    """With each blank filled from the last row above it, in the same file, that has a value."""
    stops = ~among(column, MISSING) | (np.diff(part_of, prepend=-1) != 0)
    sources = np.maximum.accumulate(np.where(stops, np.arange(len(stops)), 0))
    return replace(column, codes=column.codes[sources])


def _lone_codes(read: Columns, column: Column, given: Bools) -> Ints:
    """For each part, the one code of its `given` rows; -1 if they have none, and -2 if several."""
    pairs = np.unique(read.part_of[given] * len(column.texts) + column.codes[given])
    parts, codes = np.divmod(pairs, len(column.texts))
    lone = np.full(len(read.parts), -1)
    lone[parts] = np.where(np.bincount(parts)[parts] == 1, codes, -2)
    return lone


def spread(read: Columns, trials: Bools) -> Columns:
    """A file may give its participant, or their age, only in a row that is no trial. Its trials get that."""
    named = dict(read.named)
    for name, column in read.named.items():
        if (name in ("participant", "group") or name.startswith(COVARIATE)) and not trials.all():
            given = ~among(column, MISSING)
            of_part = _lone_codes(read, column, given)
            of_part[read.part_of[given & trials]] = -1
            codes = of_part[read.part_of]
            named[name] = replace(column, codes=np.where(codes < 0, column.codes, codes))
    return replace(read, named=named)


def whose(read: Columns, settings: TableSettings) -> Column:
    """The participant of every row, trial or not, as far as its cell or its file says."""
    nobody = Column("participant", [settings.participant or ""], np.zeros_like(read.part_of))
    if settings.participant is not None:
        return nobody
    column = read.named.get("participant", nobody)
    given = ~among(column, BLANK)
    lone = _lone_codes(read, column, given)[read.part_of]
    codes = np.select(
        [given | (lone == -2), lone >= 0], [column.codes, lone], len(column.texts) + read.part_of
    )
    return Column(column.header, column.texts + [part.participant or "" for part in read.parts], codes)
