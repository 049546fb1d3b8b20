"""Which figures each kind of file has, and drawing one."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from crtool.core.errors import InputError
from crtool.core.paradigm import paradigm_of
from crtool.io.files import replacing
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.report.figures import assistance, fits, recovery, study_check, users
from crtool.report.figures.style import animation, picture, wrapped
from crtool.report.kinds import ANIMATION, PICTURES, Choices, Drawing, Results, has_check
from crtool.settings import STRANGERS

_CAPTIONS = {
    "groups": "Each group's mean, with its 90% credible interval.",
    "effects": "Differences and effects, with 90% credible intervals. The dotted line is no change.",
    "forest": "Each participant's own estimate and 90% credible interval, before the hierarchical model.",
    "posterior": "The posterior with its mean, and its MAP unless its top is flat. Several panels show how "
    "it changed as the record grew.",
    "fit": "What was observed, beside what the fitted model predicts. The two should be close.",
    "checks": "The whole study, observed beside its replications.",
    "evidence": "How far each model is behind the best. Shorter is better.",
    "convergence": "How far the estimates are from the true values, as more of each record is seen.",
    "confusion": "The estimates against the true values. Good recovery is a dark diagonal.",
    "calibration": "How often credible intervals hold the truth. Below the dotted line they claim too much.",
    "power": "The share of simulated studies with a finding, with its 90% confidence interval.",
    "learning": "The return during training. It should have levelled off.",
    "returns": "The mean return at each θ.",
    "help": "How much help of each kind the assistant gives at each θ.",
    "timing": "When in an episode the assistant helps.",
    "actions": "How often the users take each action.",
}


def draw_figure(results: Results, name: str | None, choices: Choices, output: Path | None) -> Figure | None:
    """The figure, which is also written to any `output`. An animation is only written."""
    name = chosen_figure(results, name, choices, output)
    if (name == ANIMATION) if output is None else (output.suffix.lower() not in suffixes_of(name)):
        raise InputError(f"The figure {name} needs an output that ends in {' or '.join(suffixes_of(name))}.")
    drawn = _offered(results)[name].draw(results, choices)
    if (
        name not in ("fit", "checks")
        and isinstance(drawn, Figure)
        and (caveat := results.files[0].config.get("caveat"))
    ):
        lines = [drawn.get_suptitle(), wrapped(str(caveat), int(13 * drawn.get_figwidth()))]
        drawn.suptitle("\n".join(filter(None, lines)), fontsize=9)
    if output is not None:
        content = picture(drawn, output.suffix[1:].lower()) if isinstance(drawn, Figure) else animation(drawn)
        with replacing(output) as file:
            file.write(content)
    return drawn if isinstance(drawn, Figure) else None


def caption_of(results: Results, name: str) -> str:
    return _offered(results)[name].caption or _CAPTIONS.get(name, name.capitalize())


def suffixes_of(name: str) -> tuple[str, ...]:
    return (".gif",) if name == ANIMATION else PICTURES


def chosen_figure(results: Results, name: str | None, choices: Choices, output: Path | None) -> str:
    name = name or (
        ANIMATION if output and output.suffix.lower() == ".gif" else _default_figure(results, choices)
    )
    if name not in (offered := _offered(results)):
        raise InputError(
            f"The kind {results.kind} has no figure {name!r}. Its figures: {', '.join(offered)}."
        )
    return name


def _default_figure(results: Results, choices: Choices) -> str:
    if results.kind == "posterior":
        one = len(results.files[0].data.participants) == 1 or choices.participant or choices.steps
        return "posterior" if one and len(results.files) == 1 else "forest"
    offered = _offered(results)
    return max(figures_of(results) or offered, key=lambda name: offered[name].leads)


def figures_of(results: Results) -> list[str]:
    """The figures of their kind that these files have the data for."""
    return [
        name
        for name, drawing in _offered(results).items()
        if drawing.suits(results.files[0]) and not (drawing.of_one_file and len(results.files) > 1)
    ]


def _offered(results: Results) -> dict[str, Drawing]:
    task = getattr(results.files[0], "task", None)
    return _COMMON[results.kind] | dict(paradigm_of(task).figures(results.kind) if task else {})


def _answered(file: PosteriorFile) -> bool:
    return bool(file.data.scored.any())


def _parts(results: Results, attribute: str, alone: str = "") -> list[tuple[str, Any]]:
    return [(name or alone, getattr(file, attribute)) for name, file in results.named()]


def _studies(results: Results) -> list[tuple[str, Any]]:
    studies = []
    for name, file in results.named():
        if file.fixed is None:
            users = "scripted players" if file.protocol == STRANGERS else file.protocol.replace("_", " ")
            studies.append((name or users, file.study))
        else:
            studies += [
                (f"{name} {how} delays".strip(), one)
                for how, one in (("chosen", file.study), ("fixed", file.fixed))
            ]
    return studies


_COMMON: dict[str, dict[str, Drawing]] = {
    "policy": {
        "learning": Drawing(users.learning, lambda file: all(len(one.curve) for one in file.policies)),
        "returns": Drawing(users.returns),
    },
    "trajectory": {"actions": Drawing(users.actions, lambda file: file.task.actions)},
    "posterior": {
        "posterior": Drawing(fits.at_steps, _answered, of_one_file=True),
        "forest": Drawing(fits.forest, _answered),
        "groups": Drawing(fits.groups, lambda file: file.population, of_one_file=True),
        "effects": Drawing(
            fits.effects, lambda file: file.population and file.population.effects, of_one_file=True
        ),
        "fit": Drawing(fits.predictive_check, has_check, of_one_file=True),
        "checks": Drawing(study_check.draw, lambda file: file.study_check, of_one_file=True),
    },
    "study": {
        "convergence": Drawing(lambda results, _: recovery.convergence(_studies(results))),
        "confusion": Drawing(lambda results, _: recovery.confusion(_studies(results))),
        "calibration": Drawing(lambda results, _: recovery.calibration(_studies(results))),
    },
    "power": {"power": Drawing(lambda results, _: recovery.curves(results.named(ignore="power.effect")))},
    "comparison": {"evidence": Drawing(lambda results, _: fits.evidence(_parts(results, "comparison")))},
    "assistant": {
        "help": Drawing(lambda results, _: assistance.kinds_of_help(_parts(results, "assessment"))),
        "timing": Drawing(lambda results, _: assistance.timing(results.only().assessment), of_one_file=True),
        "returns": Drawing(
            lambda results, _: assistance.returns_against_baselines(_parts(results, "assessment"))
        ),
        "learning": Drawing(lambda results, _: users.training_curves(_parts(results, "curve", "assistant"))),
    },
}
