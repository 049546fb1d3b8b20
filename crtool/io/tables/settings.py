"""How to read a table: the `data` section of the config."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from crtool.core.errors import InputError, check_positive, check_range
from crtool.finite.task import MAX_ACTIONS
from crtool.io.tables.values import SECONDS_IN

_ONLY_IF_NAMED = ("group", "condition")
_ALSO_IF_UNNAMED = ("correct", "set_size", "trials")
UNNAMED_BY_DEFAULT = (*_ONLY_IF_NAMED, "covariates", *_ALSO_IF_UNNAMED)


@dataclass(frozen=True)
class TableSettings:
    columns: Mapping[str, Any] = field(default_factory=dict)  # our name → the file's; None ignores it
    labels: Mapping[str, Mapping[str, str] | None] = field(default_factory=dict)  # by kind: the file's → ours
    keep: Mapping[str, Any] | None = None  # the file's header → the value, or values, of the rows to read
    carry: Sequence[str] | None = None  # our columns whose value stands in a row before the trial's
    missing: Sequence[str] | None = None  # further words for no response
    timeouts: str = "missing"  # or wrong: how a trial without a response counts
    participant: str | None = None  # the one participant of a file without that column
    participant_pattern: str | None = None  # a regular expression that finds them in a file's path
    participants: str | None = None  # the path of a table with their groups and covariates
    header: Sequence[str] | None = None  # of a file that has none
    alternatives: int | None = None  # on offer in each trial, of which one is right
    rule: str = "match"  # or nonmatch
    delay: float | None = None  # of every trial
    delay_unit: str | None = None  # ms, s, min, h or d: delays are real time
    seconds_per_step: float | None = None  # if set, delays are in seconds, and are rounded to steps
    first_step: int = 0  # 1 if the file counts steps from 1
    on_invalid: str = "error"  # or skip
    encoding: str | None = None  # None: Unicode, or else Windows-1252
    decimal: str | None = None  # point or comma, where the numbers do not settle it
    sheet: Any = None  # which table, or list of tables, of a file that holds several

    def __post_init__(self) -> None:
        for key, allowed in (
            ("on_invalid", ("error", "skip")),
            ("timeouts", ("missing", "wrong")),
            ("rule", ("match", "nonmatch")),
            ("decimal", (None, "point", "comma")),
            ("delay_unit", (None, *SECONDS_IN)),
        ):
            if (value := getattr(self, key)) not in allowed:
                *others, last = filter(None, allowed)
                raise InputError(f"data.{key} must be {', '.join(others)} or {last}, not {value}.")
        check_range("data.first_step", self.first_step, 0, 1)
        try:
            re.compile(self.participant_pattern or "")
        except re.error as error:
            raise InputError(f"data.participant_pattern is no regular expression: {error}.") from error
        if self.alternatives is not None:
            check_range("data.alternatives", self.alternatives, 2, MAX_ACTIONS)
        if self.seconds_per_step is not None:
            check_positive("data.seconds_per_step", self.seconds_per_step)
            if self.delay_unit is not None:
                raise InputError(
                    "Set data.delay_unit, which takes delays as they are, or data.seconds_per_step, "
                    "which rounds them to steps, but not both."
                )
        if self.delay is not None:
            check_range("data.delay", self.delay, 0)
            if self.renames("delay"):
                raise InputError("Set data.delay for one fixed delay, or data.columns.delay, but not both.")
        for name, header in self.columns.items():
            if len(_texts(f"data.columns.{name}", header)) > 1 and name not in ("covariates", "participant"):
                raise InputError(f"data.columns.{name} must be one header, not {header!r}.")
        if self.sheet is not None and not self.sheets:
            raise InputError("data.sheet lists no sheet.")
        for header, values in self.kept.items():
            if not values:
                raise InputError(f"data.keep lists no value for {header!r}.")

    def header_of(self, name: str) -> str | None:
        """The header under which to look for one of our columns; None if it is not to be read."""
        header = self.columns.get(name, None if name in _ONLY_IF_NAMED else name)
        if header is None:
            return name if name in _ALSO_IF_UNNAMED else None
        return "".join(_texts(name, header)[:1])

    def headers_of(self, name: str) -> list[str]:
        """Of a key that may list several."""
        return list(dict.fromkeys(filter(None, _texts(name, self.columns.get(name)))))

    def renames(self, name: str) -> bool:
        """Whether the user named this column, so that a table must have it."""
        unnamed = (None,) if name in UNNAMED_BY_DEFAULT else (None, name)
        return self.columns.get(name) not in unnamed

    @property
    def covariates(self) -> list[str]:
        return self.headers_of("covariates")

    @property
    def sheets(self) -> list[str]:
        return [] if self.sheet is None else list(dict.fromkeys(_texts("data.sheet", self.sheet)))

    @property
    def kept(self) -> dict[str, list[str]]:
        return {str(header): _texts(f"data.keep.{header}", one) for header, one in (self.keep or {}).items()}


def _texts(key: str, value: Any) -> list[str]:
    """A value, or a list of them, as the text that a cell would hold."""
    values = list(value) if isinstance(value, list | tuple | set | range) else [value]
    if any(isinstance(one, Mapping | list | tuple) for one in values):
        raise InputError(f"{key} must be a value or a list of values, not {value!r}.")
    return ["" if one is None else str(one) for one in values]
