"""Study files: the runs of a recovery study."""

from dataclasses import dataclass
from pathlib import Path

from crtool.inference.recovery import TRACKING, Study
from crtool.storage import hdf5

KIND = "study"


@dataclass(frozen=True, eq=False)
class StudyFile:
    config: hdf5.Config
    protocol: str  # in_bank, held_out or seed_free
    study: Study


def save(path: Path, file: StudyFile) -> None:
    hdf5.write(path, KIND, file.config, vars(file.study) | {"protocol": [file.protocol]})


def load(path: Path) -> StudyFile:
    with hdf5.reading(path, KIND) as file:
        study = Study(
            thetas=file.floats("thetas", "thetas"),
            truths=file.floats("truths", "runs"),
            posteriors=file.floats("posteriors", "runs", "thetas"),
            pm_errors=file.floats("pm_errors", "runs", "steps"),
            map_errors=file.floats("map_errors", "runs", "steps"),
            tracking=file.floats("tracking", "runs", len(TRACKING), finite=False),
            perfect_tracking=file.floats("perfect_tracking", "runs", len(TRACKING), finite=False),
        )
        if not (study.pm_errors.size and study.posteriors.size):
            raise file.refusal("pm_errors", "is empty")
        return StudyFile(file.config, file.texts("protocol", 1)[0], study)
