"""One run of a computing command: what it is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from crtool.cli import terminal
from crtool.config.build import OF_USERS, settings_from
from crtool.config.values import Values, lookup
from crtool.core.errors import InputError
from crtool.io.files import replacing, to_json
from crtool.live.database import is_study_database
from crtool.settings import Settings, is_among


@dataclass
class Report:
    data: dict[str, Any]  # what --json prints
    view: list[RenderableType]  # what the terminal shows otherwise
    exit_code: int = 0


@dataclass
class Job:
    values: Values  # as Hydra composed them
    provenance: dict[str, Any]  # how the run was asked for
    folder: Path  # this run's own, from Hydra
    asked_output: Path | None = None
    inputs: dict[str, list[Path]] = field(default_factory=dict)  # by option
    options: dict[str, Any] = field(default_factory=dict)  # the command's others

    def settings(self, stored: Values | None = None, groups: Sequence[str] = OF_USERS) -> Settings:
        """Call it once. These groups of a file's `stored` config fill in what is not set."""
        settings = settings_from(self.values, stored, groups, provenance=self.provenance)
        reads_table = "trajectory" in self.inputs and stored is None
        if not reads_table and settings.sets("data"):
            self._say_if_data_keys_are_idle(settings)
        with replacing(self.folder / "resolved_config.json") as file:  # Hydra's copy lacks the defaults
            file.write(
                to_json({k: v for k, v in settings.config.items() if k not in self.provenance}).encode()
            )
        return settings

    def _say_if_data_keys_are_idle(self, settings: Settings) -> None:
        idle, but = [key for key in settings.given if is_among(key, ["data"])], ""
        if any(map(is_study_database, self.inputs.get("trajectory", ())[:1])):
            idle, but = [key for key in idle if not is_among(key, ["data.keep"])], ", apart from data.keep,"
        if idle:
            terminal.say(
                f"The data keys{but} have no effect here: they only say how participants' tables are read."
            )

    def output(self, default_name: str, suffixes: Sequence[str]) -> Path:
        """Where the result goes. Call it before the work, so that a wrong path wastes none."""
        path = self.asked_output or self.folder / default_name
        task_file, store = lookup(self.values, "env.path"), self.values.get("store")
        inputs = [path for paths in self.inputs.values() for path in paths]
        check_output(path, suffixes, [*inputs, *([Path(task_file)] if isinstance(task_file, str) else [])])
        if isinstance(store, str) and path.resolve().parent == Path(store).resolve():
            raise InputError(f"--output {path} is inside the policy store. Choose another folder.")
        return path


def check_output(path: Path, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    refuse_replacing(path, inputs)
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise InputError(f"--output {path} must be a file that ends in {' or '.join(suffixes)}.")
    if not (parent := next(folder for folder in path.absolute().parents if folder.exists())).is_dir():
        raise InputError(f"Cannot write {path}: {parent} is not a folder.")


def refuse_replacing(path: Path, inputs: Sequence[Path]) -> None:
    for source in inputs:
        if path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"The output {path} would replace the input {source}. Choose another --output.")
