"""`crtool inspect`: what participants' files hold, and the command that may fit them."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.cli.job import Report, check_output
from crtool.config import study_file
from crtool.config.quoting import override_for
from crtool.core.records import Row
from crtool.io.shell import command_line
from crtool.io.tables.columns import listed
from crtool.workflows.inspect import Inspection, inspect

_BLANKS = {
    "data.alternatives": "N",
    "data.delay": "DELAY",
    "data.labels.delay": "MAPPING",
    "data.sheet": "SHEETS",
}
_SAMPLE_WIDTH = 24
_SHOWN_COUNTS = 12


def run(
    paths: Sequence[Path], sheet: str | None = None, encoding: str | None = None, output: Path | None = None
) -> Report:
    if output is not None:
        check_output(output, study_file.SUFFIXES, paths)
    with terminal.working("Reading the files", None):
        found = inspect(paths, sheet, encoding)
    arguments = ["infer", *(word for path in paths for word in ("--trajectory", str(path)))]
    arguments += [override_for(key, value) for key, value in found.config.items()]
    arguments += [f"{key}={_BLANKS.get(key, 'HEADER')}" for key in found.suggestion.unknown]
    command = command_line(["crtool", *arguments])
    data = {
        "files": found.files,
        "read_as": found.forms,
        "rows": found.rows,
        "columns": [column._asdict() for column in found.columns],
        "roles": found.suggestion.roles,
        "candidates": {role: one._asdict() for role, one in found.suggestion.candidates.items()},
        "filters": found.suggestion.filters,
        "assumed": found.suggestion.assumed,
        "unknown": found.suggestion.unknown,
        "participants": found.counts,
        "accounts": found.accounts,
        "notes": found.notes,
        "warnings": found.warnings,
        "refusal": found.refusal,
        "command": command,
        "output": output,
    }
    lead, unknown = "Once that is mended, try:" if found.refusal else "Try:", found.suggestion.unknown
    if output is None:
        lead = "Fill in the capitals, and try:" if unknown else lead
    else:
        study_file.write_study(output, paths, found.config, unknown, [*found.warnings, *_checks(found)])
        lead = f"Wrote {output}. " + (f"Fill in each {study_file.OPEN} there, and try:" if unknown else lead)
        command = command_line(["crtool", "infer", "--config", output])
    return Report(data, [*_contents(found), "", *_outcome(found), "", lead, f"  {command}"])


def _checks(found: Inspection) -> list[str]:
    choices = [
        f"data.columns.{role} could be any of {listed(one.headers, 30)}. It is taken to be {one.chosen!r}, "
        f"since {one.reason}."
        for role, one in found.suggestion.candidates.items()
        if one.chosen is not None
    ]
    return [*choices, *found.suggestion.assumed]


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
    view += [f"Check: {assumption}" for assumption in _checks(found)]
    return view + [f"Could not guess {key}: {what}." for key, what in found.suggestion.unknown.items()]
