"""Composing configs through Hydra's own entry point, once or as a sweep."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import hydra
import yaml
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from crtool.config.quoting import quoted
from crtool.config.values import CONF, Values
from crtool.errors import InputError

_FLAGS_WITH_VALUE = re.compile(r"--(cfg|package|config-(path|name|dir))|-(c|p|cp|cn|cd)")
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Run:
    """One composed config."""

    values: Callable[[], Values]  # resolving them may raise an InputError
    overrides: list[str]
    folder: Path  # its own
    job: int | None  # its number, in a sweep


@dataclass(frozen=True)
class Swept:
    folder: Path
    stopped: str | None  # why the launcher did not finish


class SweepStart(Callback):
    """Hydra calls this whatever made the run a sweep: `-m`, an override, or a config file."""

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        SweepStart.folder = Path(config.hydra.sweep.dir)
        os.environ.update(_ONE_THREAD)  # workers inherit these, and each then keeps to one core


def run_hydra(
    arguments: Sequence[str], run_id: str, sweep_folder: Path | None, work: Callable[[Run], None]
) -> Swept | None:
    """Call `work` for each config. A launcher may pickle it, and call it in another process."""
    flags, overrides = _flags_first(arguments)
    if sweep_folder is not None and not any(
        override.startswith("hydra.sweep.dir=") for override in overrides
    ):
        if "${" in str(sweep_folder):
            raise InputError(f"A sweep's folder must be a plain path, not {sweep_folder}.")
        overrides.append("hydra.sweep.dir='" + str(sweep_folder).replace("'", "\\'") + "'")

    def task(composed: DictConfig) -> None:
        work(_run_of(composed))

    SweepStart.folder, stopped = None, None
    variables = {"CRTOOL_RUN": run_id, "HYDRA_FULL_ERROR": "1"}
    with _process_state([*flags, *overrides], variables), _composing_once(flags, overrides):
        try:
            hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(task)()
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
            raise InputError(_explained(error)) from error
        except Exception as error:
            if SweepStart.folder is None:
                raise
            stopped = str(error)  # a worker was killed, or the cluster refused; finished jobs' results stand
    return SweepStart.folder and Swept(SweepStart.folder, stopped)


def _run_of(composed: DictConfig) -> Run:
    def values() -> Any:
        try:
            return OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            raise InputError(_explained(error)) from error

    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    number = runtime.job.num if runtime.mode == RunMode.MULTIRUN else None
    return Run(values, list(runtime.overrides.task), folder, number)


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
            overrides.append(quoted(argument))
        else:
            raise InputError(f"{argument!r} is neither an option nor a key=value override. See --help.")
    return flags, overrides


@contextmanager
def _composing_once(flags: list[str], overrides: list[str]) -> Iterator[None]:
    """Hydra composes a config an extra time to read `hydra.mode`, which is an eighth of a short command.

    That is skipped where no override and no config file could set the mode.
    """
    get_mode = Hydra.get_mode
    if (
        set(flags) <= {"-m", "--multirun"}
        and not any("hydra" in word for word in overrides)
        and not any(re.search(rb"\b(mode|searchpath)\b", path.read_bytes()) for path in CONF.rglob("*.yaml"))
    ):
        Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = get_mode  # type: ignore[method-assign]


@contextmanager
def _process_state(arguments: list[str], variables: dict[str, str]) -> Iterator[None]:
    argv, before = sys.argv, {name: os.environ.get(name) for name in (*variables, *_ONE_THREAD)}
    sys.argv = ["crtool", *arguments]
    os.environ.update(variables)
    try:
        yield
    finally:
        sys.argv = argv
        for name, value in before.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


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
