"""Composing configs through Hydra's own entry point, once or as a sweep."""

import argparse
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from crtool.config.quoting import in_quotes, quoted
from crtool.config.schema import CONF, choice, choices, config_groups, unset_config
from crtool.config.values import Values
from crtool.core.errors import InputError

OUTPUTS = Path("outputs")
_FLAGS_WITH_VALUE = re.compile(r"--(cfg|package|config-(path|name|dir))|-(c|p|cp|cn|cd)")
_OPEN_KEY = re.compile(
    r"model\.|personal\.|env\._target_=|memory\.(?!(name|theta)=)|serve\.(arms|texts|pictures)\."
)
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
    arguments: Sequence[str],
    run_id: str,
    sweep_folder: Path | None,
    work: Callable[[Run], None],
    outputs: Path = OUTPUTS,
) -> Swept | None:
    """Call `work` for each config. A launcher may pickle it, and call it in another process."""
    flags, overrides = _flags_first(arguments)
    if sweep_folder is not None and not any(
        override.startswith("hydra.sweep.dir=") for override in overrides
    ):
        if "${" in str(sweep_folder):
            raise InputError(f"A sweep's folder must be a plain path, not {sweep_folder}.")
        overrides.append("hydra.sweep.dir=" + in_quotes(str(sweep_folder)))

    def task(composed: DictConfig) -> None:
        work(_run_of(composed))

    _store_keys()
    SweepStart.folder, stopped = None, None
    variables = {"CRTOOL_RUN": run_id, "CRTOOL_OUTPUTS": str(outputs), "HYDRA_FULL_ERROR": "1"}
    with _process_state([*flags, *overrides], variables):
        try:
            hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(task)()
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
            raise InputError(_explained(error)) from error
        except Exception as error:
            if SweepStart.folder is None:
                if isinstance(error, OSError) and error.filename is None:  # as when the disk is full
                    error.filename = str(outputs.absolute() / "runs" / run_id)
                raise
            stopped = str(error)  # a worker was killed, or the cluster refused; finished jobs' results stand
    return SweepStart.folder and Swept(SweepStart.folder, stopped)


def asked_config(arguments: Sequence[str]) -> tuple[Values, str | None] | None:
    """For `--cfg job` or `--cfg all`: the config as Hydra prints it, and any `--package`."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for names in (
        ("--cfg", "-c"),
        ("--package", "-p"),
        ("--config-path", "-cp"),
        ("--config-name", "-cn"),
        ("--config-dir", "-cd"),
    ):
        parser.add_argument(*names, nargs="?")
    options, rest = parser.parse_known_args(arguments)
    if options.cfg not in ("job", "all"):
        return None
    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, value in vars(options).items()
        if value and name != "package"
    ]
    with redirect_stdout(io.StringIO()) as printed:
        run_hydra([*flags, *rest], "unnamed", None, lambda _: None)
    return yaml.safe_load(printed.getvalue()), options.package


def _store_keys() -> None:
    """Hand Hydra the keys, and the choices that have no file in `conf`."""
    store, unset = ConfigStore.instance(), unset_config()
    store.store(
        "keys", {key: value for key, value in unset.items() if key not in ("env", "memory", "policy")}
    )
    for group in config_groups():
        for name in choices(group):
            if not (CONF / group / f"{name}.yaml").is_file():
                store.store(name, choice(group, name), group=group)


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
    overrides: Any = OmegaConf.to_container(runtime.overrides.task)  # as typed: resolving misreads quotes
    return Run(values, overrides, folder, number)


def _flags_first(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's parser takes no flag between two overrides."""
    flags: list[str] = []
    overrides, is_custom = [], any(word.lstrip("+").startswith("env._target_=") for word in arguments)
    if is_custom and not any(word.startswith("env=") for word in arguments):
        overrides.append("env=custom")
    for argument in arguments:
        if argument.startswith("'"):
            raise InputError(
                f"{argument} begins with a quote that the shell left on. In cmd.exe, use double quotes."
            )
        is_value = bool(flags) and _FLAGS_WITH_VALUE.fullmatch(flags[-1])
        if (
            argument.startswith("-")
            or is_value
            or (flags[-1:] in (["--info"], ["-i"]) and "=" not in argument)
        ):
            flags.append(argument)
        elif "=" in argument or argument.startswith("~"):
            # The keys of a task, a memory or a model of one's own are known only once its code is.
            is_open = _OPEN_KEY.match(argument) or (is_custom and argument.startswith("env."))
            overrides.append(quoted("++" + argument if is_open else argument))
        else:
            raise InputError(f"{argument!r} is neither an option nor a key=value override. See --help.")
    return flags, overrides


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
