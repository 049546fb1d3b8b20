"""Study files: the runs of a recovery study."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtool.inference.recovery import TRACKING, Study
from crtool.inference.space import THETA
from crtool.storage import hdf5

KIND = "study"


@dataclass(frozen=True, eq=False)
class StudyFile:
    config: hdf5.Config
    protocol: str  # how the users stand to the model that was fitted
    study: Study


def save(path: Path, file: StudyFile) -> None:
    estimates = file.study.estimates
    datasets = vars(file.study) | {"protocol": [file.protocol], "parameters": list(estimates)}
    hdf5.write(path, KIND, file.config, datasets | {"estimates": np.array(list(estimates.values()))})


def load(path: Path) -> StudyFile:
    with hdf5.reading(path, KIND) as file:
        names = file.texts("parameters", "parameters") if "parameters" in file else ()
        estimates = file.floats("estimates", len(names), "runs", 4) if names else ()
        study = Study(
            thetas=file.floats("thetas", "thetas"),
            truths=file.floats("truths", "runs"),
            posteriors=file.floats("posteriors", "runs", "thetas"),
            pm_errors=file.floats("pm_errors", "runs", "steps"),
            map_errors=file.floats("map_errors", "runs", "steps"),
            tracking=file.floats("tracking", "runs", len(TRACKING), finite=False),
            perfect_tracking=file.floats("perfect_tracking", "runs", len(TRACKING), finite=False),
            edges=file.optional_floats("edges", len(file.floats("thetas", "thetas")) + 1),
            estimates=dict(zip(names, estimates, strict=True)),
            kinds=file.texts("kinds", "runs") if "kinds" in file and THETA in names else None,
        )
        if not (study.pm_errors.size and study.posteriors.size):
            raise file.refusal("pm_errors", "is empty")
        return StudyFile(file.config, file.texts("protocol", 1)[0], study)
