"""A result in Python, and writing one in the form that a file's name asks for."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crtool.core.arguments import checked
from crtool.core.errors import InputError
from crtool.io import hdf5
from crtool.io.files import as_plain, replacing
from crtool.io.tables.writing import TABLE_SUFFIXES, write_table
from crtool.report.draws import inference_data
from crtool.report.kinds import KINDS, Choices, Results
from crtool.report.summaries import assistant_verdicts
from crtool.report.text import footnotes, participant_table, population_tables, warning_lines

REPORT = ".html"
RESULT_SUFFIXES = (*hdf5.SUFFIXES, *TABLE_SUFFIXES, REPORT)


if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """What `fit`, `compare` and `load` return. In a notebook it shows as tables, with its warnings.

    Each key of the command's JSON output, such as `population` or `notes`, is an attribute too.
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    @property
    def kind(self) -> str:
        """The kind of result, such as `posterior` or `comparison`."""
        return self._results.kind

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the command prints with `--json`, without the paths."""
        return as_plain(self._results.summary())

    @property
    def participants(self) -> "DataFrame":
        """A row for each participant, with the JSON's keys as columns."""
        return _frame(self._entry("participants"))

    @property
    def models(self) -> "DataFrame":
        """A row for each model of a comparison."""
        return _frame(self._entry("models"))

    @property
    def table(self) -> "DataFrame":
        """The tidy table that `crtool show` writes."""
        return _frame(self._results.rows())

    @property
    def figures(self) -> list[str]:
        """The names of the figures that `plot` can draw."""
        from crtool.report.figures.catalogue import figures_of

        return figures_of(self._results)

    @checked
    def plot(
        self,
        figure: str | None = None,
        output: str | Path | None = None,
        *,
        participant: Any = None,
        steps: Sequence[int] | str | None = None,
        episode: int | None = None,
    ) -> "Figure | None":
        """Draw one of `figures`, and write it to any `output`. An animation is only written."""
        from crtool.report.figures.catalogue import draw_figure

        listed = steps if steps is None or isinstance(steps, str) else ",".join(map(str, steps))
        choices = Choices(None if participant is None else str(participant), listed, episode)
        return draw_figure(self._results, figure, choices, None if output is None else Path(output))

    def to_arviz(self) -> Any:
        """A fit's posterior draws, as ArviZ's `InferenceData`. It needs the extra `arviz`."""
        if self.kind != "posterior":
            raise InputError(f"Only a fit has posterior draws, and this is a {self.kind}.")
        return inference_data(self._results.only())

    @checked
    def save(self, path: str | Path) -> Path:
        """Write it as `.h5`, `.csv` or `.tsv`, or write its report as `.html`."""
        target = Path(path)
        if target.exists() and any(
            source.exists() and target.samefile(source) for source in self._results.sources
        ):
            raise InputError(
                f"Saving to {target} would replace the data that were fitted. Choose another name."
            )
        save_result(self._results, target)
        return target

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "summary":
            raise AttributeError(name)
        return self._entry(name)

    def _entry(self, name: str) -> Any:
        if name not in self.summary:
            raise AttributeError(f"A {self.kind} has no {name}. It has {', '.join(self.summary)}.")
        return self.summary[name]

    def __repr__(self) -> str:
        return "\n\n".join(
            part if isinstance(part, str) else part.to_string(index=False, max_rows=60)
            for part in self._shown()
        )

    def _repr_html_(self) -> str:
        from html import escape

        parts = (
            f"<p>{escape(part)}</p>" if isinstance(part, str) else part.to_html(index=False, max_rows=60)
            for part in self._shown()
        )
        return "\n".join(parts)

    def _shown(self) -> "list[DataFrame | str]":
        file = self._results.only()
        if self.kind == "comparison":
            return [self.models, file.comparison.verdict, *file.notes]
        if self.kind == "assistant":
            return [self.table, *assistant_verdicts(file)]
        if self.kind != "posterior":
            return [self.table]
        tables = [participant_table(file), *population_tables(file).values()]
        return [*file.notes, *map(_frame, tables), *footnotes(*tables), *warning_lines(file)]


def _frame(rows: list[dict[str, Any]]) -> "DataFrame":
    from pandas import DataFrame  # slow to import

    return DataFrame(rows)


def save_result(results: Results, path: Path) -> None:
    if (suffix := path.suffix.lower()) not in RESULT_SUFFIXES:
        raise InputError(f"{path} must end in {' or '.join(RESULT_SUFFIXES)}.")
    if suffix in hdf5.SUFFIXES:
        KINDS[results.kind].storage.save(path, results.only())
    elif suffix == REPORT:
        from crtool.report.pages import report  # loads matplotlib

        page = report(results, path).encode(errors="replace")
        with replacing(path) as file:
            file.write(page)
    else:
        write_table(path, results.rows())
