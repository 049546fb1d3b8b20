"""A power analysis as a table and as JSON."""

from typing import Any

import numpy as np

from crtool.data.rows import Row
from crtool.storage.power_file import PowerFile


def rows(file: PowerFile) -> list[Row]:
    columns = {
        "people": file.people.tolist(),
        "trials": file.trials.tolist(),
        "delays": [name or None for name in file.delays],
        "power": file.power.tolist(),
        "power_low": file.power_intervals[:, 0].tolist(),
        "power_high": file.power_intervals[:, 1].tolist(),
        "estimate": file.means.mean(axis=1).tolist(),
        "width": np.diff(file.intervals).mean(axis=(1, 2)).tolist(),
        "coverage": file.coverage.tolist(),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def summary(file: PowerFile) -> dict[str, Any]:
    return {
        "design": file.design,
        "effect": file.effect,
        "studies": file.means.shape[1],
        "power": rows(file),
        "notes": file.notes,
    }
