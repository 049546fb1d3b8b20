"""Comparison files: each model's evidence for each participant."""

from dataclasses import dataclass
from pathlib import Path

from crtool.inference.comparison import Comparison
from crtool.storage import hdf5

KIND = "comparison"


@dataclass(frozen=True, eq=False)
class ComparisonFile:
    config: hdf5.Config
    comparison: Comparison
    notes: list[str]


def save(path: Path, file: ComparisonFile) -> None:
    hdf5.write(path, KIND, file.config, vars(file.comparison) | {"notes": file.notes})


def load(path: Path) -> ComparisonFile:
    with hdf5.reading(path, KIND) as file:
        comparison = Comparison(
            models=file.texts("models", "models"),
            methods=file.texts("methods", "models"),
            participants=file.texts("participants", "participants"),
            log_evidence=file.floats("log_evidence", "participants", "models", finite=False),
            totals=file.floats("totals", "models", finite=False),
        )
        if not comparison.log_evidence.size:
            raise file.refusal("log_evidence", "is empty")
        return ComparisonFile(file.config, comparison, list(file.texts("notes", "notes")))
