"""Comparison files: each model's marginal likelihood for each participant."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
    warnings: Sequence[str] = ()  # those of the notes that put the result in doubt
    descriptions: dict[str, Any] = field(default_factory=dict)  # by model, as stored
    assumptions: dict[str, list[str]] = field(default_factory=dict)  # by model, with its priors


def save(path: Path, file: ComparisonFile) -> None:
    datasets = vars(file.comparison) | {"notes": file.notes, "warnings": file.warnings}
    datasets |= {
        name: hdf5.as_json(getattr(file, name)) for name in ("reading", "descriptions", "assumptions")
    }
    hdf5.write(path, KIND, file.config, datasets)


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
        notes = list(file.texts("notes", "notes"))
        return ComparisonFile(
            file.config,
            comparison,
            notes,
            file.optional_json("reading"),
            file.texts("warnings", "warnings") if "warnings" in file else notes,  # any may be one
            file.optional_json("descriptions") or {},
            file.optional_json("assumptions") or {},
        )
