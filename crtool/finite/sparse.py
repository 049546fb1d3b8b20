"""Rows of probabilities that are mostly zero, in compressed sparse row form.

SciPy has the same layout, but it cannot sample a row and takes as long to import as a fit takes to run.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crtool.core.arrays import Floats, Ints, ragged_range
from crtool.core.errors import InputError


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Row r holds `values[offsets[r]:offsets[r + 1]]` in the matching `columns`."""

    offsets: Ints
    columns: Ints
    values: Floats

    @classmethod
    def from_entries(cls, rows: Ints, columns: Ints, values: Floats, n_rows: int) -> "SparseRows":
        """From entries that are sorted by row."""
        offsets = np.searchsorted(rows, np.arange(n_rows + 1))
        return cls(offsets.astype(np.int64), np.asarray(columns, np.int64), np.asarray(values, np.float64))

    @classmethod
    def from_dense(cls, matrix: Floats) -> "SparseRows":
        rows, columns = np.nonzero(matrix)
        return cls.from_entries(rows, columns, matrix[rows, columns], len(matrix))

    @classmethod
    def certain(cls, columns: Ints) -> "SparseRows":
        """Row r gives `columns[r]` with probability 1."""
        return cls.from_entries(np.arange(len(columns)), columns, np.ones(len(columns)), len(columns))

    @property
    def n_rows(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.n_rows), np.diff(self.offsets))

    def row_sums(self, weights: Floats | float = 1.0) -> Floats:
        """Each row's expectation of `weights`, which has one number an entry."""
        return np.asarray(np.bincount(self.rows, self.values * weights, self.n_rows), np.float64)

    def entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """Every entry of the given rows, as (position in `rows`, entry)."""
        return ragged_range(self.offsets[rows], self.offsets[rows + 1] - self.offsets[rows])

    def sample(self, rows: Ints, uniforms: Floats) -> Ints:
        """One entry of each given row, drawn by its probability."""
        if len(self.values) == self.n_rows:
            return rows
        first, last = self.offsets[rows], self.offsets[rows + 1] - 1
        found = np.searchsorted(self._cumulative, self._cumulative[first] + uniforms, side="right") - 1
        return np.clip(found, first, last)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.concatenate([[0.0], self.values.cumsum()])

    def check_layout(self, name: str, n_rows: int, n_columns: int) -> None:
        sound = (
            self.offsets.shape == (n_rows + 1,)
            and self.columns.shape == self.values.shape == (self.offsets[-1],)
            and self.offsets[0] == 0
            and (np.diff(self.offsets) >= 0).all()
            and ((self.columns >= 0) & (self.columns < n_columns)).all()
        )
        if not sound:
            raise InputError(f"The {name} do not form a table of {n_rows} rows and {n_columns} columns.")
