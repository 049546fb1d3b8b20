"""A result as one self-contained page. The template escapes every value."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from crtool.core.memory import CAPACITY, PLATEAU
from crtool.core.parameters import HALF_LIFE, THETA
from crtool.core.records import Row
from crtool.inference.predictive import FITTED
from crtool.io.hdf5.assistant_file import AssistantFile
from crtool.io.hdf5.posterior_file import PosteriorFile
from crtool.io.shell import command_line
from crtool.io.tables.writing import columns_of
from crtool.report.figures.catalogue import draw_figure, figures_of
from crtool.report.figures.fits import binned_outcomes
from crtool.report.figures.style import picture
from crtool.report.kinds import ANIMATION, Choices, Results
from crtool.report.summaries import assistant_verdicts
from crtool.report.text import (
    account_table,
    convergence_line,
    is_text,
    number,
    participant_table,
    performance_tables,
    population_tables,
    study_check_tables,
    warning_lines,
)

_RISE = "P(rise) is the posterior probability that a difference is above 0, or a ratio above 1."
_RECALL = (
    "Recall is accuracy, corrected for guessing, at the delays that both sides saw. It assumes no forgetting "
    "curve, and counts a lapse as forgetting."
)
_PERFORMANCE = (
    "These figures use no model of memory. Each participant gives one score, and a difference has Welch's "
    "t interval. What a hint costs is not taken off."
)
_REPLAYED = (
    "The study was simulated again and again from the fitted model. A bin fails if it is further from these "
    "replications than chance allows among so many bins."
)
_FATES = (
    "Each row is scored, has a missing response, is filtered out as no trial, or is invalid. An invalid row "
    "takes the rest of its episode or block with it."
)
_MEANINGS = {
    HALF_LIFE: "The half-life is the delay after which half of memories are lost. ",
    THETA: "θ is the memory bound: 0 is a perfect memory, and 1 is none. ",
}
_OF_MEMORIES = {
    PLATEAU: "The plateau is the share of memories that last. θ or the half-life is that of the rest. ",
    CAPACITY: "The capacity is how many items can be held. Any θ or half-life is that of their decay. ",
}
_CAPTIONS = {
    "groups": "Each group's estimates.",
    "effects": "The effects of the condition and the covariates, with 90% credible intervals.",
    "forest": "Each participant's own estimate, before the hierarchical model.",
    "posterior": "The posterior, and for some models how it changed as the record grew.",
    "fit": "Observed beside predicted. The model should stay within about two error bars.",
    "checks": "The whole study, observed beside its replications.",
    "evidence": "How far each model is behind the best.",
}


@dataclass(frozen=True)
class _Section:
    title: str
    paragraphs: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: dict[str, list[Row]] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)  # by caption
    code: str = ""


def report(results: Results) -> str:
    file = results.only()
    title, lead, sections = _fit(results, file) if isinstance(file, PosteriorFile) else _other(results)
    sections.append(_Section("To reproduce this", code=_command(file.config)))
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    )
    helpers = {"columns_of": columns_of, "number": number, "is_text": is_text}
    return template.render(title=title, lead=lead, sections=sections, **helpers)


def _fit(results: Results, file: PosteriorFile) -> tuple[str, str, list[_Section]]:
    data, warnings = file.data, warning_lines(file)
    meaning = _OF_MEMORIES.get(str(file.config.get("fitted"))) or _MEANINGS.get(file.posterior.space.lead, "")
    people = f"{len(data.participants):,} participant{'s' if len(data.participants) > 1 else ''}"
    size = f"{people}, {int(data.scored.sum()):,} scored {data.unit}s."
    lead = f"{size} {'' if _is_own(file) else meaning}Intervals are 90% credible intervals."
    sections = [_Section("Warnings", (["None."] if not warnings else []), warnings)]
    if tables := performance_tables(file):
        sections.append(_Section("Performance", [_PERFORMANCE], tables=tables))
    if tables := population_tables(file):
        sections.append(
            _Section(
                "Groups and effects",
                list(_about_tables(file)),
                tables=tables,
                figures=_figures(results, "groups", "effects"),
            )
        )
    shown = (
        _figures(results, "forest" if len(data.participants) > 1 else "posterior")
        if data.scored.any()
        else {}
    )
    sections.append(_Section("Participants", tables={"": participant_table(file)}, figures=shown))
    sections += [
        *_predictive_check(results, file),
        _exclusions(file),
        _Section("Methods", [" ".join(_methods(file))]),
    ]
    return f"Memory in the task {file.task.name}", lead, sections


def _about_tables(file: PosteriorFile) -> Iterator[str]:
    if (population := file.population) is None:
        return
    if population.contrasts:
        yield _RISE
    if any(one.recall for one in population.contrasts):
        yield _RECALL
    if line := convergence_line(population):
        yield line


def _predictive_check(results: Results, file: PosteriorFile) -> Iterator[_Section]:
    title = "Posterior predictive check"
    if file.study_check is not None:
        has_own = set(file.predicted) - {FITTED}  # otherwise the figure of the fit would say the same
        figures = _figures(results, "checks", "fit") if has_own else _figures(results, "checks")
        yield _Section(title, [_REPLAYED], tables=study_check_tables(file.study_check), figures=figures)
    elif figures := _figures(results, "fit"):
        accuracy = binned_outcomes(file)
        yield _Section(title, tables={"": accuracy.rows() if accuracy else []}, figures=figures)


def _other(results: Results) -> tuple[str, str, list[_Section]]:
    file, tables = results.only(), {"": results.rows()}
    if models := results.summary().get("models"):
        tables = {"Overall": models, "Log marginal likelihood by participant": results.rows()}
    figures = _figures(results, *(name for name in figures_of(results) if name != ANIMATION))
    said = assistant_verdicts(file) if isinstance(file, AssistantFile) else getattr(file, "notes", ())
    sections = [_Section("Result", said, tables=tables, figures=figures)]
    if models and (file.reading or {}).get("accounts"):
        sections.append(_data_section(file.reading, []))
    return f"A crtool {results.kind}", file.comparison.verdict if models else "", sections


def _figures(results: Results, *names: str) -> dict[str, str]:
    figures = {
        name: draw_figure(results, name, Choices(), None) for name in names if name in figures_of(results)
    }
    return {
        _CAPTIONS.get(name, name.capitalize()): base64.b64encode(picture(figure, "svg")).decode()
        for name, figure in figures.items()
        if isinstance(figure, Figure)
    }


def _exclusions(file: PosteriorFile) -> _Section:
    data, said = file.data, [note for note in file.notes if note not in file.methods]
    if silent := [
        name for name, count in zip(data.participants, data.count(data.scored), strict=True) if not count
    ]:
        said.append(f"Left out of the population, for want of any response: {', '.join(silent)}.")
    return _data_section(file.reading or {}, said or ["Nothing was left out."])


def _data_section(reading: dict[str, Any], said: list[str]) -> _Section:
    accounts = account_table(reading)
    tables = {"What became of each row": accounts, "Rows with a problem": reading.get("problems") or []}
    return _Section("Data and exclusions", [*said, _FATES] if accounts else said, tables=tables)


def _methods(file: PosteriorFile) -> Iterator[str]:
    versions = file.config.get("versions")
    used = (
        ", ".join(f"{name} {version}" for name, version in versions.items())
        if isinstance(versions, dict)
        else "crtool"
    )
    yield f"The data were fitted with {used}."
    if file.posterior.space.headline == THETA and not _is_own(file):
        yield (
            "The model follows Zhu, Katt and Kaski (AAAI 2026): "
            "participants act sensibly on what a faulty memory still holds."
        )
    yield from file.methods
    if file.population:
        yield file.population.methods
    yield f"The seed was {file.config.get('seed')}."


def _is_own(file: PosteriorFile) -> bool:
    """Whether the model is a researcher's class, whose θ need not be the paper's."""
    return isinstance(file.config.get("model"), dict)


def _command(config: dict[str, Any]) -> str:
    if isinstance(words := config.get("command"), list):
        return command_line(words)
    if isinstance(call := config.get("call"), str):
        return call
    overrides = config.get("overrides")
    return "crtool COMMAND ... " + command_line(overrides if isinstance(overrides, list) else [])
