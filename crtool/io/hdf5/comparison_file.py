"""Comparison files: each model's marginal likelihood for each participant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crtool.inference.comparison import Comparison
from crtool.io import hdf5

KIND = "comparison"


@dataclass(frozen=True, eq=False)
class ComparisonFile:
    config: hdf5.Config
    comparison: Comparison
    notes: list[str]
    reading: dict[str, Any] | None = None  # how a table was read


def save(path: Path, file: ComparisonFile) -> None:
    hdf5.write(
        path,
        KIND,
        file.config,
        vars(file.comparison) | {"notes": file.notes, "reading": hdf5.as_json(file.reading)},
    )


def load(path: Path) -> ComparisonFile:
    with hdf5.reading(path, KIND) as file:
        comparison = Comparison(
            models=file.texts("models", "models"),
            methods=file.texts("methods", "models"),
            participants=file.texts("participants", "participants"),
            log_evidence=file.floats("log_evidence", "participants", "models", finite=False),
            totals=file.floats("totals", "models", finite=False),
            errors=file.optional_floats("errors", "models"),
            held_out=file.optional_floats("held_out", "participants", "models"),
        )
        if not comparison.log_evidence.size or np.isnan(comparison.totals).all():
            raise file.refusal("log_evidence", "is empty")
        return ComparisonFile(
            file.config, comparison, list(file.texts("notes", "notes")), file.optional_json("reading")
        )
