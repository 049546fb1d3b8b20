"""Running a computing command, once or as a sweep.

A launcher may run a job in another process or on another machine. So a job of a sweep reports by
leaving a record in its folder, and never raises: Hydra would give up on the others' results.
"""

import secrets
import sys
import time
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from crtool.cli import sweep, terminal
from crtool.cli.interrupts import interruptible
from crtool.cli.job import Job, Report
from crtool.config.build import OF_USERS, settings_from, with_defaults
from crtool.config.hydra_run import OUTPUTS, Run, asked_config, run_hydra
from crtool.config.quoting import override_for
from crtool.config.values import Values, lookup, only_set
from crtool.core.errors import InputError
from crtool.io.files import in_words, write_obstacle
from crtool.live.database import is_study_database
from crtool.paradigms.own_model import analysis_of
from crtool.settings import MODEL, STORE, STRANGERS
from crtool.workflows.observed import own_file

_MODULES = {
    "infer": "fitting",
    "compare": "fitting",
    "evaluate": "planning",
    "power": "planning",
    "serve": "serve",
}
_MODULES |= dict.fromkeys(("train_cr", "simulate", "train_assistant"), "users")


@dataclass
class _Runner:
    """Launchers pickle it, so it holds only plain values."""

    command: str
    arguments: list[str]  # as typed
    output: Path | None
    inputs: dict[str, list[Path]]
    options: dict[str, Any]
    run_id: str
    outcome: Report | Exception | None = None  # of a single run

    def __call__(self, run: Run) -> None:
        if run.job is None:
            try:
                self.outcome = self._run(run, self.output)
            except (InputError, OSError) as error:  # raised here, Hydra would add a preamble of its own
                self.outcome = error
            return
        record: dict[str, Any] = {"run": self.run_id, "job": run.job, "overrides": run.overrides}
        try:
            with interruptible():  # or a wrapped Ctrl-C would count as this job's error, and the next start
                record |= self._run(run, sweep.output_of_job(self.output, run.job)).data
        except (InputError, OSError) as error:
            record |= {"error": in_words(error), "exit_code": 2}
        except Exception:
            record |= {"error": traceback.format_exc(), "exit_code": 1}
        sweep.write_record(run.folder, record)

    def _run(self, run: Run, output: Path | None) -> Report:
        inputs = [
            word for name, paths in self.inputs.items() for path in paths for word in (f"--{name}", str(path))
        ]
        typed = self.arguments if run.job is None else [*_config_flags(self.arguments), *run.overrides]
        words = ["crtool", self.command.replace("_", "-"), *inputs, *typed]
        provenance = {"overrides": run.overrides, "command": words}
        job = Job(run.values(), provenance, run.folder, output, self.inputs, self.options)
        return getattr(import_module(f"crtool.cli.{_MODULES[self.command]}"), f"run_{self.command}")(job)


def _config_flags(arguments: list[str]) -> list[str]:
    """Those that say where configs are, with their values."""
    flags = [word.startswith(("--config-", "-cd", "-cn", "-cp")) for word in arguments]
    values = [False, *(flag and "=" not in word for flag, word in zip(flags, arguments, strict=True))]
    return [word for word, *roles in zip(arguments, flags, values, strict=False) if any(roles)]


def launch(
    command: str, arguments: Sequence[str], output: Path | None, inputs: dict[str, list[Path]], **options: Any
) -> Report | None:
    """None if it only printed, as for `--cfg job`. An `output` without a suffix is a sweep's folder."""
    if asked := asked_config(arguments):
        print_config(*asked, inputs)
        return None
    run_id = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{command.replace('_', '-')}_{secrets.token_hex(2)}"
    outputs = _outputs_folder(arguments, output)
    names_store = _config_flags(list(arguments)) or any(word.startswith("store=") for word in arguments)
    if outputs != OUTPUTS and not (names_store or Path(STORE).is_dir()):
        arguments = [*arguments, override_for("store", str(outputs.parent / STORE))]
    runner = _Runner(command, list(arguments), output, inputs, options, run_id)
    sweep_folder = output if output is not None and not output.suffix else None
    swept = run_hydra(arguments, run_id, sweep_folder, runner, outputs)
    if isinstance(runner.outcome, Exception):
        raise runner.outcome
    return runner.outcome if swept is None else sweep.report(swept.folder, run_id, swept.stopped)


def _outputs_folder(arguments: Sequence[str], output: Path | None) -> Path:
    """Where the run's own folder goes: here, or else beside `--output`."""
    if any(word.startswith(("hydra.run.dir=", "hydra.sweep.dir=")) for word in arguments):
        return OUTPUTS
    if (obstacle := write_obstacle(OUTPUTS / "runs")) is None:
        return OUTPUTS
    problem = f"Cannot write to {OUTPUTS.absolute()}: {obstacle}."
    if output is None or write_obstacle(output.parent / OUTPUTS):
        raise InputError(f"{problem} Work in another folder, or give an --output elsewhere.")
    terminal.say(f"{problem} This run uses {output.parent / OUTPUTS} instead.")
    return output.parent / OUTPUTS


def print_config(values: Values, package: str | None, inputs: Mapping[str, Sequence[Path]]) -> None:
    data = inputs.get("trajectory")
    file = own_file(data) if data else None
    of_people = bool(data) and (file is None or is_study_database(file))
    brought: Sequence[str] = OF_USERS[:2] if of_people else OF_USERS
    if not (file or {"assistant", "policy"} & set(inputs)):
        brought = ()
    shown = with_defaults(values) | {group: values[group] for group in brought}
    if "assistant" in inputs:
        shown["assistant"] = values["assistant"]
    if of_people:
        # What is not set of them is inferred or averaged over, and a name here would choose the model.
        shown["user"] = dict.fromkeys(values["user"]) | only_set(values["user"])
        for group, key in (("policy", "name"), ("inference", "name"), ("inference", "cautious")):
            shown[group] = shown[group] | {key: only_set(values[group]).get(key)}
    if not brought:
        with suppress(InputError):  # the keys are listed even while one that is needed is lacking
            settings = settings_from({key: value for key, value in values.items() if key != "hydra"})
            simulated = not (of_people or settings.has_scripted_players)
            analysis = analysis_of(settings, settings.task, simulated=simulated)
            shown["model"] = shown["model"] or analysis.default_names[0]
            shown["steps"] = None if data else analysis.config["steps"]
            if not data:
                shown["policy"] |= analysis.config["policy"]
                shown["assistant"] = values["assistant"] | analysis.config["assistant"]
                shown["users"] = shown["users"] or (
                    STRANGERS if getattr(analysis, "scripted", not simulated) else MODEL
                )
    if package is not None and (shown := lookup(shown, package)) is None:
        raise InputError(f"The config has no package {package}.")
    heading = f"# @package {package}\n" if package else ""
    sys.stdout.write(heading + (OmegaConf.to_yaml(shown) if isinstance(shown, dict) else f"{shown}\n"))
