"""What the user sees. Reports go to standard output, and progress and errors to standard error."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from crtool.core.progress import COMPILATION_WATCHERS, Progress, no_progress
from crtool.core.records import Row
from crtool.io.tables.writing import columns_of
from crtool.report.text import is_text, number

MAX_ROWS = 60
PATIENCE = 2.0  # seconds
_PIPE_WIDTH = 200
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def text(content: object, style: str = "") -> Text:
    """Text that is only ever shown: neither markup nor escape codes in it have any effect."""
    return Text(_CONTROL.sub(lambda match: repr(match[0])[1:-1], str(content)), style=style)


def _console(stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console


def _is_plain(console: Console) -> bool:
    return console.no_color or not console.is_terminal


def show(*items: RenderableType, stderr: bool = False) -> None:
    console = _console(stderr)
    if _is_plain(console):
        console = Console(stderr=stderr, width=console.width, color_system=None, markup=False, emoji=False)
    for item in items:
        is_line = isinstance(item, str | Text)
        console.print(text(item) if isinstance(item, str) else item, soft_wrap=is_line)


def say(message: str) -> None:
    show(message, stderr=True)


def complain(message: str) -> None:
    show(text(f"Error: {message}", "red"), stderr=True)


@contextmanager
def working(description: str, total: int | None, *, announce: bool = False) -> Iterator[Progress]:
    """Show a bar on a terminal, if there is a `total`. Otherwise say a line once the work proves slow.

    With `announce`, that line is said at once.
    """
    console = _console(stderr=True)
    if announce:
        say(f"{description}.")
    if total is None or _is_plain(console):
        timer = threading.Timer(PATIENCE, say, [f"{description}."])
        if not announce:
            timer.start()
        try:
            yield no_progress
        finally:
            timer.cancel()
        return
    from rich import progress

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn())
    label = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(label, *columns, console=console, transient=True) as bar:
        task = bar.add_task("" if announce else description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def explaining_compilation() -> Iterator[None]:
    explain = cache(lambda: say("Compiling fast routines, which later runs will reuse."))
    COMPILATION_WATCHERS.append(explain)
    try:
        yield
    finally:
        COMPILATION_WATCHERS.remove(explain)


def table(rows: Sequence[Row], columns: Sequence[str] | None = None) -> Table:
    hidden = len(rows) - MAX_ROWS
    caption = f"and {hidden:,} more; `crtool show --output` writes them all" if hidden > 0 else None
    result = Table(box=None, caption=caption, pad_edge=False, caption_justify="left")
    columns = columns or columns_of(rows)
    for name in columns:
        result.add_column(
            text(name.replace("_", " ")), justify="left" if is_text(rows, name) else "right", overflow="fold"
        )
    for row in rows[:MAX_ROWS]:
        result.add_row(*(text(number(row.get(name))) for name in columns))
    return result
