"""`crtool inspect`: what participants' files hold, and the command that may fit them."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.job import Report
from crtool.config.quoting import override_for
from crtool.core.records import Row
from crtool.workflows.inspect import Inspection, inspect

_BLANKS = {"data.alternatives": "N", "data.delay": "DELAY", "data.labels.delay": "MAPPING"}
_SAMPLE_WIDTH = 24
_SHOWN_COUNTS = 12


def run(paths: Sequence[Path], sheet: str | None = None, encoding: str | None = None) -> Report:
    found = inspect(paths, sheet, encoding)
    arguments = ["infer", *(word for path in paths for word in ("--trajectory", str(path)))]
    arguments += [override_for(key, value) for key, value in found.config.items()]
    arguments += [f"{key}={_BLANKS.get(key, 'HEADER')}" for key in found.suggestion.unknown]
    command = shlex.join(["crtool", *arguments])
    data = {
        "files": found.files,
        "read_as": found.forms,
        "rows": found.rows,
        "columns": [column._asdict() for column in found.columns],
        "roles": found.suggestion.roles,
        "assumed": found.suggestion.assumed,
        "unknown": found.suggestion.unknown,
        "participants": found.counts,
        "notes": found.notes,
        "warnings": found.warnings,
        "refusal": found.refusal,
        "command": command,
    }
    lead = "Fill in the capitals, and try:" if found.suggestion.unknown else "Try:"
    return Report(data, [*_contents(found), "", *_outcome(found), "", lead, f"  {command}"])


def _contents(found: Inspection) -> list[RenderableType]:
    def short(text: str) -> str:
        text = " ".join(text.split())
        return text if len(text) <= _SAMPLE_WIDTH else text[: _SAMPLE_WIDTH - 1] + "…"

    lines = [
        f"Read {found.files[0] if len(found.files) == 1 else f'{count:,} of the files'} as {form}."
        for form, count in found.forms.items()
    ]
    lines.append(f"{'There are' if found.whole else 'Looked at the first'} {found.rows:,} rows.")
    # A terminal's table is short, so columns with a role come first if some must go.
    crowded = len(found.columns) > terminal.MAX_ROWS
    columns = sorted(found.columns, key=lambda one: crowded and (one.role is None, one.distinct < 2))
    rows: list[Row] = [
        {
            "column": column.header,
            "role": column.role or "",
            "filled": column.filled,
            "distinct": column.distinct,
            "values": ", ".join(map(short, column.samples))
            + (", …" if column.distinct > len(column.samples) else ""),
        }
        for column in columns[: terminal.MAX_ROWS]
    ]
    rest = (
        [f"Further columns: {', '.join(column.header for column in columns[len(rows) :])}."]
        if crowded
        else []
    )
    return [*lines, "", terminal.table(rows), *rest]


def _outcome(found: Inspection) -> list[RenderableType]:
    view: list[RenderableType] = list(found.notes)
    if found.counts:
        view += ["As guessed, it gives these counts. Check them against your own."]
        view += [terminal.table(found.counts[:_SHOWN_COUNTS])]
        view += ["--json lists everyone."] if len(found.counts) > _SHOWN_COUNTS else []
    view += [terminal.text(f"Warning: {warning}", "yellow") for warning in found.warnings]
    if found.refusal:
        view.append(f"As guessed, it is refused. {found.refusal}")
    view += [f"Check: {assumption}" for assumption in found.suggestion.assumed]
    return view + [f"Could not guess {what} ({key})." for key, what in found.suggestion.unknown.items()]
