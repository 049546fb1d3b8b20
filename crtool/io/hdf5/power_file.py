"""Power files: what each simulated study found."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.core.arrays import Floats, Ints
from crtool.io import hdf5

KIND = "power"
_Z = 1.645  # for a 90% interval


@dataclass(frozen=True, eq=False)
class PowerFile:
    """A cell is a number of people, a number of trials and a schedule of delays."""

    config: hdf5.Config
    design: str  # groups or within
    unit: str  # what `trials` counts: trials or steps
    effect: float  # the true one
    people: Ints  # (cells,)
    trials: Ints  # (cells,)
    delays: tuple[str, ...]  # (cells,): fixed or chosen; empty text where the task has no delays
    means: Floats  # (cells, studies): each study's estimate of the effect
    intervals: Floats  # (cells, studies, 2)
    notes: list[str]

    @property
    def power(self) -> Floats:
        """(cells,): the share of intervals on the effect's side of 0; with no effect, on either side."""
        above, below = self.intervals[..., 0] > 0, self.intervals[..., 1] < 0
        return ((above & (self.effect >= 0)) | (below & (self.effect <= 0))).mean(axis=1)

    @property
    def power_intervals(self) -> Floats:
        """(cells, 2): Wilson's 90% interval, for having simulated only so many studies."""
        count, share = self.means.shape[1], self.power
        half = _Z * np.sqrt(count * share * (1 - share) + _Z**2 / 4)
        ends = (count * share + _Z**2 / 2 + np.array([[-1], [1]]) * half) / (count + _Z**2)
        return ends.T.round(12)

    @property
    def coverage(self) -> Floats:
        return ((self.intervals[..., 0] <= self.effect) & (self.effect <= self.intervals[..., 1])).mean(
            axis=1
        )


def save(path: Path, file: PowerFile) -> None:
    datasets = {name: value for name, value in vars(file).items() if name != "config"}
    datasets |= {
        "design": [file.design],
        "unit": [file.unit],
        "effect": float(file.effect),
        "power": file.power,
    }
    hdf5.write(path, KIND, file.config, datasets)


def load(path: Path) -> PowerFile:
    with hdf5.reading(path, KIND) as file:
        if not (means := file.floats("means", "cells", "studies")).size:
            raise file.refusal("means", "is empty")
        return PowerFile(
            config=file.config,
            design=file.texts("design", 1)[0],
            unit=file.texts("unit", 1)[0],
            effect=float(file.floats("effect")),
            people=file.ints("people", "cells", low=1),
            trials=file.ints("trials", "cells", low=1),
            delays=file.texts("delays", "cells"),
            means=means,
            intervals=file.floats("intervals", "cells", "studies", 2),
            notes=list(file.texts("notes", "notes")),
        )
