"""One run of a computing command: what it is given, and what it gives back."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType

from crtool.commands.config import Config
from crtool.errors import InputError


@dataclass
class Report:
    data: dict[str, Any]  # what --json prints
    view: list[RenderableType]  # what the terminal shows otherwise
    exit_code: int = 0


@dataclass
class Job:
    config: Config
    folder: Path  # this run's own, from Hydra
    asked_output: Path | None = None
    inputs: dict[str, Path] = field(default_factory=dict)  # by option

    def output(self, default_name: str, suffixes: Sequence[str]) -> Path:
        """Where the result goes. Call it before the work, so that a wrong path wastes none."""
        path = self.asked_output or self.folder / default_name
        task_file = self.config["env.path"]
        check_output(
            path,
            suffixes,
            [*self.inputs.values(), *([Path(task_file)] if isinstance(task_file, str) else [])],
        )
        if path.resolve().parent == Path(self.config["store"]).resolve():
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


def to_json(data: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(data), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
