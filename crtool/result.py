"""A result in Python: its tables as DataFrames, its figures, and its file."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crtool.errors import InputError
from crtool.plots.exporting import save_result
from crtool.storage.json_text import as_plain
from crtool.studies import wording
from crtool.studies.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """What `fit`, `compare` and `load` return. Each key of the command's JSON is an attribute too."""

    def __init__(self, results: Results) -> None:
        self._results = results

    @property
    def kind(self) -> str:
        return self._results.kind

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the command prints with `--json`, but for its paths."""
        return as_plain(self._results.summary())

    @property
    def participants(self) -> "DataFrame":
        """A row each, with the JSON's keys as columns."""
        return _frame(self._entry("participants"))

    @property
    def models(self) -> "DataFrame":
        """Of a comparison."""
        return _frame(self._entry("models"))

    @property
    def table(self) -> "DataFrame":
        """The tidy table that `crtool show` writes."""
        return _frame(self._results.rows())

    @property
    def figures(self) -> list[str]:
        from crtool.plots.of_files.catalogue import figures_of

        return figures_of(self._results)

    def plot(
        self,
        figure: str | None = None,
        output: str | os.PathLike[str] | None = None,
        *,
        participant: str | None = None,
        steps: Any = None,
        episode: int | None = None,
    ) -> "Figure | None":
        """One of `figures`, which is also written if there is an `output`. An animation is only written."""
        from crtool.plots.of_files.catalogue import draw
        from crtool.plots.of_files.choices import Choices

        listed = steps if steps is None or isinstance(steps, str) else ",".join(map(str, steps))
        choices = Choices(None if participant is None else str(participant), listed, episode)
        return draw(self._results, figure, choices, None if output is None else Path(output))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """As HDF5, as a table or as a report, by the end of the name."""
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
        if self.kind != "posterior":
            return [self.table]
        tables = [wording.participant_table(file), *wording.population_tables(file).values()]
        return [*file.notes, *map(_frame, tables), *wording.warnings(file)]


def _frame(rows: list[dict[str, Any]]) -> "DataFrame":
    from pandas import DataFrame  # slow to import

    return DataFrame(rows)
