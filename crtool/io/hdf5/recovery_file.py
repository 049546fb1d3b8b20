"""The runs of a recovery study. The kind of their file is `study`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.inference.recovery import TRACKING, Recovery
from crtool.io import hdf5

KIND = "study"


@dataclass(frozen=True, eq=False)
class RecoveryFile:
    config: hdf5.Config
    protocol: str  # how the users stand to the model that was fitted
    study: Recovery
    fixed: Recovery | None = None  # beside chosen delays: the same people on the fixed schedule


def save(path: Path, file: RecoveryFile) -> None:
    beside = hdf5.within("fixed", _datasets(file.fixed)) if file.fixed else {}
    hdf5.write(path, KIND, file.config, _datasets(file.study) | {"protocol": [file.protocol]} | beside)


def load(path: Path) -> RecoveryFile:
    with hdf5.reading(path, KIND) as file:
        fixed = _read(file.group("fixed")) if "fixed/thetas" in file else None
        return RecoveryFile(file.config, file.texts("protocol", 1)[0], _read(file), fixed)


def _datasets(study: Recovery) -> hdf5.Datasets:
    return vars(study) | {
        "parameters": list(study.estimates),
        "estimates": np.array(list(study.estimates.values())),
    }


def _read(file: hdf5.Reader) -> Recovery:
    names = file.texts("parameters", "parameters") if "parameters" in file else ()
    estimates = file.floats("estimates", len(names), "runs", 4) if names else ()
    study = Recovery(
        thetas=file.floats("thetas", "thetas"),
        truths=file.floats("truths", "runs"),
        posteriors=file.floats("posteriors", "runs", "thetas"),
        pm_errors=file.floats("pm_errors", "runs", "steps"),
        map_errors=file.floats("map_errors", "runs", "steps"),
        tracking=file.floats("tracking", "runs", len(TRACKING), finite=False),
        perfect_tracking=file.floats("perfect_tracking", "runs", len(TRACKING), finite=False),
        edges=file.optional_floats("edges", len(file.floats("thetas", "thetas")) + 1),
        estimates=dict(zip(names, estimates, strict=True)),
        kinds=file.texts("kinds", "runs") if "kinds" in file and names else None,
    )
    if not (study.pm_errors.size and study.posteriors.size):
        raise file.refusal("pm_errors", "is empty")
    return study
