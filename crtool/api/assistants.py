"""An assistant as the API hands it out."""

from dataclasses import dataclass
from pathlib import Path

from crtool.assistance.assistant import Assistant
from crtool.core.arguments import checked
from crtool.core.errors import InputError
from crtool.io import hdf5
from crtool.report.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class TrainedAssistant(Assistant):
    """What `train_assistant` and `load_assistant` return.

    Attributes:
        result: Its returns beside those of the baselines, and its figures.
    """

    result: Result

    @checked
    def save(self, path: str | Path) -> Path:
        """Write it to an HDF5 file, which `load_assistant` and the commands read."""
        if Path(path).suffix.lower() not in hdf5.SUFFIXES:
            raise InputError(f"{path} must end in .h5. For a table or a report, use result.save.")
        return self.result.save(path)

    def __repr__(self) -> str:
        return f"An assistant for {self.problem.task.name}.\n\n{self.result!r}"
