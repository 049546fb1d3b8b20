"""The command line. Typer owns the subcommands and their options; the rest of the line goes to Hydra."""

import gc
import io
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crtool.cli.interrupts import interruptible
from crtool.core.errors import InputError
from crtool.startup import INTERRUPTED
from crtool.version import __version__

if TYPE_CHECKING:
    from crtool.cli.job import Report

HYDRA_HELP = (
    "Any key=value sets the config. Hydra's flags work too: `--cfg job` lists the keys, `-m` sweeps over "
    "comma-separated values, and `--config-dir DIR` adds configs of your own."
)

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Where to write the result.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the report.")]
Trajectory = Annotated[
    list[Path] | None,
    typer.Option(help="Simulated users (.h5), or participants' tables: files, a folder or a pattern."),
]
Config = Annotated[
    Path | None,
    typer.Option(help="A file of config keys, as `inspect --output` writes it.", show_default=False),
]
Sources = Annotated[list[Path], typer.Argument(help="One or more of crtool's files, or a sweep's folder.")]


def _examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  crtool {line}" for line in lines)


def _computing(*examples: str) -> Any:
    passes_on = {"allow_extra_args": True, "ignore_unknown_options": True}
    return app.command(context_settings=passes_on, epilog=f"{HYDRA_HELP}\n\n{_examples(*examples)}")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"crtool {__version__}")
        raise typer.Exit


@app.callback(
    epilog=_examples(
        "simulate memory.theta=0.4 --output user.h5",
        "infer --trajectory user.h5 --output posterior.h5",
        "plot posterior.h5 --output posterior.png",
    )
)
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Model people who act rationally on a faulty memory, infer their memory bound θ, and assist them."""


@_computing(
    "train-cr", "train-cr memory.theta=0.4", "train-cr -m memory.theta=0,0.2,0.4 hydra/launcher=joblib"
)
def train_cr(context: typer.Context, output: Output = None, json: Json = False) -> None:
    """Train a user policy for each θ, and keep it in the store."""
    _compute("train_cr", context, output, json)


@_computing(
    "simulate memory.theta=0.4 steps=100 seed=1 --output user.h5",
    "simulate participants=20 --output study.csv",
    "simulate --assistant assistant.h5 memory.theta=0.4 --output helped.h5",
)
def simulate(
    context: typer.Context,
    assistant: Annotated[Path | None, typer.Option(help="Let this assistant help the users.")] = None,
    policy: Annotated[
        Path | None, typer.Option(help="Act by the policies in this file, not the store's.")
    ] = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Simulate users, to HDF5 or to a table."""
    _compute("simulate", context, output, json, assistant=assistant, policy=policy)


@_computing(
    "infer --trajectory user.h5 --output posterior.h5",
    "infer --trajectory study.csv data.columns.group=Diagnosis --output report.html",
    "infer --config study.yaml --output report.html",
    "infer --trajectory games.csv env=pairs",
    "infer --trajectory study.csv model=solved inference=exact",
    "infer --trajectory trials.xlsx env=delayed_response 'env.options=[red,green,blue]'",
)
def infer(
    context: typer.Context,
    trajectory: Trajectory = None,
    config: Config = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Infer each participant's θ from their actions."""
    _compute("infer", context, output, json, config, trajectory=trajectory)


@_computing(
    "compare --trajectory study.csv", "compare --trajectory study.csv 'compare.memories=[decay,retrieval]'"
)
def compare(
    context: typer.Context,
    trajectory: Trajectory = None,
    config: Config = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Find which model explains the data best."""
    _compute("compare", context, output, json, config, trajectory=trajectory)


@_computing(
    "evaluate memory=retrieval user.temperature=3",
    "evaluate user.temperature=3 'inference.policy_seeds=[1,2]'",
)
def evaluate(context: typer.Context, output: Output = None, json: Json = False) -> None:
    """Check how well θ is recovered from simulated users."""
    _compute("evaluate", context, output, json)


@_computing(
    "power env=delayed_response power.effect=0.08 --output power.h5",
    "power env=delayed_response power.design=within 'power.people=[12,24]' --output power.png",
)
def power(context: typer.Context, output: Output = None, json: Json = False) -> None:
    """Find the chance that a study finds an effect, against its size."""
    _compute("power", context, output, json)


@_computing("train-assistant --output assistant.h5", "train-assistant env=pairs assistant.memory_cost=3")
def train_assistant(context: typer.Context, output: Output = None, json: Json = False) -> None:
    """Train an assistant, and try it against baselines."""
    _compute("train_assistant", context, output, json)


@_computing(
    "serve env=pairs --port 8000 --output study.sqlite",
    "serve env=delayed_response delays=chosen serve.language=de",
    "serve --assistant assistant.h5 'serve.arms={helped:{},alone:{assistant:null}}'",
)
def serve(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    assistant: Annotated[Path | None, typer.Option(help="Let this assistant give hints.")] = None,
    output: Output = None,
) -> None:
    """Run a study in participants' browsers."""

    def work() -> "Report | None":
        from crtool.cli.launch import launch

        if {"-m", "--multirun"} & set(context.args):
            raise InputError(
                "serve runs one study. Start a server for each, with its own --port and --output."
            )
        inputs = {"assistant": [assistant]} if assistant else {}
        return launch("serve", context.args, output, inputs, host=host, port=port)

    _finish(work, as_json=False)


@app.command(epilog=_examples("backup study.sqlite", "backup study.sqlite --output copy.sqlite"))
def backup(
    study: Annotated[Path, typer.Argument(help="A live study's file.")],
    output: Output = None,
    json: Json = False,
) -> None:
    """Make a safe copy of a live study, even while it runs."""

    def work() -> "Report":
        from crtool.cli.serve import run_backup

        return run_backup(study, output)

    _finish(work, json)


@app.command(
    epilog=_examples(
        "plot posterior.h5 --output posterior.png",
        "plot user.h5 --figure maze",
        "plot helped.h5 --output episode.gif",
    )
)
def plot(
    sources: Sources,
    figure: Annotated[
        str | None, typer.Option(help="Which figure; by default the file's kind picks one.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(help="Whose data to draw, in figures of one participant.")
    ] = None,
    steps: Annotated[
        str | None, typer.Option(help="The steps at which to draw the posterior, such as 1,50,100.")
    ] = None,
    episode: Annotated[int | None, typer.Option(help="Which episode to animate.")] = None,
    output: Output = None,
    json: Json = False,
) -> None:
    """Draw a figure, to PNG, SVG, PDF or GIF."""

    def work() -> "Report":
        from crtool.cli.viewing import run_plot
        from crtool.report.kinds import Choices

        return run_plot(sources, output, figure, Choices(participant, steps, episode))

    _finish(work, json)


@app.command(
    epilog=_examples(
        "show posterior.h5", "show posterior.h5 --output report.html", "show my_sweep --output results.csv"
    )
)
def show(
    sources: Sources,
    output: Output = None,
    participants: Annotated[
        Path | None, typer.Option(help="Of a live study: where to write a row for each person.")
    ] = None,
    json: Json = False,
) -> None:
    """Say what a file or a sweep holds."""

    def work() -> "Report":
        from crtool.cli.viewing import run_show

        return run_show(sources, output, participants)

    _finish(work, json)


@app.command(epilog=_examples("inspect study.csv", "inspect data/*.csv --output study.yaml"))
def inspect(
    paths: Annotated[list[Path], typer.Argument(help="Participants' tables: files, a folder or a pattern.")],
    sheet: Annotated[str | None, typer.Option(help="Of a workbook with several.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not Unicode.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the reading as a file for `infer --config`.")
    ] = None,
    json: Json = False,
) -> None:
    """Say how files are read, guess what their columns hold, and print the infer command to try."""

    def work() -> "Report":
        from crtool.cli.inspect import run

        return run(paths, sheet, encoding, output)

    _finish(work, json)


def _compute(
    command: str,
    context: typer.Context,
    output: Path | None,
    as_json: bool,
    config: Path | None = None,
    **inputs: Path | list[Path] | None,
) -> None:
    def work() -> "Report | None":
        from crtool.cli.launch import launch

        paths = {
            name: given if isinstance(given, list) else [given] for name, given in inputs.items() if given
        }
        words = list(context.args)
        if "trajectory" in paths:  # the shell hands over a pattern as several words
            further = [
                word for before, word in zip(["", *words], words, strict=False) if _is_input(before, word)
            ]
            paths["trajectory"] += map(Path, further)
            words = [word for word in words if word not in further]
        if config is not None:
            from crtool.config.study_file import read_study

            sources, overrides = read_study(config, words)
            paths["trajectory"], words = paths.get("trajectory", sources), [*overrides, *words]
        if "trajectory" in inputs and not paths.get("trajectory"):
            raise InputError("Give the data with --trajectory, or in the key trajectory of a --config file.")
        return launch(command, words, output, paths)

    _finish(work, as_json)


def _is_input(before: str, word: str) -> bool:
    is_flags_value = before.startswith("-") and before not in ("-m", "--multirun") and "=" not in before
    return not (is_flags_value or word.startswith(("-", "~"))) and ("=" not in word or os.path.isfile(word))  # noqa: PTH113  (it takes any word)


def _finish(work: Callable[[], "Report | None"], as_json: bool) -> None:
    import crtool.cli.terminal as terminal  # imported late, like the commands, so that --help is quick
    from crtool.io.files import in_words, to_json

    try:
        # submitit logs to standard output
        output = sys.stderr if as_json else sys.stdout
        with interruptible(), redirect_stdout(output), terminal.explaining_compilation():
            report = work()
    except (InputError, OSError) as error:
        terminal.complain(in_words(error))
        raise typer.Exit(2) from error
    except KeyboardInterrupt as error:
        terminal.say("Interrupted. Finished files are whole, and training resumes from its last checkpoint.")
        raise typer.Exit(INTERRUPTED) from error
    if report is not None:
        if as_json:
            typer.echo(to_json(report.data))
        else:
            terminal.show(*report.view)
        raise typer.Exit(report.exit_code)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may have no θ
    # Start-up makes many objects and frees few. Collecting them is a fifth of a short command's time.
    gc.set_threshold(200_000)
    try:
        app(prog_name="crtool")
    finally:
        gc.freeze()
