"""Which figures each kind of file has, and drawing one."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from crtool.errors import InputError
from crtool.plots import assistance, learning, power, recovery, study
from crtool.plots.of_files import episodes, fits, users
from crtool.plots.of_files.choices import Choices
from crtool.plots.saving import animation, picture
from crtool.plots.style import wrapped
from crtool.storage.files import replacing
from crtool.studies.results import Results

ANIMATION = "episode"
PICTURES = (".png", ".svg", ".pdf")


def draw(results: Results, name: str | None, choices: Choices, output: Path | None) -> Figure | None:
    """The figure, which is also written to any `output`. An animation is only written."""
    name = chosen_figure(results, name, choices, output)
    if (name == ANIMATION) if output is None else (output.suffix.lower() not in suffixes_of(name)):
        raise InputError(f"The figure {name} needs an output that ends in {' or '.join(suffixes_of(name))}.")
    drawn = FIGURES[results.kind][name](results, choices)
    if name != "fit" and isinstance(drawn, Figure) and (caveat := results.files[0].config.get("caveat")):
        lines = [drawn.get_suptitle(), wrapped(str(caveat), int(13 * drawn.get_figwidth()))]
        drawn.suptitle("\n".join(filter(None, lines)), fontsize=9)
    if output is not None:
        content = picture(drawn, output.suffix[1:].lower()) if isinstance(drawn, Figure) else animation(drawn)
        with replacing(output) as file:
            file.write(content)
    return drawn if isinstance(drawn, Figure) else None


def suffixes_of(name: str) -> tuple[str, ...]:
    return (".gif",) if name == ANIMATION else PICTURES


def chosen_figure(results: Results, name: str | None, choices: Choices, output: Path | None) -> str:
    name = name or (
        ANIMATION if output and output.suffix.lower() == ".gif" else default_figure(results, choices)
    )
    if name not in (offered := FIGURES[results.kind]):
        raise InputError(
            f"The kind {results.kind} has no figure {name!r}. Its figures: {', '.join(offered)}."
        )
    return name


def default_figure(results: Results, choices: Choices) -> str:
    first = results.files[0]
    if results.kind == "policy":
        return (
            "learning"
            if all(len(trained.curve) for file in results.files for trained in file.policies)
            else "returns"
        )
    if results.kind == "trajectory":
        return "trajectories" if getattr(first.task, "floor", None) else "actions"
    if results.kind == "posterior":
        alone = len(results.files) == 1 and (
            len(first.data.participants) == 1 or choices.participant or choices.steps
        )
        return "posterior" if alone else "forest"
    return next(iter(FIGURES[results.kind]))


def figures_of(results: Results) -> list[str]:
    """The figures of their kind that these files have the data for."""
    file, lacking = results.files[0], set[str]()
    if results.kind == "policy" and default_figure(results, Choices()) != "learning":
        lacking.add("learning")
    if results.kind in ("trajectory", "posterior") and getattr(file.task, "floor", None) is None:
        lacking |= {"maze", "trajectories"}
    if results.kind == "trajectory" and file.beliefs is None:
        lacking.add(ANIMATION)
    if results.kind == "posterior":
        lacking |= {"belief", ANIMATION} if file.posterior.beliefs is None else set()
        lacking |= set() if file.data.scored.any() else {"posterior", "forest", "fit"}
        lacking |= set() if file.population else {"groups"}
        lacking |= set() if file.population and file.population.effects else {"effects"}
        lacking |= {"fit"} if all(part is None for part in vars(file.predicted).values()) else set()
    if len(results.files) > 1:
        lacking |= {"posterior", "belief", "groups", "effects", "fit", "timing", ANIMATION}
    return [name for name in FIGURES[results.kind] if name not in lacking]


def _parts(results: Results, attribute: str, alone: str = "") -> list[tuple[str, Any]]:
    return [(name or alone, getattr(file, attribute)) for name, file in results.named()]


def _studies(results: Results) -> list[tuple[str, Any]]:
    studies = []
    for name, file in results.named():
        if file.fixed is None:
            studies.append((name or file.protocol.replace("_", " "), file.study))
        else:
            studies += [
                (f"{name} {how} delays".strip(), one)
                for how, one in (("chosen", file.study), ("fixed", file.fixed))
            ]
    return studies


FIGURES: dict[str, dict[str, Callable[[Results, Choices], Figure | Iterator[Figure]]]] = {
    "policy": {"learning": users.learning_curves, "returns": users.returns},
    "trajectory": {
        "trajectories": users.trajectories,
        "actions": users.actions,
        "maze": users.maze,
        ANIMATION: lambda results, choices: episodes.simulated(results.only(), choices),
    },
    "posterior": {
        "posterior": fits.at_steps,
        "belief": fits.belief,
        "forest": fits.forest,
        "groups": fits.groups,
        "effects": fits.effects,
        "fit": fits.fit,
        "maze": users.maze,
        ANIMATION: episodes.fitted,
    },
    "study": {
        "convergence": lambda results, _: recovery.convergence(_studies(results)),
        "confusion": lambda results, _: recovery.confusion(_studies(results)),
        "calibration": lambda results, _: recovery.calibration(_studies(results)),
    },
    "power": {"power": lambda results, _: power.curves(results.named(ignore="power.effect"))},
    "comparison": {"evidence": lambda results, _: study.evidence(_parts(results, "comparison"))},
    "assistant": {
        "help": lambda results, _: assistance.kinds_of_help(_parts(results, "assessment")),
        "timing": lambda results, _: assistance.timing(results.only().assessment),
        "returns": lambda results, _: assistance.returns_against_baselines(_parts(results, "assessment")),
        "learning": lambda results, _: learning.learning_curves(_parts(results, "curve", "assistant")),
        ANIMATION: lambda results, choices: episodes.simulated(results.only().example, choices),
    },
}
