"""Running a computing command, once or as a sweep.

A launcher may run a job in another process or on another machine. So a job of a sweep reports by
leaving a record in its folder, and never raises: Hydra would give up on the others' results.
"""

import secrets
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from crtool.commands import sweep
from crtool.commands.job import Job, Report
from crtool.config.hydra_run import Run, run_hydra
from crtool.errors import InputError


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
            record |= self._run(run, sweep.output_of_job(self.output, run.job)).data
        except (InputError, OSError) as error:
            record |= {"error": str(error), "exit_code": 2}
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
        return import_module(f"crtool.commands.{self.command}").run(job)


def _config_flags(arguments: list[str]) -> list[str]:
    """Those that say where configs are, with their values."""
    flags = [word.startswith(("--config-", "-cd", "-cn", "-cp")) for word in arguments]
    values = [False, *(flag and "=" not in word for flag, word in zip(flags, arguments, strict=True))]
    return [word for word, *roles in zip(arguments, flags, values, strict=False) if any(roles)]


def launch(
    command: str, arguments: Sequence[str], output: Path | None, inputs: dict[str, list[Path]], **options: Any
) -> Report | None:
    """None if Hydra only printed, as for `--cfg job`. An `output` without a suffix is a sweep's folder."""
    run_id = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{command.replace('_', '-')}_{secrets.token_hex(2)}"
    runner = _Runner(command, list(arguments), output, inputs, options, run_id)
    swept = run_hydra(arguments, run_id, output if output is not None and not output.suffix else None, runner)
    if isinstance(runner.outcome, Exception):
        raise runner.outcome
    return runner.outcome if swept is None else sweep.report(swept.folder, run_id, swept.stopped)
