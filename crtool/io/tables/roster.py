"""Whose each row is, and the study's design: groups, conditions and covariates."""

import re
from typing import Any

import numpy as np

from crtool.core.arrays import Bools, Floats, Ints
from crtool.core.errors import InputError
from crtool.core.records import UNKNOWN, Record
from crtool.io.tables import accounts, cells
from crtool.io.tables.columns import COVARIATE, INSPECT, LOOKALIKE, Column, header_key, listed, plain
from crtool.io.tables.table import Table
from crtool.io.tables.values import BLANK, among, label_key

MAX_LEVELS = 200  # of the groups, the conditions, or a covariate's categories
_MOST_NUMBERED_CATEGORIES = 5
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|mean|average)|all|overall")
_OCCASION = re.compile(r"(?i)(?<=[^\W_])[\W_]+(ses(sion)?|run|day|block|part)[\W_]?[0-9]+")


class Roster:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.owners, self._names = self._participants()
        if totals := [name for name in self._names if _SUMMARY.fullmatch(name)]:
            table.warnings.append(
                f"{listed(totals)} is read as a participant. If it sums up others, remove it."
            )
        self.conditions: Ints = np.zeros(len(table.rows), dtype=np.int64)  # of each row
        self._conditions: list[str] = []
        self._groups: list[str | None] = []
        if "condition" in table.columns:
            self.conditions, self._conditions = self._levels("condition", required=True)
        if "group" in table.columns:
            self._groups = self._of_each("group", *self._levels("group", required=True))
        self._covariates = {header: self._covariate(header) for header in table.settings.covariates}
        for name in ("group", "condition"):
            used = {header_key(column.header) for column in table.columns.values()}
            if name in set(map(header_key, table.headers)) - used:
                table.notes.append(
                    f"The column {name!r} is not used. If it divides the participants, set "
                    f"data.columns.group={name}; if it varies within them, data.columns.condition={name}."
                )

    def record_fields(self, rows: Ints) -> dict[str, Any]:
        """The `Record` fields of these rows, which are sorted by participant."""
        present, counts = np.unique(self.owners[rows], return_counts=True)
        fields = {
            "participants": tuple(self._names[owner] for owner in present),
            "offsets": np.append(0, counts.cumsum()),
            "source_rows": self._table.rows[rows],
            "groups": tuple(self._groups[owner] for owner in present) if self._groups else None,
            "covariates": {header: self._values(header, present) for header in self._covariates},
        }
        if self._conditions:
            levels, fields["condition_of"] = np.unique(self.conditions[rows], return_inverse=True)
            fields["conditions"] = tuple(self._conditions[level] for level in levels)
        return fields

    def account(
        self, record: Record, rows: Ints, kept: Bools, unscored: int = accounts.MISSING
    ) -> accounts.Reading:
        """`rows` are the record's, among the table's. `unscored` is the fate of those it does not score."""
        fates = np.where(kept, accounts.MISSING, accounts.INVALID)
        fates[rows] = np.where(record.scored, accounts.SCORED, unscored)
        return accounts.account(self._table, record, self.owners, self._names, fates)

    def _participants(self) -> tuple[Ints, list[str]]:
        """From the setting, or the column, or for a file that names nobody from the file's own name."""
        table = self._table
        if table.settings.participant is not None:
            if table.files > 1:
                table.notes.append(f"All {table.files:,} files are of {table.settings.participant!r}.")
            return np.zeros(len(table.rows), dtype=np.int64), [table.settings.participant]
        column = table.columns.get("participant", Column("participant", [""], np.zeros_like(table.part_of)))
        nameless = np.setdiff1d(table.part_of, table.part_of[~among(column, BLANK)])
        if nameless.size:
            self._check_file_names(nameless)
            texts = column.texts + [part.participant or "" for part in table.parts]
            codes = np.where(
                np.isin(table.part_of, nameless), len(column.texts) + table.part_of, column.codes
            )
            column = Column(column.header, texts, codes).take(np.ones(len(codes), dtype=bool))
            table.columns = {**table.columns, "participant": column}
        return cells.names(table, "participant")

    def _check_file_names(self, nameless: Ints) -> None:
        """These parts' names are to stand for their participants."""
        table, parts = self._table, [self._table.parts[part] for part in nameless]
        if (alike := table.columns.get(LOOKALIKE)) is not None:
            given = ~among(alike, BLANK)
            owners = np.unique([table.part_of[given], alike.codes[given]], axis=1)[0]
            if len(set(owners)) < len(owners) < given.sum():
                raise InputError(
                    f"{table.source} has no column for participant, but {alike.header!r} looks like one. Set "
                    f"'data.columns.participant={alike.header}', or for a file of one participant "
                    f"data.columns.participant=null. {INSPECT}"
                )
        if unnamed := [part.source for part in parts if part.participant is None]:
            raise InputError(
                f"data.participant_pattern finds nothing in {unnamed[0]}."
                if table.settings.participant_pattern
                else f"{table.source} has no column for participant. Its headers are: "
                f"{listed(table.headers, 30)}. Name it, as in data.columns.participant=HEADER, "
                "or for one participant set data.participant=NAME."
            )
        names = list(dict.fromkeys(str(part.participant) for part in parts))
        people = {_OCCASION.sub("", name) for name in names}
        if len(people) < len(names) and not table.settings.participant_pattern:
            table.warnings.append(
                f"Files such as {listed(names, 2)} are read as different participants. If they are sessions "
                "of one, set data.participant_pattern to the part of the path that names the person."
            )
        said = f"No column names the participant, so the file's name does: {listed(names, 5)}."
        if len({part.source for part in parts}) < len(parts):
            said += " Each result in a file is taken to be a participant of its own."
        column_is_blank, alone = "participant" in table.columns, len(table.parts) == 1
        expected = table.settings.header_of("participant") and not table.settings.participant_pattern
        doubtful = expected and (column_is_blank or (alone and not names[0].startswith("sub-")))
        remedy = f" If {alike.header!r} does," if alike else " If a column does,"
        said += f"{remedy} set data.columns.participant." if expected and not column_is_blank else ""
        (table.warnings if doubtful else table.notes).append(said)

    def _levels(self, name: str, *, required: bool) -> tuple[Ints, list[str]]:
        found, levels = cells.names(self._table, name, required=required)
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"The column {self._table.columns[name].header!r} of {self._table.source} has "
                f"{len(levels):,} different values; the limit for a {name.split()[0]} is {MAX_LEVELS}."
            )
        return found, levels

    def _of_each(self, name: str, found: Ints, levels: list[Any]) -> list[Any]:
        """Each participant's one level; None where no row gives it."""
        rows = np.flatnonzero((found != UNKNOWN) & (self.owners != UNKNOWN))
        firsts = np.unique(self.owners[rows] * len(levels) + found[rows], return_index=True)[1]
        own: list[Any] = [None] * len(self._names)
        for row in np.sort(rows[firsts]).tolist():
            owner, level = self.owners[row], levels[found[row]]
            if own[owner] is not None:
                raise InputError(
                    f"{self._table.place(row, name)}: participant {self._names[owner]!r} is in both "
                    f"{own[owner]!r} and {level!r}. Give each participant one {name}. "
                    "What varies within a participant is a condition: see data.columns.condition. If these "
                    "are two people with one number, list both headers in data.columns.participant."
                )
            own[owner] = level
        return own

    def _covariate(self, header: str) -> list[Any]:
        table, name = self._table, COVARIATE + header
        texts = [text for text in table.columns[name].texts if label_key(text) not in table.missing_words]
        words = [text for text in texts if not cells.NUMBER.fullmatch(plain(text).replace("−", "-"))]
        if words and len(texts) - len(words) <= _MOST_NUMBERED_CATEGORIES:
            found, levels = self._levels(name, required=False)
            table.notes.append(f"The covariate {header!r} is read as categories: {listed(levels)}.")
            if len(texts) > 2 * len(words):
                table.warnings.append(
                    f"The covariate {header!r} is read as categories only because of {listed(words)}. "
                    "If it is a number, mend those cells."
                )
            return self._of_each(name, found, levels)
        column = table.columns[name]
        values = np.where(among(column, table.missing_words), np.nan, cells.numbers(table, name))
        numbers, found = np.unique(values, return_inverse=True)
        known = values[~np.isnan(values)]
        span = f", from {known.min():g} to {known.max():g}" if known.size else ""
        table.notes.append(f"The covariate {header!r} is read as a number{span}.")
        return self._of_each(name, np.where(np.isnan(values), UNKNOWN, found), numbers.tolist())

    def _values(self, header: str, present: Ints) -> Floats | tuple[str, ...]:
        values = [self._covariates[header][owner] for owner in present]
        if lacking := [self._names[o] for o, value in zip(present, values, strict=True) if value is None]:
            raise InputError(
                f"{self._table.source} gives no {header!r} for {listed(lacking)}. "
                "A covariate needs one value for each participant: fill it in, or fit without it."
            )
        return tuple(values) if isinstance(values[0], str) else np.array(values)
