"""Running a command through Hydra's own entry point, once or as a sweep.

A launcher may run a job in another process or on another machine. So a job of a sweep reports by
leaving a record in its folder, and never raises: Hydra would give up on the others' results.
"""

import os
import re
import secrets
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from crtool.commands import model, sweep
from crtool.commands.config import CONF, Config
from crtool.commands.job import Job, Report, to_json
from crtool.errors import InputError
from crtool.storage.files import replacing

_FLAGS_WITH_VALUE = re.compile(r"--(cfg|package|config-(path|name|dir))|-(c|p|cp|cn|cd)")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class _Runner:
    """Launchers pickle it, so it holds only plain values."""

    command: str
    output: Path | None
    inputs: dict[str, Path]
    run_id: str
    outcome: Report | Exception | None = None  # of a single run

    def run(self, composed: DictConfig) -> None:
        runtime = HydraConfig.get()
        folder, overrides = Path(runtime.runtime.output_dir), list(runtime.overrides.task)
        folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
        if runtime.mode != RunMode.MULTIRUN:
            try:
                self.outcome = self._run(composed, overrides, folder, self.output)
            except (InputError, OSError) as error:  # raised here, Hydra would add a preamble of its own
                self.outcome = error
            return
        number = runtime.job.num
        record: dict[str, Any] = {"run": self.run_id, "job": number, "overrides": overrides}
        try:
            output = sweep.output_of_job(self.output, number)
            record |= self._run(composed, overrides, folder, output).data
        except (InputError, OSError) as error:
            record |= {"error": str(error), "exit_code": 2}
        except Exception:
            record |= {"error": traceback.format_exc(), "exit_code": 1}
        sweep.write_record(folder, record)

    def _run(self, composed: DictConfig, overrides: list[str], folder: Path, output: Path | None) -> Report:
        try:
            values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            raise InputError(_explained(error)) from error
        config = Config(values, overrides)
        model.check(config)
        report = import_module(f"crtool.commands.{self.command}").run(
            Job(config, folder, output, self.inputs)
        )
        with replacing(folder / "resolved_config.json") as file:  # Hydra's copy lacks what came from a file
            file.write(to_json(config.values).encode())
        return report


def launch(
    command: str, arguments: Sequence[str], output: Path | None, inputs: dict[str, Path]
) -> Report | None:
    """None if Hydra only printed something, as for `--cfg job`."""
    run_id = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{command.replace('_', '-')}_{secrets.token_hex(2)}"
    flags, overrides = _flags_first(arguments)
    folder = sweep.folder_of(output, run_id, overrides)
    variables = {"CRTOOL_RUN": run_id, "HYDRA_FULL_ERROR": "1"}
    if sweeping := bool({"-m", "--multirun"} & set(flags)) or "hydra.mode=MULTIRUN" in overrides:
        variables |= _ONE_THREAD  # workers inherit these, and each then keeps to one core
    quoted = str(folder).replace("'", "\\'")
    runner, stopped = _Runner(command, output, inputs, run_id), None

    def task(composed: DictConfig) -> None:
        runner.run(composed)

    with _process_state([*flags, *overrides, f"hydra.sweep.dir='{quoted}'"], variables):
        try:
            hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(task)()
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
            raise InputError(_explained(error)) from error
        except Exception as error:
            if not sweeping:
                raise
            stopped = str(error)  # a worker was killed, or the cluster refused; finished jobs' results stand
    if isinstance(runner.outcome, Exception):
        raise runner.outcome
    return runner.outcome or sweep.report(folder, run_id, stopped)


def _flags_first(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's parser takes no flag between two overrides."""
    flags: list[str] = []
    overrides = []
    for argument in arguments:
        is_value = bool(flags) and _FLAGS_WITH_VALUE.fullmatch(flags[-1])
        if (
            argument.startswith("-")
            or is_value
            or (flags[-1:] in (["--info"], ["-i"]) and "=" not in argument)
        ):
            flags.append(argument)
        elif "=" in argument or argument.startswith("~"):
            overrides.append(argument)
        else:
            raise InputError(f"{argument!r} is neither an option nor a key=value override. See --help.")
    return flags, overrides


@contextmanager
def _process_state(arguments: list[str], variables: dict[str, str]) -> Iterator[None]:
    argv, before = sys.argv, {name: os.environ.get(name) for name in variables}
    sys.argv = ["crtool", *arguments]
    os.environ.update(variables)
    try:
        yield
    finally:
        sys.argv = argv
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def _explained(error: BaseException) -> str:
    if isinstance(error, UnicodeDecodeError):
        return f"One of your config files is not UTF-8 text; save it as that. It has {error.object[:60]!r}."
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} must be set."
    message = str(error).split("Config search path")[0].split("\n    full_key")[0].strip()
    if unknown := re.match(r"Could not override '([^']*)'\.\s+To append to your config", message):
        return f"{unknown[1]} is no config key here. `--cfg job` lists the keys."
    if re.search(
        r"Could not find 'hydra/launcher/(joblib|submitit)|Could not load 'hydra/launcher/submitit", message
    ):
        return "That launcher is not installed. Install crtool with the extra [joblib] or [slurm]."
    cause = f"\n{_explained(error.__cause__)}" if isinstance(error.__cause__, OmegaConfBaseException) else ""
    return message + cause
